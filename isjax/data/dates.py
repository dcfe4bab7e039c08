"""Find the date column of a table and read it."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pandas as pd

from isjax.data.column import Column, is_missing, list_names
from isjax.data.date_spellings import CLOCK, DATE_ORDERS, ISO, is_date, parse_date
from isjax.data.numerals import is_number

_DATE_NAME = re.compile(r"(?i)(.*[ _])?(date|datum|fecha|datetime|timestamp)")
_PERIOD_NAME = re.compile(r"(?i)time|period|year|jahr|month|day|yyyy(mm(dd)?)?")
_DIGITS_ONLY = re.compile(r"(1[5-9]\d\d|2[01]\d\d)(?:(0[1-9]|1[0-2])([0-3]\d)?)?")
_SERIAL_DAY = re.compile(r"[1-6]\d{4}")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


def find_date_column(columns: Sequence[Column]) -> Column | None:
    found = [column for column in columns if _holds_dates(column)]
    if len(found) > 1:
        named = [column for column in found if _DATE_NAME.fullmatch(column.name)]
        if len(named) != 1:
            raise ValueError(
                f"several columns hold dates: {list_names(found)}. Choose one with --date-column."
            )
        return named[0]
    if found:
        return found[0]
    for column in columns:
        if column.mostly(lambda cell: re.search(r"\d{4}", cell) and not is_number(cell)):
            warnings.warn(
                f"Column {column.name!r} ({column.filled()[0]!r}) is not read as dates, "
                "so the rows stay in the order of the file.",
                stacklevel=2,
            )
    return None


def _holds_dates(column: Column) -> bool:
    if column.mostly(is_date):
        return True
    if _DATE_NAME.fullmatch(column.name):
        # Dates in an unknown spelling must be refused, or newest-first rows would pass unseen.
        return column.mostly(
            lambda cell: (
                _DIGITS_ONLY.fullmatch(cell) or _SERIAL_DAY.fullmatch(cell) or not is_number(cell)
            )
        )
    if _PERIOD_NAME.fullmatch(column.name):
        # A year that repeats is one part of a date, beside a column of months.
        repeats = 2 * len(set(column.cells)) <= len(column.cells)
        return column.mostly(_DIGITS_ONLY.fullmatch) and not repeats
    return all(len(cell) == 8 and _DIGITS_ONLY.fullmatch(cell) for cell in column.filled() or [""])


def read_dates(column: Column, order: str | None, neighbours: Sequence[Column]) -> pd.DatetimeIndex:
    """Return a column as dates, with the times of day from a neighbour if the dates need them."""
    for cell in filter(is_missing, column.cells):
        raise column.error(cell, "is not a date, and every row needs one.")
    column = _add_clock(_spell_out_numbers(column), neighbours)
    stamps = _stamps(column, order)
    index = pd.DatetimeIndex(stamps, name=column.name)
    if index.has_duplicates:
        second = int(index.duplicated().argmax())
        first = int((stamps == stamps[second]).argmax())
        raise ValueError(
            f"the date {column.cells[second]} occurs twice, "
            f"on lines {column.lines[first]} and {column.lines[second]}."
        )
    return index


def _stamps(column: Column, order: str | None) -> np.ndarray:
    if all(map(ISO.fullmatch, column.cells)):
        with suppress(ValueError):  # The slow way names the impossible date.
            return np.array(column.cells, dtype="datetime64[us]")
    dates = _parse_in_one_order(column, order)
    # Daily rows stamped with a local midnight keep their day; other offsets go to UTC.
    if any(each.time() != time() for each in dates):
        dates = [each.astimezone(UTC) if each.tzinfo else each for each in dates]
    return np.array([each.replace(tzinfo=None) for each in dates], dtype="datetime64[us]")


def _spell_out_numbers(column: Column) -> Column:
    """Rewrite 1990, 199001, 19900102 and a spreadsheet's day counts as ISO dates."""
    if all(map(_SERIAL_DAY.fullmatch, column.cells)):
        cells = [str(_SPREADSHEET_EPOCH + timedelta(int(cell))) for cell in column.cells]
        warnings.warn(
            f"Column {column.name!r} is read as a spreadsheet's day numbers, "
            f"so {column.cells[0]} is {cells[0]}.",
            stacklevel=2,
        )
    elif column.mostly(_DIGITS_ONLY.fullmatch):
        cells = [
            "-".join(match.groups("01")) if (match := _DIGITS_ONLY.fullmatch(cell)) else cell
            for cell in column.cells
        ]
    else:
        return column
    return replace(column, cells=cells)


def _add_clock(column: Column, neighbours: Sequence[Column]) -> Column:
    clocks = [other for other in neighbours if other.mostly(CLOCK.fullmatch)]
    if len(clocks) != 1 or len(set(column.cells)) == len(column.cells):
        return column
    pairs = zip(column.cells, clocks[0].cells, strict=True)
    return replace(column, cells=[f"{day} {clock}" for day, clock in pairs])


def _parse_in_one_order(column: Column, order: str | None) -> list[datetime]:
    readings = {
        each: [parse_date(cell, each) for cell in column.cells]
        for each in ([order] if order else DATE_ORDERS)
    }
    best = min(readings, key=lambda each: readings[each].count(None))
    if None in readings[best]:
        cell = column.cells[readings[best].index(None)]
        if is_date(cell):
            raise column.error(cell, f"is not a date in {best} order (see --date-order).")
        raise column.error(cell, "is not a date. Write dates as 2020-01-31.")
    if order is None and not any(None in reading for reading in readings.values()):
        for cell, dmy, mdy in zip(column.cells, readings["dmy"], readings["mdy"], strict=True):
            if dmy != mdy:
                raise column.error(
                    cell,
                    f"is ambiguous: it is {dmy:%Y-%m-%d} with --date-order dmy "
                    f"and {mdy:%Y-%m-%d} with --date-order mdy.",
                )
    return [each for each in readings[best] if each]
