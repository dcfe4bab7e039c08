"""The sheets of Excel's two formats, each as rows of cells. No formula is calculated."""

# mypy: disable-error-code="import-untyped"

import io
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from isjax.data.stored import as_cell, as_percentage

# Stands for a formula that was saved without its value. No file can hold this character.
UNCALCULATED = "\0"


class Sheet(NamedTuple):
    name: str
    is_visible: bool
    rows: Callable[[], Iterator[list[str]]]


def xlsx_sheets(data: bytes) -> list[Sheet]:
    import openpyxl

    @cache
    def book(values: bool) -> Any:
        file = io.BytesIO(data)
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)

    def cells_of(name: str, values: bool) -> Iterator[Any]:
        sheet = book(values)[name]
        sheet.reset_dimensions()  # Some programs state too few rows, and the rest would be lost.
        return sheet.iter_rows()

    def rows(name: str) -> Iterator[list[str]]:
        # Only a second reading tells an empty cell from a formula without a value.
        formulas: Iterator[Any] | None = None
        for number, row in enumerate(cells_of(name, values=True)):
            cells = ["" if cell.value is None else _xlsx_cell(cell) for cell in row]
            if empty := [place for place, cell in enumerate(row) if _may_be_formula(cell)]:
                formulas = formulas or enumerate(cells_of(name, values=False))
                twin = next(own for place, own in formulas if place == number)
                for place in empty:
                    cells[place] = UNCALCULATED if twin[place].data_type == "f" else ""
            yield cells

    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", partial(rows, sheet.title))
        for sheet in book(True).worksheets
    ]


def xls_sheets(data: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_cell(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return as_cell(moment.time() if cell.value < 1 else moment)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _as_shown(cell.value, style and style.format_str)
        return as_cell(cell.value)

    def rows(sheet: Any) -> Iterator[list[str]]:
        return ([text(cell) for cell in row] for row in sheet.get_rows())

    return [Sheet(each.name, not each.visibility, partial(rows, each)) for each in book.sheets()]


def _may_be_formula(cell: Any) -> bool:
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _xlsx_cell(cell: Any) -> str:
    is_styled_number = cell.data_type == "n" and cell.has_style
    return _as_shown(cell.value, cell.number_format) if is_styled_number else as_cell(cell.value)


def _as_shown(number: float, style: str | None) -> str:
    # A percent sign that is quoted or escaped is only a label, and does not scale the number.
    if style and "%" in style and "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", style):
        return as_percentage(number)
    return as_cell(number)
