"""The disturbance smoother: section 4.5 of Durbin and Koopman (2012), with a diffuse start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from isjax._numerics.small import dot, fold, matmul, outer
from isjax.kalman.filtering import solve_one
from isjax.kalman.model import Model
from isjax.kalman.products import diagonal, inner, sandwich
from isjax.kalman.recursions import scan_with, shock_covariance
from isjax.kalman.scalars import as_scalars, between, decorrelate, masked, symmetric

# The diffuse start explains a disturbance away if it leaves less than this share of information.
_ABSORBED = 1e-9


class Scores(NamedTuple):
    """Given the data, a disturbance is N(variance score, variance - variance^2 information).

    Its auxiliary residual is score / sqrt(information), which has a limit as the variance vanishes.
    """

    variance: Float[Array, "time n"]
    score: Float[Array, "time n"]
    information: Float[Array, "time n"]


class Disturbances(NamedTuple):
    noise: Scores
    # Row t is what the shocks add to each state on its way to period t + 1.
    shocks: Scores
    status: Int[Array, ""]


def smooth_disturbances(model: Model, y: Float[Array, "time series"]) -> Disturbances:
    """Within a period its noise rides beside the states, so that correlated series stay apart."""
    series, states = y.shape[1], len(model.diffuse)
    scalars, seen = as_scalars(model, y), ~jnp.isnan(y)
    run, fit, _, faults = solve_one(model, y, scalars, narrow=True)
    noises = masked(between(seen), model.noise_covariance)
    _, mixing = jax.vmap(decorrelate)(noises, masked(between(seen), jnp.eye(series)))
    own, effects = jnp.split(run.updates.innovations, [1], axis=-1)
    # Further columns carry what is unknown of the start.
    innovations = jnp.concatenate(
        [own + jnp.tensordot(effects, fit.shift, 1), jnp.tensordot(effects, fit.root, 1)], axis=-1
    )

    def undo(carry: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[Any, None]:
        (score, information), (row, innovation, variance, gain) = carry, item
        gain = jnp.pad(gain, (0, series))
        score += outer(row, innovation / variance - dot(gain, score))
        half = information - outer(row, dot(gain, information))
        return (score, half + outer(row / variance - dot(gain, half.T), row)), None

    def step(carry: tuple[Array, Array], matrices: list[Array], item: Any) -> tuple[Any, Any]:
        (transition, shocks), (noise, updates) = matrices, item
        of_shocks = _scores(shocks, *carry)
        extended = (
            jnp.pad(inner(transition, carry[0]), [(0, series), (0, 0)]),
            jnp.pad(symmetric(sandwich(transition, carry[1])), (0, series)),
        )
        score, information = fold(undo, extended, updates, reverse=True)[0]
        of_noise = _scores(noise, score[states:], information[states:, states:])
        return (score[:states], information[:states, :states]), (of_noise, of_shocks)

    rows = jnp.concatenate([scalars.design, mixing], axis=-1)
    items = noises, (rows, innovations, run.updates.variances, run.updates.gains)
    last = jnp.zeros((states, innovations.shape[-1])), jnp.zeros((states, states))
    matrices = [model.transition, shock_covariance(model)]
    of_noise, of_shocks = scan_with(step, last, matrices, items, reverse=True)
    return Disturbances(of_noise, of_shocks, faults.status)


def _scores(
    covariance: Float[Array, "n n"], score: Float[Array, "n columns"], information: Array
) -> Scores:
    """Along each disturbance, with the others moving as they do on average."""
    variances = diagonal(covariance)
    is_known = (variances == 0)[None]
    directions = jnp.where(
        is_known, jnp.eye(len(variances)), covariance / jnp.where(is_known, 1, variances[None])
    )
    score = inner(directions, score)
    whole = (directions * matmul(information, directions)).sum(axis=0)
    left = whole - (score[:, 1:] ** 2).sum(axis=1)
    is_left = left > _ABSORBED * whole
    return Scores(variances, masked(is_left, score[:, 0]), masked(is_left, left))
