"""Open a file of any format that is read, which its first bytes decide, as rows of cells."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from isjax.data.decoding import decode
from isjax.data.delimiter import Row, split_rows
from isjax.data.downloads import join_ticker_header
from isjax.data.limits import check_bytes, check_shape
from isjax.data.parquet import read_parquet
from isjax.data.workbook import XLS_SIGNATURE, ZIP_SIGNATURE, read_workbook

_BYTES_AT_A_TIME = 1 << 24


class Source(NamedTuple):
    """Only Parquet states its `header`. In other files it is still among the `rows`."""

    rows: list[Row]
    delimiter: str | None = None
    header: Row | None = None


def read_source(
    path: str | os.PathLike[str], encoding: str | None, decimal: str | None, sheet: str | int | None
) -> Source:
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}.")
    data = _read_bytes(Path(os.path.expanduser(path)))
    with _without_collection():
        if data.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
            return Source(join_ticker_header(read_workbook(data, sheet)))
        if sheet is not None:
            raise ValueError("--sheet is for Excel workbooks, and the file is not one.")
        # A text file may begin with a column named PAR1.
        if data.startswith((b"PAR1", b"PARE")) and b"\0" in data:
            header, rows = read_parquet(data)
            return Source(rows, None, header)
        check_shape(data.count(b"\n"), 1)
        rows, delimiter = split_rows(decode(data, encoding), decimal)
        return Source(join_ticker_header(rows), delimiter)


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a directory, not a file.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    check_bytes(path.stat().st_size)
    pieces: list[bytes] = []
    with path.open("rb") as file:
        # A pipe does not state its size.
        while piece := file.read(_BYTES_AT_A_TIME):
            pieces.append(piece)
            check_bytes(sum(map(len, pieces)))
    return b"".join(pieces)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows have no cycles, and searching millions of them for some doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
