"""Turn what a user passes as observations into one checked series."""

from typing import Any

import numpy as np
import pandas as pd

from isjax.data.foreign import from_foreign
from isjax.data.time_index import arrange_in_time, format_label


def as_series(values: Any, name: str = "y") -> pd.Series:
    """Return `values` as a new float64 series with NaN for missing observations.

    With a date or period index, rows are sorted, and an absent hour, day, week, month, quarter or
    year of a regular series is inserted as NaN, each with a `UserWarning`. Trading days are
    consecutive steps whatever holidays lie between them.

    Args:
        values: A list, a NumPy, masked or JAX array, a pandas or Polars series, or a table with
            one column. A pandas index is kept; other input is indexed from 0.
        name: It stands for the values in messages, and names the result unless they have a name.

    Raises:
        ValueError: for text, infinite values, several columns, no values at all, and a repeated
            or missing date.
    """
    values = from_foreign(values)
    if isinstance(values, pd.DataFrame):
        if values.shape[1] > 1:
            columns = ", ".join(map(repr, values.columns))
            raise ValueError(f"{name} has {values.shape[1]} columns ({columns}). Pass one of them.")
        values = values.iloc[:, 0] if values.shape[1] else []
    index = values.index if isinstance(values, pd.Series) else None
    numbers = _as_floats(_as_vector(values, name), index, name)
    if np.isinf(numbers).any():
        place = _place(int(np.isinf(numbers).argmax()), index)
        raise ValueError(f"{name} has an infinite value at {place}. Use NaN for a missing value.")
    if np.isnan(numbers).all():
        cause = f"all {len(numbers)} are missing" if len(numbers) else "it is empty"
        raise ValueError(f"{name} has no values: {cause}.")
    input_name = getattr(values, "name", None)
    series = pd.Series(numbers, index=index, name=name if input_name in (None, "") else input_name)
    return arrange_in_time(series, name)


def _as_vector(values: Any, name: str) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    elif hasattr(values, "__array__"):
        array = np.asarray(values)
    else:
        # Without `object`, one string in a list would turn every number into text.
        array = np.asarray(values, dtype=object)
    if array.ndim == 0:
        advice = " To read a file, use read_series." if isinstance(values, str) else ""
        kind = type(values).__name__
        raise ValueError(f"{name} must be a sequence of numbers, not a single {kind}.{advice}")
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] > 1):
        raise ValueError(f"{name} has several columns (shape {array.shape}). Pass one of them.")
    return array.ravel()


def _as_floats(cells: np.ndarray, index: pd.Index | None, name: str) -> np.ndarray:
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    if cells.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or durations, not numbers.")
    numbers = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells.tolist()):
        if cell is None or cell is pd.NA or cell is np.ma.masked:
            continue
        number = as_float(cell)
        if number is None:
            found = f"the text {cell!r}" if isinstance(cell, str | bytes) else repr(cell)
            raise ValueError(f"{name} has {found} at {_place(position, index)}, not a real number.")
        numbers[position] = number
    return numbers


def as_float(cell: Any) -> float | None:
    if isinstance(cell, str | bytes | np.complexfloating) or getattr(cell, "ndim", 0) != 0:
        return None
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def _place(position: int, index: pd.Index | None) -> str:
    if index is None:
        return f"position {position}"
    return f"label {format_label(index[position])} (position {position})"
