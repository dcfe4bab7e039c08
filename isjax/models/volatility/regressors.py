"""From what the user passed as regressors to one table with the returns, and on to a `Design`."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from isjax._messages import shown
from isjax.data.foreign import from_foreign
from isjax.data.formulas.formula import Formula, Regressors, columns_in, parse
from isjax.data.frame import as_frame, as_table
from isjax.data.series import as_series
from isjax.data.time_index import arrange_in_time, format_label
from isjax.models.volatility.design import INTERCEPT, Design, lag_name, variance_name
from isjax.models.volatility.returns import further_periods
from isjax.parameters.declaration import is_traced

# The equations and the priors know a parameter by its name, whether or not this model has it.
_RESERVED = re.compile(r"(mean|c|phi|sigma|rho|nu|nu_state|skew)(\[\d+\])?")
# The columns of an array are numbered after these letters.
_LETTERS = {"mean": "x", "variance": "z"}


class Joined(NamedTuple):
    """The returns or the prices, and the regressors' columns."""

    table: pd.DataFrame
    response: str
    # `mean` and `variance` as they apply to this table: a flag, a formula or a list of names.
    arguments: dict[str, Any]


class Reader(NamedTuple):
    """What it takes to read any rows of such a table."""

    response: str
    has_intercept: bool
    in_mean: Regressors
    in_variance: Regressors
    lags: int
    # The number of rows from which it learnt any categories or transforms.
    coded_rows: int | None

    @classmethod
    def of(cls, joined: Joined, frame: pd.DataFrame, lags: int) -> "Reader":
        mean, variance = (formula_of(joined.arguments[role], frame) for role in _LETTERS)
        if not variance.intercept and joined.arguments["variance"] is not None:
            raise ValueError(
                'The log variance always has the level c. To hold it, use fixed={"c": 0}.'
            )
        sides = [Regressors.of(f.regressors, frame, f.intercept) for f in (mean, variance)]
        taken = {*map(lag_name, range(1, min(lags, len(frame)) + 1))}
        taken |= {*map(variance_name, sides[1].names)}
        for name in sides[0].names:
            if _RESERVED.fullmatch(name) or name in taken:
                raise ValueError(
                    f"The regressor {name!r} has the name of a parameter of the volatility model. "
                    "Rename the column."
                )
        is_plain = all(list(side.names) == side.columns for side in sides)
        rows = None if is_plain else len(frame)
        return cls(joined.response, mean.intercept, sides[0], sides[1], lags, rows)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.in_mean.columns, *self.in_variance.columns]))

    def design(self, frame: pd.DataFrame) -> Design:
        """Without the lags."""
        ones = np.ones((len(frame), int(self.has_intercept)))
        return Design(
            np.hstack([ones, self.in_mean.matrix(frame)]),
            self.in_variance.matrix(frame),
            (INTERCEPT,) * self.has_intercept + self.in_mean.names,
            tuple(map(variance_name, self.in_variance.names)),
        )

    def require_known(self, frame: pd.DataFrame, needed: Any, advice: str) -> None:
        for name, missing in (
            self.in_mean.missing(frame) | self.in_variance.missing(frame)
        ).items():
            if (absent := missing & needed).any():
                row = format_label(frame.index[int(absent.argmax())])
                raise ValueError(f"The regressor {name!r} is missing in row {row}{advice}")

    def further_periods(self, old: pd.DataFrame, more: Any) -> pd.DataFrame:
        """A lone column beside the regressors holds the returns, whatever its name."""
        if not self.columns:
            return further_periods(old, more)
        if not _is_table(more := from_foreign(more)):
            raise ValueError(
                f"more_data must be a table with the returns and the regressors: "
                f"{', '.join(map(repr, old.columns))}."
            )
        frame = as_frame(more, name="more_data")
        others = [name for name in frame if name not in self.columns]
        return frame.rename(columns={others[0]: self.response}) if len(others) == 1 else frame


def formula_of(given: Any, frame: pd.DataFrame) -> Formula:
    """Of a flag, the right side of a formula, or a list of columns and terms."""
    if not is_named(given):
        return Formula((), (), "", bool(given))
    if not isinstance(given, str):
        given = " + ".join(["1", *(f"`{k}`" if k in frame else k for k in given)])
    return parse(f"y ~ {given.strip().removeprefix('~')}", ())


def is_flag(given: Any) -> bool:
    return isinstance(given, bool | np.bool_)


def joined(y: Any, prices: bool, mean: Any, variance: Any) -> Joined:
    """Each of `mean` and `variance` is a table or an array, or it names columns of `y`."""
    arguments = {"mean": bool(mean) if is_flag(mean) else mean, "variance": variance}
    given = {"mean": mean} if not is_flag(mean) else {}
    given |= {} if variance is None else {"variance": variance}
    if is_traced(jax.tree.leaves([*given.values(), y if isinstance(y, Mapping) else None])):
        raise ValueError(
            "Only y may be traced, as one array. Build each model outside jit, then stack them "
            "with jax.tree.map."
        )
    named = {role: value for role, value in given.items() if is_named(value)}
    y = np.zeros(np.shape(y)) if is_traced(y) else from_foreign(y)
    has_columns = bool(named) and _is_table(y)
    own = as_frame(y, name="y") if has_columns else as_series(y).to_frame()
    table = own.copy() if has_columns else own.iloc[:, :0].copy()
    for role, value in given.items():
        if role in named:
            arguments[role] = value if isinstance(value, str) else list(map(str, value))
            continue
        columns = _on_rows_of(y, own.index, value, role, prices)
        arguments[role] = list(columns.columns)
        for name, column in columns.items():
            if "`" in str(name):
                raise ValueError(f"The name of the regressor {name!r} has a backtick. Rename it.")
            if name in table and not table[name].equals(column):
                raise ValueError(f"Two different columns are called {name!r}. Rename one of them.")
            table[name] = column
    terms = [formula_of(value, table).regressors for value in arguments.values()]
    used = columns_in("~" + " + ".join(terms), list(table.columns))
    if has_columns:
        response = _the_other_column(own, table, used, terms)
        values = as_series(own[response], response)
    else:
        values = own.iloc[:, 0]
        has_name = bool(used) and values.name not in ("y", *used)
        response = str(values.name) if has_name else "return"
        while response in used:
            response += "_"
    table = table[used].copy()
    table.insert(0, response, values.to_numpy())
    return Joined(table, response, arguments)


def _the_other_column(
    own: pd.DataFrame, table: pd.DataFrame, used: list[str], terms: list[str]
) -> str:
    if len(others := [name for name in own.columns if name not in used]) == 1:
        return others[0]
    for text in terms:
        # A misspelt name is the likelier cause.
        Regressors.of(text, table, True)
    raise ValueError(
        "Beside the regressors, y must have one column, for the returns; it has "
        f"{', '.join(map(repr, others)) or 'none'}."
    )


def is_named(given: Any) -> bool:
    is_listed = isinstance(given, list | tuple | pd.Index)
    return isinstance(given, str) or (is_listed and all(isinstance(k, str) for k in given))


def _is_table(values: Any) -> bool:
    return isinstance(values, pd.DataFrame | Mapping)


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _labels_of(values: Any) -> pd.Index | None:
    parts = values.values() if isinstance(values, Mapping) else [values]
    return next((p.index for p in parts if isinstance(p, pd.Series | pd.DataFrame)), None)


def _as_columns(values: Any, role: str) -> Any:
    if _is_table(values):
        return values
    if isinstance(values, pd.Series):
        return values.to_frame(f"{_LETTERS[role]}_0" if values.name in (None, "") else values.name)
    try:
        array: np.ndarray = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError):
        array = np.zeros(())
    if array.ndim not in (1, 2):
        flags = "True, False, " if role == "mean" else ""
        raise ValueError(
            f"{role} must be {flags}a table or an array of regressors, or names of columns of y; "
            f"got {shown(values)}."
        )
    return {f"{_LETTERS[role]}_{i}": column for i, column in enumerate(np.atleast_2d(array.T))}


def _on_rows_of(y: Any, index: pd.Index, values: Any, role: str, prices: bool) -> pd.DataFrame:
    """By their labels if both have them, and else in the order in which both were given."""
    values, labels = _as_columns(from_foreign(values), role), _labels_of(y)
    table = as_frame(values, name=role) if _is_dated(index) else as_table(values, role)
    is_numbered = [each.dtype.kind in "iu" for each in (index, table.index)]
    has_labels = _is_dated(table.index) or _labels_of(values) is not None
    if (labels is not None or _is_dated(index)) and has_labels and len(set(is_numbered)) == 1:
        return _by_label(table, index, role)
    count = len(index if labels is None else labels)
    if len(table) not in (count, count - prices):
        raise ValueError(f"{role} has {len(table):,} rows, and y has {count:,}. Give one for each.")
    # The first price has no return, so it needs no regressors.
    table = table.reset_index(drop=True).reindex(range(len(table) - count, len(table)))
    if labels is None or labels.equals(index):
        return table.set_axis(index)
    with warnings.catch_warnings():
        # Those about the dates were given for y.
        warnings.simplefilter("ignore", UserWarning)
        return arrange_in_time(table.set_axis(labels), role).reindex(index)


def _by_label(table: pd.DataFrame, index: pd.Index, role: str) -> pd.DataFrame:
    """A row that it lacks is missing, which is refused later if the return counts."""
    if table.index.equals(index):
        return table.set_axis(index)
    if table.index.has_duplicates:
        label = format_label(table.index[table.index.duplicated()][0])
        raise ValueError(f"{role} has the row {label} more than once.")
    if not index.isin(table.index).any():
        spans = (
            f"{format_label(each[0])} to {format_label(each[-1])} ({each.dtype})"
            for each in (table.index, index)
        )
        raise ValueError(
            f"{role} is on other dates or labels than y: {', against '.join(spans)}. Give both "
            "the same index."
        )
    return table.reindex(index)
