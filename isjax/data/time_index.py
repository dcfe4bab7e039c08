"""Put dated observations in the order and spacing that a time series model assumes."""

import datetime
import re
import warnings
from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd

from isjax.data.cadence import absent_steps

Dated = TypeVar("Dated", pd.Series, pd.DataFrame)

_CADENCES = {12: "yearly", 3: "quarterly", 1: "monthly"}
_MONTHS_IN_PERIOD = {"Y": 12, "Q": 3, "M": 1}
# The first or last trading day of a month moves by a long weekend at most.
_DAYS_OF_SLACK = 4


def format_label(label: Hashable) -> str:
    """Write an index label for a message, leaving out a time of midnight."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def arrange_in_time(data: Dated, name: str) -> Dated:
    """Sort dated rows and insert the absent steps of a plain cadence. Leave other rows alone."""
    labels = data.index.dropna()
    if data.index.dtype == object and all(isinstance(each, datetime.date) for each in labels):
        data = data.set_axis(pd.DatetimeIndex(data.index))
    index = data.index
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        _warn_of_unsorted_text_dates(index, name)
        return data
    if index.hasnans:
        raise ValueError(f"{name} has no date at position {index.isna().argmax()}.")
    if index.has_duplicates:
        repeated = format_label(index[index.duplicated()][0])
        raise ValueError(f"{name} has the date {repeated} more than once.")
    if not index.is_monotonic_increasing:
        order = "newest first" if index.is_monotonic_decreasing else "out of order"
        warnings.warn(f"The rows of {name} were {order} and are now sorted by date.", stacklevel=3)
        data, index = data.sort_index(), index.sort_values()

    cadence, absent = find_gaps(index)
    if not absent:
        return data
    warnings.warn(
        f"{name} is {cadence} but has no row for {len(absent)} period(s), the first "
        f"being {format_label(absent[0])}. They are inserted as missing values.",
        stacklevel=3,
    )
    return data.reindex(
        index.append(pd.Index(absent, dtype=index.dtype, name=index.name)).sort_values()
    )


def find_gaps(index: pd.DatetimeIndex | pd.PeriodIndex) -> tuple[str, list[Hashable]]:
    if step := _months_per_step(index):
        return _CADENCES[step], _absent_labels(index, step)
    if isinstance(index, pd.DatetimeIndex):
        cadence, absent = absent_steps(index)
        return cadence, list(absent)
    cadence, absent = absent_steps(index.to_timestamp())
    return cadence, [each.to_period(index.freqstr) for each in absent]


def _warn_of_unsorted_text_dates(index: pd.Index, name: str) -> None:
    # This is the index that `pd.read_csv` leaves without `parse_dates`.
    is_iso = (isinstance(each, str) and re.match(r"\d{4}-\d\d-\d\d", each) for each in index)
    if all(is_iso) and not index.is_monotonic_increasing:
        warnings.warn(
            f"The labels of {name} look like dates out of order, but they are text, so the rows "
            "stay as they are. Convert the index with pd.to_datetime to have them sorted.",
            stacklevel=4,
        )


def month_steps(index: pd.DatetimeIndex | pd.PeriodIndex) -> np.ndarray:
    return np.diff(12 * np.asarray(index.year) + np.asarray(index.month))


def _months_per_step(index: pd.DatetimeIndex | pd.PeriodIndex) -> int:
    """Return 1, 3 or 12 for a plainly monthly, quarterly or yearly index, and 0 otherwise."""
    steps = month_steps(index)
    if len(steps) >= 2 and steps.min() > 0 and keeps_its_day_of_month(index):
        for step in _CADENCES:
            if not (steps % step).any() and np.mean(steps == step) >= 0.5:
                return step
    if isinstance(index, pd.PeriodIndex):
        return _MONTHS_IN_PERIOD.get(index.freqstr.partition("-")[0], 0)
    return 0


def keeps_its_day_of_month(index: pd.DatetimeIndex | pd.PeriodIndex) -> bool:
    return bool(np.ptp(np.asarray(index.day)) <= _DAYS_OF_SLACK) or at_month_ends(index)


def at_month_ends(index: pd.DatetimeIndex | pd.PeriodIndex) -> bool:
    return bool((np.asarray(index.days_in_month) - np.asarray(index.day)).max() <= _DAYS_OF_SLACK)


def _absent_labels(index: pd.DatetimeIndex | pd.PeriodIndex, step: int) -> list[Hashable]:
    steps = month_steps(index)
    # An offset to day 31 stops at the last day of a shorter month.
    day = 31 if at_month_ends(index) else int(np.asarray(index.day).min())
    absent: list[Hashable] = []
    for position in np.flatnonzero(steps > step).tolist():
        before = index[position]
        for months in range(step, steps[position], step):
            offset = pd.DateOffset(months=months, day=day)
            if isinstance(before, pd.Period):
                absent.append((before.to_timestamp() + offset).to_period(before.freqstr))
            else:
                absent.append(before + offset)
    return absent
