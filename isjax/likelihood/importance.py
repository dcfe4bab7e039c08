"""Importance sampling: move draws through time and accumulate their weights."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from isjax.gaussian.forward import Move, Sampler, draw, draw_initial
from isjax.gaussian.normals import Shocks
from isjax.gaussian.small import matmul, total
from isjax.gaussian.system import Period, System, over_draws


class Particles(NamedTuple):
    """States (or the means of the next states), and log p / q of the paths that led to them."""

    states: Float[Array, "m draws"]
    log_weights: Float[Array, " draws"]


def start(system: System, sampler: Sampler, normals: Float[Array, "r0 draws"]) -> Particles:
    states, shocks = draw_initial(system, sampler, normals)
    return Particles(states, _log_ratio(shocks, normals))


def observe(system: System, particles: Particles, period: Period) -> Particles:
    """Weigh the states by the period's observation, and replace them by the next means."""
    evidence = over_draws(system.evidence)(particles.states, period)
    means = over_draws(system.mean_at)(particles.states, period)
    return Particles(means, particles.log_weights + evidence)


def propagate(
    system: System,
    particles: Particles,
    period: Period,
    move: Move,
    normals: Float[Array, "r draws"],
) -> Particles:
    """Draw the next states around their means."""
    scale = system.scale_at(period)
    states, shocks = draw(move, scale, particles.states, normals)
    log_ratio = _log_ratio(shocks, normals)
    if system.reshape_shocks is not None:
        reshaped, correction = system.reshape_shocks(system.params, shocks, period.row)
        states, log_ratio = states + matmul(scale, reshaped - shocks), log_ratio + correction
    return Particles(states, particles.log_weights + log_ratio)


def log_determinant(sampler: Sampler) -> Float[Array, ""]:
    """The part of every log weight that does not depend on the draw."""
    return -sum(jnp.log(move.kernel.precision).sum() for move in sampler) / 2


def _log_ratio(shocks: Float[Array, "r draws"], normals: Float[Array, "r draws"]) -> Array:
    return total((normals - shocks) * (normals + shocks)) / 2


def path_log_weights(system, sampler, initial, later, expand):
    def step(particles, item):
        period, move, own = item
        return propagate(system, observe(system, particles, period), period, move, expand(own)), None

    particles, _ = jax.lax.scan(
        jax.checkpoint(step, prevent_cse=False), start(system, sampler, initial), (system.periods, sampler.later, later)
    )
    return particles.log_weights + log_determinant(sampler)
