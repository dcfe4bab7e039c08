"""The largest files that are read, and a refusal of larger ones before they fill the memory."""

import os

MAX_BYTES = 2_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 100_000_000
# What the reader holds at its peak.
_BYTES_PER_ROW, _BYTES_PER_CELL = 250, 70
_ADVICE = "Save only the rows and columns that the model needs."


def check_bytes(size: int, subject: str = "the file") -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{subject} is over the limit of {MAX_BYTES / 1e9:g} GB. {_ADVICE}")


def check_shape(rows: int, columns: int) -> None:
    cells = rows * columns
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise ValueError(f"the table has {count:,} {unit}; the limit is {limit:,}. {_ADVICE}")
    needed, memory = rows * _BYTES_PER_ROW + cells * _BYTES_PER_CELL, _memory()
    if 0 < memory < needed:
        raise ValueError(
            f"the table's {cells:,} cells need about {needed / 1e9:.1f} GB of memory, "
            f"and this computer has {memory / 1e9:.1f} GB. {_ADVICE}"
        )


def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 0  # Windows does not say.
