"""Pictures of a fit."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from isjax.analysis.result import Fit

FIGURE_SIZE = (11, 4.5)
_INK, _TINT, _GREY = "#14325c", "#7db4e6b0", "#8c8c8c"


def plot_volatility(fit: "Fit", ax: Axes | None, level: float) -> Axes:
    volatility = fit.volatility(level)
    if ax is None:
        from matplotlib import pyplot  # it picks a screen, which a caller with axes may not have

        _, ax = pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")
    time = _time_axis(volatility.index)
    sizes = (fit.model.observations() - fit.params.get("mean", 0)).abs()
    crowded = len(time) > 2000
    dots = 2 if crowded else 3
    ax.plot(
        time, sizes, ".", color=_GREY, markersize=dots, markeredgewidth=0, label="absolute return"
    )
    band = volatility["lower"], volatility["upper"]
    ax.fill_between(
        time, *band, color=_TINT, linewidth=0.5, zorder=2, label=f"{100 * level:g}% band"
    )
    ax.plot(
        time,
        volatility["volatility"],
        color=_INK,
        linewidth=0.5 if crowded else 1,
        label="smoothed volatility",
    )
    ax.set_title(fit.model.title + ("" if fit.converged else " (did not converge)"), loc="left")
    ax.set_ylabel("standard deviation, in the returns' units")
    if not np.issubdtype(time.dtype, np.datetime64):
        ax.set_xlabel(str(volatility.index.name or "observation"))
    ax.margins(x=0.01)
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", frameon=False, markerscale=6 / dots, reverse=True)
    return ax


def save_plot(fit: "Fit", path: Path) -> None:
    figure = Figure(FIGURE_SIZE, dpi=150, layout="constrained")
    fit.plot(figure.subplots())
    figure.savefig(path)


def _time_axis(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return (
        index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(1, len(index) + 1)
    )
