"""Importance sampling with resampling on the forward weights.

This is Algorithm 2 and section 3.4 of Scharth and Kohn, "Particle efficient importance sampling".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from isjax.gaussian.backward import Sampler
from isjax.gaussian.normals import with_antithetics
from isjax.gaussian.small import entry
from isjax.gaussian.system import System, observed_later
from isjax.likelihood import weights
from isjax.likelihood.importance import (
    Lineage,
    Noise,
    Particles,
    advance,
    log_determinant,
    observe,
    pick,
    start,
)


class Check(NamedTuple):
    """The look at the forward weights that opens each block of periods.

    `variance` is what the draws since the last resampling add to the variance of the estimate; it
    is zero if they go on. `ancestors` says which particle each one descends from.
    """

    ess: Float[Array, "*blocks"]
    variance: Float[Array, "*blocks"]
    ancestors: Int[Array, "*blocks draws"]


class Filtered(NamedTuple):
    """The mean of the final weights estimates the likelihood. `states` follow the last period."""

    log_weights: Float[Array, " draws"]
    states: Float[Array, "m draws"]
    checks: Check


class Filter(NamedTuple):
    """It resamples where the forward ESS is below `threshold` times the number of draws."""

    system: System
    sampler: Sampler
    noise: Noise
    threshold: float
    block_length: int

    def run(self) -> Filtered:
        length = self.system.length
        last, checks = jax.lax.scan(
            lambda particles, item: self._block(particles, *item, length),
            self._first(),
            (jnp.arange(0, length, self.block_length), self._matters()),
        )
        return Filtered(last.log_weights + log_determinant(self.sampler), last.states, checks)

    def run_to(self, time: Int[Array, ""]) -> Particles:
        """The states of this period, weighted by the data up to and including it."""
        matters, size = self._matters(), self.block_length
        particles = jax.lax.fori_loop(
            0,
            (time + size - 1) // size,
            lambda i, particles: self._block(particles, i * size, matters[i], time)[0],
            self._first(),
        )
        weighed = observe(self.system, particles, entry(self.system.periods, time))
        return Particles(particles.states, weighed.log_weights)

    def _first(self) -> Particles:
        return start(self.system, self.sampler, with_antithetics(self.noise.initial))

    def _matters(self) -> Bool[Array, " blocks"]:
        """After the last observation, resampling could only add noise."""
        return observed_later(self.system.periods.observed)[:: self.block_length]

    def _block(
        self, particles: Particles, time: Array, matters: Array, stop: Array | int
    ) -> tuple[Particles, Check]:
        system, sampler, noise = self.system, self.sampler, self.noise
        draws = len(particles.log_weights)

        def step(time: Array, particles: Particles) -> Particles:
            period, move = entry((system.periods, sampler.later), time)
            return advance(system, particles, period, move, with_antithetics(noise.later.row(time)))

        period, move = entry((system.periods, sampler.later), time)
        means, log_weights = observe(system, particles, period)
        forward = log_weights + move.look_ahead(means)
        ess = weights.effective_size(forward)
        moved, variance, ancestors = jax.lax.cond(
            matters & (ess < self.threshold * draws) & (ess > 0),
            lambda: _resample(particles, forward, noise.offset(time)),
            lambda: (particles, jnp.zeros_like(ess), jnp.arange(draws, dtype=jnp.int32)),
        )
        end = jnp.minimum(time + self.block_length, stop)
        return jax.lax.fori_loop(time, end, step, moved), Check(ess, variance, ancestors)


def _resample(
    particles: Particles, forward: Float[Array, " draws"], offset: Float[Array, ""]
) -> tuple[Particles, Float[Array, ""], Int[Array, " draws"]]:
    """Choose half as many particles and double each, so that the copies move on as antithetics."""
    pairs = len(forward) // 2
    # With partners side by side, about one of each pair survives, so few ancestors die out.
    side_by_side = systematic(forward.reshape(2, pairs).T.ravel(), offset, pairs)
    ancestors = jnp.tile(side_by_side // 2 + side_by_side % 2 * pairs, 2)
    evened = particles.log_weights - forward + weights.log_mean(forward)
    survivors = Particles(pick(particles.states, ancestors), pick(evened, ancestors))
    return survivors, weights.sample_variance(forward), ancestors


def systematic(
    log_weights: Float[Array, " draws"], offset: Float[Array, ""], count: int
) -> Int[Array, " count"]:
    """Systematic resampling, with an offset in [0, 1]. A weight of zero is never chosen."""
    cumulative = jnp.cumsum(weights.relative(log_weights))
    points = (jnp.arange(1, count + 1) - offset) / count * cumulative[-1]
    points = jnp.clip(points, jnp.finfo(points.dtype).tiny, cumulative[-1])
    return jnp.searchsorted(cumulative, points).astype(jnp.int32)


def lineage_of(checks: Check, last: Int[Array, " paths"], block_length: int) -> Lineage:
    """Follow the final particles with the indices `last` back to the start."""
    first, later = jax.lax.scan(
        lambda index, parents: (pick(parents, index), index),
        last.astype(jnp.int32),
        checks.ancestors,
        reverse=True,
    )
    return Lineage(first, later, block_length)
