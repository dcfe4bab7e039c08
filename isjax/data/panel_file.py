"""Read a panel from a file: its rows in the file's order, its ids as typed."""

import os
import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isjax.data.cells import Cells, as_text, naming_the_file
from isjax.data.column import Column, is_missing
from isjax.data.delimiter import Row, is_value
from isjax.data.layout import split_header, split_header_from_words, spread
from isjax.data.numerals import is_number
from isjax.data.records import column_names, skip_blank_rows, transpose
from isjax.data.source import read_source
from isjax.data.variables import warn_of_twins

# These fit in 64 bits, and print as they were typed.
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class PanelFile:
    """A file that is split into cells. A column's cells are only judged once it is `read`."""

    path: str | os.PathLike[str]
    cells: Cells
    typed: Cells
    decimal: str | None

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> "PanelFile":
        with naming_the_file(path):
            rows, delimiter, header = read_source(path, encoding, decimal, sheet)
            if header is None:
                header, rows = (split_header_from_words if _is_words(rows) else split_header)(rows)
            names = column_names(header, rows, delimiter)
            rows = skip_blank_rows(rows)
        cells = labels = Cells(transpose(rows, names), None, delimiter)
        if any(row.typed != row.cells for row in rows):
            typed = [row._replace(cells=row.typed) for row in rows]
            labels = Cells(transpose(typed, names), None, delimiter)
        return cls(path, cells, labels, decimal)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.cells.columns]

    def read(
        self, names: Iterable[str], ids: Collection[str], choice: tuple[str, str] | None = None
    ) -> pd.DataFrame:
        """These columns, on the index 1..n.

        Those among `ids` are integers if all their cells are plain ones, and otherwise text.
        `choice` is a column that may name the chosen alternative, and that of the alternatives.
        """
        with naming_the_file(self.path):
            values = {}
            for name in dict.fromkeys(names):
                if name in ids:
                    values[name] = _ids(self.typed.named(name))
                elif choice and name == choice[0]:
                    values[name] = self._choices(*map(self.typed.named, choice))
                else:
                    values[name] = self._values(name)
            return pd.DataFrame(values, self.cells.index(None))

    def _values(self, name: str) -> np.ndarray:
        values = self.cells.numbers_or_text(self.cells.named(name), self.decimal)
        return (
            as_text(self.typed.named(name), _is_absent_word) if values.dtype == object else values
        )

    def _choices(self, column: Column, alternatives: Column) -> np.ndarray:
        """A choice that names an alternative must be read as the alternatives are."""
        known = set(alternatives.cells) - {""}
        answers = [cell for cell in column.cells if cell in known or not is_missing(cell)]
        are_names = 2 * sum(cell in known for cell in answers) >= len(answers)
        if not are_names or set(answers) <= {"0", "1"} or _are_integers(known):
            return self._values(column.name)
        for cell in answers:
            if cell not in known:
                raise column.error(cell, f"is not among the alternatives in {alternatives.name!r}.")
        return as_text(column, lambda cell: cell not in known)


def _is_words(rows: list[Row]) -> bool:
    """Among rows of words, a few numbers do not show where the table starts and ends."""
    has_values = [any(map(is_value, row.cells)) for row in spread(rows) if any(row.cells[1:])]
    return 2 * sum(has_values) < len(has_values) - 1 or not any(has_values)


def _ids(column: Column) -> np.ndarray:
    distinct = dict.fromkeys(column.cells)
    if _are_integers(distinct):
        return np.array([int(cell) for cell in column.cells], np.int64)
    # NA is Namibia among words, and a gap among numbers.
    is_numeric = column.mostly(is_number)
    for cell in filter(_is_absent_word, distinct):
        if is_numeric or not cell:
            raise column.error(cell, "is not an id, and every row needs one.")
        warnings.warn(str(column.error(cell, "is read as an id, not as missing.")), stacklevel=2)
    warn_of_twins(f"Column {column.name!r}", distinct, "ids")
    return np.array(column.cells, object)


def _are_integers(cells: Iterable[str]) -> bool:
    return all(map(_PLAIN_INTEGER.fullmatch, cells))


def _is_absent_word(cell: str) -> bool:
    """Among words, "none" is a treatment or an alternative."""
    return is_missing(cell) and cell.casefold() != "none"
