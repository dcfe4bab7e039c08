"""Observations and bands, on the user's dates or labels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from isjax.plots.canvas import GREY, INK, TINT, literal

_DENSE_COUNT = 2000
_DAYS = 2  # their place among the formats of dates


def times_of(index: pd.Index) -> np.ndarray:
    """Labels that are neither dates nor numbers count from one."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if _is_numeric(index) else np.arange(1, len(index) + 1)


def label_time(axes: list[Axes], index: pd.Index) -> None:
    """For panels that are stacked, and zoom together."""
    for ax in axes:
        ax.margins(x=0.01)
        is_shared_already = len(ax.get_shared_x_axes().get_siblings(ax)) > 1
        if ax is not axes[0] and not is_shared_already:
            ax.sharex(axes[0])
    axis = axes[0].xaxis
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        axis.set_major_locator(locator := dates.AutoDateLocator())
        axis.set_major_formatter(formatter := dates.ConciseDateFormatter(locator))
        # Among days, a bare "15" does not say of which month.
        formatter.formats[_DAYS] = formatter.zero_formats[_DAYS] = "%d %b"
        formatter.offset_formats[_DAYS] = "%Y"
        return
    axes[-1].set_xlabel(literal(index.name or "period"))
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if not _is_numeric(index):
        labels = dict[float, str](enumerate(map(literal, index), 1))
        axis.set_major_formatter(lambda place, _: labels.get(place, ""))


def dot_size(count: int) -> int:
    return 2 if count > _DENSE_COUNT else 3 if count > 300 else 5


def draw_dots(ax: Axes, time: np.ndarray, values: Any, label: str, colour: str = GREY) -> None:
    style: dict[str, Any] = {"markersize": dot_size(len(time)), "markeredgewidth": 0}
    ax.plot(time, values, ".", color=colour, label=label, **style)


def draw_band(
    ax: Axes,
    time: np.ndarray,
    table: Any,
    labels: tuple[str, str],
    ink: str = INK,
    tint: str = TINT,
) -> None:
    """`labels` are those of the band and of the mean."""
    ends = table["lower"], table["upper"]
    ax.fill_between(time, *ends, color=tint, linewidth=0.5, zorder=2, label=labels[0])
    width = 0.5 if len(time) > _DENSE_COUNT else 1
    ax.plot(time, table["mean"], color=ink, linewidth=width, label=labels[1])


def points_behind(of: Any, data: pd.DataFrame, means: Any) -> tuple[pd.DataFrame, str]:
    """The data on the scale of a mean or a volatility, and their name."""
    if of == "volatility":
        return data.sub(means, axis=0).abs(), "absolute return"
    return data, "observed"


def _is_numeric(index: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(index)
