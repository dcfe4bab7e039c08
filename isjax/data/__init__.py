"""Tables, series and bundled data sets."""

from typing import TYPE_CHECKING

from isjax._lazy import on_first_use

if TYPE_CHECKING:
    from isjax.data.datasets import (
        cbpp,
        immunisation,
        sp500,
        train_tickets,
        van_drivers,
        verbal_aggression,
    )
    from isjax.data.files.reader import read_series, read_table
    from isjax.data.series import as_series

__all__ = [
    "as_series",
    "cbpp",
    "immunisation",
    "read_series",
    "read_table",
    "sp500",
    "train_tickets",
    "van_drivers",
    "verbal_aggression",
]

__getattr__, __dir__ = on_first_use(
    globals(),
    {
        "data.datasets": (
            "cbpp",
            "immunisation",
            "sp500",
            "train_tickets",
            "van_drivers",
            "verbal_aggression",
        ),
        "data.files.reader": ("read_series", "read_table"),
        "data.series": ("as_series",),
    },
)
