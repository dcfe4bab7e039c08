"""The inner levels given the outer effects: their integrals by quadrature, and draws of them.

The nodes stand where the proposal puts a level's effects, so they move with the outer ones.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from isjax._numerics.hermite import product_rule
from isjax._numerics.normals import with_antithetics
from isjax._numerics.small import fetched, total
from isjax._numerics.sobol import scrambled_points
from isjax.latent.grouped.groups import Effects
from isjax.latent.grouped.precision import Precision

# Draws are taken in groups of about so many signals.
SIGNALS_AT_ONCE, FEWEST_AT_ONCE = 1_000_000, 16
# A level's effects are resampled from so many candidates, on a line and in more dimensions.
CANDIDATES, LOGISTIC_SCALE = (16, 64), 0.7


def log_integrals(
    precision: Precision, mean: Effects, deviations: Float[Array, "places draws"], nodes: int
) -> Float[Array, "units draws"]:
    """log p(y | the outer effects), which are at these deviations from their mean."""
    groups, rule = precision.groups, product_rule(len(precision.groups.inner), nodes)
    points = jnp.broadcast_to(rule.points, (len(precision.whiteners), *rule.points.shape))
    steps = precision.coloured(points)
    spread = total(groups.of_rows(steps).swapaxes(0, 1) * groups.inner[..., None])
    constants = rule.log_weights + (rule.points**2).sum(axis=0) / 2
    items = spread.T, steps.transpose(2, 1, 0), jnp.asarray(constants, spread.dtype)

    def of_group(deviations: Float[Array, "places n"]) -> Float[Array, "units n"]:
        centre = _moved(precision, mean, deviations)
        signals, inner = groups.signals(centre), centre.inner.swapaxes(0, 1)

        @partial(jax.checkpoint, prevent_cse=False)
        def at_node(item: tuple[Array, Array, Array]) -> Float[Array, "levels n"]:
            shift, step, constant = fetched(item)
            terms = groups.by_level(groups.log_densities(signals + shift[:, None]))
            return terms - total((inner + step[..., None]) ** 2) / 2 + constant

        return groups.of_levels(jax.nn.logsumexp(jax.lax.map(at_node, items), axis=0))

    cost = len(spread) + len(constants) * len(steps) // 4
    integrals = _in_groups(of_group, deviations, cost)
    return integrals - groups.of_levels(precision.inner_log_roots)[:, None]


def inner_draws(
    precision: Precision, mean: Effects, deviations: Float[Array, "places draws"], key: PRNGKeyArray
) -> Float[Array, "levels q draws"]:
    """Each is one of an even set of logistic candidates, chosen by its importance weight."""
    groups, (levels, size, _) = precision.groups, mean.inner.shape
    if groups.is_gaussian:
        normals = with_antithetics(jax.random.normal(key, (levels, size, deviations.shape[1] // 2)))
        return _moved(precision, mean, deviations).inner + precision.coloured(normals)
    even = scrambled_points(np.random.default_rng(0), CANDIDATES[size > 1], size).T[None]

    def of_draw(item: tuple[Float[Array, " places"], PRNGKeyArray]) -> Float[Array, "levels q"]:
        centre, (shift_key, choice_key) = _moved(precision, mean, item[0][:, None]), item[1]
        uniforms = (even + jax.random.uniform(shift_key, (levels, size, 1))) % 1
        below, above = jnp.log(jnp.maximum(uniforms, 1e-30)), jnp.log1p(-uniforms)
        inner = centre.inner + precision.coloured(LOGISTIC_SCALE * (below - above))
        terms = groups.by_level(groups.log_densities(groups.signals(centre._replace(inner=inner))))
        shares = jax.nn.softmax(terms - (inner**2 / 2 + below + above).sum(axis=1), axis=1)
        point = jax.random.uniform(choice_key, (levels, 1))
        chosen = (shares.cumsum(axis=1)[:, :-1] < point).sum(axis=1)
        return jnp.take_along_axis(inner, chosen[:, None, None], axis=2)[..., 0]

    keys = jax.random.split(key, (deviations.shape[1], 2))
    return jax.lax.map(of_draw, (deviations.T, keys)).transpose(1, 2, 0)


def _moved(precision: Precision, mean: Effects, deviations: Array) -> Effects:
    return jax.tree.map(jnp.add, mean, precision.following(deviations))


def _in_groups(function: Callable[[Array], Array], columns: Array, cost: int) -> Any:
    """The function of a few columns at a time, so that its memory does not grow with them."""
    most = 2 ** int(math.log2(max(SIGNALS_AT_ONCE // cost, FEWEST_AT_ONCE)))
    width = columns.shape[1] if columns.shape[1] <= 2 * most else most
    if width == columns.shape[1]:
        return function(columns)
    padded = jnp.pad(columns, ((0, 0), (0, -columns.shape[1] % width)))
    parts = padded.reshape(len(columns), -1, width).swapaxes(0, 1)
    results = jax.lax.map(jax.checkpoint(function), parts).swapaxes(0, 1)
    return results.reshape(len(results), -1)[:, : columns.shape[1]]
