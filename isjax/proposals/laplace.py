"""SPDK: the second-order expansion at the mode (Shephard and Pitt; Durbin and Koopman)."""

from jaxtyping import Array, Float

from isjax.gaussian.backward import backward, following
from isjax.gaussian.forward import Sampler, marginals
from isjax.gaussian.quadratic import Quadratic, taylor
from isjax.gaussian.system import Period, System


def laplace_sweep(
    system: System, sampler: Sampler, centre: Float[Array, "time m"]
) -> tuple[Quadratic, Float[Array, "time m m"]]:
    """One full Newton step: expand log p(y_t | x) + log chi_{t+1}(x) at the sampler's mode."""

    def fit_tilt(ahead: Quadratic, inputs: tuple[Array, Array, Array, Period]) -> Quadratic:
        mode, own_centre, next_centre, period = inputs

        def target(state: Array) -> Array:
            deviation = system.mean_at(state, period) - next_centre
            return system.evidence(state, period) + ahead.at(deviation)

        return taylor(target, mode).shifted(own_centre - mode)

    mode, covariances = marginals(system, sampler)
    inputs = (mode, centre, following(centre), system.periods)
    return backward(system, fit_tilt, inputs), covariances
