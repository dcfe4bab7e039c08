"""The tables of a latent class logit, or a plain one. Sums over the classes replace draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from isjax.models.standardisation import Standardised
from isjax.results import bands
from isjax.results.bands import ISLANDS
from isjax.results.effects import AveragedTables, UnitTables, effects_table, require_predictable

_CASES_AT_ONCE = 256
_ERRORS = [name for name in bands.COLUMNS if name.endswith("mc_error")]


class _Support:
    """Each class at each value of the parameters is one weighted draw."""

    def __init__(self, standard: Standardised, chosen: list[dict[str, Any]]) -> None:
        """One value alone is known, and stands for every island."""
        self.standard, self.model, self.chosen = standard, standard.model, chosen
        self.is_known = len(chosen) == 1
        self.tastes = self._joined(lambda params: self.model.classes.arrays(params)[0])

    def posterior(self) -> Float[np.ndarray, "people draws"]:
        return self._weights(self.model.memberships)

    def prior(self, cases: Any, picked: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n draws"]:
        traits = np.zeros((len(picked), 0)) if cases.traits is None else cases.traits[picked]
        return self._weights(lambda params: self.model.class_shares(params, traits))

    def effects(self, level: float) -> pd.DataFrame:
        bands.upper_quantile(level)
        if self.model.class_count == 1:
            raise ValueError("All share this model's coefficients, so people have no effects.")
        weights = self.posterior()
        chunks = (
            (units, np.tile(self.tastes, (len(units), 1, 1)), weights[units])
            for units in _batches(len(weights))
        )
        table = effects_table(self.standard, chunks, level)
        table.loc[:, table.columns.get_level_values(1).isin(_ERRORS)] *= not self.is_known
        return table

    def predict(self, data: Any, of: str, population: bool, level: float) -> pd.DataFrame:
        bands.upper_quantile(level)
        require_predictable(self.model, of)
        cases = self.model.cases(data, self.chosen[0], of, 0)
        values = np.full((len(cases.index), len(bands.COLUMNS)), cases.otherwise)
        is_seen = (cases.units >= 0) & (not population) & (self.model.class_count > 1)
        posterior = self.posterior() if is_seen.any() else None
        for picked in _batches(len(cases.units)):
            weights = self.prior(cases, picked)
            if posterior is not None:
                weights = np.where(is_seen[picked, None], posterior[cases.units[picked]], weights)
            rows, draws = cases.given(picked, self.tastes)
            tasks = np.nonzero(rows >= 0)[0]
            values[rows[rows >= 0]] = bands.of_draws(draws[rows >= 0], weights[tasks], level)
        table = pd.DataFrame(values, cases.index, list(bands.COLUMNS))
        table[_ERRORS] *= not self.is_known
        return table

    def classes(self) -> pd.DataFrame:
        weights, count = self.posterior(), self.model.class_count
        chances = weights.reshape(len(weights), -1, count).sum(axis=1)
        return pd.DataFrame(chances, self.model.ids, pd.RangeIndex(1, count + 1, name="class"))

    def _joined(self, by_class: Callable[[dict[str, Any]], np.ndarray]) -> np.ndarray:
        return np.hstack(list(map(by_class, self.chosen)) * (ISLANDS if self.is_known else 1))

    def _weights(self, by_class: Callable[[dict[str, Any]], np.ndarray]) -> np.ndarray:
        weights = self._joined(by_class)
        return weights / weights.sum(axis=1, keepdims=True)


class ClassTables(UnitTables):
    """At known parameters. They are exact, whatever the `draws`."""

    def effects(self, level: float, draws: int) -> pd.DataFrame:
        return _support_of(self).effects(level)

    def predict(
        self, data: Any, of: str, population: bool, level: float, draws: int
    ) -> pd.DataFrame:
        return _support_of(self).predict(data, of, population, level)

    def population(self, draws: int) -> Callable[[Any, Int[np.ndarray, " n"]], tuple[Any, Any]]:
        support = _support_of(self)
        return lambda cases, picked: (support.tastes, support.prior(cases, picked))


class AveragedClassTables(AveragedTables):
    def effects(self, level: float) -> pd.DataFrame:
        return _support_of(self).effects(level)

    def predict(self, data: Any, of: str, population: bool, level: float) -> pd.DataFrame:
        return _support_of(self).predict(data, of, population, level)


def class_probabilities(tables: UnitTables | AveragedTables) -> pd.DataFrame:
    if tables.model.class_count == 1:
        raise ValueError("This model has no latent classes. Give mixed_logit classes=2 or more.")
    return _support_of(tables).classes()


def _support_of(tables: UnitTables | AveragedTables) -> _Support:
    if isinstance(tables, UnitTables):
        return _Support(tables.standard, [tables.params])
    return _Support(tables.standard, [params for params, _ in tables.chosen])


def _batches(count: int) -> list[Int[np.ndarray, " n"]]:
    return np.split(np.arange(count), range(_CASES_AT_ONCE, count, _CASES_AT_ONCE))
