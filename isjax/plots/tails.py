"""The tail of importance weights."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from scipy.special import boxcox, softmax

from isjax import diagnostics
from isjax.inference.is2 import HARMLESS_WEIGHT, LARGEST_K
from isjax.plots import canvas
from isjax.plots.canvas import ACCENT, GREY, INK
from isjax.results.offers import offers

FINITE_VARIANCE, NAMED_UNITS = 0.5, 3


def weights(source: Any, *, ax: Axes | None = None, figure: FigureBase | None = None) -> Axes:
    """Draw the largest importance weights, and the Pareto law that is fitted to them.

    Args:
        source: A posterior of IS2 or NUTS, or a vector of log weights. Or the table of
            `isjax.diagnostics.diagnose`, for which it draws each unit's Pareto k against its ESS.
        ax, figure: Axes, or an empty figure.
    """
    if isinstance(source, pd.DataFrame) and {"ess", "pareto_k"} <= set(source):
        [ax] = canvas.panels(1, ax, figure)
        _draw_units(ax, source)
        return ax
    log_weights, shape = _log_weights_and_shape(source)
    [ax] = canvas.panels(1, ax, figure)
    _draw_tail(ax, softmax(log_weights) * len(log_weights), shape)
    return ax


def _log_weights_and_shape(source: Any) -> tuple[np.ndarray, float]:
    if "draws" in offers(source):
        if math.isnan(source.pareto_k):
            raise ValueError(
                f"The draws of {source.sampler} have no importance weights. "
                "See the ESS in its summary, or sample with is2."
            )
        return source._diagnosis.drawn.weighted.log_weights, source.pareto_k
    if isinstance(source, pd.DataFrame) or not np.ndim(source):
        raise TypeError(
            "weights is for a posterior, log weights, or the table of diagnose. For a fit, give it "
            "isjax.diagnostics.diagnose(fit.model, fit.params, jax.random.key(0))."
        )
    if math.isnan(shape := diagnostics.pareto_k(source)):
        raise ValueError(f"A tail needs at least 21 weights; got {len(source)}.")
    return np.asarray(source, float), shape


def _draw_tail(ax: Axes, relative: np.ndarray, shape: float) -> None:
    draws, descending = len(relative), np.sort(relative)[::-1]
    # The tail is the one to which `pareto_k` fits.
    count = math.ceil(min(draws / 5, 3 * math.sqrt(draws)))
    tail, threshold, ranks = descending[:count], descending[count], np.arange(count) + 0.5
    ax.plot(tail, ranks / draws, ".", color=INK, label=f"the {count} largest")
    if math.isfinite(shape):
        excesses = boxcox(count / ranks, shape)
        fitted = threshold + excesses * np.median(tail - threshold) / np.median(excesses)
        ax.plot(fitted, ranks / draws, color=ACCENT, linewidth=1, label="Pareto law with this k")
    ax.set(yscale="log", xlabel="weight, over the mean weight", ylabel="share of draws above it")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    if tail[0] > 10 * threshold > 0:
        ax.set_xscale("log")
    size = draws**2 / (relative**2).sum()
    verdict = _verdict(shape, tail[0])
    canvas.heading(ax, f"Pareto k {shape:z.2f}: {verdict}\nESS {size:,.0f} of {draws:,} draws")
    ax.legend(frameon=False, loc="upper right")


def _verdict(shape: float, largest: float) -> str:
    if shape < FINITE_VARIANCE:
        return "a light tail" if shape > -math.inf else "the largest weights are equal"
    if shape <= LARGEST_K:
        return "a heavy tail, but usable"
    if largest <= HARMLESS_WEIGHT:
        return f"a heavy tail, but no weight is over {HARMLESS_WEIGHT} times the mean"
    return "too heavy a tail to trust"


def _draw_units(ax: Axes, table: pd.DataFrame) -> None:
    shown = table[np.isfinite(table["pareto_k"])]
    size = 9 if len(shown) < 300 else 3
    ax.plot(shown["ess"], shown["pareto_k"], ".", color=INK, markersize=size, markeredgewidth=0)
    ax.axhline(LARGEST_K, color=ACCENT, linewidth=1, label=f"unreliable above {LARGEST_K}")
    ax.axhline(FINITE_VARIANCE, color=GREY, linewidth=1, label="no variance above 0.5")
    if len(table) > 1:
        for unit, row in shown.nlargest(NAMED_UNITS, "pareto_k").iterrows():
            place = row["ess"], row["pareto_k"]
            ax.annotate(canvas.literal(unit), place, (4, 3), textcoords="offset points")
    title = f"Pareto k {table['pareto_k'].iloc[0]:z.2f}"
    if len(table) > 1:
        heavy = (table["pareto_k"] > LARGEST_K).sum()
        title = f"Pareto k is above {LARGEST_K} in {heavy:,} of {len(table):,} units"
    if hidden := len(table) - len(shown):
        title += f"\nNot drawn: {hidden:,} without a finite k"
    canvas.heading(ax, title)
    ax.set(xlabel="effective sample size", ylabel="Pareto k")
    canvas.legend_above(ax)
