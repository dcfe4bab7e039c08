"""The natural proposal: the model's own transitions, without a tilt."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from isjax._numerics.quadratic import Quadratic
from isjax.latent.markov.backward import PathProposal, Step
from isjax.latent.markov.proposal import Sweep
from isjax.latent.markov.system import System
from isjax.latent.protocol import Structure
from isjax.methods.importance import ImportanceSampling


@jax.tree_util.register_static
@dataclass(frozen=True)
class Natural(ImportanceSampling):
    """Draws from the prior, as in ordinary simulated likelihood. It is a baseline.

    Args:
        draws: The number of draws, antithetic partners included, so it is even.
    """

    serves = ImportanceSampling.serves | {Structure.GROUPS}

    def sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        if system.diffuse is not None:
            raise ValueError(
                "Natural draws from the prior, and diffuse states have none. Use NAIS."
            )
        return NaturalSweep()

    @property
    def needs_mode(self) -> bool:
        return False


class NaturalSweep(NamedTuple):
    def survey(self, system: System, proposal: PathProposal) -> None:
        return None

    def fit_tilt(self, system: System, step: Step, surveyed: None) -> Quadratic:
        return jax.tree.map(jnp.zeros_like, step.following.normaliser)
