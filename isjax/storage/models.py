"""A model as the call of its public constructor, and what shows that it is the same one again."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from isjax import models
from isjax._messages import shown
from isjax.models.base import Model
from isjax.models.extension import on_table
from isjax.models.recipe import Recipe, recipe_of, with_recipe
from isjax.storage.archive import Record, Refusal, known, require_arguments
from isjax.storage.formulas import unsafe_text
from isjax.storage.tables import table_from, table_record
from isjax.storage.values import is_plain

# Those that can do without the user's functions, each with its name for the data.
_CONSTRUCTORS: dict[str, tuple[Callable[..., Model], str]] = {
    "sv": (models.sv, "y"),
    "bivariate_sv": (models.bivariate_sv, "y"),
    "structural": (models.structural, "data"),
    "glmm": (models.glmm, "data"),
    "mixed_logit": (models.mixed_logit, "data"),
}
_ADVICE = "Build the model again in Python, and give it as isjax.load(path, model=model)."
# Another machine may round a logarithm differently.
_ROUNDING = 1e-10
_CODED_ROWS = "coded_rows"


def model_record(model: Model) -> Record:
    record: Record = {"constructor": None, "arguments": {}, "omitted": [], "data": None}
    if recipe := recipe_of(model):
        record["constructor"] = recipe.constructor
        record["arguments"] = {k: value for k, value in recipe.arguments.items() if is_plain(value)}
        record["omitted"] = [k for k in recipe.arguments if k not in record["arguments"]]
        if recipe.coded_rows:
            # As an argument, a release that does not know it refuses the file.
            record["arguments"][_CODED_ROWS] = recipe.coded_rows
        with suppress(TypeError):
            if recipe.prices is not None and is_plain(prices := table_record(recipe.prices)):
                record["prices"] = prices
            record["data"] = table if is_plain(table := table_record(recipe.data)) else None
        if not record["omitted"] and (obstacle := _obstacle(record, recipe)):
            warnings.warn(f"To load, the file will need the model: it {obstacle}.", stacklevel=3)
    return record | {"labels": _labels(model), "observations": _observations(model)}


def model_from(record: Record, user_model: Model | None) -> Model:
    record = record | {"arguments": dict(record["arguments"])}
    coded_rows = record["arguments"].pop(_CODED_ROWS, None)
    model = _rebuilt(record, coded_rows) if user_model is None else user_model
    if recipe := recipe_of(model):
        is_extended = len(recipe.data) == coded_rows and record["data"] is not None
        if is_extended:
            model = on_table(recipe._replace(prices=None), table_from(record["data"]))
        elif recipe.coded_rows != coded_rows:
            raise Refusal(
                "does not match the model given: they took their codings from other rows."
            )
        if (is_extended or user_model is None) and record.get("prices") is not None:
            recipe = recipe_of(model) or recipe
            model = with_recipe(model, recipe._replace(prices=table_from(record["prices"])))
    if difference := _difference(record, model, is_given=user_model is not None):
        which = "that this isjax builds from it" if user_model is None else "given"
        raise Refusal(f"does not match the model {which}: {difference}.")
    return model


def _rebuilt(record: Record, coded_rows: int | None) -> Model:
    if omitted := record["omitted"]:
        names = ", ".join(omitted)
        raise Refusal(f"cannot hold code, and its model has some of your own: {names}. {_ADVICE}")
    if record["constructor"] is None:
        raise Refusal(f"has a model that came from JAX, not straight from isjax.models. {_ADVICE}")
    constructor, data_name = known(_CONSTRUCTORS, record["constructor"], "model")
    require_arguments(constructor, record["arguments"])
    data = pd.DataFrame() if record["data"] is None else table_from(record["data"])
    # The data's warnings were given when the model was first built.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if obstacle := _obstacle(record, Recipe(record["constructor"], record["arguments"], data)):
            raise Refusal(f"{obstacle}. {_ADVICE}")
        return constructor(**record["arguments"], **{data_name: data.iloc[:coded_rows]})


def _obstacle(record: Record, recipe: Recipe) -> str | None:
    if record["data"] is None:
        return "lacks the data, whose labels or cells are of a type that cannot be saved"
    if (text := unsafe_text(recipe)) is not None:
        return f"has {text!r} in its formula, which is code that is not safe to run from a file"
    return None


def _difference(record: Record, model: Model, is_given: bool) -> str | None:
    if (labels := _labels(model)) != record["labels"]:
        return f"it has the parameters {', '.join(record['labels'])}, not {', '.join(labels)}"
    if not _are_close(record["observations"], _observations(model)):
        return "the observations differ"
    if not is_given or record["constructor"] is None or (recipe := recipe_of(model)) is None:
        return None
    if recipe.constructor != record["constructor"]:
        return f"it is from models.{record['constructor']}, not models.{recipe.constructor}"
    # A file from before these arguments existed has none of them.
    absent = dict.fromkeys(k for k in ("link", "weights", "price") if k not in record["omitted"])
    for name, saved in (absent | record["arguments"]).items():
        if (current := recipe.arguments.get(name)) != saved:
            return f"it has {name}={shown(saved)}, not {shown(current)}"
    if record["data"] is None:
        return None
    data = table_from(record["data"])
    if not np.array_equal(_comparable(data.index), _comparable(recipe.data.index)):
        return "the dates or the rows' labels differ"
    for name in data.columns.intersection(recipe.data.columns):
        if not _are_close(_comparable(data[name]), _comparable(recipe.data[name])):
            return f"the column {name!r} differs"
    return None


def _labels(model: Model) -> list[str]:
    return [label for p in model.parameters for label in p.labels]


def _observations(model: Model) -> np.ndarray:
    return np.column_stack([_comparable(column) for _, column in model.observations().items()])


def _comparable(values: Any) -> np.ndarray:
    """Numbers, or else text."""
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    cells = pd.Series(values.to_numpy(object), dtype=object)
    return np.array(list(map(str, cells.where(cells.notna(), ""))))


def _are_close(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":
        return np.allclose(one, other, rtol=_ROUNDING, atol=0, equal_nan=True)
    return np.array_equal(one, other)
