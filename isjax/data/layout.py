"""Tell the header and the records of a file from its titles, notes and blank lines."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence

from isjax.data.column import is_missing
from isjax.data.date_spellings import is_date
from isjax.data.delimiter import Row, is_value
from isjax.data.records import transpose

_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average):?")


def split_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Return the header, if there is one, and the rows of the table below it."""
    with_values = _with_values(spread(rows)) or _with_values(rows)
    if not with_values:
        raise ValueError("the file has no rows of numbers in delimited columns.")
    sample = with_values[:: len(with_values) // 100 + 1]
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    columns = transpose(sample, [""] * width)
    value_places = [place for place, column in enumerate(columns) if column.mostly(is_value)]

    def is_record(row: Row) -> bool:
        # A date in the first cell makes a record even of a row whose other cells are bad.
        cells = [row.cells[place] for place in value_places if place < len(row.cells)]
        if width > 1 and len(row.cells) == 1:
            return False
        if cells and is_date(cells[0]):
            return True
        return any(cells) and not any(map(_is_words, cells)) and not _is_pandas_header(row)

    start = next((place for place, row in enumerate(rows) if is_record(row)), len(rows))
    header = _choose_header(rows[:start], width, any(any(row.cells[1:]) for row in with_values))
    above = rows[: rows.index(header)] if header else []
    below = rows[len(above) + bool(header) :]
    # Units or a rule may stand under the header, and a title above a table without one.
    first_line = rows[min(start, len(rows) - 1)].line
    notes = [row for row in below if row.line < first_line]
    notes = [row for row in notes if any(row.cells) and not any(map(is_value, row.cells))]
    if header and width == 1:
        notes = [row for row in notes if not _has_fraction(row.cells[0])]
    _warn_of_skipped(above + notes, "above the data")
    note_lines = {row.line for row in notes}
    body = [row for row in below if row.line not in note_lines]
    if header is None:
        body = body[next(place for place, row in enumerate(body) if any(row.cells)) :]
    return header, _drop_notes(body, header, width)


def spread(rows: list[Row]) -> list[Row]:
    """Enough rows from all through a long file to show its layout."""
    # An odd step meets the records of a file that has a blank line after each.
    return rows[:: len(rows) // 10_000 | 1]


def _with_values(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(map(is_value, row.cells))]


def split_header_from_words(rows: list[Row]) -> tuple[Row, list[Row]]:
    """As `split_header`, where no number or date shows which rows are records."""
    counts = [0 if "```" in "".join(row.cells) else sum(map(bool, row.cells)) for row in rows]
    width = max(counts)
    places = [i for i, row in enumerate(rows) if counts[i] and len(row.cells) >= min(width, 2)]
    start, end = counts.index(width), max(places, default=0) + 1
    if end <= start + 1:
        raise ValueError("the file needs a header and at least one row under it.")
    _warn_of_skipped(rows[:start], "above the data")
    _warn_of_skipped(rows[end:], "below the data")
    return rows[start], rows[start + 1 : end]


def _is_words(cell: str) -> bool:
    """Recognise a name, a unit or a rule. Infinities and spreadsheet errors are bad data."""
    return bool(re.search(r"[^\W\d]|^[-=]{4}|^[(\[]?[%$€£][)\]]?$", cell)) and not (
        is_missing(cell) or is_value(cell) or re.fullmatch(r"(?i)[+-]?inf(inity)?|#\S+[!?]", cell)
    )


def _has_fraction(cell: str) -> bool:
    """Recognise a spoilt number such as `about 1.5`, which must not pass for a name or a note."""
    return bool(re.search(r"\d[.,]\d", cell))


def _is_pandas_header(row: Row) -> bool:
    return row.line == 1 and row.cells == ["", *map(str, range(max(len(row.cells) - 1, 1)))]


def _choose_header(rows: list[Row], width: int, has_several_columns: bool) -> Row | None:
    # A title fills one cell and a row of units repeats itself; the header names the most columns.
    def rank(row: Row) -> tuple[int, bool, int]:
        names = {cell for cell in row.cells[:width] if _is_words(cell) and not _has_fraction(cell)}
        return len(names), len(row.cells) == width, row.line

    candidates = [row for row in rows if any(row.cells[1:] if has_several_columns else row.cells)]
    header = max(candidates, key=rank, default=None)
    if header and not _is_pandas_header(header):
        names = [name for name in header.cells if name]
        if any(map(is_value, names)) or all(re.match(r"[+-]?\d", name) for name in names):
            warnings.warn(
                f"Line {header.line} ({_quote(header)}) is taken as the header, not as data.",
                stacklevel=2,
            )
    return header


def _drop_notes(rows: list[Row], header: Row | None, width: int) -> list[Row]:
    """Remove comments, repeats of the header, and whatever follows the last record."""
    end = len(rows)
    while end and _is_footer(rows[end - 1], rows[end - 2], width):
        end -= 1
    _warn_of_skipped(rows[end:], "below the data")
    kept: list[Row] = []
    skipped: list[Row] = []
    for row in rows[:end]:
        is_comment = bool(row.cells) and row.cells[0][:2] in ("#", "# ")
        repeats_header = header and row.cells == header.cells
        (skipped if is_comment or repeats_header else kept).append(row)
    _warn_of_skipped(skipped, "inside the data")
    return kept


def _is_footer(row: Row, before: Row, width: int) -> bool:
    if not any(row.cells):
        return width > 1 or not row.cells  # A lone "" is how pandas writes a missing value.
    if _SUMMARY.fullmatch(row.cells[0]) or row.cells[0] == "```":
        return True
    if any(map(is_value, row.cells)) or not any(map(_is_words, row.cells)):
        return False
    # In a single column, one word straight after the numbers is more likely a bad cell.
    return width > 1 or " " in row.cells[0] or not any(before.cells)


def _warn_of_skipped(rows: Sequence[Row], where: str) -> None:
    if filled := [row for row in rows if any(row.cells)]:
        warnings.warn(
            f"Skipped {len(filled)} line(s) of text {where}, "
            f"from line {filled[0].line} ({_quote(filled[0])}).",
            stacklevel=2,
        )


def _quote(row: Row) -> str:
    return repr(" ".join(filter(None, row.cells))[:60])
