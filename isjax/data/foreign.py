"""Turn Polars frames and NumPy's structured arrays into pandas, without importing Polars."""

from typing import Any

import numpy as np
import pandas as pd


def from_foreign(data: Any) -> Any:
    """A pandas frame or series for those types. Anything else is returned as it is."""
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame({name: _field(data[name], name) for name in data.dtype.names})
    if not any(kind.__module__.startswith("polars.") for kind in type(data).__mro__):
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _series(column) for column in data.get_columns()})
    return _series(data) if hasattr(data, "to_pandas") else data


def _series(column: Any) -> pd.Series:
    # An Enum orders its categories. A Categorical's order is an accident, so it is plain text.
    if str(column.dtype).startswith("Categorical"):
        column = column.cast(str)
    return column.to_pandas()


def _field(values: np.ndarray, name: str) -> pd.Series:
    if values.ndim != 1:
        raise ValueError(f"field {name!r} needs one value per row, but has shape {values.shape}.")
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    return pd.Series(values.astype(values.dtype.newbyteorder("=")))
