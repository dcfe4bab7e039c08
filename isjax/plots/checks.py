"""Checks of the residuals of a series or a mixed model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from scipy.special import betaincinv, ndtri

from isjax.mle.panel_fit import PanelFit
from isjax.mle.series_fit import SeriesFit
from isjax.plots import canvas, timeline
from isjax.plots.canvas import ACCENT, GREY, INK, PALE
from isjax.plots.results import by_name, require

FEWEST, MOST_LAGS = 4, 40
_TAILS = np.array([0.025, 0.975])
_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_IN_A_GROUP, _MOST_GROUPS = 50, 10
# Means under the log link that span this ratio get a logarithmic axis.
_WIDE = 30
_REFERENCE = "shaded: where 95% should fall"


def residuals(fit: SeriesFit | PanelFit, *, figure: FigureBase | None = None) -> Any:
    """Draw the normal residuals over time, their quantiles, and two sets of autocorrelations.

    Those of the squares show volatility that the model has missed. Each series has four panels,
    and each band holds a point with probability 95% if the model is right. A mixed model has two:
    the residuals against the fitted values, and their quantiles.

    Args:
        fit: A fit of a series or of a mixed model.
        figure: An empty figure.

    Returns:
        The figure.
    """
    if isinstance(fit, PanelFit) and "choices" not in fit.model.offers:
        return _of_mixed_model(fit, figure)
    require(fit, "residuals", "what isjax.fit gives for a series or a mixed model")
    assert isinstance(fit, SeriesFit)
    tables = by_name(fit.residuals(), fit.model.process(fit.params).series_names[0])
    for name, table in tables.items():
        _require_enough(name, table)
    axes = canvas.panels(4 * len(tables), figure=figure, columns=2, row_height=3)
    for place, (name, table) in enumerate(tables.items()):
        over_time, quantiles, plain, squared = axes[4 * place : 4 * place + 4]
        normal = table["normal"].where(np.isfinite(table["normal"]))
        _draw_over_time(over_time, normal, np.isinf(table["normal"]).to_numpy())
        _draw_quantiles(quantiles, np.sort(normal.dropna()))
        _draw_autocorrelations(plain, normal.to_numpy())
        _draw_autocorrelations(squared, normal.to_numpy() ** 2)
        canvas.heading(over_time, f"Residuals of {name}{canvas.caveat(fit)}", 55)
        canvas.heading(quantiles, f"Normal quantiles ({_REFERENCE})")
        canvas.heading(plain, "Autocorrelation of the residuals")
        canvas.heading(squared, "Autocorrelation of their squares")
    return axes[0].figure


def _of_mixed_model(fit: PanelFit, figure: FigureBase | None) -> Any:
    name, table = fit.model.observations().columns[0], fit.residuals().dropna(subset="normal")
    _require_enough(name, table)
    against, quantiles = canvas.panels(2, figure=figure, columns=2)
    fitted, normal = table["fitted"].to_numpy(), table["normal"].to_numpy()
    is_finite = np.isfinite(normal)
    _draw_scatter(against, fitted, np.where(is_finite, normal, np.nan), np.isinf(normal))
    _draw_quartiles(against, fitted[is_finite], normal[is_finite])
    if fit.model.families[0].link.is_multiplicative and 0 < _WIDE * fitted.min() < fitted.max():
        against.set_xscale("log")
    against.set_xlabel("fitted value, at the same draw of the effects")
    _draw_quantiles(quantiles, np.sort(normal[is_finite]))
    canvas.heading(against, f"Residuals of {name}{canvas.caveat(fit)}", 55)
    canvas.heading(quantiles, f"Normal quantiles ({_REFERENCE})")
    return against.figure


def _require_enough(name: str, table: pd.DataFrame) -> None:
    if np.isfinite(table["normal"]).sum() < FEWEST:
        raise ValueError(f"{name} has fewer than {FEWEST} residuals, too few to check.")


def _draw_quartiles(ax: Axes, fitted: np.ndarray, normal: np.ndarray) -> None:
    """In groups of neighbours, since a cloud of dots hides a trend or a changing spread."""
    if (count := min(len(fitted) // _LEAST_IN_A_GROUP, _MOST_GROUPS)) < 2:
        return
    # Equal fitted values stay together, whatever the order of their rows.
    groups = np.searchsorted(np.quantile(fitted, np.arange(1, count) / count), fitted)
    members = [groups == group for group in np.unique(groups)]
    centres = [np.median(fitted[each]) for each in members]
    quartiles = [np.quantile(normal[each], _QUARTILES) for each in members]
    for expected in ndtri(_QUARTILES):
        ax.axhline(expected, color=GREY, linewidth=0.8, zorder=1)
    ax.plot(centres, quartiles, ".-", color=ACCENT, linewidth=1.5)[0].set_label("quartiles")
    ax.legend(fontsize=9)


def _draw_over_time(ax: Axes, normal: pd.Series, is_infinite: np.ndarray) -> None:
    _draw_scatter(ax, timeline.times_of(normal.index), normal, is_infinite)
    timeline.label_time([ax], normal.index)


def _draw_scatter(ax: Axes, places: Any, normal: Any, is_infinite: np.ndarray) -> None:
    timeline.draw_dots(ax, places, normal, "", INK)
    ax.axhspan(*ndtri(_TAILS), color=PALE, linewidth=0, zorder=0)
    if is_infinite.any():
        # The worst outliers of all must not vanish.
        edges: Any = {"transform": ax.get_xaxis_transform(), "label": "beyond any scale"}
        ax.vlines(places[is_infinite], 0, 1, color=ACCENT, linewidth=1, **edges)
        ax.legend(fontsize=9)
    ax.set_ylabel("standard normal scale")


def _draw_quantiles(ax: Axes, ordered: np.ndarray) -> None:
    ranks = np.arange(1, len(ordered) + 1)
    expected = ndtri((ranks - 0.5) / len(ranks))
    timeline.draw_dots(ax, expected, ordered, "", INK)
    # The k-th smallest of n uniforms is Beta(k, n + 1 - k).
    ends = ndtri(betaincinv(ranks, ranks[::-1], _TAILS[:, None]))
    ax.fill_between(expected, *ends, color=PALE, linewidth=0)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=0.8, zorder=1)
    ax.set(xlabel="expected", ylabel="observed")


def _draw_autocorrelations(ax: Axes, values: np.ndarray) -> None:
    """A missing value keeps its place, so that a lag is always that many periods."""
    count, centred = np.isfinite(values).sum(), np.nan_to_num(values - np.nanmean(values))
    lags = np.arange(1, min(count // 4, MOST_LAGS) + 1)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    ax.vlines(lags, 0, products / (centred @ centred or 1), color=INK, linewidth=2)
    ax.axhspan(*ndtri(_TAILS) / np.sqrt(count), color=PALE, linewidth=0, zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel("lag")
    ax.margins(y=0.2)
