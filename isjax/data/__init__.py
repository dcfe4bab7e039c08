"""Tables, series and bundled data sets."""

from isjax.data.datasets import cbpp, sp500, train_tickets, van_drivers
from isjax.data.series import as_series
from isjax.data.table import read_series, read_table

__all__ = [
    "as_series",
    "cbpp",
    "read_series",
    "read_table",
    "sp500",
    "train_tickets",
    "van_drivers",
]
