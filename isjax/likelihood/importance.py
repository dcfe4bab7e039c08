"""Importance sampling: move draws through time and accumulate their weights."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax.gaussian.backward import Move, Sampler
from isjax.gaussian.forward import draw, draw_initial
from isjax.gaussian.normals import Stored, Stream, with_antithetics
from isjax.gaussian.small import entry, total
from isjax.gaussian.system import Period, System, over_draws


class Noise(NamedTuple):
    """All the standard normals behind one estimate: a column for each antithetic pair.

    Row t of `later` moves state t, and row t of `offsets` places a resampling in period t.
    """

    initial: Float[Array, "r0 pairs"]
    later: Stream | Stored
    offsets: Stream | Stored

    @classmethod
    def from_key(cls, key: PRNGKeyArray, system: System, draws: int) -> "Noise":
        initial_count, count = system.shock_counts
        pairs = draws // 2
        shapes = (initial_count, pairs), (count + system.extra_normals, pairs), ()
        initial, later, offsets = Stream.from_key(key, *shapes)
        return cls(initial.row(0), later, offsets)

    @staticmethod
    def shape_for(system: System, pairs: int) -> tuple[int, int]:
        initial_count, count = system.shock_counts
        return initial_count + system.length * (count + system.extra_normals), pairs

    @classmethod
    def from_normals(cls, normals: Float[Array, "rows pairs"], system: System) -> "Noise":
        """They have the shape of `shape_for`, and none is left for resampling."""
        initial, later = jnp.split(normals, [system.shock_counts[0]])
        later = later.reshape(system.length, -1, normals.shape[1])
        return cls(initial, Stored(later), Stored(jnp.zeros(0)))

    def offset(self, time: Int[Array, ""] | int) -> Float[Array, ""]:
        """A uniform on [0, 1]."""
        return jax.lax.erfc(self.offsets.row(time) / math.sqrt(2)) / 2


class Lineage(NamedTuple):
    """The draw whose normals each path takes: at the start, and in each block of periods."""

    initial: Int[Array, " paths"]
    later: Int[Array, "blocks paths"]
    block_length: int


class Particles(NamedTuple):
    """States (or the means of the next states), and log p / q of the paths that led to them."""

    states: Float[Array, "m draws"]
    log_weights: Float[Array, " draws"]


def start(system: System, sampler: Sampler, normals: Float[Array, "r0 draws"]) -> Particles:
    states, shocks = draw_initial(system, sampler, normals)
    if system.diffuse is None:
        return Particles(states, _log_ratio(shocks, normals))
    minus_log_priors = jnp.where(system.diffuse[:, None], -math.log(2 * math.pi), shocks**2)
    return Particles(states, total(normals**2 - minus_log_priors) / 2)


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
    normals, extra = normals[: scale.shape[1]], normals[scale.shape[1] :]
    states, shocks = draw(move, scale, particles.states, normals)
    log_ratio = _log_ratio(shocks, normals)
    if system.disturb is not None:
        shift, log_weight = system.disturb(system.params, shocks, extra, period.row)
        states, log_ratio = states + shift, log_ratio + log_weight
    return Particles(states, particles.log_weights + log_ratio)


def advance(
    system: System, particles: Particles, period: Period, move: Move, normals: Array
) -> Particles:
    return propagate(system, observe(system, particles, period), period, move, normals)


def draw_paths(
    system: System, sampler: Sampler, noise: Noise, lineage: Lineage | None = None
) -> tuple[Float[Array, " paths"], Float[Array, "time m paths"]]:
    """log p(y, x) / q(x) of each path x, and its states. A lineage retraces a particle filter."""

    # Recomputing a step for its gradient is faster than storing what it computed.
    @partial(jax.checkpoint, prevent_cse=False)
    def step(particles: Particles, item: tuple[Array, Period, Move]) -> tuple[Particles, Array]:
        time, period, move = item
        normals = with_antithetics(noise.later.row(time))
        if lineage is not None:
            normals = pick(normals, entry(lineage.later, time // lineage.block_length))
        return advance(system, particles, period, move, normals), particles.states

    normals = with_antithetics(noise.initial)
    first = start(system, sampler, normals if lineage is None else pick(normals, lineage.initial))
    items = (jnp.arange(system.length), system.periods, sampler.later)
    last, states = jax.lax.scan(step, first, items)
    return last.log_weights + log_determinant(sampler), states


def pick(values: Float[Array, "*rows draws"], columns: Int[Array, " paths"]) -> Array:
    return values.at[..., columns].get(mode="promise_in_bounds", wrap_negative_indices=False)


def log_determinant(sampler: Sampler) -> Float[Array, ""]:
    """The part of every log weight that does not depend on the draw."""
    initial, later = (jnp.log(kernel.precision).sum() for kernel in sampler.kernels)
    return -(initial + later) / 2


def _log_ratio(shocks: Float[Array, "r draws"], normals: Float[Array, "r draws"]) -> Array:
    return total((normals - shocks) * (normals + shocks)) / 2
