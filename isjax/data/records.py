"""Turn rows into columns of equal length, and decide what blank rows mean."""

import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from isjax.data.column import Column, is_missing
from isjax.data.delimiter import Row
from isjax.data.limits import check_shape


def transpose(rows: Sequence[Row], names: Sequence[str]) -> list[Column]:
    lines = [row.line for row in rows]
    return [
        Column(name, [row.cells[place] if place < len(row.cells) else "" for row in rows], lines)
        for place, name in enumerate(names)
    ]


def column_names(header: Row | None, rows: Sequence[Row], delimiter: str | None) -> list[str]:
    """Return a name for each column, its number if it has none, and check that the rows fit."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise ValueError("the file has no rows of numbers under its header.")
    usual_width = Counter(len(row.cells) for row in filled).most_common(1)[0][0]
    names = list(header.cells) if header else [""] * usual_width
    check_shape(len(rows), len(names))
    if delimiter == " " and names[0] == "#":
        del names[0]  # np.savetxt writes its header as a comment.
    # A delimiter at the end of every line does not make a column.
    while (
        len(names) > 1
        and not names[-1]
        and not any(any(row.cells[len(names) - 1 :]) for row in filled)
    ):
        names.pop()
    short = [row for row in filled if len(row.cells) < len(names)]
    misfits = [row for row in filled if any(row.cells[len(names) :])]
    # Between spaces, nothing shows which of a row's cells is the absent one.
    for row in misfits or (short if delimiter == " " else []):
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cell(s), but the table has {len(names)} "
            f"column(s). A cell that contains the delimiter {delimiter!r} needs quotes."
        )
    if short:
        warnings.warn(
            f"{len(short)} row(s), the first on line {short[0].line}, have fewer than "
            f"{len(names)} cells. Their last columns are read as missing.",
            stacklevel=2,
        )
    return [name.removeprefix("# ") or str(number) for number, name in enumerate(names, 1)]


def drop_blank_rows(rows: Sequence[Row]) -> list[Row]:
    """Drop the rows of a dated table that have neither a date nor a value."""
    marked = [row.line for row in rows if any(row.cells) and all(map(is_missing, row.cells))]
    if marked:
        warnings.warn(
            f"{len(marked)} row(s) with neither a date nor a value, the first on line "
            f"{marked[0]}, are skipped.",
            stacklevel=2,
        )
    return [row for row in rows if not all(map(is_missing, row.cells))]


def settle_blank_rows(rows: Sequence[Row], width: int) -> list[Row]:
    """Keep the blank rows that are missing observations in a table without dates.

    A spreadsheet saves an empty row as bare delimiters, which in a single column is an empty
    line. Dropping it would move every later observation by one step.
    """
    blank = [row for row in rows if not any(row.cells)]
    double_spaced = len(blank) > 1 and all(
        bool(row.cells) != bool(after.cells) for row, after in pairwise(rows)
    )
    skipped = [row for row in blank if double_spaced or len(row.cells) <= 1 < width]
    skipped_lines = {row.line for row in skipped}
    missing = [row for row in blank if row.line not in skipped_lines]
    _warn_of_blank(skipped, "skipped")
    _warn_of_blank(missing, "read as missing values")
    return [row for row in rows if row.line not in skipped_lines]


def skip_blank_rows(rows: Sequence[Row]) -> list[Row]:
    """Where ids place the rows, one that is blank or only dashes holds no place."""
    blank = {row.line: row for row in rows if not "".join(row.cells).strip("-")}
    _warn_of_blank(list(blank.values()), "skipped")
    return [row for row in rows if row.line not in blank]


def _warn_of_blank(rows: Sequence[Row], fate: str) -> None:
    if rows:
        warnings.warn(
            f"{len(rows)} blank row(s), the first on line {rows[0].line}, are {fate}.", stacklevel=2
        )
