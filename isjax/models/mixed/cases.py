"""The means and laws of a mixed model's rows, given draws of their effects."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int

from isjax.data.groups import as_long_table, ids_in, numbers_among
from isjax.families.ordinal import Ordinal
from isjax.families.zeros import WithZeros
from isjax.models.mixed.equations import GlmmEquations
from isjax.models.mixed.rows import MEAN, ZEROS, Predictor
from isjax.models.mixed.table import MAX_PERIOD, GlmmTable
from isjax.models.panel.base import Cases, UnitDraws


class GlmmCases(Cases):
    # The value of an ordinal response whose probability is asked for.
    category: float | None = None

    def __init__(
        self,
        equations: GlmmEquations,
        table: GlmmTable,
        data: Any,
        params: dict[str, Any],
        of: str,
        seed: int,
    ) -> None:
        self.equations, self.table, self.params, self.of = equations, table, params, of
        self.rng = np.random.default_rng(seed)
        self.index, self.design, self.units = table.labels, table.design, table.units
        # With several factors: each row's level of each, or -1 for a new one.
        self.levels = np.array([factor.levels for factor in table.factors])
        if data is not None:
            frame, group = as_long_table(data), table.reader.group
            reader = table.reader if of == "mean" else table.reader.without_trials()
            if of in ("signal", "ar1"):
                reader = reader._replace(sides=())
            self.index, self.design = frame.index, reader.design(frame, needed=False)
            self.levels = np.array(
                [
                    _numbers(frame, f.columns * _has_all(frame, f.columns), f.ids)
                    for f in table.factors
                ]
            )
            self.units = _numbers(frame, () if table.factors else group, table.ids)

    def expected(
        self, picked: Int[np.ndarray, " n"], drawn: UnitDraws, slots: Int[np.ndarray, " n"]
    ) -> tuple[Int[np.ndarray, "n 1"], Float[np.ndarray, "n 1 draws"]]:
        design, family = self.design, self.equations.family
        random = (design.random[picked, None] @ drawn.effects[slots])[:, 0]
        values = self._known(picked)[:, None] + random
        if design.times is not None:
            path = self._path(self.units[picked], design.times[picked], drawn)
            values = path if self.of == "ar1" else values + path
        if self.of in ("mean", "probability"):
            params = self._family_params(picked)
            trials = design.trials[picked, None] if self.of == "mean" else np.ones((1, 1))
            if self.category is None:
                values = family.mean(values, trials, params)
            else:
                values = family.distribution(values, trials, params).pmf(self.category)
        return picked[:, None], values[:, None]

    def by_category(self) -> dict[str, Cases] | None:
        if self.of != "probability" or not isinstance(family := self.equations.family, Ordinal):
            return None
        cases = {label: copy(self) for label in family.labels}
        for each, value in zip(cases.values(), family.values, strict=True):
            each.category = value
        return dict(cases)

    def at(self, params: dict[str, Any], seed: int) -> "GlmmCases":
        cases = copy(self)
        cases.params, cases.rng = params, np.random.default_rng(seed)
        return cases

    def lognormal(self, picked: Int[np.ndarray, " n"]) -> tuple[np.ndarray, np.ndarray] | None:
        family = self.equations.family
        family = family.base if isinstance(family, WithZeros) else family
        if self.of != "mean" or not family.has_lognormal_mean:
            return None
        logs = self._known(picked)
        if ZEROS in self.design.predictors:
            # Further zeros only multiply the mean.
            logs = logs + scipy.special.log_expit(-self._known(picked, ZEROS))
        root = self.equations.covariance.host_root(self.params)
        variances = ((self.design.random[picked] @ root) ** 2).sum(axis=1)
        if self.equations.has_path:
            variances += self.params["sigma"] ** 2 / (1 - self.params["phi"] ** 2)
        return logs, np.sqrt(variances)

    def law(self, picked: Int[np.ndarray, " n"], signals: Float[np.ndarray, "n draws"]) -> Any:
        """That of these rows' responses. A weight has no part in it."""
        trials, params = self.design.trials[picked, None], self._family_params(picked)
        return self.equations.family.distribution(signals, trials, params)

    def is_complete(self) -> Bool[np.ndarray, " rows"]:
        """A row without a response may lack an input too."""
        design = self.design
        inputs = [part for predictor in design.predictors.values() for part in predictor]
        return np.isfinite(np.column_stack([design.trials, design.random, *inputs])).all(axis=1)

    def new_signals(self, count: int) -> Float[np.ndarray, "rows draws"]:
        """Of the model's own rows, with new effects and paths in each draw."""
        table = self.table
        loadings = self.design.random @ self.equations.covariance.host_root(self.params)
        signals = self._known(np.arange(len(self.index)))[:, None].repeat(count, axis=1)
        levels = [factor.levels for factor in table.factors for _ in factor.effects]
        levels = levels or [table.units] * loadings.shape[1]
        for loading, level in zip(loadings.T, levels, strict=True):
            signals += loading[:, None] * self.rng.normal(size=(level.max() + 1, count))[level]
        if self.equations.has_path:
            previous, decay, shock = self._steps(np.arange(len(signals)))
            paths = shock[:, None] * self.rng.normal(size=signals.shape)
            # Each pass doubles the number of earlier shocks that a row has taken in.
            while (linked := np.flatnonzero(previous >= 0)).size:
                before = previous[linked]
                paths[linked] += decay[linked, None] * paths[before]
                decay[linked], previous[linked] = decay[linked] * decay[before], previous[before]
            signals += paths
        return signals

    @property
    def lacks_noise(self) -> bool:
        return bool(self.equations.may_lack_noise and self.params["scale"] == 0)

    def given_previous(
        self,
        picked: Int[np.ndarray, " n"],
        y: Float[np.ndarray, "n 1"],
        paths: Float[np.ndarray, "n 1"],
    ) -> Any:
        """The law of responses without noise, given the path in the previous of these rows."""
        previous, decay, shock = self._steps(picked)
        return scipy.stats.norm(y - paths + decay[:, None] * paths[previous], shock[:, None])

    def _steps(
        self, picked: Int[np.ndarray, " n"]
    ) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The place of each row's predecessor or -1, the path's decay since, and its shock's sd."""
        assert self.design.times is not None
        units, times, phi = self.units[picked], self.design.times[picked], self.params["phi"]
        order, previous = np.lexsort((times, units)), np.full(len(picked), -1)
        previous[order[1:]] = np.where(np.diff(units[order]) == 0, order[:-1], -1)
        decay = (previous >= 0) * phi ** abs(times - times[previous])
        return previous, decay, self.params["sigma"] * np.sqrt((1 - decay**2) / (1 - phi**2))

    def _family_params(self, picked: Int[np.ndarray, " n"]) -> dict[str, Any]:
        sides = {role: self._known(picked, role)[:, None] for role in self.design.predictors}
        return self.equations.law.family_params(sides, self.params)

    def _known(self, picked: Int[np.ndarray, " n"], role: str = MEAN) -> Float[np.ndarray, " n"]:
        offsets, columns = self.design.predictors[role]
        names = dict(self.equations.law.names)[role]
        return np.asarray(Predictor(offsets[picked], columns[picked]).at(names, self.params))

    def _path(self, units: np.ndarray, times: np.ndarray, drawn: UnitDraws) -> np.ndarray:
        """Draw the AR(1) at these times, given its draws in the unit's nearest rows."""
        phi = self.params["phi"]
        sd = self.params["sigma"] / np.sqrt(1 - phi**2)
        noise = sd * self.rng.normal(size=(len(units), drawn.weights.shape[1]))
        all_times = self.table.design.times
        if drawn.rows is None or not drawn.rows.size or drawn.paths is None or all_times is None:
            return noise
        drawn_units, drawn_times = self.table.units[drawn.rows], all_times[drawn.rows]
        span = int(4 * MAX_PERIOD)
        keys = drawn_units * span + drawn_times
        order = np.argsort(keys)
        after = np.searchsorted(keys[order], units * span + times, "right")

        def neighbour(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = order[places.clip(0, len(order) - 1)]
            is_same_unit = (places >= 0) & (places < len(order)) & (drawn_units[rows] == units)
            return (is_same_unit * phi ** abs(times - drawn_times[rows]))[:, None], drawn.paths[
                rows
            ]  # type: ignore[index]

        (a, earlier), (b, later) = neighbour(after - 1), neighbour(after)
        whole = 1 - (a * b) ** 2
        mean = (a * (1 - b**2) * earlier + b * (1 - a**2) * later) / whole
        return mean + np.sqrt((1 - a**2) * (1 - b**2) / whole) * noise


def _numbers(
    frame: pd.DataFrame, group: tuple[str, ...], ids: pd.Index
) -> Int[np.ndarray, " rows"]:
    """Each row's among the ids, or -1 for a new one. Without their columns, all are new."""
    if not any(column in frame for column in group):
        return np.full(len(frame), -1)
    return numbers_among(ids, ids_in(frame, group, "group"), "group")


def _has_all(frame: pd.DataFrame, columns: tuple[str, ...]) -> bool:
    """A table with schools and no classes asks for a new class of each school."""
    return all(column in frame for column in columns)
