"""A drift that gives the proposal of a single state the skewness and kurtosis of its posterior.

With the state z standardised by its marginal under the proposal, what the tilt misses of
log p(y_t, ..., y_T | x_t) is about g_t(z) = c_3 He_3(z) + c_4 He_4(z). If z' = rho z + s e, then
E[He_k(z') | z] = rho^k He_k(z), so the coefficients follow a linear recursion backwards. Moving the
normal e by E[e g_{t+1}(z') | z] takes g out of the weights, to first order. The weights correct for
any such move, so the estimate stays unbiased and positive.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax._numerics.hermite import line_rule
from isjax._numerics.small import computed_once
from isjax.latent.markov.backward import PathProposal, Step
from isjax.latent.markov.forward import feedback, marginals
from isjax.latent.markov.paths import Particles, Tilted
from isjax.latent.markov.system import System

NODES = 6
# The polynomials level off so many standard deviations out, and no normal moves further than this.
REACH, LONGEST_MOVE = 3.5, 0.75


class Drift(NamedTuple):
    mean: Float[Array, "*time"]
    inverse_sd: Float[Array, "*time"]
    # The coefficients of He_3 and He_4 in E[g_{t+1} | z].
    ahead: Float[Array, "*time 2"]
    # Those of He_2 and He_3 in the move.
    move: Float[Array, "*time 2"]

    def standard(self, states: Float[Array, "1 draws"]) -> Float[Array, " draws"]:
        return jnp.clip((states[0] - self.mean) * self.inverse_sd, -REACH, REACH)


class Skewed(NamedTuple):
    """A `Mover` that adds the drift to the normals of another."""

    tilted: Tilted
    drift: Drift

    @property
    def system(self) -> System:
        return self.tilted.system

    @property
    def is_paired(self) -> bool:
        return True

    @property
    def log_constant(self) -> Float[Array, ""]:
        return self.tilted.log_constant

    @property
    def items(self) -> tuple[Any, Drift]:
        return self.tilted.items, self.drift

    def first(self, normals: Float[Array, "r0 draws"]) -> Particles:
        return self.tilted.first(normals)

    def forward(self, particles: Particles, item: tuple[Any, Drift]) -> Float[Array, " draws"]:
        z, (third, fourth) = item[1].standard(particles.states), item[1].ahead
        ahead = third * z * (z**2 - 3) + fourth * z**2 * (z**2 - 6)
        return self.tilted.forward(particles.moved(particles.states, ahead), item[0])

    def step(self, particles: Particles, item: tuple[Any, Drift], normals: Array) -> Particles:
        z, (second, third) = item[1].standard(particles.states), item[1].move
        move = jnp.clip(second * (z**2 - 1) + third * z * (z**2 - 3), -LONGEST_MOVE, LONGEST_MOVE)
        weighed = particles.moved(particles.states, -move * (normals[0] + move / 2))
        return self.tilted.step(weighed, item[0], normals + move[None] * _first_of(normals))


def can_skew(system: System) -> bool:
    """Whether it has one state, with one normal shock of a known scale."""
    is_single = system.guess.shape[1] == system.shock_counts[1] == 1
    return is_single and not system.has_own_kernels


def drift_of(system: System, proposal: PathProposal) -> Drift:
    """It has no derivatives, since the score is estimated consistently under any drift."""
    system, proposal = jax.lax.stop_gradient((system, proposal))
    means, covariances = marginals(system, proposal)
    mean, sd = means[:, 0], jnp.sqrt(covariances[:, 0, 0])
    points, weights = line_rule(NODES)
    projection = weights * np.array([points**3 - 3 * points, points**4 - 6 * points**2 + 3])
    projection /= [[6], [24]]

    def residual(step: Step, mean: Array, sd: Array) -> Float[Array, " 2"]:
        values = computed_once(step.target(system, (mean + sd * points)[None]))
        return (projection * values[None]).sum(axis=1)

    steps = Step(system.periods, proposal.centre, proposal.later)
    own = _finite(jax.vmap(residual)(steps, mean, sd))
    next_sd, powers = jnp.roll(sd, -1), np.array([[3, 4]])
    rho = _finite(jnp.roll(feedback(system, proposal)[:, 0, 0], -1) * sd / next_sd)
    scales = jax.vmap(system.scale_at)(system.periods)[:, 0, 0]
    spread = _finite(scales * jax.lax.rsqrt(proposal.later.kernel.precision[:, 0]) / next_sd)
    lower = jnp.stack([rho**2, rho**3], axis=1)

    def backward(following: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        return item[0] + item[1] * following, following

    decay = lower * rho[:, None]
    following = jax.lax.scan(backward, jnp.zeros(2), (own, decay), reverse=True)[1]
    move = powers * spread[:, None] * lower * following
    return Drift(mean, _finite(1 / sd), decay * following, move)


def _finite(values: Array) -> Array:
    """A state without noise, or a node where the density overflows, gives no drift."""
    return jnp.where(jnp.isfinite(values), values, 0)


def _first_of(normals: Float[Array, "rows draws"]) -> Float[np.ndarray, "rows 1"]:
    return np.eye(len(normals), 1, dtype=normals.dtype)
