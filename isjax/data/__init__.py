"""Tables, series and bundled data sets."""

from isjax.data.datasets import sp500
from isjax.data.series import as_series
from isjax.data.table import read_series, read_table

__all__ = ["as_series", "read_series", "read_table", "sp500"]
