"""Fit each row's Gaussian site: at the mode, or on its signal's marginal law, as NAIS does."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from isjax._numerics.hermite import line_rule
from isjax.families.base import least_curvature
from isjax.latent.grouped.groups import Effects, Groups
from isjax.latent.grouped.precision import Precision, with_variances

MAX_STEPS, MOST_HALVINGS = 100, 40
# The search for the mode ends once no unit can gain this much.
LEAST_GAIN = 1e-7


class Marginals(NamedTuple):
    """Of the rows' signals under a proposal. They are all that is kept of it."""

    mean: Float[Array, " rows"]
    sd: Float[Array, " rows"]


class RowSites(NamedTuple):
    """slope d - curvature d^2 / 2, of d = signal - centre."""

    centre: Float[Array, " rows"]
    slope: Float[Array, " rows"]
    curvature: Float[Array, " rows"]

    def mean(self, precision: Precision) -> Effects:
        gaps = precision.groups.offsets - self.centre
        return precision.solve(self.slope - self.curvature * gaps)


def fitted(groups: Groups, marginals: Marginals, nodes: int, is_concave: bool = True) -> RowSites:
    """By Stein's lemma, the regression on a quadratic has the mean slope and curvature."""
    points, weights = line_rule(nodes)
    signals = marginals.mean[:, None] + marginals.sd[:, None] * points[None]

    def slopes(signals: Array) -> Array:
        return jax.jvp(groups.log_densities, (signals,), (jnp.ones_like(signals),))[1]

    derivatives = jax.jvp(slopes, (signals,), (jnp.ones_like(signals),))
    slope, bend = ((values * weights[None]).sum(axis=1) for values in derivatives)
    curvature = jnp.maximum(-bend, 0) if is_concave else -bend
    return RowSites(marginals.mean, slope, curvature)


def refitted(groups: Groups, marginals: Marginals, nodes: int) -> tuple[Marginals, Array]:
    """One sweep, and how far it moved the signals by the measure of their own sites."""
    sites = fitted(groups, marginals, nodes)
    if nodes == 1:
        precision, sd = Precision.of(groups, sites.curvature), marginals.sd
    else:
        precision, variances = with_variances(groups, sites.curvature)
        sd = jnp.sqrt(jnp.where(variances > 0, variances, 1)) * (variances > 0)
    mean = groups.signals(sites.mean(precision))[:, 0]
    squares = ((mean - marginals.mean) ** 2 + (sd - marginals.sd) ** 2) * sites.curvature
    # XLA's maximum does not always pass on a NaN.
    return Marginals(mean, sd), jnp.sqrt(squares.max()) + 0 * squares.sum()


def find_mode(groups: Groups) -> tuple[Marginals, Bool[Array, ""]]:
    """Newton's method, in which each unit halves its own step until it gains."""
    layout = groups.layout

    def towards(start: Effects, end: Effects, lengths: Float[Array, " units"]) -> Effects:
        shares = lengths[layout.level_units, None, None], lengths[layout.place_units.ravel(), None]
        moves = zip(start, end, shares, strict=True)
        return Effects(*(jnp.where(share > 0, a + share * (b - a), a) for a, b, share in moves))

    def step(state: tuple[Effects, Array, Array, Array]) -> tuple[Effects, Array, Array, Array]:
        effects, values, _, steps = state
        # The effects of zero may be far from the data, so the first step expands at those.
        signals = jnp.where(steps == 0, groups.cells.peak, groups.signals(effects)[:, 0])
        sites = fitted(groups, Marginals(signals, jnp.zeros_like(signals)), 1)
        floor = jax.vmap(lambda cell, x: least_curvature(cell, x) + 0 * x)(groups.cells, signals)
        sites = sites._replace(curvature=jnp.maximum(sites.curvature, floor * groups.seen))
        end = sites.mean(Precision.of(groups, sites.curvature))

        def halve(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            lengths, tried, halvings = search
            lengths = jnp.where(_gains(tried, values), lengths, lengths / 2)
            return lengths, groups.log_joint(towards(effects, end, lengths))[:, 0], halvings + 1

        lengths, tried, _ = jax.lax.while_loop(
            lambda search: ~_gains(search[1], values).all() & (search[2] < MOST_HALVINGS),
            halve,
            (jnp.full(groups.count, 2.0), jnp.full(groups.count, jnp.nan), jnp.array(0)),
        )
        lengths = jnp.where(has_gained := _gains(tried, values), lengths, 0)
        tried = jnp.where(has_gained, tried, values)
        is_done = (steps > 0) & (tried - values < LEAST_GAIN + _rounding(tried)).all()
        return towards(effects, end, lengths), tried, is_done, steps + 1

    inner = jnp.zeros((len(layout.level_units), len(groups.inner), 1))
    zero = Effects(inner, jnp.zeros((layout.place_units.size, 1)))
    effects, _, is_done, _ = jax.lax.while_loop(
        lambda state: ~state[2] & (state[3] < MAX_STEPS),
        step,
        (zero, jnp.full(groups.count, -jnp.inf), jnp.array(False), jnp.array(0)),
    )
    signals = groups.signals(effects)[:, 0]
    return Marginals(signals, jnp.zeros_like(signals)), is_done


def _gains(tried: Array, values: Array) -> Bool[Array, " units"]:
    return jnp.isfinite(tried) & (tried >= values - _rounding(tried))


def _rounding(values: Array) -> Array:
    return 64 * jnp.finfo(values.dtype).eps * abs(values)
