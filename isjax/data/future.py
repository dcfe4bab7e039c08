"""Continue the labels of a series past its end."""

from typing import Any

import numpy as np
import pandas as pd

from isjax._messages import shown
from isjax.data.cadence import (
    at_month_ends,
    common_step,
    day_numbers,
    find_gaps,
    is_mostly_consecutive,
    keeps_its_day_of_month,
    month_steps,
    on_days,
    runs_round_the_clock,
    slots_in_use,
    usual_days_of_weeks,
)
from isjax.data.frame import as_frame
from isjax.data.time_index import format_label

MAX_STEPS = 100_000
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_LONGEST_HOLIDAY = np.timedelta64(14, "D")


def future_rows(index: pd.Index, steps: Any, future: Any) -> pd.DataFrame:
    """Return the rows that follow `index`: those of `future`, or `steps` rows without columns."""
    if steps is None and future is None:
        raise ValueError("Give steps, the number of periods ahead, or future, a table of them.")
    is_count = isinstance(steps, int | np.integer) and not isinstance(steps, bool)
    if steps is not None and not (is_count and 0 < steps <= MAX_STEPS):
        raise ValueError(
            f"steps must be a whole number from 1 to {MAX_STEPS:,}; got {shown(steps)}."
        )
    if future is None:
        frame = pd.DataFrame(index=future_index(index, steps))
    else:
        frame = _labelled(as_frame(future, name="future"), index)
        if steps is not None and steps > len(frame):
            raise ValueError(f"steps is {steps}, but future has only {len(frame)} rows.")
    if isinstance(index.name, str) and index.name not in frame and index.dtype.kind in "iu":
        # A column of years may be a regressor too.
        frame[index.name] = frame.index
    return frame.iloc[:steps]


def _labelled(future: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Its own dates, if they go on from `index` without a gap, and else those that do."""
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    is_timed = is_dated or (index.name is not None and index.dtype.kind in "iu")
    # Beside dates, a column of years is only a regressor.
    has_dates = is_dated and isinstance(future.index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_timed and not has_dates and isinstance(index.name, str) and index.name in future:
        future = as_frame(future, index.name, "future")
    labels, expected = future.index, future_index(index, len(future))
    if is_dated and isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        is_regular = isinstance(expected, pd.DatetimeIndex | pd.PeriodIndex)
        wrong = _out_of_step(_timestamps(index), _timestamps(labels), is_regular)
    elif is_dated or not is_timed or labels.name != index.name:
        return future.set_axis(expected)
    else:
        is_regular, wrong = True, np.asarray(labels != expected)
    if not wrong.any() or labels.equals(expected):
        return future
    row = int(wrong.argmax())
    found = f"goes from {format_label(labels[row - 1])} to" if row else "starts at"
    advice = f" Give it a row for every period from {format_label(expected[0])}."
    raise ValueError(
        f"future must go on from the data, which end at {format_label(index[-1])}, but it {found} "
        f"{format_label(labels[row])}.{advice if is_regular else ''}"
    )


def _out_of_step(past: pd.DatetimeIndex, coming: pd.DatetimeIndex, is_regular: bool) -> np.ndarray:
    """Mark the coming dates that are not one period after the date before them."""
    dates = pd.DatetimeIndex(past.append(coming))
    usual, steps = np.split(np.diff(dates.to_numpy()), [len(past) - 1])
    wrong = steps <= np.timedelta64(0, "s")
    if wrong.any() or not is_regular or not len(usual):
        return wrong
    # Holidays move a date or skip a few, so the calendar alone cannot say which comes next.
    wrong = (2 * steps < usual.min()) | (steps > usual.max() + _LONGEST_HOLIDAY)
    if wrong.any():
        return wrong
    skipped = [date for date in pd.DatetimeIndex(find_gaps(dates)[1]) if date > past[-1]]
    if skipped:
        wrong[coming.searchsorted(skipped[0])] = True
    return wrong


def _timestamps(index: Any) -> pd.DatetimeIndex:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)


def future_index(index: pd.Index, steps: int) -> pd.Index:
    """Return the `steps` labels that follow `index`, under its name.

    Trading days continue on the weekdays that the series uses, with no knowledge of holidays.
    Labels that follow no pattern are continued by position, from `len(index)`.
    """
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 0:
        raise ValueError(f"steps must be a whole number that is not negative, not {shown(steps)}.")
    labels = _next_labels(index, np.arange(1, steps + 1))
    if labels is None:
        labels = pd.RangeIndex(len(index), len(index) + steps)
    return labels.rename(index.name)


def _next_labels(index: pd.Index, ahead: np.ndarray) -> pd.Index | None:
    if not len(index) or not (index.is_unique and index.is_monotonic_increasing):
        return None
    if isinstance(index, pd.PeriodIndex):
        return _next_periods(index, ahead)
    if isinstance(index, pd.DatetimeIndex):
        dates = _next_dates(index, ahead)
        return None if dates is None else dates.as_unit(index.unit)
    if pd.api.types.is_integer_dtype(index.dtype) and not index.hasnans:
        numbers = index.to_numpy(dtype=np.int64)
        step = common_step(numbers) or 1
        if len(numbers) == 1 or is_mostly_consecutive(numbers, step):
            return pd.Index(numbers[-1] + step * ahead)
    elif index.dtype.kind == "f" and len(index) > 1:
        # Decimal years are rounded.
        gaps = np.diff(index.to_numpy(float))
        if abs(gaps / gaps.mean() - 1).max() < 0.3:
            return pd.Index(index[-1] + gaps.mean() * ahead)
    return None


def _next_periods(index: pd.PeriodIndex, ahead: np.ndarray) -> pd.Index:
    if index.freqstr == "D" and (days := _next_dates(index.to_timestamp(), ahead)) is not None:
        return days.to_period("D")
    ordinals = np.array([period.ordinal for period in index])
    step = common_step(ordinals) or index[-1].freq.n
    return pd.PeriodIndex.from_ordinals(ordinals[-1] + step * ahead, freq=index.freqstr)


def _next_dates(index: pd.DatetimeIndex, ahead: np.ndarray) -> pd.DatetimeIndex | None:
    if index.freq is not None:
        return pd.date_range(index[-1], periods=len(ahead) + 1, freq=index.freq)[1:]
    if len(index) < 2:
        return None
    if (days := _next_days(index, ahead)) is not None:
        return on_days(index, days)
    gaps = (index[1:] - index[:-1]).to_numpy()
    if (gaps == gaps[0]).all() or runs_round_the_clock(index):
        return index[-1] + pd.TimedeltaIndex(gaps.min() * ahead)
    # Business hours, the third Friday of each month and the like.
    if frequency := pd.infer_freq(index):
        return pd.date_range(index[-1], periods=len(ahead) + 1, freq=frequency)[1:]
    return None


def _next_days(index: pd.DatetimeIndex, ahead: np.ndarray) -> np.ndarray | None:
    days = day_numbers(index)
    if month_steps(index).min() > 0 and keeps_its_day_of_month(index):
        return _days_in_next_months(index, ahead)
    if (weeks := usual_days_of_weeks(days)) is not None:
        return weeks[-1] + 7 * ahead
    if is_mostly_consecutive(days):
        coming = days[-1] + np.arange(1, 7 * len(ahead) + 1)
        return coming[np.isin(coming % 7, slots_in_use(days, 7))][: len(ahead)]
    # Steps such as 36 hours can span equal numbers of days at first.
    same_time = len(set(index.time)) == 1
    if same_time and is_mostly_consecutive(days, step := common_step(days)):
        return days[-1] + step * ahead
    return None


def _days_in_next_months(index: pd.DatetimeIndex, ahead: np.ndarray) -> np.ndarray:
    past = index.tz_localize(None).to_numpy().astype("datetime64[M]")
    months = past[-1] + common_step(past.astype(np.int64)) * ahead * _MONTH
    day = 31 if index.is_month_end.all() else index.day.max()
    is_exact = (index.day == np.minimum(day, index.days_in_month)).all()
    at_ends = at_month_ends(index)
    if not is_exact:
        day = 31 if at_ends else index.day.min()
    last_days = (months + _MONTH).astype("datetime64[D]") - _DAY
    dates = np.minimum(months.astype("datetime64[D]") + (int(day) - 1) * _DAY, last_days)
    if not is_exact and index.day_of_week.max() < 5:
        dates = np.busday_offset(dates, 0, roll="backward" if at_ends else "forward")
    return dates.astype(np.int64)
