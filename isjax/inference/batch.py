"""BFGS from many starts in step, so that each evaluation is one batch.

It is Algorithm 6.1 of Nocedal and Wright (2006), "Numerical optimization", with backtracking.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from isjax.inference.lbfgs import LONGEST_MOVE, SUFFICIENT_GAIN, Vector

Positions = Float[np.ndarray, "batch n"]
Values = Float[np.ndarray, " batch"]

MOST_STEPS = 400
# A search ends once a step gains less than this, and the next promises no more.
LEAST_GAIN = 1e-5
SHORTEST_STEP = 1e-8


def climb_together(
    function: Callable[[Positions], tuple[Values, Positions]], starts: Positions, curvatures: Vector
) -> tuple[Positions, Values]:
    """Where each search ends, and the value there. Those that have ended leave the batch.

    `function` gives values and gradients, and `curvatures` are a guess of minus its second
    derivatives.
    """
    positions, (values, gradients) = starts.copy(), function(starts)
    inverses = np.tile(np.diag(1 / curvatures), (len(starts), 1, 1))
    lengths, gains = np.ones(len(starts)), np.full(len(starts), np.inf)
    for _ in range(MOST_STEPS):
        directions = (inverses @ gradients[..., None])[..., 0]
        promises = (directions * gradients).sum(axis=1)
        is_active = (np.maximum(promises, gains) > LEAST_GAIN) & (lengths > SHORTEST_STEP)
        if not (active := np.flatnonzero(is_active)).size:
            break
        longest = np.maximum(abs(directions[active]).max(axis=1) / LONGEST_MOVE, 1)
        steps = (lengths[active] / longest)[:, None] * directions[active]
        trials, slopes = function(positions[active] + steps)
        is_gain = trials - values[active] >= SUFFICIENT_GAIN * (steps * gradients[active]).sum(1)
        lengths[active] = np.where(is_gain, 1, lengths[active] / 4)
        moved, steps = active[is_gain], steps[is_gain]
        inverses[moved] = _updated(inverses[moved], steps, gradients[moved] - slopes[is_gain])
        gains[moved] = trials[is_gain] - values[moved]
        positions[moved] += steps
        values[moved], gradients[moved] = trials[is_gain], slopes[is_gain]
    return positions, values


def _updated(
    inverses: Float[np.ndarray, "batch n n"], steps: Positions, falls: Positions
) -> Float[np.ndarray, "batch n n"]:
    """Where the function is convex along a step, the next ones are only made longer."""
    products = (steps * falls).sum(axis=1)[:, None, None]
    is_concave = products > 0
    scaled = steps[..., None] / np.where(is_concave, products, 1)
    turn = np.eye(steps.shape[1]) - scaled * falls[:, None]
    updated = turn @ inverses @ turn.swapaxes(1, 2) + scaled * steps[:, None]
    return np.where(is_concave, updated, 2 * inverses)
