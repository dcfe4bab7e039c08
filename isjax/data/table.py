"""Read columns, and their dates, from a text, Excel or Parquet file."""

import os
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from isjax.data.cells import Cells, as_text, naming_the_file
from isjax.data.column import Column, find_column, list_names, loose_name
from isjax.data.date_spellings import DATE_ORDERS
from isjax.data.dates import find_date_column
from isjax.data.delimiter import is_value
from isjax.data.downloads import closing_price, warn_of_missing_prices
from isjax.data.layout import split_header, split_header_from_words
from isjax.data.numerals import is_number
from isjax.data.panel_file import PanelFile
from isjax.data.records import column_names, drop_blank_rows, settle_blank_rows, transpose
from isjax.data.source import read_source
from isjax.data.time_index import arrange_in_time


def read_series(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    prices: bool = False,
    date_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read one numeric column of a text, Excel or Parquet file as a float64 series.

    `column` is needed only if the file has several numeric columns. Among those, `prices`
    chooses the adjusted close, else the close; it does not turn them into returns. The other
    arguments, the index, the warnings and the errors are those of `read_table`.
    """
    with naming_the_file(path):
        cells = _read_cells(path, date_column, encoding, decimal, date_order, sheet)
        chosen = cells.choose(None if column is None else [column])
        if prices and len(chosen) > 1:
            chosen = closing_price(chosen)
        if len(chosen) > 1:
            raise ValueError(
                f"several columns hold numbers: {list_names(chosen)}. Choose one with --column."
            )
        series = cells.to_frame(chosen, decimal, date_order).iloc[:, 0]
    if prices:
        warn_of_missing_prices(series)
    return series


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    text: bool = False,
    ids: Sequence[str] | None = None,
    date_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a text, Excel or Parquet file as a frame, with float64 numbers and NaN for missing.

    The index holds the file's dates, oldest first, or 1..n if it has none. A `UserWarning`
    reports lines that are skipped, sorted or inserted.

    Args:
        path: The file.
        columns: Names, or numbers from 1, of the columns to read. By default, all numeric ones.
        text: Read columns of words too, and yes and no as 1 and 0, as a formula needs them.
        ids: The columns of a panel's ids, which stay as typed. Words are read too, and the rows
            keep the file's order on the index 1..n, whatever their dates.
        date_column: Name or number of the column of dates. By default it is detected.
        encoding: A Python codec name. By default it is detected.
        decimal: "." or ",". Needed only if the file does not show which it uses.
        date_order: "dmy" or "mdy". Needed only if the file does not show which it uses.
        sheet: Name, or number from 1, of a workbook's sheet. Needed only if several hold data.

    Raises:
        OSError: if the file cannot be opened.
        ValueError: if it is not a table, has a bad cell or is ambiguous.
    """
    columns = [columns] if isinstance(columns, str) else columns
    if ids is not None:
        if date_column is not None or date_order is not None:
            raise ValueError("A panel has no index of dates. Leave out date_column and date_order.")
        panel = PanelFile.open(path, encoding, decimal, sheet)
        with naming_the_file(path):
            keys = _as_in_header([ids] if isinstance(ids, str) else ids, panel.names, "ids")
            names = _as_in_header(columns, panel.names, "columns")
        return panel.read([*(key for key in keys if key not in names), *names], keys)
    if text:
        return read_frame(
            path,
            lambda header: _as_in_header(columns, header, "columns"),
            date_column=date_column,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
            sheet=sheet,
        )
    with naming_the_file(path):
        cells = _read_cells(path, date_column, encoding, decimal, date_order, sheet)
        chosen = cells.choose(columns)
        return cells.to_frame(chosen, decimal, date_order)


def read_frame(
    path: str | os.PathLike[str],
    wanted: Callable[[list[str]], list[str]],
    *,
    after: pd.DataFrame | None = None,
    date_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read the columns that `wanted` picks from the header's names, as numbers or as text.

    Yes/no and TRUE/FALSE become 1 and 0. The column of dates is the index, and also a column if
    it is wanted and holds numbers, such as years. The rest is as in `read_table`.

    A few rows may not show what a column holds. If the file continues a frame, give that as
    `after`: its dates and its columns of text are then those of the file too.
    """
    texts = [] if after is None else [name for name in after if after[name].dtype.kind == "O"]
    with naming_the_file(path):
        cells = _read_cells(
            path,
            date_column,
            encoding,
            decimal,
            date_order,
            sheet,
            needs_numbers=False,
            after=after,
        )
        values = {}
        for name in wanted([column.name for column in cells.columns]):
            column = cells.named(name)
            if loose_name(name) in map(loose_name, map(str, texts)):
                values[name] = as_text(column)
            elif column is not cells.dates or column.mostly(is_number):
                values[name] = cells.numbers_or_text(column, decimal)
        frame = arrange_in_time(pd.DataFrame(values, index=cells.index(date_order)), "the table")
        if cells.dates and cells.dates.name in frame and isinstance(frame.index, pd.DatetimeIndex):
            # The year of an inserted row is known.
            years = np.asarray(frame.index.year, dtype=np.float64)
            if np.isin(values[cells.dates.name], years).all():
                frame[cells.dates.name] = years
        return frame


def _as_in_header(wanted: Sequence[str] | None, header: list[str], option: str) -> list[str]:
    if wanted is None:
        return header
    columns = [Column(name, (), ()) for name in header]
    return [find_column(columns, str(name), option).name for name in wanted]


def _read_cells(
    path: str | os.PathLike[str],
    date_column: str | None,
    encoding: str | None,
    decimal: str | None,
    date_order: str | None,
    sheet: str | int | None,
    *,
    needs_numbers: bool = True,
    after: pd.DataFrame | None = None,
) -> Cells:
    if date_order not in (None, *DATE_ORDERS):
        raise ValueError(f"--date-order must be 'dmy' or 'mdy', not {date_order!r}.")
    rows, delimiter, header = read_source(path, encoding, decimal, sheet)
    if header is None:
        has_values = needs_numbers or any(is_value(cell) for row in rows for cell in row.cells)
        header, rows = (split_header if has_values else split_header_from_words)(rows)
    names = column_names(header, rows, delimiter)
    columns = transpose([row for row in rows if any(row.cells)], names)
    if date_column is None:
        dates = find_date_column(columns) if after is None else _same_dates(columns, after.index)
    else:
        dates = find_column(columns, str(date_column), "--date-column")
    if dates is None:
        return Cells(transpose(settle_blank_rows(rows, len(names)), names), None, delimiter)
    dated = transpose(drop_blank_rows(rows), names)
    return Cells(dated, dated[columns.index(dates)], delimiter)


def _same_dates(columns: list[Column], earlier: pd.Index) -> Column | None:
    if not isinstance(earlier, pd.DatetimeIndex):
        return None
    named = [each for each in columns if loose_name(each.name) == loose_name(str(earlier.name))]
    return named[0] if named else find_date_column(columns)
