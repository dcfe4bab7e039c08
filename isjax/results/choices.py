"""The alternatives' shares in the population, and their elasticities."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from isjax.results import bands
from isjax.results.effects import UnitTables

_TASKS_AT_ONCE = 128


class _Batch(NamedTuple):
    # Padded with -1.
    rows: Int[np.ndarray, "tasks width"]
    # One where a row is that alternative.
    marks: Float[np.ndarray, "tasks width alternatives"]
    effects: Float[np.ndarray, "k draws"]
    chances: Float[np.ndarray, "tasks width draws"]
    # Those times the weights of the tasks and of the draws.
    masses: Float[np.ndarray, "tasks width draws"]


def shares(tables: UnitTables, data: Any, draws: int) -> pd.DataFrame:
    cases, names = _cases(tables, data, "shares")
    sums: Any = sum(
        np.tensordot(batch.marks, batch.masses, ([0, 1], [0, 1]))
        for batch in _batches(tables, cases, names, draws)
    )
    count = sums.shape[1]
    means, errors = bands.mean_and_error(sums * count / sums.sum(), np.full(sums.shape, 1 / count))
    table = pd.DataFrame({"share": means, "mc_error": errors * (not tables.model.is_exact)}, names)
    if data is None:
        chosen = tables.model.observations().iloc[:, 0].to_numpy()
        seen = pd.Series(cases.weights).groupby(chosen, sort=False).sum()
        table["observed"] = (seen / seen.sum()).reindex(names, fill_value=0.0)
    return table


def elasticities(tables: UnitTables, attribute: str, data: Any, draws: int) -> pd.DataFrame:
    """P_i moves with the utility of j by P_i (1[i = j] - P_j): Train (2009), section 6.3."""
    cases, names = _cases(tables, data, "elasticities")
    model: Any = tables.model
    slopes = model.attribute_slopes(data, attribute)
    totals, changes = np.zeros(len(names)), np.zeros((len(names), len(names)))
    for rows, marks, effects, chances, masses in _batches(tables, cases, names, draws):
        moves = slopes[rows] @ model.tastes.in_utility(effects)
        own = (masses * moves).sum(axis=2)[..., None] * np.eye(rows.shape[1])
        by_row = own - masses @ (chances * moves).swapaxes(1, 2)
        changes += np.tensordot(marks, by_row @ marks, ([0, 1], [0, 1]))
        totals += np.tensordot(masses.sum(axis=2), marks)
    values = changes / np.where(totals > 0, totals, np.nan)[:, None]
    return pd.DataFrame(values, names.rename("share of"), names.rename(f"{attribute} of"))


def _cases(tables: UnitTables, data: Any, wanted: str) -> tuple[Any, pd.Index]:
    """With the distinct alternatives."""
    if "choices" not in tables.model.offers:
        raise ValueError(f"Only a model of choices has {wanted}. Use predict().")
    cases: Any = tables.model.cases(data, tables.params, "mean", tables.seed)
    alternatives = cases.tasks.alternatives
    return cases, pd.Index(alternatives.factorize(sort=True)[1], name=alternatives.name)


def _batches(tables: UnitTables, cases: Any, names: pd.Index, draws: int) -> Iterator[_Batch]:
    population, places = tables.population(draws), names.get_indexer(cases.tasks.alternatives)
    for start in range(0, len(cases.units), _TASKS_AT_ONCE):
        picked = np.arange(start, min(start + _TASKS_AT_ONCE, len(cases.units)))
        effects, weights = population(cases, picked)
        rows, chances = cases.given(picked, effects)
        marks = (np.where(rows < 0, -1, places[rows])[..., None] == np.arange(len(names))) * 1.0
        masses = chances * (cases.weights[picked, None] * weights)[:, None]
        yield _Batch(rows, marks, effects, chances, masses)
