"""The call that builds a model again, which is what a saved file holds in place of the model."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Set
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from isjax.data.frame import as_frame, as_table
from isjax.models.base import Model
from isjax.parameters.declaration import is_traced

Built = TypeVar("Built", bound=Model)

# What these ask for has been done to the recorded table already.
_APPLIED = {"time": None, "prices": False}
_NAMING_NO_COLUMN = ("family", "start", "bounds", "states")


class Recipe(NamedTuple):
    # A name in `isjax.models`.
    constructor: str
    # All but its data.
    arguments: dict[str, Any]
    data: pd.DataFrame
    # From a longer table, and whether that holds prices, to a model with the same codings.
    build: Any = None
    # From the table so far and a user's further periods, to a table of those.
    read: Any = None
    # What the data are the returns of, if the user gave prices.
    prices: pd.DataFrame | None = None
    # After an extension, the number of first rows from which the codings were learnt.
    coded_rows: int | None = None


def recorded(
    model: Built,
    constructor: Callable[..., Built],
    given: Mapping[str, Any],
    frame: pd.DataFrame | None = None,
    also: Collection[str] = (),
    **others: Any,
) -> Built:
    """Give the model its recipe. Without a `frame`, its observations are all its data.

    It keeps the columns that the arguments mention, and those in `also`.

    A decorator would add a stack frame, and the constructors' warnings would then point at it.
    """
    if is_traced(jax.tree.leaves(model)):
        return model
    arguments = {k: _APPLIED.get(k, _copy(v)) for k, v in given.items() if k not in ("y", "data")}
    data = model.observations() if frame is None else frame[_mentioned(frame, arguments, also)]
    usual: dict[str, Any] = {
        "build": partial(_built_afresh, constructor, arguments),
        "read": _read_periods,
    }
    return with_recipe(model, Recipe(constructor.__name__, arguments, data, **usual | others))


def with_recipe(model: Built, recipe: Recipe) -> Built:
    # It is no field, so a model that JAX or `replace` derives from this one has no stale recipe.
    vars(model)["_recipe"] = recipe
    return model


def recipe_of(model: Model) -> Recipe | None:
    return vars(model).get("_recipe")


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from texts_in(part)


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array | pd.Index | pd.Series):
        return value.tolist()
    return list(map(_copy, value)) if isinstance(value, list | tuple | range | Set) else value


def _mentioned(frame: pd.DataFrame, arguments: dict[str, Any], also: Collection[str]) -> list[str]:
    """By their words alone, since a column too many does less harm than one too few."""
    text = "\n".join(texts_in([v for k, v in arguments.items() if k not in _NAMING_NO_COLUMN]))
    return [
        k
        for k in frame.columns
        if k in also or (k in text and re.search(rf"(?<!\w){re.escape(k)}(?!\w)", text))
    ]


def _built_afresh(
    constructor: Callable[..., Model], arguments: dict[str, Any], table: pd.DataFrame, prices: bool
) -> Model:
    if "prices" in arguments:
        return constructor(table, **arguments | {"prices": prices})
    return constructor(data=table, **arguments)


def _read_periods(old: pd.DataFrame, more: Any) -> pd.DataFrame:
    table, name = as_table(more, "more_data"), old.index.name
    return as_frame(table, name if isinstance(name, str) and name in table else None, "more_data")
