"""The plots that suit a result, each with a word on how to read it."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from isjax import plots
from isjax.cli.tables import Forecast
from isjax.plots.canvas import ElasticFigure
from isjax.plots.results import process_of
from isjax.plots.series import MOST_PANELS
from isjax.plots.units import varying_effects
from isjax.results.offers import offers
from isjax.results.states.selection import worth_showing


class Picture(NamedTuple):
    title: str
    caption: str
    # A plot, which takes the keyword `figure`.
    draw: Callable[..., Any]

    def figure(self) -> Figure:
        figure = ElasticFigure(dpi=130, layout="constrained")
        self.draw(figure=figure)
        return figure


def pictures_of(result: Any, level: float, forecast: Forecast | None) -> Iterator[Picture]:
    """The forecast comes last, next to its tables."""
    if "estimates" in offers(result):
        bands = "The bands take the parameters as known."
    else:
        bands = "The bands include the uncertainty of the parameters."
        yield from _of_posterior(result)
    if "states" in offers(result):
        yield from _of_series(result, level, forecast, bands)
    else:
        yield from _of_panel(result, level, bands)


def _of_panel(result: Any, level: float, bands: str) -> Iterator[Picture]:
    title, caption = "Unit effects", "Each unit's effects given its data."
    if "choices" in offers(result):
        title = "Tastes"
        caption = "Each person's coefficients, given their choices in all their tasks."
    elif "factors" in offers(result):
        title, caption = "Random effects", "The effects of each factor's levels, given the data."
    if varying_effects(result):
        yield Picture(title, f"{caption} {bands}", partial(plots.effects, result, level))
    if "residuals" in offers(result):
        caption = "Under the model they are independent and standard normal."
        caption += " They are at one draw of the effects given the data." * result.model.has_latent
        yield Picture("Quantile residuals", caption, partial(plots.residuals, result))


def _of_posterior(posterior: Any) -> Iterator[Picture]:
    caption = "Both are densities on one scale, so a weak prior lies flat near the axis."
    yield Picture("Priors and posteriors", caption, partial(plots.posterior, posterior))
    if not math.isnan(posterior.pareto_k):
        caption = "A tail that falls steeply is good. With a flat one, a few draws decide it all."
        yield Picture("Importance weights", caption, partial(plots.weights, posterior))


def _of_series(
    result: Any, level: float, forecast: Forecast | None, bands: str
) -> Iterator[Picture]:
    process = process_of(result)
    states = partial(plots.states, result, level=level)
    is_volatility = process.headline == "volatility"
    yield Picture(f"Smoothed {process.headline}", f"Given all the data. {bands}", states)
    components, others = (names[:MOST_PANELS] for names in worth_showing(process))
    # Each series of returns has a constant among its components, and one factor adds nothing new.
    if len(components) > len(process.signal_names) * (1 + is_volatility):
        caption = "They add up to the signal, which is on the scale of the link."
        only = None if len(components) < MOST_PANELS else components
        yield Picture("Components", caption, partial(states, "components", only=only))
    if others and not is_volatility:
        yield Picture("Other states", bands, partial(states, "states", only=others))
    if "residuals" in offers(result):
        caption = "Under the model they are independent and standard normal."
        yield Picture("One-step residuals", caption, partial(plots.residuals, result))
    if forecast:
        of = "volatility" if is_volatility else "observation"
        draw = partial(plots.forecast, result, forecast.steps, forecast.future, of=of, level=level)
        yield Picture("Forecast", bands, draw)
