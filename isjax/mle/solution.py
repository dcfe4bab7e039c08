"""From a model and what the user holds, to its estimates, their errors and the notes on them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isjax.inference.lbfgs import Matrix, Vector
from isjax.inference.maximum import Maximum
from isjax.likelihood.estimators import (
    fallback_note,
    is_panel,
    quadrature_for,
    smooth_method,
    with_draws,
)
from isjax.methods.base import Method
from isjax.methods.hermite import MOST_DIMENSIONS
from isjax.mle.identification import on_bounds, unbounded_coefficients, widened
from isjax.mle.notes import Ending, notes_on
from isjax.mle.search import Precise, Search, search_by
from isjax.models.base import Explored, Model
from isjax.models.standardisation import Standardised
from isjax.parameters.coordinates import Coordinates
from isjax.results.progress import Show
from isjax.status import Status

# Beyond so many observations, a series with three states takes draws. A step by quadrature costs
# 7 to 25 times as much there, and its error, which adds up over the periods, often ends too large.
LONG_SERIES = 1000
# A gain in log-likelihood that simulation error does not explain.
CLEAR_GAIN = 0.5


class Options(NamedTuple):
    """As `fit` takes them, with the values by label."""

    fixed: dict[str, float]
    start: dict[str, float]
    method: Method | None = None
    max_draws: int | None = None
    seed: int = 0
    # Under REML, the coefficients that are integrated out.
    integrated: tuple[str, ...] = ()


class Solution(NamedTuple):
    """The vectors and matrices have all the entries, and are the user's unless they say so."""

    standard: Standardised
    coordinates: Coordinates
    entries: Vector
    standardised_entries: Vector
    # NaN for an entry that has no error.
    covariance: Matrix
    # Of the Monte Carlo errors, or the numerical ones.
    error_covariance: Matrix
    precise: Precise
    converged: bool
    draws: int
    nodes: int
    notes: tuple[str, ...]
    verdict: str
    # The method that takes the draws, or would have taken them.
    method: Any
    # These two are a panel's.
    laplace: float
    robust_covariance: Matrix
    integrated: tuple[str, ...] = ()
    # How many of the model's own random starts reached this maximum, and how many there were.
    starts: tuple[int, int] | None = None


class _End(NamedTuple):
    search: Search
    maximum: Maximum
    # Those of the standardised form.
    entries: Vector
    precise: Precise
    unbounded: list[str]
    restarted: bool


def solve(model: Model, options: Options, show: Show = lambda stage, detail: None) -> Solution:
    """By quadrature where that serves and proves accurate, and otherwise by draws."""
    standard, given = model.standardised(options.fixed), options.method
    inner, simulated = standard.model, simulated_method(model, given, options.max_draws)
    coordinates = Coordinates(
        model.parameters, options.fixed, inner.scales(), inner.preconditioner()
    )
    is_long = not is_panel(model) and model.observation_count > LONG_SERIES
    if hermite := quadrature_for(model, given, 2 if is_long else MOST_DIMENSIONS):
        end = _end(standard, search_by(inner, coordinates, hermite), options.start, show)
        # With several modes, the proposal may jump between them and stall the search.
        has_ended = end.maximum.converged or end.unbounded or end.search.runaway(end.maximum.point)
        if (end.precise.status == Status.OK and has_ended) or hermite.nodes:
            return _solution(standard, end, simulated, None)
    remark = fallback_note(model, given, hermite)
    most, integrated = options.max_draws or 0, options.integrated
    search = search_by(inner, coordinates, simulated, options.seed, most, integrated)
    if hermite:
        search.take_care()
    if not options.start and (explored := inner.explored(options.fixed, options.seed)):
        return _from_explored(standard, search, explored, simulated, show)
    end = _end(standard, search, options.start, show)
    return _solution(standard, end, simulated, remark)._replace(integrated=integrated)


def _from_explored(
    standard: Standardised, search: Search, explored: Explored, method: Method, show: Show
) -> Solution:
    if explored.fault:
        raise ValueError(explored.fault)
    end = _end(standard, search, {}, show, [search.coordinates.position(explored.params, {})])
    doubt = (
        f"Only {explored.reached} of {explored.tried} starts reached this maximum, so there may be "
        "a higher one. Try other seeds, or a smaller model."
    )
    solution = _solution(standard, end, method, None if explored.is_settled else doubt)
    return solution._replace(starts=(explored.reached, explored.tried))


def simulated_method(model: Model, given: Method | None, max_draws: Any) -> Any:
    """A default with more draws than the limit starts with fewer."""
    method: Any = smooth_method(model, with_draws(given), "fit")
    if with_draws(given) is None and isinstance(max_draws, int | np.integer):
        while method.draws > max(max_draws, type(method)().draws):
            method = replace(method, draws=method.draws // 2)
    return method


def require_enough_data(model: Model, fixed: dict[str, float], start: dict[str, float]) -> None:
    if both := [label for label in start if label in fixed]:
        raise ValueError(f"{both[0]} is in both fixed and start. Give it in one of them.")
    count = model.observation_count
    if not model.has_valid_data():
        raise ValueError(Status.INVALID_DATA.message)
    if count <= (free := sum(len(p.labels) for p in model.parameters) - len(fixed)):
        raise ValueError(f"Fitting {free} parameters takes more than {count} observations.")


def starting_positions(
    standard: Standardised, coordinates: Coordinates, start: Mapping[str, float]
) -> list[Vector]:
    """The distinct starting positions."""
    if not coordinates.is_free.any():
        return [np.zeros(0)]
    guesses = standard.model.search_starts()
    positions = [standard.position(coordinates, guess, start) for guess in guesses]
    return list(np.unique(positions, axis=0))


def _end(
    standard: Standardised,
    search: Search,
    start: dict[str, float],
    show: Show,
    starts: list[Vector] | None = None,
) -> _End:
    coordinates, search.show = search.coordinates, show
    starts = starts or starting_positions(standard, coordinates, start)
    if not starts[0].size:
        search.require_admitted(starts[0])
    show("Compiling", "")
    search.prepare(starts[0])
    maximum, restarted = search.maximum(starts), False
    if maximum.point.value == -np.inf and maximum.batches <= 1 and not search.nodes:
        where = " at the starting values" if starts[0].size else ""
        raise search.failure(coordinates.natural(starts[0])[0], where)
    # A poor start can lead into a corner, such as constant volatility, that no step leaves.
    if start and (maximum.flat.any() or (search.nodes and not maximum.converged)):
        other = search.maximum(starting_positions(standard, coordinates, {}))
        if other.converged and other.point.value > maximum.point.value + CLEAR_GAIN:
            maximum, restarted = other, True
    unbounded = unbounded_coefficients(standard, coordinates, maximum)
    if not unbounded and (wider := widened(standard.model, coordinates, maximum)):
        search.coordinates, position = wider
        maximum = search.maximum([position])
    show("Finishing", "")
    entries = search.coordinates.natural(maximum.point.position)[0]
    settled = on_bounds(search.coordinates, maximum)
    if (settled != entries).any() and search.status(settled) == Status.OK:
        entries = settled
    return _End(search, maximum, entries, search.precise(entries, maximum), unbounded, restarted)


def _solution(standard: Standardised, end: _End, method: Method, remark: str | None) -> Solution:
    search, maximum, inner, precise, unbounded, restarted = end
    if not np.isfinite(precise.loglik):
        raise search.failure(inner, f" on {search.nodes} nodes")
    coordinates, kept = search.coordinates, ~maximum.flat
    entries, to_user = standard.user_entries(coordinates, inner)
    jacobian = (to_user @ coordinates.natural(maximum.point.position)[1])[:, kept]
    flat = [
        label
        for label, is_flat in zip(coordinates.free_labels, maximum.flat, strict=True)
        if is_flat
    ]
    if unbounded:
        # Any coordinate across their ridge may have been held, which harms no other coefficient.
        flat = [label for label in flat if label not in standard.model.regression().present]
    is_open = np.array([label in (*flat, *unbounded) for label in coordinates.labels], bool)
    known = maximum.converged & coordinates.is_free & ~is_open

    def on_natural_scale(covariance: Matrix) -> Matrix:
        """Flat coordinates are held where they ended."""
        natural = jacobian @ covariance[np.ix_(kept, kept)] @ jacobian.T
        return np.where(np.outer(known, known), natural, np.nan)

    ending = Ending(entries, standard.changed, flat, unbounded, restarted, remark)
    laplace = np.nan
    if is_panel(model := standard.model):
        laplace = precise.loglik if model.is_exact else search.laplace(inner, maximum)
    return Solution(
        standard,
        coordinates,
        entries,
        inner,
        on_natural_scale(maximum.covariance),
        on_natural_scale(maximum.error_covariance),
        precise,
        maximum.converged,
        maximum.batches * search.draws,
        search.nodes,
        *notes_on(search, maximum, precise, ending),
        method,
        laplace,
        on_natural_scale(maximum.sandwich),
    )
