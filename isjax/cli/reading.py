"""Read the columns that formulas and flags name, under the names that they give them."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from isjax.data.column import loose_name
from isjax.data.files.downloads import warn_of_missing_prices
from isjax.data.files.panel import PanelFile
from isjax.data.files.reader import read_frame
from isjax.data.formulas.expressions import is_function, mentioned_column
from isjax.data.formulas.formula import parse
from isjax.data.formulas.text import names_in, split
from isjax.data.frame import absent_column, numeric_column
from isjax.data.future import future_rows
from isjax.models.linear.terms import SPECIAL


def read_inputs(
    file: Path,
    future: Path | None,
    formula: str,
    amounts: Sequence[str],
    future_sheet: str | None = None,
    **options: str | None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The data and the future. `amounts` are what --trials and --exposure say."""
    responses = parse(formula, SPECIAL).responses
    terms = split(formula, "~")[1][1]
    data = _read(file, terms, [*responses, *amounts], options)
    if future is None:
        if future_sheet is not None:
            raise ValueError("--future-sheet needs --future, the workbook that has the sheet.")
        return data, None
    return data, read_future(future, formula, amounts, data, **options | {"sheet": future_sheet})


def read_future(
    path: Path, formula: str, amounts: Sequence[str], data: pd.DataFrame, **options: str | None
) -> pd.DataFrame:
    with warnings.catch_warnings(record=True) as caught:
        future_options = {**options, "date_column": None, "after": data}
        try:
            coming = _read(path, split(formula, "~")[1][1], amounts, future_options)
        except ValueError as error:
            raise ValueError(str(error).replace(" --sheet", " --future-sheet")) from None
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", stacklevel=2)
    return coming


def read_returns(
    file: Path, column: str | None, terms: Sequence[str], prices: bool, **options: Any
) -> pd.DataFrame:
    """The column of returns or prices, and then those that the regressors' terms name."""
    if column is None:
        raise ValueError("With regressors, name the column of returns with --column.")
    header: list[str] = []
    sources: dict[str, str] = {}
    chosen: list[str] = []

    def wanted(names: list[str]) -> list[str]:
        header.extend(names)
        is_number = column not in names and column.isdecimal() and 0 < int(column) <= len(names)
        chosen.append(names[int(column) - 1] if is_number else column)
        chosen.extend(name for text in terms for name in names_in_value(text, header))
        sources.update(sources_of(chosen, header))
        return list(dict.fromkeys(sources.values()))

    frame = read_frame(file, wanted, categories=partial(categories_in, terms), **options)
    frame = renamed(frame, sources, header)
    for place, name in enumerate(chosen):
        if name not in frame and not (place and is_function(name)):
            raise absent_column(frame, name, "regressor" if place else "--column")
    if sources[chosen[0]] in map(sources.get, chosen[1:]):
        raise ValueError(
            f"{chosen[0]!r} is both --column and a regressor. For its past, use --lags."
        )
    frame = frame[list(sources)].assign(**{chosen[0]: numeric_column(frame, chosen[0], "--column")})
    if prices:
        warn_of_missing_prices(frame[chosen[0]])
    return frame


def read_future_columns(path: Path, data: pd.DataFrame, **options: str | None) -> pd.DataFrame:
    """The coming values of the regressors that follow the returns in `data`."""
    return read_future(path, "y ~ 1", list(data.columns[1:]), data, **options)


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
        mentioned = [name for text in values for name in names_in_value(text, header)]
        sources.update(sources_of([*mentioned, *names_in_code(terms, header)], header))
        return list(dict.fromkeys(sources.values()))

    frame = read_frame(path, wanted, categories=partial(categories_in, [terms]), **options)
    return renamed(frame, sources, header)


def read_panel(
    file: PanelFile,
    ids: Sequence[str],
    others: Sequence[str],
    terms: Sequence[str],
    choice: tuple[str, str] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data for the model, and each column that was read once, the ids first.

    `terms` are the model's regressors. `choice` names the choice and the alternatives.
    """
    sources = sources_of([*ids, *others], file.names)
    id_columns = [sources[name] for name in ids if name in sources]
    pair = None
    if choice and choice[0] in sources and choice[1] in sources:
        pair = sources[choice[0]], sources[choice[1]]
    inputs = file.read(sources.values(), id_columns, pair, categories_in(terms, file.names))
    return renamed(inputs, sources, file.names), inputs


def sources_of(names: Iterable[str], header: list[str]) -> dict[str, str]:
    """The column that each name stands for. It is for the model to refuse a name without one."""
    sources = {}
    for name in names:
        found = matches(name, header)
        if len(found) > 1 and found[0] != found[1]:
            raise ValueError(f"{name!r} could be the column {found[0]!r} or {found[1]!r}.")
        if found:
            sources[name] = found[0]
    return sources


def renamed(frame: pd.DataFrame, sources: dict[str, str], header: list[str]) -> pd.DataFrame:
    """The columns that were read, under the user's names for them."""
    columns = {name: frame[source] for name, source in sources.items() if source in frame}
    # The unread columns stay, empty, so that the message about a misspelt one can suggest them.
    unread = [name for name in header if name not in frame and name != frame.index.name]
    names = list(dict.fromkeys([*columns, *unread])) or header
    return pd.DataFrame(columns, frame.index).reindex(columns=names)


def matches(name: str, header: list[str]) -> list[str]:
    if name in header:
        return [name]
    return [each for each in header if loose_name(each) == loose_name(name)]


def names_in_value(text: str, header: list[str]) -> list[str]:
    """A response or an amount is a whole name, spaces and all, or else an expression."""
    if text in header:
        return [text]
    with suppress(ValueError):
        float(text)
        return []
    parts = list(names_in_code(text, header))
    # Loose matching drops hyphens, and `a - b` is not the column `ab`.
    is_code = bool(parts) and all(matches(part, header) for part in parts)
    return [text] if not is_code and matches(text, header) else parts


def categories_in(terms: Iterable[str], header: list[str]) -> set[str]:
    """The columns that stand in C(), whose cells may mix numbers and words."""
    inner = (
        name for text in terms for name in re.findall(r"\bC\(\s*(`[^`]+`|[\w.]+)\s*[,)]", text)
    )
    return {column for name in inner for column in matches(name.strip("`"), header)}


def names_in_code(text: str, header: list[str]) -> Iterator[str]:
    for name in names_in(text):
        if column := mentioned_column(name, header):
            yield column
        elif name.is_quoted or not (name.is_called or name.text.startswith("np.")):
            yield name.text
