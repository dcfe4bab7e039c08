"""Read numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from isjax.data.column import Column, is_missing

_MARK_NAMES = {".": "point", ",": "comma"}
_DECISIVE_LEAD = 1000
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_CURRENCY_OR_PERCENT = re.compile(r" ?[$€£¥₹] ?| ?%(?=\)?$)")
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\((.+)\)|(.+)-")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}([{thousands} '\u2019])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    digits = rf"(?:\d+|{groups}|{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?")


_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class StoredNumber(str):
    """A cell that its file stores as a number, so that no decimal mark is in question."""

    __slots__ = ()


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the value of a cell under one decimal mark, or None if it has none."""
    if isinstance(cell, StoredNumber):
        return float(cell.removesuffix("%"))
    if (plain := _PLAIN.fullmatch(cell)) and (decimal == "." or not plain[1]):
        return float(cell)
    text = _CURRENCY_OR_PERCENT.sub("", cell.translate(_MINUS_SIGNS))
    if negative := _NEGATIVE_IN_ACCOUNTS.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+{decimal}-]", "", text).replace(",", "."))


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def read_numbers(
    column: Column, decimal: str | None, delimiter: str | None, neighbours: Sequence[Column]
) -> np.ndarray:
    """Return a column as floats. `neighbours` settle the decimal mark if its cells don't."""
    mark = decimal or _evident_mark(column.cells) or _infer_mark(column, delimiter, neighbours)
    numbers = np.array([_read_cell(column, cell, mark) for cell in column.cells])
    with_percent = np.array(["%" in cell for cell in column.cells])
    without_percent = ~with_percent & (np.abs(numbers) > 0)
    if with_percent.any() and without_percent.any():
        odd = int(min(with_percent, without_percent, key=np.count_nonzero).argmax())
        raise column.error(
            column.cells[odd], "has an unclear scale: only some cells have a percent sign."
        )
    return numbers


def _read_cell(column: Column, cell: str, mark: str) -> float:
    if is_missing(cell):
        return math.nan
    number = parse_number(cell, mark)
    if number is None and is_number(cell):
        raise column.error(
            cell,
            f"is not a number with a decimal {_MARK_NAMES[mark]}. "
            "Correct the cell, or set the mark with --decimal.",
        )
    if number is None or math.isinf(number):
        raise column.error(
            cell, "is not a finite number. Correct it, or write NA if it is missing."
        )
    return number


def _evident_mark(cells: Iterable[str]) -> str | None:
    """Return the mark preferred by the cells that can be read in one way only."""
    marked = (cell for cell in cells if _has_mark(cell))
    lead = 0
    for cell in marked:
        lead += (parse_number(cell, ",") is None) - (parse_number(cell, ".") is None)
        if abs(lead) == _DECISIVE_LEAD:
            break
    return None if lead == 0 else "." if lead > 0 else ","


def _has_mark(cell: str) -> bool:
    return ("." in cell or "," in cell) and not isinstance(cell, StoredNumber)


def _infer_mark(column: Column, delimiter: str | None, neighbours: Sequence[Column]) -> str:
    if not any(map(_has_mark, column.cells)):
        return "."
    numbers = [cell for cell in column.cells if is_number(cell)]
    marked = [cell for cell in numbers if parse_number(cell, ".") != parse_number(cell, ",")]
    if not marked or any(None in (parse_number(c, "."), parse_number(c, ",")) for c in marked):
        return "."  # Either the mark makes no difference, or some cell fails under each.
    if mark := _evident_mark(cell for neighbour in neighbours for cell in neighbour.cells):
        return mark
    # 1.234 is an ordinary number unless semicolons, or a 987 beside it, hint at thousands.
    hints_at_thousands = delimiter == ";" or (delimiter != "," and len(marked) < len(numbers))
    with_comma = [cell for cell in marked if "," in cell]
    if not with_comma and not hints_at_thousands:
        return "."
    cell = (with_comma or marked)[0]
    raise column.error(
        cell,
        f"is ambiguous: it is {parse_number(cell, '.'):g} with --decimal . "
        f"and {parse_number(cell, ','):g} with --decimal ,",
    )
