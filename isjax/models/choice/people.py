"""What a person has once for all their tasks: a weight, and covariates of class membership."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from isjax.data.formulas.formula import Regressors, evaluate
from isjax.data.time_index import format_label
from isjax.models.observed import row_of


class People(NamedTuple):
    # Their mean is one.
    weights: Float[Array | np.ndarray, " people"] | None = None
    # With classes: a one, and then the covariates of membership.
    traits: Float[Array | np.ndarray, "people m"] | None = None


def read_weights(
    frame: pd.DataFrame, column: Any, of_row: Int[np.ndarray, " rows"], ids: pd.Index
) -> Float[np.ndarray, " people"]:
    if not isinstance(column, str):
        raise TypeError(f"weights must be a column's name; got {type(column).__name__}.")
    values = evaluate(column, frame, "weights")
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise ValueError(
            f"weights must be finite and at least 0; {column} is {values[wrong][0]:g} "
            f"{row_of(frame, wrong)}."
        )
    why = "A weight multiplies the log-likelihood of all of a person's tasks together."
    weights = _of_people(frame, values[:, None], [f"The weight {column}"], of_row, ids, why)[:, 0]
    if not weights.any():
        raise ValueError(f"Every weight in {column} is zero.")
    return weights / weights.mean()


def read_traits(
    frame: pd.DataFrame,
    terms: tuple[Regressors, ...],
    of_row: Int[np.ndarray, " rows"],
    ids: pd.Index,
) -> Float[np.ndarray, "people m"]:
    values = np.hstack([np.ones((len(frame), 1)), *(term.matrix(frame) for term in terms)])
    names = ["", *(f"In membership, {name}" for term in terms for name in term.names)]
    return _of_people(frame, values, names, of_row, ids, "A person has one class for all tasks.")


def _of_people(
    frame: pd.DataFrame,
    values: Float[np.ndarray, "rows m"],
    names: list[str],
    of_row: Int[np.ndarray, " rows"],
    ids: pd.Index,
    why: str,
) -> Float[np.ndarray, "people m"]:
    firsts = values[np.unique(of_row, return_index=True)[1]]
    for name, column, first in zip(names, values.T, firsts.T, strict=True):
        if (absent := np.isnan(column)).any():
            raise ValueError(f"{name} is missing {row_of(frame, absent)}. Every row needs one.")
        if (differs := ~np.isclose(column, first[of_row], rtol=1e-9, atol=0)).any():
            person = of_row[differs][0]
            raise ValueError(
                f"{name} varies within a person: {ids.name} {format_label(ids[person])} has "
                f"{first[person]:g}, and then {column[differs][0]:g} {row_of(frame, differs)}. "
                + why
            )
    return firsts
