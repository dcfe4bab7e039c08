"""The regression of a function on a quadratic, and the EIS sweep that is built on it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jaxtyping import Array, Float

from isjax.gaussian.backward import backward, following, tilts_from_sites
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import dot
from isjax.gaussian.system import Period, System, over_draws


class Design(NamedTuple):
    """Points x = mean + L z, and the least-squares fit of a quadratic in z to values at them.

    `whitener` is the inverse of L. `projection` holds the coefficients that a unit value at each
    point gives, along a first axis of points.
    """

    points: Float[Array, "*time d points"]
    mean: Float[Array, "*time d"]
    whitener: Float[Array, "*time d d"]
    projection: Quadratic


def regress(design: Design, values: Float[Array, " points"], centre: Float[Array, " d"]) -> Quadratic:
    """The quadratic in x - centre that fits the values best."""
    standard = Quadratic(*(dot(values, part) for part in design.projection))
    return standard.composed(design.whitener).shifted(centre - design.mean)


def regress_on_signals(system: System, designs: Design, centre: Float[Array, "time m"]) -> Quadratic:
    """Tilts for a linear mean: log chi is quadratic, so only the observations need fitting."""

    def site(design: Design, state: Array, period: Period) -> Quadratic:
        values = over_draws(system.signal_evidence)(design.points, period)
        return regress(design, values, system.signal_at(state, period))

    return tilts_from_sites(system, centre, jax.vmap(site)(designs, centre, system.periods))


def regress_on_states(system: System, designs: Design, centre: Float[Array, "time m"]) -> Quadratic:
    """Tilts for any mean: fit log p(y_t | x) + log chi_{t+1}(x), backwards in time."""

    def at_points(function: Callable[[Array, Period], Array]) -> Array:
        return jax.vmap(over_draws(function))(designs.points, system.periods)

    def fit_tilt(ahead: Quadratic, inputs: tuple[Design, Array, Array, Array]) -> Quadratic:
        design, state, evidence, deviations = inputs
        return regress(design, evidence + ahead.at(deviations), state)

    deviations = at_points(system.mean_at) - following(centre)[..., None]
    return backward(system, fit_tilt, (designs, centre, at_points(system.evidence), deviations))
