"""Index observations by time, in the order and spacing that a time series model assumes."""

import datetime
import re
import warnings
from collections.abc import Hashable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from isjax.data.cadence import FarDateError, common_step, find_gaps
from isjax.data.column import Column
from isjax.data.dates import read_dates, spelling_of

Dated = TypeVar("Dated", pd.Series, pd.DataFrame)

# 196912 is followed by 197001, which is no gap.
_PACKED_DATE = re.compile(r"(1[5-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_MOST_STEPS_PER_ROW = 100
JOINED_DATES = 'Join years and months with pd.to_datetime(data[["year", "month"]].assign(day=1)).'


def format_label(label: Hashable) -> str:
    """Write an index label for a message, leaving out a time of midnight."""
    if isinstance(label, tuple):
        return f"({', '.join(map(format_label, label))})"
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def arrange_in_time(data: Dated, name: str, lines: pd.Index | None = None) -> Dated:
    """Sort dated rows and insert the absent steps of a plain cadence. Leave other rows alone.

    If the rows come from a file, errors name their `lines`.
    """
    is_object = data.index.dtype == object
    if is_object and all(isinstance(each, datetime.date) for each in data.index.dropna()):
        data = data.set_axis(pd.DatetimeIndex(data.index))
    original = data.index
    if not isinstance(original, pd.DatetimeIndex | pd.PeriodIndex):
        if original.dtype.kind == "O":
            _warn_of_unsorted_text_dates(original, name)
        return data
    # Once pandas knows the order, it needs no hash table to find a repeat.
    is_sorted = original.is_monotonic_increasing
    if not is_sorted and original.hasnans:
        raise ValueError(f"{name} has no date at position {original.isna().argmax()}.")
    if original.has_duplicates:
        date = original[original.duplicated()][0]
        problem = f"{name} has the date {format_label(date)} more than once."
        if lines is not None:
            first, second = lines[original == date][:2]
            problem = f"the date {format_label(date)} occurs twice, on lines {first} and {second}."
        raise ValueError(problem + _ask_for_zone(pd.Index([date]), "back"))
    if is_sorted:
        index = original
    else:
        data = data.iloc[::-1] if original.is_monotonic_decreasing else data.sort_index()
        index = cast(pd.DatetimeIndex, data.index)
    try:
        cadence, absent = find_gaps(index)
    except FarDateError as far:
        place = f" on line {lines[original == far.date][0]}" if lines is not None else ""
        raise ValueError(
            f"{name} has the date {format_label(far.date)}{place}, beyond a gap of "
            f"{far.absent:,} periods. Correct it, or leave out the rows on one side of the gap."
        ) from None
    if not is_sorted:
        order = "newest first" if original.is_monotonic_decreasing else "out of order"
        warnings.warn(f"The rows of {name} were {order} and are now sorted by date.", stacklevel=3)
    if not len(absent):
        return data
    warnings.warn(
        f"{name} is {cadence} but has no row for {len(absent)} period(s), the first being "
        f"{format_label(absent[0])}. They are inserted as missing values."
        + _ask_for_zone(absent, "forward"),
        stacklevel=3,
    )
    return _with_rows(data, absent.astype(index.dtype))


def _with_rows(data: Dated, absent: pd.Index) -> Dated:
    index: Any = data.index
    if not isinstance(index, pd.DatetimeIndex) or any(np.atleast_1d(data.dtypes != np.float64)):
        return data.reindex(index.union(absent).rename(index.name))
    # On millions of rows, inserting by position takes a third of the time.
    places = index.searchsorted(absent)
    known, new = (each.to_numpy(f"M8[{index.unit}]") for each in (index, absent))
    labels = pd.DatetimeIndex(np.insert(known, places, new), copy=False)
    labels = labels.tz_localize("UTC").tz_convert(index.tz) if index.tz else labels
    values, labels = np.insert(data.to_numpy(), places, np.nan, axis=0), labels.rename(index.name)
    if isinstance(data, pd.Series):
        return pd.Series(values, labels, name=data.name, copy=False)
    return pd.DataFrame(values, labels, data.columns, copy=False)


def _ask_for_zone(dates: pd.Index, direction: str) -> str:
    """Clocks change on weekend nights in spring and autumn, nearly everywhere on a Sunday."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz:
        return ""
    is_day = (dates.day_of_week == 6) | (dates.month.isin([3, 4]) & (dates.day_of_week > 3))
    found = dates[is_day & dates.hour.isin([1, 2, 3]) & dates.month.isin([3, 4, 9, 10, 11])]
    advice = "give the time zone, as in --time-zone America/New_York or a frame's tz_localize"
    return f" If the clocks went {direction} at {found[0]}, {advice}." if len(found) else ""


def _warn_of_unsorted_text_dates(index: pd.Index, name: str) -> None:
    # This is the index that `pd.read_csv` leaves without `parse_dates`.
    is_iso = (isinstance(each, str) and re.match(r"\d{4}-\d\d-\d\d", each) for each in index)
    if all(is_iso) and not index.is_monotonic_increasing:
        warnings.warn(
            f"The labels of {name} look like dates out of order, but they are text, so the rows "
            "stay as they are. Convert the index with pd.to_datetime to have them sorted.",
            stacklevel=4,
        )


def holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    filled = values.dropna().tolist() if values.dtype == object else []
    return len(filled) > 0 and all(isinstance(each, datetime.date | pd.Period) for each in filled)


def index_by_time(frame: pd.DataFrame, time: str, name: str) -> pd.DataFrame:
    """Index `frame` by its column `time`, which stays a column only if it holds numbers."""
    values = frame[time]
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    values = values.infer_objects()
    if values.isna().any():
        row = format_label(frame.index[int(values.isna().argmax())])
        raise ValueError(f"{name} has no {time!r} in row {row}. Every row needs a time.")
    if holds_dates(values):
        return frame.drop(columns=time).set_axis(_as_dates(values, name))
    if (
        values.dtype.kind == "f"
        and spelling_of(column := _TimeCells(time, values)) == "decimal years"
    ):
        return frame.set_axis(read_dates(column, None).rename(time))
    if values.dtype.kind in "iuf":
        cells = [str(int(each)) for each in _whole_numbers(values, name)]
    else:
        cells = [str(each).strip() for each in values]
        frame = frame.drop(columns=time)
    is_whole = all(re.fullmatch(r"-?\d{1,18}", cell) for cell in cells)
    if is_whole and not all(map(_PACKED_DATE.fullmatch, cells)):
        return _on_regular_steps(frame.set_axis(pd.Index(list(map(int, cells)), name=time)), name)
    dates = read_dates(_TimeCells(time, pd.Series(cells, dtype=object)), None)
    return frame.set_axis(dates.tz_localize(None).rename(time))


class _TimeCells(Column):
    def error(self, where: str | np.ndarray, problem: str) -> ValueError:
        cell = where if isinstance(where, str) else str(self.cells[where].iloc[0])
        if "--date-order" in problem:
            problem = (
                "could have the day or the month first. "
                "Convert the column with pd.to_datetime and a format."
            )
        return ValueError(f"time column {self.name!r}: {cell[:60]!r} {problem}")


def _as_dates(values: pd.Series, name: str) -> pd.Index:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values)
    try:
        return pd.DatetimeIndex(values)
    except (TypeError, ValueError):
        raise ValueError(
            f"column {values.name!r} of {name} mixes time zones or kinds of date. "
            "Convert it with pd.to_datetime(..., utc=True)."
        ) from None


def _whole_numbers(values: pd.Series, name: str) -> list[float]:
    numbers = values.tolist()
    for number in numbers:
        if not (abs(number) < 1e18 and float(number).is_integer()):
            raise ValueError(
                f"time column {values.name!r} of {name} has {number}, which is neither a date "
                "nor a whole number. Use dates, or number the steps."
            )
    return numbers


def _on_regular_steps(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    index, time = frame.index, frame.index.name
    if index.has_duplicates:
        repeated = index[index.duplicated()][0]
        advice = f" {JOINED_DATES}" * (str(time).lower() == "year")
        raise ValueError(f"{name} has {time} {repeated} more than once.{advice}")
    if not index.is_monotonic_increasing:
        order = "newest first" if index.is_monotonic_decreasing else "out of order"
        warnings.warn(
            f"The rows of {name} were {order} and are now sorted by {time}.", stacklevel=4
        )
        frame = frame.sort_index()
    step = common_step(frame.index.to_numpy()) or 1
    steps = pd.RangeIndex(frame.index[0], frame.index[-1] + 1, step, name=time)
    if len(steps) == len(frame):
        return frame
    if len(steps) > _MOST_STEPS_PER_ROW * len(frame):
        raise ValueError(
            f"time column {time!r} of {name} has no regular step: its {len(frame)} rows span "
            f"{len(steps)} steps of {step}. Use dates, or number the steps."
        )
    absent = np.setdiff1d(steps, frame.index)
    warnings.warn(
        f"{name} has {time} in steps of {step} but no row for {len(absent)} of them, the first "
        f"being {absent[0]}. They are inserted as missing values.",
        stacklevel=4,
    )
    frame = frame.reindex(steps)
    if time in frame:
        frame[time] = steps.to_numpy()
    return frame
