"""From what the user passed to a series of returns."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from isjax._numerics.small import library_of
from isjax.data.foreign import from_foreign
from isjax.data.frame import as_frame
from isjax.data.series import as_series
from isjax.parameters.declaration import is_traced

# Fewer returns than this could all be positive by chance.
_ENOUGH_TO_TELL = 20
_NAMES = "return_0", "return_1"


class Returns(NamedTuple):
    """Traced values have no index, and their faults become a status."""

    values: Float[Array | np.ndarray, "..."]
    dates: pd.Index | None
    names: tuple[str, ...]
    # The table that they are the returns of, if there is one.
    prices: pd.DataFrame | None = None


def as_returns(values: Any, prices: bool) -> Returns:
    if is_traced(values):
        return Returns(_traced_returns(jnp.asarray(values, dtype=float), prices), None, ())
    given = as_series(values)
    series = _checked(given, prices)
    return Returns(
        series.to_numpy(), series.index, (), given.to_frame("return") if prices else None
    )


def as_pair_of_returns(values: Any, prices: bool) -> Returns:
    values = from_foreign(values)
    if isinstance(values, Mapping) and is_traced(list(values.values())):
        values = jnp.column_stack(list(values.values()))
    if is_traced(values):
        columns = _two_columns(jnp.asarray(values, float)).values()
        return Returns(
            jnp.column_stack([_traced_returns(y, prices) for y in columns]), None, _NAMES
        )
    frame = _pair(values)
    series = [_checked(frame[name], prices) for name in frame]
    return Returns(
        np.column_stack(series), series[0].index, tuple(frame.columns), frame if prices else None
    )


def with_returns(table: pd.DataFrame, prices: str) -> pd.DataFrame:
    """The table from its second row, with returns in its column of prices."""
    return table.iloc[1:].assign(**{prices: _log_returns(table[prices])})


def further_periods(old: pd.DataFrame, more: Any) -> pd.DataFrame:
    """Under the names of the table so far. Columns with other names count by their order."""
    frame = as_series(more, "more_data").to_frame() if old.shape[1] == 1 else _pair(more)
    return frame if set(frame.columns) == set(old.columns) else frame.set_axis(old.columns, axis=1)


def _pair(values: Any) -> pd.DataFrame:
    values = from_foreign(values)
    if not (isinstance(values, Mapping | str) or hasattr(values, "columns")):
        values = _two_columns(np.asanyarray(values))
    frame = as_frame(values, name="y")
    if frame.shape[1] != 2:
        raise ValueError(
            f"y must have two columns of returns, with any dates as its index; it has "
            f"{', '.join(map(repr, frame.columns))}."
        )
    if "correlation" in frame:
        raise ValueError("The name 'correlation' is that of the third state. Rename the column.")
    return pd.DataFrame({name: as_series(frame[name], str(name)) for name in frame})


def _two_columns(array: Any) -> dict[str, Any]:
    if array.shape[1:] != (2,):
        raise ValueError(f"y must have two columns, one for each series; got {array.shape}.")
    return dict(zip(_NAMES, array.T, strict=True))


def log_variance_moments(deviations: Float[np.ndarray, " time"]) -> tuple[float, float]:
    """Rough values for the mean and the variance of the log variance."""
    if len(np.unique(deviations)) < 2:
        raise ValueError("The returns do not vary, so they have no volatility to fit.")
    log_squares = 2 * np.log(np.abs(deviations[deviations != 0]))
    # log e^2 has this variance for a normal e.
    variance = np.clip(log_squares.var() - math.pi**2 / 2, 0.3, 3.0)
    return float(typical_log_variance(deviations)), float(variance)


def typical_log_variance(deviations: Any) -> Any:
    """From the median of log e^2 for a normal e, so outliers hardly move it. It may be traced."""
    library = library_of(deviations)
    sizes = library.where(deviations == 0, np.nan, abs(deviations))
    return library.nanmedian(2 * library.log(sizes)) + 0.7876


def _checked(series: pd.Series, prices: bool) -> pd.Series:
    if prices:
        return _log_returns(series)
    if (seen := series.dropna()).size >= _ENOUGH_TO_TELL and (seen > 0).all():
        warnings.warn(
            "Every value is positive, so these look like prices, not returns. To fit their log "
            "returns, pass prices=True (in the command, --prices).",
            stacklevel=4,
        )
    return series


def _log_returns(prices: pd.Series) -> pd.Series:
    """A missing price leaves both its own return and the next one missing."""
    if (bad := prices[prices <= 0]).size:
        label = bad.index.astype(str)[0]
        raise ValueError(
            f"Prices must be positive, but the value at {label} is {bad.iloc[0]:g}. "
            "If these are returns already, leave out prices=True (in the command, --prices)."
        )
    returns = 100 * prices.transform(np.log).diff().iloc[1:]
    if returns.isna().all():
        raise ValueError("A return takes two prices in a row, and there are none.")
    return returns


def _traced_returns(values: Array, prices: bool) -> Float[Array, " time"]:
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.size <= prices:
        raise ValueError(
            f"y must be one series with at least one return; got shape {values.shape}."
        )
    if not prices:
        return values
    impossible = (values <= 0) | jnp.isinf(values)
    return jnp.where(impossible[1:] | impossible[:-1], jnp.inf, 100 * jnp.diff(jnp.log(values)))
