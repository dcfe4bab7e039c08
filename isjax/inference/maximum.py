"""Simulated maximum likelihood, on coordinates that are unbounded and of order one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from isjax.inference.climb import Matrix, Point, Vector, climb
from isjax.inference.objective import Objective

# The search ends within this many standard errors of the simulated maximum.
TOLERANCE = 0.01
MAX_ROUNDS, STEPS_PER_ROUND = 6, 40
# Draws are added until no Monte Carlo error is above this share of its standard error.
ERROR_SHARE = 0.05
REPEATS = 12
# A coordinate is flat if a move this long loses less than this much log-likelihood.
PROBE_MOVE, FLAT_LOSS = 3.0, 0.01


class Maximum(NamedTuple):
    """The covariances are NaN for flat coordinates, and throughout if the search failed.

    A coordinate is flat if the likelihood does not fall along it: because it has run off towards
    a bound (`on_boundary`), or because nothing depends on it.
    """

    point: Point
    covariance: Matrix
    simulation_covariance: Matrix
    flat: Bool[np.ndarray, " n"]
    on_boundary: Bool[np.ndarray, " n"]
    converged: bool
    batches: int

    @property
    def error_share(self) -> float:
        """The largest ratio of a Monte Carlo error to its standard error."""
        ratios = np.diag(self.simulation_covariance) / np.diag(self.covariance)
        return math.sqrt(max(ratios[~self.flat], default=0))


def maximise(
    objective: Objective,
    starts: Sequence[Vector],
    max_batches: int,
    should_stop: Callable[[Point, int], bool],
) -> Maximum:
    """Climb from the best start, and again with more batches while the simulation error is large.

    `should_stop` sees every step with its number of batches, and may abandon the search.
    """
    point = max(objective.at_each(starts), key=lambda point: point.value)
    start, curvature = point.position, None
    while True:
        result, curvature = _search(objective, point, curvature, start, should_stop)
        if (
            not result.converged
            or result.error_share <= ERROR_SHARE
            or result.batches >= max_batches
        ):
            return result
        # Aim below the limit, since the error is itself an estimate.
        wanted = result.batches * 1.5 * (result.error_share / ERROR_SHARE) ** 2
        objective = replace(objective, batches=math.ceil(min(max_batches, wanted)))
        point = objective(result.point.position)


def _search(
    objective: Objective,
    point: Point,
    curvature: Matrix | None,
    start: Vector,
    should_stop: Callable[[Point, int], bool],
) -> tuple[Maximum, Matrix | None]:
    """Rounds of L-BFGS, each in the basis that the latest curvature gives."""

    def abandons(point: Point) -> bool:
        return point.value == -np.inf or should_stop(point, objective.batches)

    size = point.position.size
    for _ in range(MAX_ROUNDS):
        if abandons(point):
            break
        curvature = objective.curvature(point) if curvature is None else curvature
        before = point
        point = climb(objective, point, _basis(curvature), TOLERANCE / 3, STEPS_PER_ROUND, abandons)
        if abandons(point):
            break
        curvature = objective.curvature(point)
        if np.linalg.norm(_basis(curvature).T @ point.gradient) < TOLERANCE:
            if (found := _examine(objective, point, curvature, start)) is not None:
                if isinstance(found, Maximum):
                    return found, curvature
                point = found
        if point is before:
            break
    unknown, none = np.full((size, size), np.nan), np.zeros(size, bool)
    return Maximum(point, unknown, unknown, none, none, False, objective.batches), curvature


def _basis(curvature: Matrix) -> Matrix:
    """Steps of one standard error along the principal axes, but none longer than one."""
    if not np.isfinite(curvature).all():
        return np.eye(len(curvature))
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1))


def _examine(
    objective: Objective, point: Point, curvature: Matrix, start: Vector
) -> Maximum | Point | None:
    """What a stationary point is: a maximum, or else a better point near it, if there is one."""
    size = point.position.size
    if not np.isfinite(curvature).all():
        return None
    flat, on_boundary = np.zeros(size, bool), np.zeros(size, bool)
    for i in np.flatnonzero(np.diag(curvature) < 1):
        own = point.position[i]
        # Halfway back to the start is where a gain would lie if the search overshot to a bound.
        targets = own - PROBE_MOVE, own + PROBE_MOVE, start[i], (own + start[i]) / 2
        probes = objective.at_each(
            np.where(np.arange(size) == i, x, point.position) for x in targets
        )
        gains = [probe.value - point.value for probe in probes]
        if max(gains) > FLAT_LOSS:
            return probes[int(np.argmax(gains))]
        flat[i] = max(gains[:2]) > -FLAT_LOSS
        on_boundary[i] = flat[i] and min(gains[:3]) < -FLAT_LOSS
    block = np.ix_(~flat, ~flat)
    values, vectors = np.linalg.eigh(curvature[block])
    if (values <= 0).any():
        downhill = np.zeros(size)
        downhill[~flat] = vectors[:, 0] / 2
        probes = objective.at_each([point.position - downhill, point.position + downhill])
        best = max(probes, key=lambda probe: probe.value)
        return best if best.value > point.value else None
    covariance, simulation = np.full((2, size, size), np.nan)
    inverse = covariance[block] = (vectors / values) @ vectors.T
    noise = objective.gradient_covariance(point.position, max(REPEATS, objective.batches))
    simulation[block] = inverse @ noise[block] @ inverse
    return Maximum(point, covariance, simulation, flat, on_boundary, True, objective.batches)
