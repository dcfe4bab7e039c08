"""The tables that a fit hands out about its states and its future."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isjax.data.future import future_rows
from isjax.methods.importance import ImportanceSampling
from isjax.models.base import SeriesModel
from isjax.results import bands
from isjax.results.bands import ISLANDS
from isjax.results.states import risk
from isjax.results.states.base import StateEstimator
from isjax.results.states.exact import KalmanStates
from isjax.results.states.quantities import Of, require_kind
from isjax.results.states.simulated import SimulatedStates

_DRAWS_OF_A_START = 2048


class StateTables(NamedTuple):
    """A model at known parameters, with the method and the seed of its fit."""

    model: SeriesModel
    params: dict[str, Any]
    method: ImportanceSampling
    seed: int

    def within(self, kind: str, of: Of | None, level: float, draws: int) -> pd.DataFrame:
        """`kind` is "smoothed" or "filtered"."""
        bands.upper_quantile(level)
        estimator = self._estimator(draws)
        require_kind(of := estimator.process.headline if of is None else of)
        return table_of(getattr(estimator, kind)(of, level), self._index, of)

    def forecast(self, steps: Any, future: Any, of: Of, level: float, draws: int) -> pd.DataFrame:
        bands.upper_quantile(level)
        require_kind(of, ("observation",))
        rows = future_rows(self._index, steps, future)
        extended = self.model.continued(rows)
        return table_of(self._estimator(draws).forecast(extended, of, level), rows.index, of)

    def residuals(self, draws: int) -> pd.DataFrame:
        """Randomised quantile residuals (Dunn and Smyth 1996), of the one-step predictions."""
        estimator = self._estimator(draws)
        below, above, error = np.moveaxis(estimator.tails(), -1, 0)
        # The probability of the very value observed is shared out at random.
        tie = np.where(below + above < 1 - 1e-12, 1 - below - above, 0)
        share = estimator.rng(0).random(tie.shape)
        below, above = below + share * tie, above + (1 - share) * tie
        from scipy.special import ndtri  # It is slow to load, and a fit has no use for it.

        normal = np.where(below < above, ndtri(below), -ndtri(above))
        tables = np.stack([below, normal, error], axis=-1).swapaxes(0, 1)
        named = dict(zip(estimator.process.series_names, tables, strict=True))
        return bands.as_table(named, self._index, ("pit", "normal", "mc_error"), flat=True)

    def log_densities(self, draws: int) -> pd.DataFrame:
        table = self._estimator(draws).log_densities()
        return pd.DataFrame(table, self._index, ["log_density", "mc_error"])

    def value_at_risk(
        self, probability: float, weights: Any, draws: int, future: Any = None
    ) -> pd.DataFrame:
        risk.require_probability(probability)
        estimator = self._estimator(draws)
        process, length = estimator.process, estimator.process.length
        weights = risk.checked_weights(weights, process.series_names)
        # A model without returns refuses here, before any work.
        process.portfolio(np.zeros((1, len(process.signal_names), 1)), weights)
        coming = future_rows(self._index, 1, future)
        try:
            extended = self.model.continued(coming).process(self.params)
        except ValueError:
            # Without its regressors or lags, the period after the data stays NaN.
            if future is not None:
                raise
            extended = None
        assert isinstance(estimator, SimulatedStates)
        parts: Iterable[Any] = (
            (rows, process.portfolio(signals, weights, rows), shares)
            for rows, signals, shares in estimator.predictions()
        )
        if extended:
            states = np.hstack(list(map(estimator.following(), range(ISLANDS))))[None]
            after = slice(length, length + 1)
            last = extended.portfolio(extended.signals(states, after), weights, after)
            parts = chain(parts, [(after, last, np.full_like(states[:, 0], 1 / states.shape[2]))])
        label = coming.index
        if isinstance(self._index, pd.DatetimeIndex) and not isinstance(label, pd.DatetimeIndex):
            label = pd.DatetimeIndex([pd.NaT], dtype=self._index.dtype, name=self._index.name)
        index = self._index.append(label)
        table = pd.DataFrame(risk.risk_table(parts, length + 1, probability), index, risk.COLUMNS)
        held = weights != 0
        table["loss"] = np.append(-estimator.values[:, held] @ weights[held], np.nan)
        return table

    def simulate(self, draws: int, steps: Any, future: Any, seed: int) -> pd.DataFrame:
        bands.require_whole("draws", draws, 1, bands.MAX_DRAWS)
        bands.require_whole("seed", seed, 0, 2**63 - 1)
        self.model.process(self.params).require_observations()
        if steps is None and future is None:
            return self._replicas(draws, np.random.default_rng(seed))
        rows = future_rows(self._index, steps, future)
        extended = self.model.continued(rows).process(self.params)
        estimator = self._estimator(max(draws, _DRAWS_OF_A_START))
        estimator.require_room(len(rows), draws)
        starts = np.hstack(list(map(estimator.following(), range(ISLANDS))))
        rng = np.random.default_rng(seed)
        first = rng.choice(starts, draws, replace=False, axis=1)
        _, values = extended.simulate(rng, first, estimator.process.length)
        return _draws_table(values, estimator, rows.index)

    def _replicas(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        """A diffuse state has no law to draw from, so it starts at its smoothed mean."""
        estimator = self._estimator(_DRAWS_OF_A_START)
        process = estimator.process
        estimator.require_room(process.length, draws)
        first = process.first_states(rng, draws)
        if (is_diffuse := next(process.state_effects()).any(axis=1)).any():
            if self.model.is_gaussian:
                means = np.array(
                    [table[0, 0] for table in estimator.smoothed("states", 0.9).values()]
                )
            else:
                paths = estimator.paths()
                means = np.mean(
                    [paths(number)[0].mean(axis=1) for number in range(ISLANDS)], axis=0
                )
            first[is_diffuse] = means[is_diffuse, None]
        return _draws_table(process.simulate(rng, first, 0)[1], estimator, self._index)

    @property
    def _index(self) -> pd.Index:
        return self.model.observations().index

    def _estimator(self, draws: int) -> StateEstimator:
        bands.require_draws(draws)
        return state_estimator(
            self.model, self.params, self.seed, math.ceil(draws / ISLANDS), self.method
        )


def state_estimator(
    model: SeriesModel, params: dict[str, Any], seed: int, draws: int, method: ImportanceSampling
) -> StateEstimator:
    if model.is_gaussian:
        return KalmanStates(model, params, seed, draws)
    return SimulatedStates(model, params, seed, draws, method)


def table_of(tables: bands.Summaries, index: pd.Index, of: Of) -> pd.DataFrame:
    is_single = list(tables) == ["value"] if callable(of) else of not in ("states", "components")
    return bands.as_table(tables, index, bands.COLUMNS, is_single)


def _draws_table(values: np.ndarray, estimator: StateEstimator, index: pd.Index) -> pd.DataFrame:
    named = dict(zip(estimator.process.series_names, values.swapaxes(0, 1), strict=True))
    return bands.as_table(named, index, range(values.shape[2]), flat=True)
