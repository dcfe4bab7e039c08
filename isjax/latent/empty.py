"""No latent vector at all, as in a generalised linear model."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax.latent.protocol import Latent, Proposal, Sampling
from isjax.status import Status


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Empty(Latent):
    """There is nothing to integrate, so the Laplace approximation is the likelihood."""

    logliks: Float[Array, " units"]

    @property
    def dimension(self) -> int:
        return 0

    def start(self) -> Proposal:
        return Proposal(None, jnp.array(Status.OK))

    def search(
        self, method: Sampling, key: PRNGKeyArray, start: Proposal, tolerance: Array | float
    ) -> Proposal:
        return start

    def propose(
        self, method: Sampling, key: PRNGKeyArray, found: Proposal, whole: bool = False
    ) -> Proposal:
        return found

    def laplace(self, proposal: Proposal) -> tuple[Float[Array, " units"], Int[Array, ""]]:
        return self.logliks, proposal.status
