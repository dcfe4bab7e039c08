"""Read the header and the rows of a Parquet file."""

# mypy: disable-error-code="import-untyped"

from typing import Any

import pandas as pd

from isjax.data.delimiter import Row
from isjax.data.limits import check_bytes, check_shape
from isjax.data.stored import as_cell, as_row, refusing_damage

_ROWS_AT_A_TIME = 50_000


def read_parquet(data: bytes) -> tuple[Row, list[Row]]:
    """The header, and the rows numbered from 1."""
    import pyarrow
    import pyarrow.parquet

    with refusing_damage("Parquet"):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_shape(about.num_rows, about.num_columns)
    check_bytes(size, "the unpacked file")
    with refusing_damage("Parquet"):
        frame = file.read().to_pandas(integer_object_nulls=True)
    if frame.empty:
        raise ValueError("the file has no rows.")
    names = _flat_names(frame.columns)
    columns = [frame.iloc[:, place] for place in range(len(names))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = pd.Series(frame.index.get_level_values(level))
        # Whole numbers without a name are only pandas's count of the rows.
        if (name is not None or labels.dtype.kind not in "iu") and str(name) not in names:
            names.insert(0, "index" if name is None else str(name))
            columns.insert(0, labels)
    rows: list[Row] = []
    for start in range(0, len(frame), _ROWS_AT_A_TIME):
        block = [_cells(column.iloc[start : start + _ROWS_AT_A_TIME]) for column in columns]
        records = enumerate(zip(*block, strict=True), start + 1)
        rows += [as_row(line, list(cells)) for line, cells in records]
    return as_row(0, names), rows


def _flat_names(columns: pd.Index) -> list[str]:
    """Join levels, such as yfinance's price and ticker, without those that all columns share."""
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    telling = [level for level in levels if level.nunique() > 1] or levels[:1]
    return [" ".join(map(str, parts)).strip() for parts in zip(*telling, strict=True)]


def _cells(column: Any) -> list[str]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if is_null else as_cell(value) for value, is_null in pairs]
