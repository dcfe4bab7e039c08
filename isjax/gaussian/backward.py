"""The tilted backward recursion.

Every proposal is the model's transition times a tilt k_t(x) = exp(quadratic in x). Integrating
the tilt over the shocks gives its normaliser chi_t(x_{t-1}), which the tilt of the step before
has to absorb, together with that step's observation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import dot, fold, matmul, outer
from isjax.gaussian.system import Period, System, linearise


class Proposal(NamedTuple):
    """The log tilts of all states, as quadratics in x_t - centre_t."""

    centre: Float[Array, "time m"]
    tilts: Quadratic


class Kernel(NamedTuple):
    """The tilted shocks, each given those before it.

    Shock j is N(offset_j - gain_j'd, 1 / precision_j), where d is the state less its centre
    once the earlier shocks have been added. The proposal is proper if every precision is positive.
    """

    offset: Float[Array, "*time r"]
    gain: Float[Array, "*time r m"]
    precision: Float[Array, "*time r"]


def integrate(tilt: Quadratic, scale: Float[Array, "m r"]) -> tuple[Quadratic, Kernel]:
    """Integrate k(mu + R eta) over eta ~ N(0, I): log chi as a quadratic in mu, and eta's law.

    Taking one shock at a time factorises S = I + R'GR with scalar divisions alone, and needs
    neither R nor G to be invertible, nor G to be definite.
    """

    def one_shock(tilt: Quadratic, column: Float[Array, " m"]) -> tuple[Quadratic, Kernel]:
        pull = matmul(tilt.curvature, column)
        precision = 1 + dot(column, pull)
        variance = 1 / precision
        offset = dot(column, tilt.slope) * variance
        integrated = Quadratic(
            tilt.slope - pull * offset, tilt.curvature - outer(pull, pull) * variance
        )
        return integrated, Kernel(offset, pull * variance, precision)

    return fold(one_shock, tilt, scale.T, reverse=True)


def backward(
    system: System, fit_tilt: Callable[[Quadratic, Any], Quadratic], inputs: PyTree
) -> Quadratic:
    """The tilts k_t = fit_tilt(log chi_{t+1}, inputs_t), from the last period to the first."""

    def step(next_tilt: Quadratic, item: tuple[Period, Any]) -> tuple[Quadratic, Quadratic]:
        period, own_inputs = item
        ahead, _ = integrate(next_tilt, system.scale_at(period))
        tilt = fit_tilt(ahead, own_inputs)
        return tilt, tilt

    zero = jnp.zeros_like(system.initial_mean)
    flat = Quadratic(zero, outer(zero, zero))
    return jax.lax.scan(step, flat, (system.periods, inputs), reverse=True)[1]


def tilts_from_sites(
    system: System, centre: Float[Array, "time m"], sites: Quadratic
) -> Quadratic:
    """The backward information filter, for sites that are quadratics in s_t - s_t(centre_t).

    A nonlinear mean is linearised at the centre.
    """

    def prepare(state: Array, next_state: Array, site: Quadratic, period: Period) -> tuple:
        _, loading = linearise(system.signal_at, state, period)
        mean, transition = linearise(system.mean_at, state, period)
        return site.composed(loading), mean - next_state, transition

    def fit_tilt(ahead: Quadratic, inputs: tuple[Quadratic, Array, Array]) -> Quadratic:
        site, gap, transition = inputs
        return ahead.shifted(gap).composed(transition).plus(site)

    inputs = jax.vmap(prepare)(centre, following(centre), sites, system.periods)
    return backward(system, fit_tilt, inputs)


def following(series: PyTree) -> PyTree:
    """Move each leaf one period earlier. Zeros fill the last period, which has no successor."""
    return jax.tree.map(lambda leaf: jnp.concatenate([leaf[1:], jnp.zeros_like(leaf[:1])]), series)
