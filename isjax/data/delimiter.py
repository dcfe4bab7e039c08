"""Find the delimiter of a text and split it into rows of cells."""

import _csv
import csv
import io
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import Literal, NamedTuple

from isjax.data.date_spellings import is_date
from isjax.data.limits import check_shape
from isjax.data.numerals import is_number, parse_number

# In order of preference. None stands for a file with one column.
_DELIMITERS = (None, "\t", ";", "|", ",", " ")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
# In names such as 's-Hertogenbosch and 't Zand, the apostrophe is part of the text.
_ELISION = re.compile(r"'[stST][ -].*[^']")
_DIGIT = re.compile(r"\d")
_ABSENT_CHARACTER = "\x1f"


class Row(NamedTuple):
    """`typed` has the same cells with characters such as ² and ℃ left as they are."""

    line: int
    cells: list[str]
    typed: list[str]


def is_value(cell: str) -> bool:
    return is_number(cell) or (_DIGIT.search(cell) is not None and is_date(cell))


def split_rows(text: str, decimal: str | None) -> tuple[list[Row], str | None]:
    """Return the rows of a text, blank ones included, and the delimiter between their cells."""
    check_shape(lines := text.count("\n") or 1, 1)
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], hint[1]
    else:
        delimiter = _detect_delimiter(text, decimal)
    if delimiter:
        gaps = text.count(delimiter) - (text.count("  ") * 2 if delimiter == " " else 0)
        check_shape(lines, gaps // lines + 1)
    rows, line, is_ascii = [], 1, text.isascii()
    if delimiter == " ":
        text = re.sub(r"(?m) +$", "", text)
    reader = _reader(text, delimiter)
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, delimiter):
                raise csv.Error
            plain = list(map(tidy, cells))
            typed = plain
            if not is_ascii and not "".join(cells).isascii():
                typed = [tidy(cell, "NFC") for cell in cells]
            rows.append(Row(line, plain, typed))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {line} has a quote that is not closed, or is too long.") from None
    return rows, delimiter


def _reader(text: str, delimiter: str | None) -> _csv.Reader:
    return csv.reader(
        io.StringIO(text), delimiter=delimiter or _ABSENT_CHARACTER, skipinitialspace=True
    )


def _swallows_rows(cells: list[str], delimiter: str | None) -> bool:
    """Tell a stray quote, which takes in the records below it, from a note of several lines."""
    inner_lines = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(is_value(part) for line in inner_lines for part in _split_line(line, delimiter))


# The cache also lets equal cells share one string, which is most of a panel.
@lru_cache(maxsize=1 << 14)
def tidy(cell: str, form: Literal["NFC", "NFKC"] = "NFKC") -> str:
    # A spreadsheet marks a cell as text with ="..." or a leading apostrophe.
    cell = " ".join(unicodedata.normalize(form, cell).split())
    if not cell.startswith(("'", "=")) or _ELISION.fullmatch(cell):
        return cell
    marked = re.fullmatch(r"""="(.*)"|'(.*?)'?""", cell)
    return marked[1] or marked[2] or "" if marked else cell


def _split_line(line: str, delimiter: str | None) -> list[str]:
    return [tidy(cell) for cell in next(_reader(line[:10_000].strip(" "), delimiter), [])]


def _detect_delimiter(text: str, decimal: str | None) -> str | None:
    # csv.Sniffer takes decimal commas for delimiters, so choose the split that leaves the most
    # characters inside numbers and dates.
    lines = [line for line in text.split("\n") if line.strip()]
    sample = [line for line in lines[:: len(lines) // 100 + 1] if not line.startswith("#")]

    def readable_characters(delimiter: str | None) -> int:
        rows = [_split_line(line, delimiter) for line in sample]
        if delimiter == " " and not _spaces_divide_columns(sample, rows):
            return 0
        # A line that doesn't split is no evidence for a delimiter.
        cells = (cell for row in rows if len(row) > 1 or not delimiter for cell in row)
        return sum(len(cell) for cell in cells if is_value(cell))

    best = max(_DELIMITERS, key=readable_characters)
    if not readable_characters(best):
        # Only words are left to divide, and those may contain spaces.
        best = next((each for each in "\t;|," if _divides_most(sample, each)), None)
    return best or _delimiter_inside_numbers(lines, decimal)


def _divides_most(lines: list[str], delimiter: str) -> bool:
    return 2 * sum(len(_split_line(line, delimiter)) > 1 for line in lines) > len(lines)


def _spaces_divide_columns(lines: list[str], rows: list[list[str]]) -> bool:
    """Spaces also occur inside cells, so they must split most lines and have no rival there."""
    divided = [
        len(row) > 1
        and not re.search(r"[\t;|]", line)
        and all(is_value(cell) for cell in row if "," in cell)
        for line, row in zip(lines, rows, strict=True)
    ]
    return 2 * sum(divided) >= len(divided)


def _delimiter_inside_numbers(lines: list[str], decimal: str | None) -> str | None:
    """Decide whether lines such as `1,5` or `1 234` hold one number or two."""
    cells = [_split_line(line, None)[0] for line in lines[:1000]]
    start = next((i for i, cell in enumerate(cells) if is_number(cell)), None)
    if start is None:
        return None
    numbers = [line for line, cell in zip(lines, cells, strict=False) if is_number(cell)]
    for delimiter in (" ",) if decimal == "," else (",", " "):
        widths = Counter(len(_split_line(line, delimiter)) for line in numbers)
        width = widths.most_common(1)[0][0]
        if width == 1 or (delimiter == " " and len(widths) > 1):
            continue
        if start > 0:
            if len(_split_line(lines[start - 1], delimiter)) == width:
                return delimiter
        elif delimiter == "," and len(widths) == 1:
            if decimal is None:
                raise ValueError(
                    f"{cells[0]!r} is ambiguous without a header: use --decimal , if the comma is "
                    "a decimal mark, or --decimal . if it separates columns or thousands."
                )
            if any(parse_number(cell, ".") is None for cell in cells if is_number(cell)):
                return delimiter
    return None
