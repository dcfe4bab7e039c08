"""Read the columns that a formula needs, under the names that it gives them."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from isjax.data.column import loose_name
from isjax.data.expressions import mentioned_column
from isjax.data.formula import parse
from isjax.data.formula_text import names_in, split
from isjax.data.future import future_rows
from isjax.data.table import read_frame
from isjax.models.series.terms import SPECIAL


def read_inputs(
    file: Path, future: Path | None, formula: str, amounts: Sequence[str], **options: str | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The data and the future. `amounts` are what --trials and --exposure say."""
    responses = parse(formula, SPECIAL).responses
    terms = split(formula, "~")[1][1]
    data = _read(file, terms, [*responses, *amounts], options)
    if future is None:
        return data, None
    with warnings.catch_warnings(record=True) as remarks:
        coming = _read(future, terms, amounts, {**options, "date_column": None, "after": data})
    for remark in remarks:
        warnings.warn(f"{future}: {remark.message}", stacklevel=2)
    return data, coming


def coming_years(data: pd.DataFrame, steps: int | None) -> pd.DataFrame | None:
    """Where the dates are years and a regressor too, its future needs no file."""
    index, name = data.index, data.index.name
    is_yearly = isinstance(index, pd.DatetimeIndex) and name in data
    if steps is None or not is_yearly or not (data[name] == pd.DatetimeIndex(index).year).all():
        return None
    dates = future_rows(index, steps, None).index
    return pd.DataFrame({name: dates.year}, dates) if isinstance(dates, pd.DatetimeIndex) else None


def _read(path: Path, terms: str, values: Sequence[str], options: dict[str, Any]) -> pd.DataFrame:
    header: list[str] = []
    sources: dict[str, str] = {}

    def wanted(names: list[str]) -> list[str]:
        header.extend(names)
        mentioned = [name for text in values for name in _names_in_value(text, header)]
        for name in [*mentioned, *_names_in_code(terms, header)]:
            matches = _matches(name, header)
            if len(matches) > 1:
                raise ValueError(f"{name!r} could be the column {matches[0]!r} or {matches[1]!r}.")
            if matches:
                sources[name] = matches[0]
        return list(dict.fromkeys(sources.values()))

    frame = read_frame(path, wanted, **options)
    columns = {name: frame[source] for name, source in sources.items() if source in frame}
    # The unread columns stay, empty, so that the message about a misspelt one can suggest them.
    unread = [name for name in header if name not in frame and name != frame.index.name]
    names = list(dict.fromkeys([*columns, *unread])) or header
    return pd.DataFrame(columns, frame.index).reindex(columns=names)


def _matches(name: str, header: list[str]) -> list[str]:
    if name in header:
        return [name]
    return [each for each in header if loose_name(each) == loose_name(name)]


def _names_in_value(text: str, header: list[str]) -> list[str]:
    """A response or an amount is a whole name, spaces and all, or else an expression."""
    if text in header:
        return [text]
    with suppress(ValueError):
        float(text)
        return []
    parts = list(_names_in_code(text, header))
    # Loose matching drops hyphens, and `a - b` is not the column `ab`.
    is_code = bool(parts) and all(_matches(part, header) for part in parts)
    return [text] if not is_code and _matches(text, header) else parts


def _names_in_code(text: str, header: list[str]) -> Iterator[str]:
    for name in names_in(text):
        if column := mentioned_column(name, header):
            yield column
        elif name.is_quoted or not (name.is_called or name.text.startswith("np.")):
            yield name.text
