"""From what the user passed to a series of returns."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from isjax.data.series import as_series
from isjax.models.parameters import is_traced

# Fewer returns than this could all be positive by chance.
_ENOUGH_TO_TELL = 20


def as_returns(
    values: Any, prices: bool
) -> tuple[Float[Array | np.ndarray, " time"], pd.Index | None]:
    """The returns and their index. Traced values have none, and their faults become a status."""
    if is_traced(values):
        return _traced_returns(jnp.asarray(values, dtype=float), prices), None
    series = as_series(values)
    if prices:
        series = _log_returns(series)
    elif (seen := series.dropna()).size >= _ENOUGH_TO_TELL and (seen > 0).all():
        warnings.warn(
            "Every value is positive, so these look like prices, not returns. To fit their log "
            "returns, pass prices=True (in the command, --prices).",
            stacklevel=3,
        )
    return series.to_numpy(), series.index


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
