"""The posterior's mode and its curvature there, from which every sampler starts."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from isjax._numerics.weights import pooled
from isjax.bayes.target import Target
from isjax.inference.lbfgs import Matrix, Point, Vector, lbfgs
from isjax.inference.maximum import error_basis, multistart
from isjax.inference.objective import Batches
from isjax.methods.base import Method
from isjax.mle.search import search_by
from isjax.mle.solution import require_enough_data, starting_positions
from isjax.parameters.coordinates import by_label

# The proposal is refined afterwards, so the mode need only be near.
TOLERANCE, MAX_ROUNDS, STEPS_PER_ROUND = 0.1, 5, 30
_SCATTERED_STARTS = 500
_DIFFERENCE_STEP = 1e-5


def find_mode(
    target: Target, start: Mapping[str, Any] | None, seed: int, method: Method
) -> tuple[Vector, Matrix] | None:
    """The mode of the coordinates' density, and a root of their covariance.

    It is None if the method is quadrature, and cannot even begin.
    """
    model, coordinates = target._inner, target._coordinates
    if not target.labels:
        return np.zeros(0), np.zeros((0, 0))
    search = search_by(model, coordinates, method, seed)

    def evaluate(through_walls: bool, position: Vector, *others: Any) -> Batches | None:
        values, slopes = _expansions(target, position)
        is_outside = int(values[0] == -np.inf)
        if (is_outside and not through_walls) or not (
            batches := search.evaluate(position, *others)
        ):
            return None
        logliks, scores = pooled(batches.values, batches.gradients)
        value = logliks.sum() + values[is_outside]
        gradient = scores.sum(axis=0) + slopes[is_outside]
        return Batches(np.reshape(value, (1, 1)), gradient[None, None], batches.state)

    def runs_away(point: Point, *_: Any) -> bool:
        return search.runaway(point) is not None

    given = by_label(model.parameters, start, "start")
    require_enough_data(model, coordinates.fixed, given)
    if explored := model.explored(coordinates.fixed, 0):
        starts = [target._standard.position(coordinates, explored.params, k) for k in (given, {})]
    else:
        starts = starting_positions(target._standard, coordinates, given)
    starts = _within_prior(
        starts, lambda position: target._constrained(position[:, None])[1][0] > -np.inf
    )
    objective = replace(search.objective, evaluate=partial(evaluate, False))
    # A joint prior may end next to the mode, and the curvature must see beyond that.
    beyond = replace(objective, evaluate=partial(evaluate, True))
    search.prepare(starts[0])
    if model.has_several_maxima:
        starts = [multistart(objective, starts, runs_away)]
    point = max(objective.at_each(starts), key=lambda point: point.value)
    if point.value == -np.inf:
        if search.nodes:
            return None
        raise search.failure(coordinates.natural(starts[0])[0], " at the starting values")
    basis = error_basis(beyond.curvature(point))
    for _ in range(MAX_ROUNDS):
        before, point = point, lbfgs(objective, point, basis, TOLERANCE, STEPS_PER_ROUND, runs_away)
        curvature = beyond.curvature(point, basis)
        basis = error_basis(curvature) if np.isfinite(curvature).all() else basis
        if point is before or np.linalg.norm(basis.T @ point.gradient) < 2 * TOLERANCE:
            break
    return point.position, basis


@np.errstate(invalid="ignore")
def _expansions(target: Target, position: Vector) -> tuple[Vector, Matrix]:
    """The values and gradients of the log prior, and of the coordinates' log volume alone."""
    steps = _DIFFERENCE_STEP * np.eye(position.size)
    values = np.array(
        target._constrained((position + np.vstack([0 * position, steps, -steps])).T)[1:]
    )
    ahead, behind = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    # Next to the end of a joint prior, only one side has a slope.
    sides = np.array([ahead, -behind]) / _DIFFERENCE_STEP
    is_finite = np.isfinite(sides)
    return values[:, 0], sides.sum(axis=0, where=is_finite) / is_finite.sum(axis=0)


def _within_prior(starts: list[Vector], is_inside: Any) -> list[Vector]:
    """A joint prior does not say where it is positive, so it may have to be looked for."""
    if inside := [start for start in starts if is_inside(start)]:
        return inside
    rng = np.random.default_rng(0)
    for reach in np.linspace(0.1, 4, _SCATTERED_STARTS):
        if is_inside(moved := starts[0] + reach * rng.normal(size=starts[0].size)):
            return [moved]
    raise ValueError("The prior is zero at the starting values. Give start, with values within it.")
