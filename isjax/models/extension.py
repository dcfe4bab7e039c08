"""The same model on further rows, which are read and coded as its first rows were."""

from typing import Any

import numpy as np
import pandas as pd

from isjax.data.frame import absent_column, as_frame
from isjax.data.future import future_index
from isjax.data.groups import as_long_table
from isjax.data.time_index import format_label
from isjax.models.base import Model
from isjax.models.recipe import Recipe, recipe_of, with_recipe

_NAME = "more_data"


def extended(model: Model, more: Any) -> Model:
    """`more` holds the further rows, and may begin with rows that the model has."""
    if (recipe := recipe_of(model)) is None:
        raise ValueError("A model that has passed through JAX has lost its table. Build it again.")
    old = recipe.data if recipe.prices is None else recipe.prices
    if "effects" in model.offers:
        return on_table(recipe, _joined_rows(old, _columns(old, as_long_table(more))))
    longer = on_table(recipe, _joined_in_time(old, _columns(old, recipe.read(old, more))))
    if longer.families != model.families and longer.parameters != model.parameters:
        raise ValueError(f"{_NAME} has an ordinal category that the model lacks. Fit again.")
    return longer


def on_table(recipe: Recipe, table: pd.DataFrame) -> Model:
    """The model of a table that begins with the recipe's own."""
    model = recipe.build(table, recipe.prices is not None)
    if recipe_of(model) is not None:
        # It has no codings, so it was built afresh.
        return model
    coded_rows = recipe.coded_rows or len(recipe.data)
    return with_recipe(model, recipe._replace(data=table, coded_rows=coded_rows))


def _columns(old: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    if absent := [name for name in old.columns if name not in more]:
        raise absent_column(more, absent[0], f"In {_NAME}, the model's column")
    return more[old.columns]


def _joined_rows(old: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    more = _without_old(old, more)
    is_numbered = old.index.name is None and old.index.dtype.kind == more.index.dtype.kind == "i"
    return pd.concat([old, more], ignore_index=is_numbered and any(more.index.isin(old.index)))


def _joined_in_time(old: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    if not (_tells_time(old.index) and _tells_time(more.index)):
        more = _without_old(old, more)
        return pd.concat([old, more.set_axis(future_index(old.index, len(more)))])
    if _calendar(old.index) != _calendar(more.index):
        raise ValueError(
            f"The dates of {_NAME} are of the type {more.index.dtype}, and the model's of "
            f"{old.index.dtype}. Convert them, or leave them out."
        )
    is_new = more.index > old.index[-1]
    again = more[~is_new & (more.index >= old.index[0])]
    if (differs := ~_are_equal(old.reindex(again.index), again)).any():
        raise ValueError(
            f"{_NAME} differs from the model's data at {format_label(again.index[differs][0])}. "
            "It can only add later rows. For revised data, fit again."
        )
    _require_rows(more[is_new])
    return as_frame(pd.concat([old, more[is_new].rename_axis(old.index.names)]), name=_NAME)


def _without_old(old: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    if len(more) >= len(old) and _are_equal(old, more.iloc[: len(old)]).all():
        more = more.iloc[len(old) :]
    _require_rows(more)
    return more


def _require_rows(more: pd.DataFrame) -> None:
    if not len(more):
        raise ValueError(f"{_NAME} has no rows after those that the model has.")


def _are_equal(old: pd.DataFrame, more: pd.DataFrame) -> np.ndarray:
    """Row by row."""
    first, second = (table.astype(object).where(table.notna(), "") for table in (old, more))
    return (first.to_numpy() == second.to_numpy()).all(axis=1)


def _tells_time(index: pd.Index) -> bool:
    is_counted = index.name is not None and index.dtype.kind in "iu"
    return is_counted or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _calendar(index: pd.Index) -> Any:
    if isinstance(index, pd.DatetimeIndex):
        return "dates", str(index.tz)
    return index.dtype if isinstance(index, pd.PeriodIndex) else "numbers"
