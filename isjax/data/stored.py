"""Write the typed values of workbooks and Parquet files as cells that read back exactly."""

import datetime
import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from isjax.data.delimiter import Row, tidy
from isjax.data.numerals import StoredNumber


def as_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | Decimal):
        if not math.isfinite(value):
            return "" if math.isnan(value) else str(float(value))
        # Ids, years and counts are often stored as floats.
        is_whole = abs(float(value)) < 1e18 and value == int(value)
        return str(int(value)) if is_whole else StoredNumber(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def as_percentage(fraction: float) -> str:
    """0.07 as 7%. Multiplying the float would give 7.000000000000001."""
    return StoredNumber(f"{Decimal(repr(fraction)).scaleb(2):f}%")


def as_row(line: int, cells: list[str]) -> Row:
    plain = [cell if isinstance(cell, StoredNumber) else tidy(cell) for cell in cells]
    if "".join(cells).isascii():
        return Row(line, plain, plain)
    typed = [cell if isinstance(cell, StoredNumber) else tidy(cell, "NFC") for cell in cells]
    return Row(line, plain, typed)


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """A library that meets a damaged file may raise anything."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:120].rstrip(". ") or type(error).__name__
        raise ValueError(
            f"the file cannot be read as {kind} ({cause}). It may be damaged, incomplete or "
            "encrypted. Save it again, without a password."
        ) from None
