"""A linear Gaussian series, whose likelihood the Kalman filter gives exactly."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax import kalman
from isjax.kalman.filtering import loglik_and_faults
from isjax.latent.protocol import Latent, Proposal, Sampling
from isjax.status import Status


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianSeries(Latent):
    """The filter needs no proposal, so its own is empty."""

    matrices: kalman.Model
    y: Float[Array, "time series"]
    # Whether an initial variance may dwarf those of the noise and the shocks.
    may_start_wide: bool = field(metadata={"static": True})

    @property
    def dimension(self) -> int:
        return len(self.y) * len(self.matrices.diffuse)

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

    def laplace(self, proposal: Proposal) -> tuple[Float[Array, " 1"], Int[Array, ""]]:
        value, status, _ = loglik_and_faults(self.matrices, self.y, self.may_start_wide)
        return value[None], status
