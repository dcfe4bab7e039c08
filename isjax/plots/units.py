"""The effects of a panel's units, as a caterpillar."""

import textwrap
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from isjax._numerics.threads import in_float64
from isjax.plots import canvas
from isjax.plots.canvas import GREY, INK, TINT
from isjax.plots.results import PanelResult, Tables, by_name, chosen, require

# Up to the first number of units all are named, and beyond it the second number of them.
ALL_NAMED, SOME_NAMED = 40, 15
_LONGEST_ID = 28


def effects(
    result: PanelResult,
    level: float = 0.9,
    *,
    ax: canvas.Target = None,
    only: str | Sequence[str] | None = None,
    figure: FigureBase | None = None,
) -> Any:
    """Draw each unit's effect and its band, in order of size, with a panel for each effect.

    Args:
        result: A fit or a posterior of a mixed model or a mixed logit.
        level: The probability within the bands.
        only: The effects to draw. By default, those that differ between units. With several
            grouping factors, they have names such as "intercept | school".
        ax, figure: As in `states`, and so is what it returns.
    """
    require(result, "effects", "a fit or a posterior of a mixed model or a mixed logit")
    tables = _by_effect(result, level)
    names = chosen(tables, (varying_effects(result) or None) if only is None else only)
    axes = canvas.panels(len(names), ax, figure, columns=2 if len(names) == 4 else 3, row_height=6)
    for panel, name in zip(axes, names, strict=True):
        draw_caterpillar(panel, tables[name], result.model.nouns.unit)
        canvas.heading(panel, f"{name}{canvas.caveat(result)}", 100 // min(len(names), 3))
        panel.set_xlabel(f"mean and {canvas.band_name(level)}")
    return canvas.one_or_all(axes)


def _by_effect(result: PanelResult, level: float) -> Tables:
    model: Any = result.model
    tables = by_name(result.effects(level))
    if "factors" not in model.offers:
        return tables
    return {
        f"{name} | {factor.name}": pd.DataFrame(tables[name].xs(factor.name)).rename_axis(
            factor.name
        )
        for factor in model.factors
        for name in factor.effects
    }


@in_float64
def varying_effects(result: PanelResult) -> list[str]:
    """A mixed logit lists its fixed coefficients too, though only a person's scale moves them."""
    model: Any = result.model
    if "choices" not in model.offers or "classes" in model.offers:
        return list(model.effect_names)
    params = {name: jnp.asarray(value) for name, value in result._typical_params.items()}
    effects = np.asarray(model.effects(params, jnp.eye(model.latent_size, model.latent_size + 1)))
    return [name for name, row in zip(model.effect_names, effects, strict=True) if np.ptp(row) > 0]


def draw_caterpillar(ax: Axes, table: pd.DataFrame, unit: str = "unit") -> None:
    table, count = table.sort_values("mean", kind="stable"), len(table)
    places, is_crowded = np.arange(count), count > 1000
    # Thousands of bars overlap, and faint ones then show where most of them reach.
    opacity, width = min(0.8, max(600 / count, 0.03)), np.clip(200 / count, 0.7, 4)
    style: dict[str, Any] = {"alpha": opacity, "linewidth": width, "rasterized": is_crowded}
    ax.hlines(places, table["lower"], table["upper"], color=TINT, **style)
    size = np.clip(400 / count, 2, 8)
    ax.plot(table["mean"], places, ".", color=INK, markersize=size, rasterized=is_crowded)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    label = ", ".join(str(name) for name in table.index.names if name is not None) or unit
    if count > ALL_NAMED:
        places = np.linspace(0, count - 1, SOME_NAMED).round().astype(int)
        label += f" ({SOME_NAMED} of {count:,} are named)"
    ax.set_yticks(places, [_short(unit_id) for unit_id in table.index[places]], fontsize=8)
    ax.set_ylabel(canvas.literal(textwrap.fill(label, 60)))
    ax.margins(y=0.03)
    # The default counts on short numbers, and a coefficient's are often long.
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))


def _short(unit: Any) -> str:
    """Long ids tend to differ at one of their ends."""
    text = ":".join(map(str, unit)) if isinstance(unit, tuple) else str(unit)
    half = _LONGEST_ID // 2
    return canvas.literal(text if len(text) <= _LONGEST_ID else f"{text[:half]}…{text[1 - half :]}")
