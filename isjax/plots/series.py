"""A series over time: its smoothed states, its forecast, and a fit in one panel."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from isjax.mle.series_fit import SeriesFit
from isjax.models.process import Process
from isjax.plots import canvas, timeline
from isjax.plots.canvas import GREY, INK, INKS, PALE, TINT, literal
from isjax.plots.results import (
    SeriesResult,
    Tables,
    by_name,
    chosen,
    lone_name,
    process_of,
    require,
)
from isjax.results.bands import require_whole
from isjax.results.states.quantities import Of
from isjax.results.states.selection import is_internal

MOST_PANELS = 24
INNER_LEVEL = 0.5
VOLATILITY_UNITS = "standard deviation, in the returns' units"


def states(
    result: SeriesResult,
    of: Of | None = None,
    level: float = 0.9,
    *,
    ax: canvas.Target = None,
    only: str | Sequence[str] | None = None,
    figure: FigureBase | None = None,
) -> Any:
    """Draw what `smoothed` gives, with a panel for each series, component or state.

    Args:
        result: A fit or a posterior of a series.
        of, level: As in `smoothed`. For two series of returns, the default adds their correlation.
        ax: Axes, one for each panel.
        only: The names to draw. The default leaves out constants, and states that only carry a
            term from one period to the next.
        figure: An empty figure, in place of `ax`.

    Returns:
        The axes, or an array of them if there are several.
    """
    require(result, "states", "a fit or a posterior of a series")
    data, process = result.model.observations(), process_of(result)
    kind = process.headline if of is None else of
    tables = by_name(result.smoothed(kind, level), lone_name(process, kind))
    if any(len(table) != len(data) for table in tables.values()):
        raise ValueError("To be drawn over time, the function must return a row for each period.")
    kinds = dict.fromkeys(tables, kind)
    if of is None and process.has_correlation:
        name = "correlation" + "_" * ("correlation" in tables)
        tables[name], kinds[name] = result.smoothed("correlation", level), "correlation"
    names = _informative(tables, process, kind) if only is None else chosen(tables, only)
    if len(names) > MOST_PANELS:
        raise ValueError(f"{len(names)} panels are too many to read. Choose some with only=[...].")

    axes, time = canvas.panels(len(names), ax, figure), timeline.times_of(data.index)
    for panel, name in zip(axes, names, strict=True):
        if kinds[name] == "mean" or kinds[name] == process.headline == "volatility":
            points, label = timeline.points_behind(kind, data, process.means)
            timeline.draw_dots(panel, time, points[name], label)
        timeline.draw_band(panel, time, tables[name], (canvas.band_name(level), "smoothed"))
        _name_panel(panel, name, kinds[name], canvas.caveat(result))
    timeline.label_time(axes, data.index)
    canvas.legend_above(axes[0])
    return canvas.one_or_all(axes)


def _name_panel(ax: Axes, name: str, of: Of, ending: str) -> None:
    is_of_a_series = of in ("mean", "volatility", "signal")
    title = f"{str(of).capitalize()} of {name}" if is_of_a_series else str(name)
    titles = {"correlation": "Correlation", "observation": f"Forecast of {name}"}
    canvas.heading(ax, titles.get(str(of), title) + ending, 55)
    if of == "volatility":
        ax.set_ylabel("standard deviation")
        ax.set_ylim(bottom=0)


def _informative(tables: Tables, process: Process, of: Of) -> list[str]:
    if of == "states":
        names = [name for name in tables if not is_internal(name, process.series_names)]
    else:
        names = [name for name in tables if of != "components" or not _is_constant(tables[name])]
    return names or list(tables)


def _is_constant(table: pd.DataFrame) -> bool:
    ends = table[["lower", "upper"]].to_numpy()
    return np.allclose(ends, ends[0], rtol=1e-12, atol=0)


def forecast(
    result: SeriesResult,
    steps: int | None = None,
    future: Any = None,
    *,
    ax: canvas.Target = None,
    of: Of = "observation",
    level: float = 0.9,
    recent: int | None = None,
    figure: FigureBase | None = None,
) -> Any:
    """Draw the forecast's mean, its band and a 50% band within that, with a panel for each series.

    Args:
        result: A fit or a posterior of a series.
        steps, future, of, level: As in the result's `forecast`. The past is the data for
            "observation", and otherwise the smoothed quantity.
        recent: How many past periods to show. The default is four times the steps, and at least 40.
        ax, figure: As in `states`, and so is what it returns.
    """
    require(result, "forecast", "a fit or a posterior of a series")
    if recent is not None:
        require_whole("recent", recent, 1, 10**9)
    data = result.model.observations()
    name = lone_name(process_of(result), of)
    levels = [level, INNER_LEVEL] if level > INNER_LEVEL else [level]
    fans = {p: by_name(result.forecast(steps, future, of=of, level=p), name) for p in levels}
    coming = next(iter(fans[level].values())).index
    count = min(recent or max(4 * len(coming), 40), len(data))
    smoothed = {} if of == "observation" else by_name(result.smoothed(of, level), name)
    index = _joined_index(data.index[-count:], coming)
    before, after = np.split(timeline.times_of(index), [count])

    axes = canvas.panels(len(fans[level]), ax, figure)
    for panel, name in zip(axes, fans[level], strict=True):
        past = (smoothed or data)[name][-count:]
        if smoothed:
            timeline.draw_band(panel, before, past, ("", "smoothed"), GREY, "#ddd")
        else:
            panel.plot(before, past, ".-", color=GREY, linewidth=0.8, label="observed")
        _draw_fan(panel, after, {p: tables[name] for p, tables in fans.items()})
        _name_panel(panel, name, of, canvas.caveat(result))
    timeline.label_time(axes, index)
    canvas.legend_above(axes[0])
    return canvas.one_or_all(axes)


def _draw_fan(ax: Axes, time: np.ndarray, tables: dict[float, pd.DataFrame]) -> None:
    marker = "." if len(time) <= 40 else ""
    mean = next(iter(tables.values()))["mean"]
    ax.plot(time, mean, marker=marker, color=INK, linewidth=1.2, label="forecast", zorder=3)
    for (level, table), tint in zip(tables.items(), (PALE, TINT), strict=False):
        ends, label = (table["lower"], table["upper"]), canvas.band_name(level)
        if len(time) == 1:
            ax.vlines(time, *ends, color=tint, linewidth=8, label=label)
        else:
            ax.fill_between(time, *ends, color=tint, linewidth=0, label=label)


def _joined_index(past: pd.Index, coming: pd.Index) -> pd.Index:
    """Labels that follow no pattern cannot be continued, so both parts are then counted."""
    if past.dtype.kind == coming.dtype.kind and past.dtype != object and coming[0] > past[-1]:
        return past.append(coming).rename(past.name)
    return pd.RangeIndex(1 - len(past), len(coming) + 1, name="periods after the data")


def plot_fit(fit: SeriesFit, ax: Axes | None, level: float) -> Axes:
    data, smoothed = fit.model.observations(), fit.smoothed(level=level)
    shown = (process := fit.model.process(fit.params)).headline
    [ax] = canvas.panels(1, ax)
    time, alone = timeline.times_of(data.index), smoothed.columns.nlevels == 1
    (points, label), band = (
        timeline.points_behind(shown, data, process.means),
        canvas.band_name(level),
    )
    names = process.signal_names if shown == "signal" else process.series_names
    handles = []
    for name, ink in zip(names, cycle(INKS)):
        dot_colour, tint = (GREY, TINT) if alone else (f"{ink}80", f"{ink}40")
        if shown != "signal":
            timeline.draw_dots(ax, time, points[name], label, dot_colour)
        table = smoothed if alone else smoothed[name]
        timeline.draw_band(ax, time, table, (band, f"smoothed {shown}"), ink, tint)
        handles.append(ax.lines[-1])
    canvas.heading(ax, fit.model.title + canvas.caveat(fit))
    if shown == "volatility":
        ax.set_ylabel(VOLATILITY_UNITS)
        ax.set_ylim(bottom=0)
    else:
        ax.set_ylabel(literal(data.columns[0]) if alone else f"smoothed {shown} and {band}")
    timeline.label_time([ax], data.index)
    entries: Any = () if alone else (handles, list(map(literal, names)))
    place: Any = "upper left" if shown == "volatility" else "best"
    scale = 6 / timeline.dot_size(len(time))
    ax.legend(*entries, loc=place, frameon=False, markerscale=scale, reverse=alone)
    return ax
