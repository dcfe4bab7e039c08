"""The cells of a file, and their values as numbers or as text."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isjax.data.column import TRUTH_VALUES, Column, find_column, is_missing, list_names
from isjax.data.dates import read_dates
from isjax.data.numerals import is_number, read_numbers
from isjax.data.time_index import arrange_in_time


@dataclass(frozen=True)
class Cells:
    columns: list[Column]
    dates: Column | None
    delimiter: str | None

    def named(self, name: str) -> Column:
        if sum(column.name == name for column in self.columns) > 1:
            raise ValueError(f"several columns are named {name!r}. Rename all but one.")
        return find_column(self.columns, name, "column")

    def numeric(self) -> list[Column]:
        found = [each for each in self.columns if each is not self.dates and each.mostly(is_number)]
        if len(found) > 1 and found[0] is self.columns[0] and _counts_rows(found[0]):
            return found[1:]
        return found

    def choose(self, names: Sequence[str] | None) -> list[Column]:
        if names is not None:
            chosen = [find_column(self.columns, str(name), "--column") for name in names]
            if self.dates and self.dates in chosen:
                raise ValueError(f"--column {self.dates.name!r} is the column of dates.")
            return chosen
        others = [each for each in self.columns if each is not self.dates]
        # A lone column is read whatever it holds, so that the error names its first bad cell.
        if chosen := self.numeric() or (others if len(others) == 1 else []):
            return chosen
        raise ValueError(f"none of the columns {list_names(self.columns)} holds numbers.")

    def index(self, date_order: str | None) -> pd.Index:
        if self.dates:
            return read_dates(self.dates, date_order, self.columns)
        return pd.RangeIndex(1, len(self.columns[0].cells) + 1)

    def numbers_or_text(self, column: Column, decimal: str | None) -> np.ndarray:
        filled = column.filled()
        if all(cell.casefold() in TRUTH_VALUES for cell in filled):
            return np.array([TRUTH_VALUES.get(cell.casefold(), np.nan) for cell in column.cells])
        if column.mostly(is_number):
            return read_numbers(column, decimal, self.delimiter, self.numeric())
        return as_text(column)

    def to_frame(
        self, chosen: list[Column], decimal: str | None, date_order: str | None
    ) -> pd.DataFrame:
        index = self.index(date_order)
        for column in chosen:
            if not column.filled():
                raise ValueError(f"column {column.name!r} has no values: all are missing.")
        numeric = self.numeric()
        values = [read_numbers(column, decimal, self.delimiter, numeric) for column in chosen]
        frame = pd.DataFrame(dict(enumerate(values)), index=index)
        return arrange_in_time(frame.set_axis([each.name for each in chosen], axis=1), "the table")


def as_text(column: Column, is_absent: Callable[[str], bool] = is_missing) -> np.ndarray:
    return np.array([np.nan if is_absent(cell) else cell for cell in column.cells], object)


def _counts_rows(column: Column) -> bool:
    """Recognise the row numbers that pandas and R write as a first column."""
    cells = column.filled()
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


@contextmanager
def naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
