"""Recognise weekly, daily and hourly dates, and find the steps that they leave out."""

import numpy as np
import pandas as pd

_HOUR = np.timedelta64(1, "h")
_HOURS_IN_FORTNIGHT = 14 * 24


def absent_steps(index: pd.DatetimeIndex) -> tuple[str, pd.DatetimeIndex]:
    """Return the cadence of sorted dates and the labels that it lacks, if it is plain."""
    if len(index) < 3:
        return "", index[:0]
    days = day_numbers(index)
    if (weeks := usual_days_of_weeks(days)) is not None:
        return "weekly", on_days(index, _left_out(weeks, 7))
    if is_mostly_consecutive(days) and len(slots_in_use(days, 7)) == 7:
        return "daily", on_days(index, _left_out(days, 1))
    hours, remainders = np.divmod((index - index[0]).to_numpy(), _HOUR)
    if not remainders.any() and _runs_round_the_clock(hours, days):
        return "hourly", index[0] + pd.TimedeltaIndex(_left_out(hours, 1) * _HOUR)
    return "", index[:0]


def day_numbers(index: pd.DatetimeIndex) -> np.ndarray:
    """Count days on the local calendar, which daylight saving does not disturb."""
    return index.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)


def on_days(index: pd.DatetimeIndex, days: np.ndarray) -> pd.DatetimeIndex:
    """Label `days` with the time of day and the zone of the row that precedes each."""
    known = day_numbers(index)
    before = np.searchsorted(known, days) - 1
    local = index.tz_localize(None)[before] + pd.to_timedelta(days - known[before], unit="D")
    in_summer = np.ones(len(days), dtype=bool)
    return local.tz_localize(index.tz, ambiguous=in_summer, nonexistent="shift_forward")


def is_mostly_consecutive(numbers: np.ndarray, step: int = 1) -> bool:
    steps = np.diff(numbers)
    return bool(len(steps) and steps.min() > 0 and np.mean(steps == step) >= 0.5)


def usual_days_of_weeks(days: np.ndarray) -> np.ndarray | None:
    """Move the days of a weekly series that a holiday shifted back. None if it is not weekly."""
    weekday = np.bincount(days % 7).argmax()
    usual = days - ((days - weekday + 3) % 7 - 3)
    return usual if np.mean(usual == days) > 0.6 and is_mostly_consecutive(usual, 7) else None


def slots_in_use(numbers: np.ndarray, cycle: int) -> np.ndarray:
    """Return the places in a cycle, such as weekdays, that have rows about as often as any."""
    slots = np.arange(cycle)
    chances = (numbers[-1] - slots) // cycle - (numbers[0] - 1 - slots) // cycle
    rows = np.bincount(numbers % cycle, minlength=cycle)
    # A place that the series is too short to reach is not known to be skipped.
    shares = np.where(chances > 0, rows / np.maximum(chances, 1), np.nan)
    return np.flatnonzero(~(shares < 0.5 * np.nanmax(shares)))


def _runs_round_the_clock(hours: np.ndarray, days: np.ndarray) -> bool:
    if not is_mostly_consecutive(hours) or len(slots_in_use(hours, 24)) < 24:
        return False
    # Currencies trade at all hours, but not at weekends.
    return hours[-1] < _HOURS_IN_FORTNIGHT or len(slots_in_use(np.unique(days), 7)) == 7


def _left_out(numbers: np.ndarray, step: int) -> np.ndarray:
    return np.setdiff1d(np.arange(numbers[0], numbers[-1], step), numbers)
