"""SPDK: the second-order expansion at the mode (Shephard and Pitt; Durbin and Koopman)."""

from typing import NamedTuple

from jaxtyping import Array, Float

from isjax.gaussian.backward import Sampler, Step
from isjax.gaussian.forward import marginals
from isjax.gaussian.quadratic import Quadratic, taylor
from isjax.gaussian.system import System


class LaplaceSweep(NamedTuple):
    """A full Newton step: expand log p(y_t | x) + log chi_{t+1}(x) at the sampler's mode."""

    def survey(self, system: System, sampler: Sampler) -> Float[Array, "time m"]:
        return marginals(system, sampler).mean

    def fit_tilt(self, system: System, step: Step, mode: Float[Array, " m"]) -> Quadratic:
        def target(state: Array) -> Array:
            deviation = system.mean_at(state, step.period) - step.next_centre
            return system.evidence(state, step.period) + step.ahead.at(deviation)

        return taylor(target, mode).shifted(step.centre - mode)
