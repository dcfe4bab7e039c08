"""Find the bulk of a density from its values alone, at any distance and scale.

Each round moves a t law part of the way to the density, by tempered importance weights. Its spread
is measured from the old centre, as in Hansen's covariance matrix adaptation, so it grows while the
centre travels.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from isjax.inference.mixture import Mixture, Positions
from isjax.inference.weighted import effective_share

MAX_ROUNDS, DOF, SHARE = 200, 5, 0.25
# It has arrived once its centre has moved by fewer standard deviations than the first, and its
# volume by less than the second on each axis, in so many rounds running.
SHORT_MOVE, SMALL_CHANGE, QUIET_ROUNDS = 0.5, 0.15, 3


def find_bulk(
    log_density: Callable[[Positions], Float[np.ndarray, " draws"]],
    start: Float[np.ndarray, " d"],
    rng: np.random.Generator,
) -> Mixture | None:
    """None if it never comes to rest, as for a density that is not proper."""
    size, quiet = len(start), 0
    count = 2 ** int(np.ceil(np.log2(32 * (size + 2))))
    mean, root = start, np.diag(np.maximum(abs(start), 1)) / 10
    for _ in range(MAX_ROUNDS):
        law = Mixture.single(mean, root, DOF)
        positions = law.draw(rng, count)
        ratios = log_density(positions) - law.log_density(positions)
        if (kept := np.isfinite(ratios)).sum() < 4 * (size + 1):
            # From a corner of the support, shrinking alone would never bring more draws inside.
            mean, root = (
                (positions[kept].mean(axis=0), root / 2) if kept.any() else (mean, root / 4)
            )
            continue
        ratios, gaps = ratios[kept], np.linalg.solve(root, (positions[kept] - mean).T).T
        power = 1.0
        while effective_share(power * ratios) < SHARE:
            power *= 0.7
        weights = softmax(power * ratios)
        # The variance of this t is DOF / (DOF - 2), and a tenth of the old spread stays.
        spread = 0.9 * (gaps.T * weights) @ gaps * (DOF - 2) / DOF + 0.1 * np.eye(size)
        move, stretch = weights @ gaps, np.linalg.cholesky(spread)
        mean, root = mean + root @ move, root @ stretch
        if not np.isfinite(root @ root.T).all():
            return None
        change = abs(np.log(np.linalg.eigvalsh(spread))).max() / 2
        is_still = np.linalg.norm(move) < SHORT_MOVE and change < SMALL_CHANGE * size**0.5
        quiet = quiet + 1 if is_still else 0
        if quiet == QUIET_ROUNDS or (power == 1 and effective_share(ratios) > 2 * SHARE):
            return Mixture.single(mean, root, DOF)
    return None
