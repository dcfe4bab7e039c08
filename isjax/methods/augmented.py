"""EIS for t state shocks: Appendix A of Scharth and Kohn (2013), after Kleppe and Liesenfeld.

Each period regresses log p(y_t | x_t) + log chi_{t+1}(x_t, lambda_{t+1}) on a quadratic in the
state, and on the logarithm and the inverse of each inverse gamma variance lambda. The first part is
the tilt, and the second is conjugate to the variances' prior.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from isjax._numerics.normals import with_antithetics
from isjax._numerics.quadratic import Quadratic
from isjax._numerics.small import dot, matmul, root_and_whitener
from isjax.latent.markov.backward import PathProposal, Step, backward, from_tilts, tilts_of
from isjax.latent.markov.jumps import Jumping, Jumps, as_normal, if_proper, law_at
from isjax.latent.markov.paths import Noise, draw_paths
from isjax.latent.markov.system import Period, System
from isjax.latent.markov.t_shocks import Gammas
from isjax.latent.regression import regress, sample_design

# The paper's number of paths. The gammas take damped steps, as it advises.
DRAWS, SWEEPS, STEP = 50, 8, 0.6


def by_regression(
    system: System, key: PRNGKeyArray, start: PathProposal
) -> tuple[PathProposal, Jumps]:
    noise, shocks = Noise.from_key(key, system, DRAWS), system.shock_counts[1]
    extra = with_antithetics(noise.later.rows(system.length))[:, shocks:]
    laws = jax.vmap(partial(law_at, system))(system.periods)

    def sweep(old: tuple[PathProposal, Jumps], _: None) -> tuple[Any, None]:
        proposal, jumps = old
        states = draw_paths(Jumping(system, proposal, jumps), noise)[1]
        logs = Gammas(*(column[..., None] for column in jumps.gammas)).logs(extra)[0]
        inputs = system.periods, states, logs

        def fit_tilt(_: System, step: Step, inputs: Any) -> Quadratic:
            return _regression(system, step, *inputs)[0]

        proposal = backward(as_normal(system, jumps), proposal.centre, fit_tilt, inputs)
        steps = Step(system.periods, proposal.centre, proposal.later)
        tilts = jax.vmap(partial(_regression, system))(steps, *inputs)[1]
        gammas = jax.vmap(partial(Gammas.towards, step=STEP))(jumps.gammas, tilts, laws)
        jumps = jumps._replace(gammas=gammas, precision=jnp.exp(gammas.shift))
        # The stand-ins have changed, so the same tilts have other kernels.
        proposal = from_tilts(as_normal(system, jumps), proposal.centre, tilts_of(proposal))
        return if_proper((proposal, jumps), old)[0], None

    return jax.lax.scan(sweep, (start, Jumps.none(system)), length=SWEEPS)[0]


def _regression(
    system: System,
    step: Step,
    period: Period,
    states: Float[Array, "m draws"],
    logs: Float[Array, "k draws"],
) -> tuple[Quadratic, tuple[Array, Array]]:
    """The tilt, and the coefficients of the log precisions and of minus the precisions."""
    scale, count = system.scale_at(period), len(logs)
    sds = jax.lax.rsqrt(law_at(system, period).usual * jnp.exp(logs))
    sds = jnp.pad(sds, ((0, scale.shape[1] - count), (0, 0)), constant_values=1)

    def target(state: Array, sds: Array) -> Array:
        scaled = replace(system, moving_scale=lambda *_: scale * sds[None])
        return step._replace(period=period).target(scaled, state[:, None])[0]

    values = jax.vmap(target, -1)(states, sds)
    design = sample_design(states, jnp.full(DRAWS, 1 / DRAWS), one_by_one=False)

    def residuals(column: Float[Array, " draws"]) -> Float[Array, " draws"]:
        left = column - regress(design, column, step.centre).at(states - step.centre[:, None])
        return left - left.mean()

    # By the theorem of Frisch, Waugh and Lovell, two regressions give the joint one.
    others = jnp.concatenate([logs, -jnp.exp(logs)])
    left = jax.vmap(residuals)(others)
    _, whitener = root_and_whitener((left[:, None] * left[None]).sum(axis=2))
    coefficients = dot(matmul(whitener, (left * values[None]).sum(axis=1)), whitener)
    tilt = regress(design, values - dot(coefficients, others), step.centre)
    return tilt, (coefficients[:count], coefficients[count:])
