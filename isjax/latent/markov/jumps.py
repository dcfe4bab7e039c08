"""A proposal for t state shocks that expects their jumps.

A first proposal takes the shocks to be normal, so it misses the periods in which the data call for
a jump. Here each period's precisions get a gamma law of their own, and the tilts are fitted again
under the normal shocks that stand in for them. Any such laws give an unbiased estimate, so the
sweeps need not settle.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from isjax._numerics.hermite import line_rule
from isjax._numerics.small import matmul
from isjax.latent.markov import transition
from isjax.latent.markov.backward import Move, PathProposal, from_tilts, tilts_of
from isjax.latent.markov.forward import marginals
from isjax.latent.markov.paths import Particles, Tilted, observe
from isjax.latent.markov.proposal import Sweep, refit
from isjax.latent.markov.system import Period, System, over_draws
from isjax.latent.markov.t_shocks import Gammas, StudentShocks

NODES, MAX_SWEEPS = 5, 40
# The shares of a full step that the gammas take, and the tilts.
STEP, STEP_OF_TILTS = 0.6, 0.7
# The sweeps end once none moves a log precision by more standard deviations than this.
TOLERANCE = 0.15
# A shock keeps this share of its gamma's mean precision, so that every tilt stays proper.
LEAST_PRECISION = 0.4
# A jump is a second mode, behind a barrier. So if any of these log precisions is more
# likely than zero, the first sweeps overstate the data's pull, by a factor that falls to one.
JUMPS = np.array([0.0, -2, -3, -4, -5])
FIRST_FACTOR, FALL = 2.5, 0.1


class Jumps(NamedTuple):
    """For each t shock of each period."""

    gammas: Gammas
    # The normal shock that stands in for it has the log density slope e - precision e^2 / 2.
    precision: Float[Array, "*time k"]
    slope: Float[Array, "*time k"]
    # A draw whose tilt has the slope h adds gain (typical - h^2) to the gamma's shift,
    # and `widening` times that to the logarithm of its shape.
    gain: Float[Array, "*time k"]
    widening: Float[Array, "*time k"]
    typical: Float[Array, "*time k"]

    @classmethod
    def none(cls, system: System) -> "Jumps":
        shapes = jax.vmap(partial(law_at, system))(system.periods).shape[..., 0]
        zero = jnp.zeros_like(shapes)
        return cls(Gammas(shapes, zero), zero + 1, zero, zero, zero, zero)


class Jumping(NamedTuple):
    """A `Mover` whose t shocks take each period's own gammas."""

    system: System
    proposal: PathProposal
    jumps: Jumps

    @property
    def is_paired(self) -> bool:
        return True

    @property
    def log_constant(self) -> Float[Array, ""]:
        return Tilted(self.system, self.proposal).log_constant

    @property
    def items(self) -> tuple[Period, Move, Jumps]:
        return self.system.periods, self.proposal.later, self.jumps

    def first(self, normals: Float[Array, "r0 draws"]) -> Particles:
        return Tilted(self.system, self.proposal).first(normals)

    def forward(self, particles: Particles, item: tuple[Period, Move, Jumps]) -> Array:
        period, move, jumps = item
        normal = Tilted(as_normal(self.system, self.jumps), self.proposal)
        return normal.forward(particles, (period._replace(row=(period.row, jumps)), move))

    def step(
        self, particles: Particles, item: tuple[Period, Move, Jumps], normals: Array
    ) -> Particles:
        system, (period, move, jumps) = self.system, item
        slopes, _ = _tilt_of_shocks(system, period, move, jumps, particles.states)
        change = jumps.gain[:, None] * (jumps.typical[:, None] - slopes**2)
        shift = jumps.gammas.shift[:, None] + change * jax.lax.rsqrt(1 + change**2 / 4)
        change *= jumps.widening[:, None]
        shape = jumps.gammas.shape[:, None] * (1 + change * jax.lax.rsqrt(1 + 4 * change**2))
        gammas = Gammas(shape, shift)
        states, _, log_ratio = transition.step(
            system, period, move, particles.states, normals, gammas
        )
        return observe(system, particles, period).moved(states, log_ratio)


def law_at(system: System, period: Period) -> StudentShocks:
    assert system.tails is not None
    return system.tails(system.params, period.row)


def as_normal(system: System, jumps: Jumps) -> System:
    """The system whose shocks are the normal ones that stand in for the t's."""

    def of_row(function: Any) -> Any:
        return lambda params, value, row: function(params, value, row[0])

    def mean(params: Any, state: Array, row: tuple[Any, Jumps]) -> Array:
        scale = system.scale(params, row[0])
        return system.mean(params, state, row[0]) + _stand_in(scale, row[1])[0]

    return replace(
        system,
        periods=system.periods._replace(row=(system.periods.row, jumps)),
        signal=of_row(system.signal),
        log_density=of_row(system.log_density),
        mean=mean,
        scale=lambda params, row: _stand_in(system.scale(params, row[0]), row[1])[1],
        tails=None,
    )


def fitted(system: System, sweep: Sweep, start: PathProposal) -> tuple[PathProposal, Jumps]:
    """Each gamma is fitted on nodes, given the mean of the state before it."""

    def refitted(proposal: PathProposal, jumps: Jumps, factor: Array) -> tuple[Any, Array]:
        normal = as_normal(system, jumps)
        means = marginals(normal, proposal).mean[..., None]
        tilts = jax.vmap(partial(_tilt_of_shocks, system))(
            system.periods, proposal.later, jumps, means
        )
        laws = jax.vmap(partial(law_at, system))(system.periods)
        factor = jnp.where(jax.vmap(_may_jump)(laws, *tilts).any(), factor, 1)
        jumps = jax.vmap(partial(_updated, factor))(laws, jumps.gammas, *tilts)
        surveyed = sweep.survey(normal, proposal)
        full = refit(normal := as_normal(system, jumps), sweep, proposal.centre, surveyed)
        # After a jump a full step would overshoot, to where the density has no curvature.
        before, after = tilts_of(proposal), tilts_of(full)
        tilts = jax.tree.map(lambda a, b: a + STEP_OF_TILTS * (b - a), before, after)
        return (from_tilts(normal, proposal.centre, tilts), jumps), factor

    def advance(state: tuple[Any, Array, Array, Array]) -> tuple[Any, Array, Array, Array]:
        old, factor, _, sweeps = state
        new, factor = refitted(old[0], old[1], factor)
        before, after = old[1].gammas, new[1].gammas
        is_moving = ((after.shift - before.shift) ** 2 * after.shape).max() > TOLERANCE**2
        kept, is_proper = if_proper(new, old)
        goes_on = (is_proper & is_moving) | (factor > 1)
        return kept, jnp.maximum(factor - FALL, 1), goes_on, sweeps + 1

    first = (start, Jumps.none(system)), jnp.full((), FIRST_FACTOR), jnp.array(True), jnp.array(0)
    return jax.lax.while_loop(lambda state: state[2] & (state[3] < MAX_SWEEPS), advance, first)[0]


def if_proper(new: tuple[PathProposal, Jumps], old: Any) -> tuple[Any, Bool[Array, ""]]:
    logs = [jnp.log(kernel.precision) for kernel in new[0].kernels]
    is_proper = jnp.isfinite(sum(leaf.sum() for leaf in jax.tree.leaves((new, logs))))
    return jax.tree.map(partial(jnp.where, is_proper), new, old), is_proper


def _stand_in(scale: Float[Array, "m r"], jumps: Jumps) -> tuple[Array, Float[Array, "m r"]]:
    """What the normal shocks add to the mean, and their scale."""
    count = len(jumps.slope)
    sds = jnp.pad(jax.lax.rsqrt(jumps.precision), (0, scale.shape[1] - count), constant_values=1)
    return matmul(scale[:, :count], jumps.slope / jumps.precision), scale * sds[None]


def _tilt_of_shocks(
    system: System, period: Period, move: Move, jumps: Jumps, states: Float[Array, "m draws"]
) -> tuple[Float[Array, "k draws"], Float[Array, "k 1"]]:
    """The slope and curvature that the tilt gives each shock, with the others integrated out."""
    shift, scale = _stand_in(system.scale_at(period), jumps)
    means = over_draws(system.mean_at)(states, period) + shift[:, None]
    mean, variance = transition.pull_of(move, scale, means, len(jumps.slope))
    precision, centre = jumps.precision[:, None], (jumps.slope / jumps.precision)[:, None]
    curvature = precision * (1 / variance - 1)
    return mean * (jnp.sqrt(precision) / variance) + curvature * centre, curvature


def _given(law: StudentShocks, logs: Array, curvature: Array) -> tuple[Array, Array]:
    """A shock's prior precision at these logarithms, and its variance under the tilt."""
    precisions = law.usual * jnp.exp(logs)
    return precisions, 1 / jnp.maximum(precisions + curvature, precisions / 2)


def _log_chi(law: StudentShocks, logs: Array, square: Array, curvature: Array) -> Array:
    precisions, variances = _given(law, logs, curvature)
    return (jnp.log(precisions * variances) + square * variances) / 2


def _may_jump(law: StudentShocks, slope: Array, curvature: Array) -> Bool[Array, ""]:
    logs = jnp.asarray(JUMPS[None], slope.dtype)
    values = law.shape * (logs - jnp.exp(logs)) + _log_chi(law, logs, slope**2, curvature)
    return (values[:, 1:] > values[:, :1]).any()


def _updated(
    factor: Array, law: StudentShocks, gammas: Gammas, slope: Array, curvature: Array
) -> Jumps:
    points, weights = line_rule(NODES)

    def nodes(gammas: Gammas) -> Float[Array, "k nodes"]:
        return Gammas(*(column[:, None] for column in gammas)).logs(points[None])[0]

    def averaged(values: Array) -> Float[Array, "k 1"]:
        return (values * weights[None]).sum(axis=1, keepdims=True)

    log_chi = _log_chi(law, logs := nodes(gammas), factor * slope**2, curvature)
    gammas = gammas.towards(_regressed(logs, log_chi, averaged), law, STEP)
    precisions, variances = _given(law, nodes(gammas), curvature)
    # The stand-in gives the shock the mean and variance that the mixture does.
    centre = slope * averaged(variances)
    variance = averaged(variances + (slope * variances - centre) ** 2)
    # With the whole mean precision a sweep is a step of EM, which is slow but stable.
    least = jnp.maximum(
        jnp.where(factor > 1, 1, LEAST_PRECISION) * averaged(precisions) / law.usual, -2 * curvature
    )
    precision = jnp.maximum(1 / variance - curvature, least)
    gain = averaged(precisions * variances**2) / (2 * gammas.shape[:, None])
    widening = 2 * averaged(precisions * variances)
    columns = precision, centre * (precision + curvature) - slope, gain, widening, slope**2
    return Jumps(gammas, *(column[:, 0] for column in columns))


def _regressed(logs: Array, values: Array, mean: Any) -> tuple[Array, Array]:
    """For each shock, the coefficients of the log precision and of minus the precision."""
    first, second, values = (x - mean(x) for x in (logs, -jnp.exp(logs), values))
    share = mean(first * second) / mean(first**2)
    second -= share * first
    of_second = mean(second * values) / mean(second**2)
    return (mean(first * values) / mean(first**2) - share * of_second)[:, 0], of_second[:, 0]
