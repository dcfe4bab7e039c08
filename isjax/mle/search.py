"""The search for a model's maximum: exact, by quadrature, or by draws."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool

from isjax._numerics.programs import Program
from isjax._numerics.seeds import Seeds, Use
from isjax._numerics.threads import parallel_map, thread_pool
from isjax._numerics.weights import is_degenerate, pooled_logs
from isjax.inference.lbfgs import Point, Vector
from isjax.inference.maximum import TOLERANCE, Maximum, approach, maximise, multistart
from isjax.inference.objective import (
    STRIDE,
    Batches,
    Objective,
    PanelObjective,
    QuadratureObjective,
    SeriesObjective,
)
from isjax.latent.protocol import Proposal, Structure
from isjax.likelihood.compiled import CompiledLikelihood, Source, status_of
from isjax.likelihood.estimators import is_panel, method_for
from isjax.likelihood.quadrature import Quadrature
from isjax.likelihood.restricted import RestrictedLikelihood
from isjax.methods.base import Method, repeats_for
from isjax.methods.hermite import Hermite, limits
from isjax.methods.laplace import Laplace
from isjax.methods.nais import QuadratureEIS, SearchEIS
from isjax.models.base import Model
from isjax.parameters.coordinates import Coordinates
from isjax.parameters.declaration import Params
from isjax.results.bands import ISLANDS
from isjax.results.progress import Show
from isjax.results.states.particles import ParticleRuns
from isjax.status import Status

# A higher order keeps the curvature if it moves the maximum by fewer standard errors than the
# first, and a generous bound on the curvature's relative error is below the second.
SMALL_SHIFT, ROUGH_CURVATURE = 0.3, 0.05
# Whole paths give a series' final log-likelihood if the batches' values have a smaller sd.
STEADY_BATCHES = 0.05
# Otherwise islands of particles do. They are doubled until it has this error, or there are so many.
SERIES_ERROR, MOST_ISLANDS = 0.1, 16 * ISLANDS
# A panel's doubles its blocks of draws until it has this error, or has run so many chunks.
BLOCK, PANEL_ERROR, MAX_RUNS = 256, 0.005, 400
# With constant effects, this error will do once it has run so many.
FAIR_ERROR, MANY_RUNS = 0.04, 64
MAX_DRAWS = 4096
# With several grouping factors, the search and the final value each take at most so many densities
# in one evaluation. The quadrature's error may be the last, or that for each 5,000 rows.
SEARCH_WORK, PRECISE_WORK, LEVELS_ERROR = 5e7, 2e7, 0.01
SMALL_BLOCK = 16
# After a failure, of quadrature or of draws, a search begins with so many batches.
CAREFUL_BATCHES = 8
# A unit's estimate may be too low by this much before its weights count as collapsed.
GAP_OF_A_UNIT = 0.002


class Precise(NamedTuple):
    """The log-likelihood at the end of a search."""

    loglik: float
    # Its Monte Carlo error, or its numerical error.
    error: float
    status: Status


class Search:
    """By a method that has no error: the Kalman filter, or Laplace's for a Gaussian panel."""

    # Of one batch, and on each axis.
    draws, nodes = 0, 0
    # Beyond this gap to the precise log-likelihood, the search's weights have collapsed.
    largest_gap = 1.0

    def __init__(self, likelihood: CompiledLikelihood, coordinates: Coordinates) -> None:
        self.likelihood, self.model, self.coordinates = likelihood, likelihood.model, coordinates
        self.show: Show = lambda stage, detail: None

    @property
    def objective(self) -> Objective:
        return Objective(self.evaluate)

    def take_care(self) -> None:
        """Quadrature has failed on this model."""

    def require_admitted(self, position: Vector) -> None:
        if not self._admits(entries := self.coordinates.natural(position)[0]):
            self._explain(entries)

    def prepare(self, position: Vector) -> None:
        with thread_pool() as pool:
            self.likelihood.prepare(self.coordinates.natural(position)[0], self._source(0), pool)

    def evaluate(
        self, position: Vector, numbers: Sequence[int], near: Any, hold: bool
    ) -> Batches | None:
        entries, jacobian = self.coordinates.natural(position)
        if not self._admits(entries):
            return None
        proposals = self._proposals(entries, near, hold)
        # A path's gradient is right only if its proposal has settled.
        has_path = self.model.structure not in (Structure.EFFECTS, Structure.GROUPS)
        if status_of(proposals) != Status.OK and has_path:
            return None
        scores = self.likelihood.scores(entries, proposals, list(map(self._source, numbers)))
        if Status.OK < scores.status <= Status.NOT_FINITE:
            return None
        free = self.coordinates.is_free
        return Batches(scores.values, scores.gradients[..., free] @ jacobian[free], proposals)

    def maximum(self, starts: list[Vector]) -> Maximum:
        return _with_last_step(self._maximum(starts, 1))

    def precise(self, entries: Vector, maximum: Maximum) -> Precise:
        proposals = self.likelihood.proposals(entries)
        values, _, status = self.likelihood.scores(entries, proposals, [None])
        if not math.isfinite(values.sum()) or Status.OK < status <= Status.NOT_FINITE:
            raise self.failure(entries, "")
        return Precise(float(values.sum()), 0.0, status)

    def laplace(self, entries: Vector, maximum: Maximum) -> float:
        """The Laplace approximation of the log-likelihood."""
        likelihood = CompiledLikelihood(self.model, Laplace(), 0)
        [values] = likelihood.weighed(entries, likelihood.proposals(entries), [None]).loglik
        return float(self.model.weighted(values).sum())

    def status(self, entries: Vector) -> Status:
        if (status := status_of(proposals := self.likelihood.proposals(entries))) != Status.OK:
            return status
        scores = self.likelihood.scores(entries, proposals, [self._source(0)])
        is_finite = math.isfinite(scores.values.sum())
        return scores.status if scores.status or is_finite else Status.NOT_FINITE

    def failure(self, entries: Vector, where: str) -> ValueError:
        self._explain(entries)
        cause = self.status(entries) or Status.NOT_FINITE
        return ValueError(f"The likelihood cannot be evaluated{where}. {cause.message}")

    def runaway(self, point: Point) -> str | None:
        entries, _ = self.coordinates.natural(point.position)
        return self.model.runaway(self.coordinates.unflatten(entries), self.coordinates.fixed)

    def _explain(self, entries: Vector) -> None:
        params = self.coordinates.unflatten(entries)
        self.model.explain({name: np.asarray(value) for name, value in params.items()})

    def _admits(self, entries: Vector) -> bool:
        """Far out, an entry rounds onto its bound."""
        model, params = self.model, self.coordinates.unflatten(entries)
        if not all(p.admits(params[p.name]) for p in model.parameters):
            return False
        return model.admits_all_in_range(self.coordinates.fixed) or bool(_admits(model, params))

    def _source(self, number: int) -> Source:
        return None

    def _proposals(self, entries: Vector, near: Any, hold: bool) -> list[Proposal]:
        return self.likelihood.proposals(entries, near)

    def _maximum(self, starts: list[Vector], max_batches: int, factor: int = 1) -> Maximum:
        """It begins with `factor` times the objective's batches."""
        coordinates, objective = self.coordinates, self.objective
        objective = replace(objective, batches=factor * objective.batches)
        if not coordinates.is_free.any():
            return Maximum.without_errors(objective(starts[0]), True, 0)

        def should_stop(point: Point, batches: int) -> bool:
            effort = f" with {batches * self.draws:,} draws" if self.draws else ""
            self.show(f"Maximising{effort}", f"log-likelihood {point.value:.3f}")
            return self.runaway(point) is not None

        if self.model.has_several_maxima and len(starts) > 1:
            starts = [multistart(objective, starts, should_stop)]
        redundant = map(coordinates.free_labels.index, self.model.redundant(coordinates.fixed))
        return maximise(objective, starts, max_batches, should_stop, list(redundant))


class RestrictedSearch(Search):
    """By REML. The coefficients have the errors of generalised least squares, as in lme4."""

    def __init__(self, model: Model, coordinates: Coordinates, integrated: Sequence[str]) -> None:
        super().__init__(RestrictedLikelihood(model, integrated), coordinates)
        self._is_integrated = np.isin(coordinates.free_labels, integrated)

    def maximum(self, starts: list[Vector]) -> Maximum:
        maximum = super().maximum(starts)
        if not maximum.converged:
            return maximum
        ours, others = self._is_integrated & ~maximum.flat, ~self._is_integrated & ~maximum.flat
        covariance = maximum.covariance.copy()
        shared = covariance[np.ix_(others, ours)]
        explained = shared.T @ np.linalg.solve(covariance[np.ix_(others, others)], shared)
        covariance[np.ix_(ours, ours)] -= explained
        covariance[np.ix_(others, ours)] = covariance[np.ix_(ours, others)] = 0
        return maximum._replace(covariance=covariance)


class QuadratureSearch(Search):
    """It raises the order until the numerical error is negligible, or that stops helping."""

    likelihood: Quadrature

    def __init__(self, model: Model, coordinates: Coordinates, method: Hermite) -> None:
        super().__init__(Quadrature(model, method), coordinates)
        self._use(self.likelihood.rising[0])

    @property
    def objective(self) -> Objective:
        """The gradient holds the nodes fixed, so the values stray from it by their error."""
        slack = self.likelihood.largest_error
        return QuadratureObjective(self.evaluate, len(self._rules), slack=slack)

    def maximum(self, starts: list[Vector]) -> Maximum:
        maximum = self._with_error(self._maximum(starts, 1))
        for nodes in (nodes for nodes in self.likelihood.rising if nodes > self.nodes):
            error = maximum.value_error
            if error <= self.likelihood.negligible_error or self.runaway(maximum.point):
                break
            # Each derivative magnifies the error by about the number of nodes.
            variance = float(np.nan_to_num(np.diag(maximum.covariance)).max(initial=0))
            is_rough = not error * self.nodes**2 * variance < ROUGH_CURVATURE
            before, fewer = maximum, self.nodes
            self._use(nodes)
            maximum = self._with_error(self._polished(maximum, starts, is_rough))
            # Polynomials of a high degree may overflow where the tails are heavy.
            if maximum.value_error > error:
                self._use(fewer)
                return _with_last_step(before)
            if maximum.value_error > max(error / 2, self.likelihood.largest_error):
                break
        return _with_last_step(maximum)

    def precise(self, entries: Vector, maximum: Maximum) -> Precise:
        """A state with several modes shows in a proposal that is fitted afresh."""
        value, error = maximum.point.value, maximum.value_error
        is_moved = (entries != self.coordinates.natural(maximum.point.position)[0]).any()
        if math.isfinite(value) and (is_moved or self.model.structure != Structure.EFFECTS):
            proposals = self.likelihood.proposals(entries)
            value = float(self.likelihood.by_unit(entries, proposals, self.nodes)[0].sum())
            error = (
                error if is_moved else float(np.maximum(error, abs(value - maximum.point.value)))
            )
        is_accurate = math.isfinite(value) and error <= self.likelihood.largest_error
        return Precise(value, error, Status.OK if is_accurate else Status.INACCURATE_QUADRATURE)

    def laplace(self, entries: Vector, maximum: Maximum) -> float:
        if self.model.structure != Structure.EFFECTS:
            return super().laplace(entries, maximum)
        # It is quadrature on one node.
        proposals = self.likelihood.proposals(entries, maximum.point.state)
        return float(self.likelihood.by_unit(entries, proposals, 1)[0].sum())

    def _use(self, nodes: int) -> None:
        self.nodes, self._rules = nodes, self.likelihood.rules(nodes)

    def _source(self, number: int) -> Source:
        return self._rules[number]

    def _polished(self, maximum: Maximum, starts: list[Vector], is_rough: bool) -> Maximum:
        """The maximum at a new order, from that at the last."""
        point = self.objective(maximum.point.position, maximum.point)
        if not maximum.converged or point.value == -np.inf:
            return self._maximum([maximum.point.position, *starts], 1)
        if is_rough:
            return self._maximum([maximum.point.position], 1)
        step = maximum.newton_step(point)
        if TOLERANCE**2 < step @ point.gradient < SMALL_SHIFT**2:
            point = self.objective(point.position + step, point)
            step = maximum.newton_step(point)
        if step @ point.gradient < (3 * TOLERANCE) ** 2:
            return maximum._replace(point=point)
        return self._maximum([maximum.point.position], 1)

    def _with_error(self, maximum: Maximum) -> Maximum:
        """The lower orders also show how far the estimates may be from the exact maximum."""
        point, free = maximum.point, self.coordinates.is_free
        if point.values is None:
            return maximum._replace(value_error=math.inf)
        entries, jacobian = self.coordinates.natural(point.position)
        error, gradients = self.likelihood.error(entries, point.state, self.nodes, point.values)
        gaps = np.array(gradients)[:, free] @ jacobian[free] - point.gradient
        shifts = gaps @ np.nan_to_num(maximum.covariance)
        covariance = shifts.T @ shifts + 0 * maximum.covariance
        return maximum._replace(error_covariance=covariance, value_error=error)


class SimulatedSearch(Search):
    """It raises the draws until every Monte Carlo error is small beside its standard error."""

    def __init__(
        self, model: Model, coordinates: Coordinates, method: Method, seed: int, max_draws: int
    ) -> None:
        super().__init__(
            CompiledLikelihood(model, self._searcher(model, method), seed), coordinates
        )
        self.method, self.seed, self.draws = method, seed, method.draws
        self.max_draws = max_draws or max(self._usual_draws(), method.draws)
        self.largest_gap = max(self.largest_gap, GAP_OF_A_UNIT * model.unit_count)
        self._is_careful = False

    def take_care(self) -> None:
        """For states that may have several modes, where a warm start would cling to one of them.

        Each proposal is then fitted afresh, and the gradient is the value's own.
        """
        self._is_careful = not is_panel(self.model)
        if self.likelihood.method != self.method:
            self.likelihood = CompiledLikelihood(self.model, self.method, self.seed)

    @property
    def objective(self) -> Objective:
        kind = PanelObjective if is_panel(self.model) else SeriesObjective
        return kind(self.evaluate, 1, self.method.corrects_bias, self.likelihood.method.slack)

    def maximum(self, starts: list[Vector]) -> Maximum:
        if not self.coordinates.is_free.any():
            return Maximum.without_errors(Point(starts[0], np.nan, starts[0]), True, 0)
        most = max(self.max_draws // self.draws, 1)
        if not self._is_careful:
            if not self._has_stalled(maximum := self._maximum(starts, most)):
                return maximum
            self.take_care()
        # A few draws may all miss a second mode, and then show nothing of it.
        maximum = self._maximum(starts, most, min(CAREFUL_BATCHES, most))
        if not self._has_stalled(maximum) or is_panel(self.model):
            return maximum
        # Fresh proposals jump between the modes, so the last steps keep to one.
        self._is_careful = False
        return self._maximum([maximum.point.position], most, maximum.batches)

    def prepare(self, position: Vector) -> None:
        if position.size:
            super().prepare(position)

    def precise(self, entries: Vector, maximum: Maximum) -> Precise:
        """From draws that the search has not seen."""
        if is_panel(self.model):
            precise = self._of_panel(entries, maximum)
        else:
            precise = self._of_series(entries, maximum)
        gap = abs(precise.loglik - maximum.point.value)
        if not gap <= self.largest_gap and self.runaway(maximum.point):
            # So far out a fresh proposal may fail, and the value matters less than the cause.
            return Precise(maximum.point.value, math.nan, Status.DEGENERATE_WEIGHTS)
        if not math.isfinite(precise.loglik) or precise.status == Status.NO_MODE:
            raise self.failure(entries, "")
        return precise

    def _searcher(self, model: Model, method: Any) -> Method:
        is_plain = method == QuadratureEIS(method.draws) and model.structure == Structure.SERIES
        return SearchEIS(method.draws) if is_plain else method

    def _usual_draws(self) -> int:
        """The most that it takes, unless the user says."""
        return MAX_DRAWS

    def _source(self, number: int) -> Source:
        if is_panel(self.model):
            return Seeds(self.seed, Use.SEARCH, *divmod(number, STRIDE))
        return Seeds(self.seed, Use.SEARCH, number)

    def _proposals(self, entries: Vector, near: Any, hold: bool) -> list[Proposal]:
        # Differences of gradients would magnify how loosely a proposal has settled.
        if hold and near and self.likelihood.method.slack:
            return near
        return self.likelihood.proposals(entries, None if self._is_careful else near)

    def _has_stalled(self, maximum: Maximum) -> bool:
        has_value = maximum.point.value > -np.inf
        return has_value and not maximum.converged and not self.runaway(maximum.point)

    def _of_series(self, entries: Vector, maximum: Maximum) -> Precise:
        values, at_end = maximum.repeats, self.coordinates.natural(maximum.point.position)[0]
        is_steady = values.size and values.std() < STEADY_BATCHES and not self.method.corrects_bias
        if is_steady and (entries == at_end).all():
            return Precise(*_mean_and_error(values), Status.OK)
        runs = ParticleRuns(self.model, self.coordinates.unflatten(entries), self.method, self.seed)
        proposal, values = runs.propose(), np.zeros(0)
        while True:
            numbers = range(values.size, max(2 * values.size, ISLANDS))
            values = np.append(values, parallel_map(lambda i: runs.loglik(proposal, i), numbers))
            loglik, error = _mean_and_error(values)
            if not error > SERIES_ERROR or values.size >= MOST_ISLANDS:
                return Precise(loglik, error, Status(int(proposal.status)))

    def _of_panel(self, entries: Vector, maximum: Maximum) -> Precise:
        method = replace(method_for(self.model, None), draws=BLOCK)  # type: ignore[type-var]
        likelihood = CompiledLikelihood(self.model, method, self.seed)
        most = MAX_RUNS // len(likelihood.parts)
        return self._by_blocks(likelihood, entries, likelihood.proposals(entries), most)

    def _by_blocks(
        self, likelihood: CompiledLikelihood, entries: Vector, proposals: list[Proposal], most: int
    ) -> Precise:
        """Half the variance is added, since over many units the bias of the logarithm shows."""
        replicates = 1 + min(repeats_for(self.model.unit_count), 15)
        logs, blocks = np.zeros((0, replicates, self.model.unit_count)), 1
        weighted = self.model.weighted
        while True:
            pairs = product(range(len(logs), blocks), range(replicates))
            sources: list[Source] = [Seeds(self.seed, Use.ISLAND, r, block) for block, r in pairs]
            runs = likelihood.weighed(entries, proposals, sources)
            logs = np.concatenate([logs, np.reshape(runs.loglik, (-1, *logs.shape[1:]))])
            means = pooled_logs(by_replicate := pooled_logs(logs))
            variances = weighted(np.exp(by_replicate - means).var(axis=0, ddof=1)) / replicates
            variance = weighted(variances).sum()
            is_dear = blocks * replicates * len(likelihood.parts) >= MANY_RUNS
            is_dear &= self.model.structure == Structure.EFFECTS
            tolerated, blocks = FAIR_ERROR if is_dear else PANEL_ERROR, 2 * blocks
            if not variance > tolerated**2 or blocks * replicates > most:
                break
        status, error = status_of(proposals), math.sqrt(variance)
        if (
            status == Status.OK
            and error > 10 * PANEL_ERROR
            and is_degenerate(np.median(runs.ess, axis=0).min(), likelihood.method.draws)
        ):
            status = Status.DEGENERATE_WEIGHTS
        return Precise(float(weighted(means).sum() + variances.sum() / 2), error, status)


class GroupedSearch(SimulatedSearch):
    """It also raises the nodes of the largest factor's levels, until their error is negligible."""

    def __init__(
        self, model: Model, coordinates: Coordinates, method: Any, seed: int, max_draws: int
    ) -> None:
        self._rising = [method.level_nodes] if method.level_nodes else list(model.level_nodes())
        method = replace(method, level_nodes=self._rising[0])
        super().__init__(model, coordinates, method, seed, max_draws)

    def maximum(self, starts: list[Vector]) -> Maximum:
        if self.coordinates.is_free.any() and len(self._rising) > 1:
            # A rough search shows which nodes the full one needs.
            starts = [approach(self.objective, starts)]
        self._with_enough_nodes(starts[0], None)
        while True:
            maximum, nodes = self._by_draws(starts), self._rising[0]
            error = self._with_enough_nodes(maximum.point.position, maximum.point.state)
            if nodes == self._rising[0] or not maximum.converged:
                return maximum._replace(value_error=error)
            starts = [maximum.point.position]

    def _by_draws(self, starts: list[Vector]) -> Maximum:
        if not self.coordinates.is_free.any():
            return super().maximum(starts)
        return self._maximum(starts, max(self.max_draws // self.draws, 1))

    def _with_enough_nodes(self, position: Vector, near: Any) -> float:
        """Raise them as far as this position needs, and return their error."""
        entries, _ = self.coordinates.natural(position)
        proposals = self.likelihood.proposals(entries, near)
        tolerated = LEVELS_ERROR * max(1, self.model.observation_count / 5000)
        while (error := self.likelihood.numerical_error(entries, proposals)) > tolerated:
            if len(self._rising) == 1:
                break
            del self._rising[0]
            self.method = replace(self.method, level_nodes=self._rising[0])  # type: ignore[type-var]
            self.likelihood.method = self._searcher(self.model, self.method)
        return error

    def _searcher(self, model: Model, method: Any) -> Method:
        return SearchEIS(**vars(method)) if isinstance(method, QuadratureEIS) else method

    def _usual_draws(self) -> int:
        return min(MAX_DRAWS, 2 ** int(math.log2(max(self._draws_in(SEARCH_WORK), 4 * self.draws))))

    def _of_panel(self, entries: Vector, maximum: Maximum) -> Precise:
        """The proposal at which the search ended serves."""
        likelihood, block = copy(self.likelihood), max(self.draws, SMALL_BLOCK)
        likelihood.method = replace(likelihood.method, draws=block)  # type: ignore[type-var]
        proposals = likelihood.proposals(entries, maximum.point.state)
        most = np.clip(self._draws_in(PRECISE_WORK), BLOCK, MAX_RUNS * BLOCK) // block
        loglik, error, status = self._by_blocks(likelihood, entries, proposals, most)
        if status == Status.OK and not maximum.value_error <= max(limits(1)[1], error):
            status = Status.INACCURATE_QUADRATURE
        return Precise(loglik, math.hypot(error, maximum.value_error), status)

    def _draws_in(self, work: float) -> int:
        return int(work / (self.model.observation_count * self._rising[0]))


def search_by(
    model: Model,
    coordinates: Coordinates,
    method: Method,
    seed: int = 0,
    max_draws: int = 0,
    integrated: Sequence[str] = (),
) -> Search:
    if isinstance(method, Hermite):
        return QuadratureSearch(model, coordinates, method)
    if integrated:
        return RestrictedSearch(model, coordinates, integrated)
    if method.draws and model.structure == Structure.GROUPS:
        return GroupedSearch(model, coordinates, method, seed, max_draws)
    if method.draws:
        return SimulatedSearch(model, coordinates, method, seed, max_draws)
    return Search(CompiledLikelihood(model, method, seed), coordinates)


@Program
def _admits(model: Model, params: Params) -> Bool[Array, ""]:
    return model.admits(params)


def _with_last_step(maximum: Maximum) -> Maximum:
    """Without noise, one more Newton step is free, and gains several digits."""
    if not maximum.converged:
        return maximum
    point = maximum.point
    step = maximum.newton_step(point)
    value = point.value + step @ point.gradient / 2
    return maximum._replace(point=point._replace(position=point.position + step, value=value))


@np.errstate(invalid="ignore")
def _mean_and_error(logs: Vector) -> tuple[float, float]:
    mean = float(pooled_logs(logs))
    return mean, float(np.exp(logs - mean).std(ddof=1) / math.sqrt(logs.size))
