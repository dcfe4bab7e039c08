"""Turn what a user passes as a table into one checked frame, and read numbers from it."""

import difflib
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isjax.data.column import TRUTH_VALUES
from isjax.data.foreign import from_foreign
from isjax.data.series import as_float
from isjax.data.time_index import (
    JOINED_DATES,
    arrange_in_time,
    format_label,
    holds_dates,
    index_by_time,
)


def as_frame(data: Any, time: str | None = None, name: str = "data") -> pd.DataFrame:
    """Return `data` as a new frame whose rows are consecutive steps in time.

    `data` is a pandas or Polars frame, a structured array, a named series or a dict of columns.
    `time` names a column of dates, periods, date text or whole numbers. It becomes the index, and
    stays a column if it is numeric. By default the dates are those of the index or, if the index
    only numbers the rows, of the one column that has a date type. `name` stands for the data in
    messages.

    Rows are sorted, and absent steps are inserted as missing, each with a `UserWarning`.
    """
    frame = as_table(data, name)
    if time is None:
        time = _lone_date_column(frame)
    elif time not in frame:
        if time not in frame.index.names:
            raise absent_column(frame, time, "time")
        if not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
            frame[time] = frame.index.get_level_values(time)
    if time is not None and time in frame:
        frame = index_by_time(frame, time, name)
    return arrange_in_time(frame, name)


def as_periods(data: Any, time: Any) -> pd.DataFrame:
    """`as_frame`, for a constructor that has the argument `time`."""
    if isinstance(time, list | tuple):
        raise TypeError(f"time must name one column, not several. {JOINED_DATES}")
    frame = as_frame(data, time)
    index = frame.index
    if time is None and index.name is not None and index.dtype.kind in "iu" and len(index) > 1:
        # It may as well hold ids, so it is not taken for the time.
        steps = np.diff(index.to_numpy(np.int64))
        if steps.min() <= 0 or np.ptp(steps):
            warnings.warn(
                f"The index {index.name!r} has gaps or is out of order, but the rows are taken as "
                f"consecutive periods. If it is the time, give time={index.name!r}.",
                stacklevel=5,
            )
    return frame


def as_table(data: Any, name: str = "data") -> pd.DataFrame:
    """Return `data` as a new frame, with its rows as they are."""
    frame = _as_pandas(from_foreign(data), name)
    if frame.empty:
        raise ValueError(f"{name} is empty: it has no {'rows' if frame.shape[1] else 'columns'}.")
    frame = frame.copy()
    frame.columns = pd.Index([str(column) for column in frame.columns.tolist()])
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{name} has several columns named {repeated!r}. Rename all but one.")
    return frame


def numeric_column(frame: pd.DataFrame, column: str, role: str) -> np.ndarray:
    """Return a column as float64 with NaN for missing, and 1 and 0 for yes and no.

    `role` says in messages what the column is for, such as "response".
    """
    if column not in frame:
        raise absent_column(frame, column, role)
    values = frame[column]
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    else:
        numbers = _read_cells(values, role)
    if np.isinf(numbers).any():
        row = format_label(frame.index[int(np.isinf(numbers).argmax())])
        raise ValueError(f"{role} {column!r} is infinite in row {row}. Use NaN if it is missing.")
    return numbers


def with_future(inputs: Mapping[str, Any], future: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each column, followed by its values in `future`."""
    columns = {}
    for name, past in inputs.items():
        columns[name] = np.append(past, numeric_column(future, name, "inputs"))
        if np.isnan(columns[name][len(past) :]).any():
            raise ValueError(f"The future of {name} has a missing value.")
    return columns


def absent_column(frame: pd.DataFrame, column: str, role: str) -> ValueError:
    names = [str(each) for each in frame.columns]
    folded = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(str(column).casefold(), folded, n=1)
    advice = f" Did you mean {folded[close[0]]!r}?" if close else ""
    if column == frame.index.name:
        advice = " It is the index. To use it as a variable, put its values in a numeric column."
    if not names:
        return ValueError(
            f"{role} {column!r} has no values.{advice} "
            "For a forecast, give its values in a table, as future."
        )
    listed = ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")
    return ValueError(f"{role} {column!r} is not among the columns ({listed}).{advice}")


def _read_cells(values: pd.Series, role: str) -> np.ndarray:
    numbers = np.full(len(values), np.nan)
    cells = values.tolist()
    for position in np.flatnonzero(values.notna()).tolist():
        cell = cells[position]
        is_text = isinstance(cell, str)
        number = TRUTH_VALUES.get(cell.strip().casefold()) if is_text else as_float(cell)
        if number is None:
            raise ValueError(
                f"{role} {values.name!r} has {f'the text {cell!r}' if is_text else cell} in row "
                f"{format_label(values.index[position])}. It needs numbers, or yes and no."
            )
        numbers[position] = number
    return numbers


def _lone_date_column(frame: pd.DataFrame) -> str | None:
    # Filtering or sorting a frame leaves its row numbers irregular, but still without a name.
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return None
    dated = [column for column in frame.columns if holds_dates(frame[column])]
    return dated[0] if len(dated) == 1 else None


def _as_pandas(data: Any, name: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_columns(data, name)
    if isinstance(data, str) and " ~ " in data:
        raise ValueError(f"{name} must be a table, not {data[:60]!r}. The formula comes first.")
    if isinstance(data, str | os.PathLike):
        raise ValueError(
            f"{name} must be a table, not the path or text {str(data)[:60]!r}. "
            "Read the file first, with isjax.data.read_table."
        )
    if hasattr(data, "to_list") and hasattr(data, "name"):
        if data.name in (None, ""):
            raise ValueError(f"{name} is a series without a name. Name it with .rename('y').")
        column = data if isinstance(data, pd.Series) else data.to_list()
        return pd.DataFrame({data.name: column})
    raise ValueError(
        f"{name} must be a data frame, a named series or a dict of columns such as "
        f"{{'y': values}}, not {type(data).__name__}."
    )


def _from_columns(data: Mapping[Any, Any], name: str) -> pd.DataFrame:
    columns = {key: _as_column(values, key, name) for key, values in data.items()}
    indexes = [each.index for each in columns.values() if isinstance(each, pd.Series)]
    dated = [each for each in indexes if isinstance(each, pd.DatetimeIndex | pd.PeriodIndex)]
    if len(dated) == len(columns) and all(
        each.is_unique and each.dtype == dated[0].dtype for each in dated
    ):
        return pd.DataFrame(columns)
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{key!r} has {len(values)}" for key, values in columns.items())
        raise ValueError(f"the columns of {name} differ in length: {lengths}.")
    if not all(each.equals(indexes[0]) for each in indexes):
        raise ValueError(f"the series in {name} have different indexes. Give them the same one.")
    return pd.DataFrame(columns)


def _as_column(values: Any, key: Any, name: str) -> Any:
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, list | tuple | range):
        return list(values)
    if isinstance(converted := from_foreign(values), pd.Series):
        return converted.array  # It has no index of its own to agree with the others.
    array = np.asanyarray(values)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        found = f"shape {array.shape}" if array.ndim else f"a single {type(values).__name__}"
        raise ValueError(f"column {key!r} of {name} needs one value per row, but has {found}.")
    return array.ravel()
