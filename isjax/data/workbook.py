"""Choose a sheet of an Excel workbook, and lay out its rows as its CSV would have them."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from isjax.data.column import loose_name
from isjax.data.delimiter import Row
from isjax.data.limits import check_bytes, check_shape
from isjax.data.stored import as_row, refusing_damage
from isjax.data.workbook_formats import UNCALCULATED, Sheet, xls_sheets, xlsx_sheets

ZIP_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
# Real sheets unpack to some 10 to 30 times their size.
_MOST_PACKING, _HARMLESS_BYTES = 200, 20_000_000
_ROWS_AT_A_TIME = 1000


def read_workbook(data: bytes, wanted: str | int | None) -> list[Row]:
    is_zip = data.startswith(ZIP_SIGNATURE)
    if is_zip:
        _check_archive(data)
    elif _ENCRYPTED in data:
        raise ValueError("the workbook is encrypted. Save a copy without a password.")
    with _in_library():
        sheets = xlsx_sheets(data) if is_zip else xls_sheets(data)
    sheet = _only_sheet(sheets) if wanted is None else _find_sheet(sheets, str(wanted))
    rows = _without_uncalculated(_filled_rows(sheet))
    used = sorted({place for cells in rows.values() for place, cell in enumerate(cells) if cell})
    if not used:
        raise ValueError(f"the sheet {sheet.name!r} has no values.")
    lines = range(1, max(rows) + 1)
    return [as_row(line, _pick(rows.pop(line, []), used)) for line in lines]


def _pick(cells: list[str], places: list[int]) -> list[str]:
    return [cells[place] if place < len(cells) else "" for place in places]


@contextmanager
def _in_library() -> Iterator[None]:
    with refusing_damage("an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and other parts that are not read.
        yield


def _check_archive(data: bytes) -> None:
    with _in_library(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names, size = archive.namelist(), sum(part.file_size for part in archive.infolist())
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise ValueError("OpenDocument and .xlsb files are not read. Save it as .xlsx or CSV.")
    if not any(name.startswith("xl/") for name in names):
        raise ValueError("the file is a zip archive, not an Excel workbook. Unpack it first.")
    check_bytes(size, "the unpacked workbook")
    if size > max(_MOST_PACKING * len(data), _HARMLESS_BYTES):
        raise ValueError(
            f"the workbook unpacks to {size // len(data):,} times its size; the limit is "
            f"{_MOST_PACKING}. If you trust it, save the sheet as CSV."
        )


def _only_sheet(sheets: list[Sheet]) -> Sheet:
    with _in_library():
        filled = [sheet for sheet in sheets if any(map(any, sheet.rows()))]
    filled = [sheet for sheet in filled if sheet.is_visible] or filled
    if not filled:
        raise ValueError("the workbook is empty.")
    if len(filled) > 1:
        raise ValueError(f"several sheets hold data: {_names(filled)}. Choose one with --sheet.")
    return filled[0]


def _find_sheet(sheets: list[Sheet], wanted: str) -> Sheet:
    found = (
        [sheet for sheet in sheets if sheet.name == wanted]
        or [sheet for sheet in sheets if loose_name(sheet.name) == loose_name(wanted)]
        or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    )
    if len(found) != 1:
        raise ValueError(f"--sheet {wanted!r} is not among the sheets {_names(sheets)}.")
    return found[0]


def _names(sheets: list[Sheet]) -> str:
    return ", ".join(repr(sheet.name) for sheet in sheets)


def _filled_rows(sheet: Sheet) -> dict[int, list[str]]:
    """The rows with content, by their numbers. A sheet's size is only known as it is read."""
    rows: dict[int, list[str]] = {}
    source, width = enumerate(sheet.rows(), 1), 0
    while True:
        with _in_library():
            block = list(islice(source, _ROWS_AT_A_TIME))
        if not block:
            return rows
        check_shape(block[-1][0], 1)
        for line, cells in block:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                rows[line], width = cells, max(width, len(cells))
        check_shape(next(reversed(rows), 0), width)


def _without_uncalculated(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    if lines := [line for line, cells in rows.items() if UNCALCULATED in cells]:
        warnings.warn(
            f"{len(lines)} row(s), the first on line {lines[0]}, have formulas that were saved "
            "without values and are read as missing. Open the workbook and save it again.",
            stacklevel=2,
        )
    for line in lines:
        rows[line] = ["#N/A" if cell == UNCALCULATED else cell for cell in rows[line]]
    return rows
