"""SPDK: the expansion at the mode, of Shephard and Pitt (1997) and Durbin and Koopman (1997)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from isjax._numerics.quadratic import Quadratic, taylor
from isjax.latent.markov.backward import PathProposal, Step
from isjax.latent.markov.forward import marginals
from isjax.latent.markov.proposal import Sweep
from isjax.latent.markov.system import System
from isjax.latent.protocol import Structure
from isjax.methods.importance import ImportanceSampling


@jax.tree_util.register_static
@dataclass(frozen=True)
class SPDK(ImportanceSampling):
    """Draws from the Laplace approximation at the mode (Shephard and Pitt; Durbin and Koopman).

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        Other options: See `ImportanceSampling`.
    """

    serves = ImportanceSampling.serves | {Structure.GROUPS}

    def sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        return LaplaceSweep()


class LaplaceSweep(NamedTuple):
    """A full Newton step: expand log p(y_t | x) + log chi_{t+1}(x) at the proposal's mode."""

    def survey(self, system: System, proposal: PathProposal) -> Float[Array, "time m"]:
        return marginals(system, proposal).mean

    def fit_tilt(self, system: System, step: Step, mode: Float[Array, " m"]) -> Quadratic:
        return taylor(lambda x: step.target(system, x[:, None])[0], mode).shifted(
            step.centre - mode
        )
