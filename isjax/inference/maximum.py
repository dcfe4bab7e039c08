"""Maximum likelihood, on coordinates that are unbounded and of order one."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from isjax.inference.lbfgs import Matrix, Point, Vector, lbfgs
from isjax.inference.objective import Objective, has_many_units

# The search ends within this many standard errors of the simulated maximum.
TOLERANCE = 0.01
MAX_STARTS, ROUGH_TOLERANCE = 4, 0.05
MAX_ROUNDS, STEPS_PER_ROUND = 6, 40
# With many units, up to so many steps of BHHH come within this many standard errors.
MAX_FIRST_STEPS, NEAR = 6, 2.0
# Draws are added until no Monte Carlo error is above this share of its standard error.
ERROR_SHARE = 0.05
# A coordinate is flat if a move this long loses less than this much log-likelihood.
PROBE_MOVE, FLAT_LOSS = 3.0, 0.01
# A maximum is on a bound if going there loses less than this.
BOUND_LOSS = 1e-3
# Out here, a parameter is as good as on its bound.
FAR = 12.0
# Near a bound the gradient vanishes, whether or not the likelihood is higher at these values.
ORDINARY = (-5.0, -3.5, -2.0, 0.0, 2.0, 4.0)
# The curvature is taken again if the maximum is still further than this along some coordinate.
LAST_MOVE = 0.005
# Less curvature than this is a standard error of seven, which spans a parameter's whole range.
RIDGE_CURVATURE = 0.02


class Maximum(NamedTuple):
    """The covariances are NaN for flat coordinates, and throughout if the search failed."""

    point: Point
    covariance: Matrix
    # Of the position's Monte Carlo error, or its numerical error.
    error_covariance: Matrix
    # The coordinates along which the likelihood does not fall.
    flat: Bool[np.ndarray, " n"]
    # Whether each of those ran off to its lower (-1) or upper (1) bound, or hardly matters (0).
    towards: Int[np.ndarray, " n"]
    converged: bool
    batches: int
    # Minus the second derivative in each coordinate, if the search converged.
    curvatures: Vector | None = None
    # The log-likelihoods of fresh batches here, if there are any.
    repeats: Vector = np.zeros(0)
    # The numerical error of the value.
    value_error: float = 0.0

    @classmethod
    def without_errors(cls, point: Point, converged: bool, batches: int) -> "Maximum":
        size = point.position.size
        unknown, flat = np.full((size, size), np.nan), np.zeros(size, bool)
        return cls(point, unknown, unknown, flat, np.zeros(size, int), converged, batches)

    @property
    def error_share(self) -> float:
        """The largest ratio of a Monte Carlo error to its standard error."""
        ratios = np.diag(self.error_covariance) / np.diag(self.covariance)
        return math.sqrt(max(ratios[~self.flat], default=0))

    def newton_step(self, point: Point) -> Vector:
        """By this curvature. Flat coordinates stay where they are."""
        return np.nan_to_num(self.covariance) @ point.gradient

    @property
    def sandwich(self) -> Matrix:
        """The robust covariance, from the units' scores."""
        if not self.converged or self.point.scores is None:
            return self.covariance
        terms = self.point.scores @ np.nan_to_num(self.covariance)
        return terms.T @ terms * len(terms) / max(len(terms) - 1, 1)


def maximise(
    objective: Objective,
    starts: Sequence[Vector],
    max_batches: int,
    should_stop: Callable[[Point, int], bool],
    redundant: Sequence[int] = (),
) -> Maximum:
    """Climb from the best start, and again with more batches while the simulation error is large.

    `should_stop` sees every step with its number of batches, and may abandon the search.
    `redundant` are the coordinates that are known to be flat.
    """
    point = max(objective.at_each(starts), key=lambda point: point.value)
    curvature = None
    while True:
        result, curvature = _search(objective, point, curvature, should_stop, redundant)
        if (
            not result.converged
            or result.error_share <= ERROR_SHARE
            or result.batches >= max_batches
        ):
            return result
        # Aim below the limit, since the error is itself an estimate.
        objective = objective.enlarged(1.5 * (result.error_share / ERROR_SHARE) ** 2, max_batches)
        point = objective(result.point.position, result.point)


def approach(objective: Objective, starts: Sequence[Vector]) -> Vector:
    """Climb from the best start to within a few standard errors of the maximum."""
    point = max(objective.at_each(starts), key=lambda point: point.value)
    if point.value == -np.inf:
        return point.position
    basis = error_basis(objective.rough_curvature(point))
    return lbfgs(objective, point, basis, NEAR, STEPS_PER_ROUND, lambda _: False).position


def multistart(
    objective: Objective, starts: Sequence[Vector], should_stop: Callable[[Point, int], bool]
) -> Vector:
    """Climb roughly from each of the best starts, and keep the highest end."""
    points = sorted(objective.at_each(starts), key=lambda point: -point.value)[:MAX_STARTS]

    def local_maximum(point: Point) -> Point:
        if point.value == -np.inf or len(points) == 1:
            return point
        basis = error_basis(objective.rough_curvature(point))
        return lbfgs(
            objective, point, basis, ROUGH_TOLERANCE, STEPS_PER_ROUND, lambda p: should_stop(p, 1)
        )

    return max(map(local_maximum, points), key=lambda point: point.value).position


def _search(
    objective: Objective,
    point: Point,
    curvature: Matrix | None,
    should_stop: Callable[[Point, int], bool],
    redundant: Sequence[int],
) -> tuple[Maximum, Matrix | None]:
    """Rounds of L-BFGS, each in the basis that the latest curvature gives."""

    def abandons(point: Point) -> bool:
        return point.value == -np.inf or should_stop(point, objective.batches)

    if curvature is None:
        point = _approached(objective, point, abandons)
    for _ in range(MAX_ROUNDS):
        if abandons(point):
            break
        curvature = objective.rough_curvature(point) if curvature is None else curvature
        before = point
        point = lbfgs(
            objective, point, error_basis(curvature), TOLERANCE / 3, STEPS_PER_ROUND, abandons
        )
        if abandons(point):
            break
        curvature = objective.curvature(point, error_basis(curvature))
        if np.linalg.norm(error_basis(curvature).T @ point.gradient) < TOLERANCE:
            point, curvature = _closer(objective, point, curvature)
            found = _examine(objective, point, curvature, redundant)
            if isinstance(found, Maximum):
                return found, curvature
            point = found
        if point is before:
            break
    return Maximum.without_errors(point, False, objective.batches), curvature


def _approached(objective: Objective, point: Point, abandons: Callable[[Point], bool]) -> Point:
    """Far from the maximum the curvature changes quickly, so each step takes the scores' own."""
    for _ in range(MAX_FIRST_STEPS if has_many_units(point) else 0):
        before, basis = point, error_basis(objective.rough_curvature(point))
        if (point := lbfgs(objective, point, basis, NEAR, 1, abandons)) is before:
            break
    return point


def _closer(objective: Objective, point: Point, curvature: Matrix) -> tuple[Point, Matrix]:
    """A hundredth of a wide standard error is enough to change the curvature."""
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < RIDGE_CURVATURE:
        return point, curvature
    step = np.linalg.solve(curvature, point.gradient)
    if abs(step).max() > LAST_MOVE:
        moved, basis = objective(point.position + step, point), error_basis(curvature)
        if np.linalg.norm(basis.T @ moved.gradient) < np.linalg.norm(basis.T @ point.gradient):
            return moved, objective.curvature(moved, basis)
    return point, curvature


def error_basis(curvature: Matrix) -> Matrix:
    """Steps of one standard error along the principal axes, but none longer than one."""
    if not np.isfinite(curvature).all():
        return np.eye(len(curvature))
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1))


def _examine(
    objective: Objective, point: Point, curvature: Matrix, redundant: Sequence[int]
) -> Maximum | Point:
    """What a stationary point is: a maximum, or else the best point found near it."""
    size = point.position.size
    if not np.isfinite(curvature).all():
        return point
    flat, towards = np.zeros(size, bool), np.zeros(size, int)
    for i in np.flatnonzero(np.diag(curvature) < 1).tolist():
        probes = _probes(objective, point, i)
        gains = np.array([probe.value - point.value for probe in probes])
        if gains.max() > FLAT_LOSS:
            return probes[int(gains.argmax())]
        down, up, far_down, far_up, *others = gains > -FLAT_LOSS
        flat[i] = down or up
        if flat[i] and not (far_down and far_up and all(others)):
            outwards = np.sign(point.position[i])
            towards[i] = outwards if far_down and far_up else int(far_up) - int(far_down)
        if towards[i] and gains[3 if towards[i] > 0 else 2] < -BOUND_LOSS:
            flat[i], towards[i] = False, 0
    flat[list(redundant)] = True
    flat = _with_ridges(flat, curvature)
    block = np.ix_(~flat, ~flat)
    values, vectors = np.linalg.eigh(curvature[block])
    if (values <= 0).any():
        downhill = np.zeros(size)
        downhill[~flat] = vectors[:, 0] / 2
        probes = objective.at_each([point.position - downhill, point.position + downhill], point)
        best = max(probes, key=lambda probe: probe.value)
        return best if best.value > point.value else point
    covariance, simulation = np.full((2, size, size), np.nan)
    inverse = covariance[block] = (vectors / values) @ vectors.T
    noise = objective.gradient_error(point)
    simulation[block] = inverse @ noise.covariance[block] @ inverse
    return Maximum(
        point,
        covariance,
        simulation,
        flat,
        towards,
        True,
        objective.batches,
        np.diag(curvature),
        noise.repeats,
    )


def _probes(objective: Objective, point: Point, i: int) -> list[Point]:
    """Move one coordinate: down and up, far down and up, and to ordinary values."""
    position, now = point.position, point.position[i]
    near, far = (now - PROBE_MOVE, now + PROBE_MOVE), (min(now, -FAR), max(now, FAR))
    is_moved = np.arange(position.size) == i
    return objective.at_each(
        (np.where(is_moved, x, position) for x in (*near, *far, *ORDINARY)), point
    )


def _with_ridges(flat: Bool[np.ndarray, " n"], curvature: Matrix) -> Bool[np.ndarray, " n"]:
    """Also hold a coordinate of each level ridge: the first, since later ones may depend on it."""
    flat = flat.copy()
    while (kept := np.flatnonzero(~flat)).size:
        values, vectors = np.linalg.eigh(curvature[np.ix_(kept, kept)])
        if abs(values[0]) > RIDGE_CURVATURE:
            break
        flat[kept[np.argmax(abs(vectors[:, 0]) > 0.05)]] = True
    return flat
