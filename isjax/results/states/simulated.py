"""The states of a model that is not Gaussian, from islands of particles."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Float

from isjax._numerics.threads import thread_pool
from isjax.methods.importance import ImportanceSampling
from isjax.models.base import SeriesModel
from isjax.models.process import Signals, States
from isjax.results import bands
from isjax.results.bands import ISLANDS, RowDraws, Summaries
from isjax.results.states.base import StateEstimator
from isjax.results.states.diffuse import DiffuseDirections
from isjax.results.states.particles import PARTICLES, ParticleRuns
from isjax.results.states.quantities import Of, Quantity, require_every_period
from isjax.results.states.revised import revised_draws
from isjax.results.states.sequential import FilteredDraws, filtered_draws, log_ratio_of_means

# A distribution function is slow, so it sees only this share of the predicted signals.
_THINNING = 4


class SimulatedStates(StateEstimator):
    def __init__(
        self,
        model: SeriesModel,
        params: dict[str, Any],
        seed: int,
        draws: int,
        method: ImportanceSampling,
    ) -> None:
        super().__init__(model, params, seed, draws)
        self.runs = ParticleRuns(model, params, method, seed, max(PARTICLES, draws + draws % 2))
        self.values = model.observations().to_numpy()

    def paths(self) -> Callable[[int], States]:
        return partial(self.runs.paths, self.runs.propose(), self.draws)

    def following(self) -> Callable[[int], Float[np.ndarray, "m draws"]]:
        return partial(self.runs.following, self.runs.propose(), self.draws)

    def filtered(self, of: Of, level: float) -> Summaries:
        quantity, diffuse = Quantity(self.process, of), self._diffuse
        tables: Summaries = {}
        with thread_pool() as pool:
            for rows, states, weights, *_ in self._filtered_draws(pool):
                if states is None:
                    continue
                values = require_every_period(quantity(states, rows), len(states))
                exposed = quantity.exposed(states[..., 0], diffuse.directions[rows], rows)
                summarise = partial(bands.of_draws, weights=weights, level=level)
                for name, table in zip(values, pool.map(summarise, values.values()), strict=True):
                    if name not in tables:
                        tables[name] = np.full((len(self.values), table.shape[1]), np.nan)
                    tables[name][rows] = np.where(exposed[name][:, None], np.nan, table)
        if not tables:
            raise ValueError("The filter failed in every period. See the fit's notes.")
        return tables

    def tails(self) -> Float[np.ndarray, "time series 3"]:
        tails, rng = np.full((*self.values.shape, 3), np.nan), self.rng(0)
        for rows, signals, weights in self.predictions():
            tails[rows] = self._tails(signals, weights, rows, rng.random(ISLANDS))
        unknown = self._diffuse.unpredictable | np.isnan(self.values)
        return np.where(unknown[..., None], np.nan, tails)

    def log_densities(self) -> Float[np.ndarray, "time 2"]:
        table = np.full((len(self.values), 2), np.nan)
        first = self.runs.first_log_densities()[None]
        table[:1] = log_ratio_of_means(first, np.zeros_like(first))
        with thread_pool() as pool:
            for periods in self._filtered_draws(pool):
                if periods.log_densities is not None:
                    table[periods.rows] = periods.log_densities
        seen = ~np.isnan(self.values)
        unknown = (self._diffuse.unpredictable & seen).any(axis=1) | ~seen.any(axis=1)
        return np.where(unknown[:, None], np.nan, table)

    def predictions(self) -> Iterator[tuple[slice, Signals, RowDraws]]:
        """Weighted draws of the signals of some periods, given the earlier ones."""
        process, first, draws = self.process, slice(0, 1), ISLANDS * self.runs.particles
        signals = process.signals(process.first_states(self.rng(1), draws)[None], first)
        yield first, signals, np.full((1, draws), 1 / draws)
        with thread_pool() as pool:
            for periods in self._filtered_draws(pool):
                if periods.predicted is not None and periods.predicted_weights is not None:
                    yield periods.rows, periods.predicted, periods.predicted_weights

    def _filtered_draws(self, pool: Executor) -> Iterator[FilteredDraws]:
        done = 0
        for periods in revised_draws(self.runs, self.process, self._diffuse):
            done = periods.rows.stop
            yield periods
        if done < len(self.values):
            # The other filter goes back a period, so that it can predict the next.
            later = filtered_draws(self.runs, self._diffuse, pool, max(done - 1, 0))
            yield from (periods for periods in later if periods.rows.start >= done)

    @cached_property
    def _diffuse(self) -> DiffuseDirections:
        return DiffuseDirections(self.process, ~np.isnan(self.values))

    def _tails(self, signals: Signals, weights: RowDraws, rows: slice, offsets: Any) -> np.ndarray:
        each = self.process.has_signal_for_each_series
        thinned = [
            _thinned(signal, signal if each else signals[:, 0], weights, offsets)
            for signal in signals.swapaxes(0, 1)
        ]
        shares = thinned[0][1]
        with np.errstate(all="ignore"):
            laws = self.process.laws(np.stack([signal for signal, _ in thinned], axis=1), rows)
            columns = [
                _tails(law, y[:, None], shares)
                for law, y in zip(laws, self.values[rows].T, strict=True)
            ]
        return np.stack(columns, axis=1)


def tails_of(law: Any, y: Float[np.ndarray, "rows 1"]) -> tuple[RowDraws, RowDraws]:
    """The probabilities strictly below and above."""
    below = law.cdf(y)
    above = 1 - below
    if (below > 1 - 1e-9).all(axis=1).any():
        above = law.sf(y)
    if hasattr(law, "below"):
        below = law.below(y)
    elif hasattr(law, "pmf"):
        below = law.cdf(y - 1)
    return below, above


def _tails(law: Any, y: Float[np.ndarray, "rows 1"], weights: RowDraws) -> np.ndarray:
    below, above = tails_of(law, y)
    probability, error = bands.mean_and_error(below, weights)
    return np.column_stack([probability, (above * weights).sum(axis=1), error])


def _thinned(
    values: RowDraws, keys: RowDraws, weights: RowDraws, offsets: Any
) -> tuple[RowDraws, RowDraws]:
    """The values at evenly spaced quantiles of each island's keys, and their weights."""
    rows, size = len(values), values.shape[1] // ISLANDS
    values, weights = values.reshape(-1, size), weights.reshape(-1, size)
    order, count = np.argsort(keys.reshape(-1, size), axis=1), size // _THINNING
    cumulative = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    totals = cumulative[:, -1:]
    shifts = np.resize(offsets, (len(values), 1))
    reached = np.floor(cumulative / np.where(totals > 0, totals, 1) * count + shifts).astype(int)
    reached[:, -1] = count
    copies = np.diff(np.minimum(reached, count), axis=1, prepend=0)
    kept = np.repeat(np.take_along_axis(values, order, axis=1), copies.ravel())
    return kept.reshape(rows, -1), np.repeat(totals / count, count).reshape(rows, -1)
