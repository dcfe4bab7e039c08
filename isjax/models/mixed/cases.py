"""The means of a mixed model's rows, given draws of their units' effects."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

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
            sides = {role: self._known(picked, role)[:, None] for role in design.predictors}
            params = self.equations.law.family_params(sides, self.params)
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
