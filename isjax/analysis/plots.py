"""Pictures of a fit."""

import textwrap
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

if TYPE_CHECKING:
    from isjax.analysis.latent.result import SeriesFit

FIGURE_SIZE = (11, 4.5)
_INKS = "#14325c", "#a33b12", "#1d6b45", "#6b2d84", "#7a6200", "#00687a"
_TINT, _GREY = "#7db4e6b0", "#8c8c8c"


def plot_fit(fit: "SeriesFit", ax: Axes | None, level: float) -> Axes:
    data, smoothed = fit.model.observations(), fit.smoothed(level=level)
    shown = (process := fit.model.process(fit.params)).headline
    if ax is None:
        from matplotlib import pyplot  # it picks a screen, which a caller with axes may not have

        _, ax = pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")
    time, alone = _time_axis(data.index), smoothed.columns.nlevels == 1
    crowded = len(time) > 2000
    dots = 2 if crowded else 3 if len(time) > 300 else 5
    points, label = data, "observed"
    if shown == "volatility":
        points, label = (data - fit.params.get("mean", 0)).abs(), "absolute return"
    names = process.signal_names if shown == "signal" else process.series_names
    for name, ink in zip(names, cycle(_INKS)):
        own = smoothed if alone else smoothed[name]
        dot_colour, tint = (_GREY, _TINT) if alone else (f"{ink}80", f"{ink}40")
        labels = [label, f"{100 * level:g}% band", f"smoothed {shown}"] if alone else ["", "", name]
        if shown != "signal":
            style: dict[str, Any] = {"markersize": dots, "markeredgewidth": 0}
            ax.plot(time, points[name], ".", color=dot_colour, label=labels[0], **style)
        band = own["lower"], own["upper"]
        ax.fill_between(time, *band, color=tint, linewidth=0.5, zorder=2, label=labels[1])
        ax.plot(time, own["mean"], color=ink, linewidth=0.5 if crowded else 1, label=labels[2])
    title = fit.model.title + ("" if fit.converged else " (did not converge)")
    ax.set_title(textwrap.fill(title, 110), loc="left", parse_math=False)
    if shown == "volatility":
        ax.set_ylabel("standard deviation, in the returns' units")
        ax.set_ylim(bottom=0)
    else:
        ylabel = data.columns[0] if alone else f"smoothed {shown} and {100 * level:g}% band"
        ax.set_ylabel(ylabel, parse_math=False)
    if not np.issubdtype(time.dtype, np.datetime64):
        ax.set_xlabel(str(data.index.name or "period"))
    ax.margins(x=0.01)
    ax.spines[["top", "right"]].set_visible(False)
    place: Any = "upper left" if shown == "volatility" else "best"
    ax.legend(loc=place, frameon=False, markerscale=6 / dots, reverse=alone)
    return ax


def _time_axis(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return (
        index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(1, len(index) + 1)
    )
