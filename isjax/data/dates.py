"""Read a column as dates, whether it stores them, spells them or counts them in numbers."""

# mypy: disable-error-code="import-untyped"

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, time
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from isjax.data.column import Column
from isjax.data.date_spellings import DATE_ORDERS, MONTHS, is_date, parse_date
from isjax.data.numerals import read_numbers

YEAR = r"(?:1[5-9]|2[01])\d\d"
# The ways to write a date as one number. The first that fits is taken.
NUMERIC_SPELLINGS = {
    "digits": rf"{YEAR}(?:(?:0[1-9]|1[0-2])(?:[0-3]\d(?:[0-2]\d(?:[0-5]\d){{0,2}})?)?)?",
    "decimal years": rf"{YEAR}(?:[.,]\d+)?",
    "a spreadsheet's day numbers": r"[1-6]\d{4}(?:[.,]\d+)?",
    "Unix times": r"([1-9]|[1-3]\d)\d{8}(\d{3}){0,3}([.,]\d+)?|\d\.\d+[eE]\+?(09|1[258])",
}
# 202011 is a week, not a month, only if the column's name says so.
_PACKED_PERIODS = {"week": rf"{YEAR}[0-5]\d", "quarter": rf"{YEAR}0?[1-4]"}
_LARGEST_PARTS = {"quarter": 4, "month": 12, "week": 53, "day": 366, "hour": 24, "minute": 59}
_DAY = 86_400_000_000  # In microseconds.


def spelling_of(column: Column) -> str | None:
    """How the column's cells would be read as dates, if they can be."""
    is_past_december = re.compile(rf"{YEAR}-(1[3-9]|[2-5]\d)").fullmatch
    if "week" in column.name.lower() and any(map(is_past_december, column.sample)):
        return "week"
    if column.cells.dtype.kind == "M" or (not column.is_typed and column.mostly(is_date)):
        return "dates"
    named = {key: form for key, form in _PACKED_PERIODS.items() if key in column.name.lower()}
    counts = {
        spelling: sum(bool(re.fullmatch(form, cell)) for cell in column.sample)
        for spelling, form in (named | NUMERIC_SPELLINGS).items()
    }
    best = max(counts, key=counts.__getitem__)
    return best if 0 < len(column.sample) <= 2 * counts[best] else None


def read_dates(column: Column, order: str | None) -> pd.DatetimeIndex:
    """The dates, with a time zone if the cells give one."""
    if column.missing.any():
        raise column.error(column.missing, "is not a date, and every row needs one.")
    if column.cells.dtype.kind == "M":
        return pd.DatetimeIndex(column.cells, copy=False)
    if column.cells.dtype == object and all(hasattr(each, "hour") for each in column.cells):
        with suppress(TypeError, ValueError):
            return pd.DatetimeIndex(column.cells)
    spelling = spelling_of(column)
    if spelling in ("dates", None):
        return _from_text(column, order)
    if not column.is_typed and (odd := column.matches(r"[^\d.,eE+-]")).any():
        raise column.error(odd, "is not a date like the others in its column.")
    digits = column
    if spelling == "week" and not column.is_typed:
        digits = Column(column.name, column.cells.astype(str).str.replace("-", ""))
    numbers = read_numbers(digits, "." if column.is_typed or not column.matches(",").any() else ",")
    if spelling in ("digits", *_PACKED_PERIODS):
        return _from_digits(column, numbers, spelling)
    if spelling == "Unix times":
        per_second = 1000.0 ** np.searchsorted([1e10, 1e13, 1e16], np.median(numbers[:999]))
        _require(column, np.abs(numbers) < 1e10 * per_second)
        dates = _since("1970", numbers * (1e6 / per_second)).tz_localize(UTC)
    elif spelling == "decimal years":
        _require(column, (numbers >= 1500) & (numbers < 2200))
        spelling, dates = _from_numbered_periods(column, numbers) or (
            spelling,
            _from_decimal_years(numbers),
        )
    else:
        _require(column, (numbers > 60) & (numbers < 1e5))
        # Five decimals of a day leave a clock up to half a second off.
        dates = _since("1899-12-30", np.round(numbers * 86_400) * 1e6)
    first = str(dates[0].tz_localize(None)).removesuffix(" 00:00:00")
    warnings.warn(
        f"Column {column.name!r} is read as {spelling}, so {column.sample[0]} is {first}.",
        stacklevel=2,
    )
    return dates


def read_parts(columns: Mapping[str, Column]) -> pd.DatetimeIndex:
    """The dates that a column of years gives together with columns of months, weeks and so on."""
    return _from_parts({role: read_part(each) for role, each in columns.items()}, columns)


def read_part(column: Column) -> np.ndarray:
    if column.cells.dtype.kind in "iu":
        return column.cells.to_numpy(np.int64)
    return column.map(part_number, np.int64)


def part_number(cell: str) -> int:
    """The number in `3`, `Q3`, `M03`, `week 3` or `March`, or -1."""
    match = re.fullmatch(r"(?i)(?:[qmw]|qtr|quarter|week)? ?([0-9]{1,4})(?:[.,]0+)?", cell)
    return int(match[1]) if match else MONTHS.get(cell.lower().rstrip("."), -1)


def _require(column: Column, is_valid: Any, what: str = "date like the others") -> None:
    if not np.all(is_valid):
        raise column.error(~np.asarray(is_valid), f"is not a {what} in its column.")


def _since(origin: Any, microseconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(origin, "M8[us]") + np.round(microseconds).astype("m8[us]"))


def _from_digits(column: Column, numbers: np.ndarray, spelling: str) -> pd.DatetimeIndex:
    """2020, 202001, 20200131 and so on, down to seconds."""
    digits = len(str(int(np.median(numbers[:999])))) - 4
    _require(column, (numbers % 1 == 0) & (numbers >= 1500 * 10**digits))
    _require(column, numbers < 2200 * 10**digits)
    year, rest = np.divmod(numbers.astype(np.int64), 10**digits)
    parts = {"year": year}
    roles = ["month", "day", "hour", "minute", "second"] if spelling == "digits" else [spelling]
    for role, left in zip(roles, range(digits, 0, -2), strict=False):
        parts[role], rest = np.divmod(rest, 10 ** max(left - 2, 0))
    return _from_parts(parts, dict.fromkeys(parts, column))


def _from_parts(parts: dict[str, np.ndarray], columns: Mapping[str, Column]) -> pd.DatetimeIndex:
    for role, values in parts.items():
        least = 1500 if role == "year" else int(role not in ("hour", "minute", "second"))
        most = 2199 if role == "year" else _LARGEST_PARTS.get(role, 59)
        _require(columns[role], (values >= least) & (values <= most), f"valid {role}")
    years = (parts["year"] - 1970).astype("M8[Y]")
    months = years + np.asarray(parts.get("month", 3 * parts.get("quarter", 1) - 2) - 1, "m8[M]")
    days = months + np.asarray(parts.get("day", 1) - 1, "m8[D]")
    if "week" in parts:
        # Week 1 has January 4. Epidemiologists' weeks start on Sunday, so other years have a 53rd.
        for start in ("Mon", "Sun"):
            first = np.busday_offset(years + np.timedelta64(3, "D"), 0, "backward", start)
            days = first + (7 * parts["week"] - 7).astype("m8[D]")
            if (in_year := (days + np.timedelta64(3, "D")).astype("M8[Y]") == years).all():
                break
        _require(columns["week"], in_year, "valid week")
    elif "day" in parts:
        period = months if "month" in parts else years
        _require(columns["day"], days.astype(period.dtype) == period, "valid day")
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return _since(days, np.asarray(seconds * 1_000_000))


def _from_numbered_periods(
    column: Column, numbers: np.ndarray
) -> tuple[str, pd.DatetimeIndex] | None:
    """1990.1 to 1990.4 are quarters, and 1990.01 to 1990.12 are months."""
    for role, scale in (("quarter", 10), ("month", 100)):
        periods = (numbers % 1 * scale).round(2)
        if np.isin(periods, np.arange(_LARGEST_PARTS[role]) + 1).all():
            parts = {"year": numbers.astype(np.int64), role: periods.astype(np.int64)}
            return f"years and {role}s", _from_parts(parts, dict.fromkeys(parts, column))
    return None


def _from_decimal_years(years: np.ndarray) -> pd.DatetimeIndex:
    """R's `time(x)` divides a year into equal steps. Others count the days of the calendar."""

    def is_whole(steps: np.ndarray) -> bool:
        return bool(np.abs(steps - steps.round()).max() < 0.1)

    for months in (12 * years, 12 * years - 0.5):  # A month's start, or its middle.
        if is_whole(months):
            return _since((months.round() - 12 * 1970).astype(int).astype("M8[M]"), np.zeros(1))
    starts = (years // 1 - 1970).astype(int).astype("M8[Y]")
    lengths = (starts + np.timedelta64(1, "Y")).astype("M8[D]") - starts.astype("M8[D]")
    days = years % 1 * lengths.astype(int)
    dates = _since(starts, (days + 0.25) // 1 * _DAY)
    for per_year, step in ((52, 7), (365.25 / 7, 7), (365, 1), (365.25, 1)):
        if not is_whole(days) and is_whole(steps := (years - years.min()) * per_year):
            return _since(dates.min().to_datetime64(), steps.round() * step * _DAY)
    for per_year in (260, 250, 251, 252, 253):
        # Trading days are spread over the weekdays, so that no weekend passes for a gap.
        if not is_whole(days) and is_whole(steps := years * per_year):
            year, step = np.divmod(steps.round().astype(int), per_year)
            first = (year - 1970).astype("M8[Y]")
            return _since(np.busday_offset(first, step * 260 // per_year, "forward"), np.zeros(1))
    return dates


def _from_text(column: Column, order: str | None) -> pd.DatetimeIndex:
    with suppress(pa.ArrowException):  # Arrow reads ISO dates without an offset.
        if not column.is_typed and not column.text.null_count:
            return pd.DatetimeIndex(np.asarray(column.text.cast(pa.timestamp("us"))))
    cells, orders = column.labels, [order] if order else DATE_ORDERS
    readings: dict[str, list] = {each: [parse_date(c, each) for c in cells] for each in orders}
    best = min(readings, key=lambda each: readings[each].count(None))
    if None in readings[best]:
        if is_date(cell := cells[readings[best].index(None)]):
            raise column.error(cell, f"is not a date in {best} order (see --date-order).")
        raise column.error(cell, "is not a date. Write dates as 2020-01-31.")
    if order is None and not any(None in reading for reading in readings.values()):
        for cell, dmy, mdy in zip(cells, readings["dmy"], readings["mdy"], strict=True):
            if dmy != mdy:
                raise column.error(
                    cell,
                    f"is ambiguous: it is {dmy:%Y-%m-%d} with --date-order dmy "
                    f"and {mdy:%Y-%m-%d} with --date-order mdy.",
                )
    dates = readings[best]
    # Daily rows stamped with a local midnight keep their day; other offsets go to UTC.
    in_utc = any(each.tzinfo for each in dates) and any(each.time() != time() for each in dates)
    dates = [each.astimezone(UTC) if in_utc and each.tzinfo else each for each in dates]
    naive = {cell: each.replace(tzinfo=None) for cell, each in zip(cells, dates, strict=True)}
    return pd.DatetimeIndex(column.map(naive.get, "M8[us]"), tz=UTC if in_utc else None)
