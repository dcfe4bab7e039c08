"""What the methods that average the weights of whole draws have in common."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import jax
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from isjax._messages import shown
from isjax._numerics import weights
from isjax.latent.markov.system import System
from isjax.latent.protocol import DEFAULT_DRAWS, Proposal, Sampled, Sampling
from isjax.methods.base import Method, Weighed
from isjax.methods.options import require_count, require_flag, require_moment, require_pairs


@dataclass(frozen=True)
class ImportanceSampling(Sampling, Method):
    """A method that does not resample, so that its value is smooth in the parameters.

    All of them take these options. Only one may give heavier tails.

    Args:
        moments: A number n above one. A tenth of the draws then come from a widened proposal, so
            that the weights have their n-th moment (Pitt, Tran, Scharth and Kohn).
        clamp_periods: With `moments` on a panel with a latent AR(1), units of up to so many periods
            are widened by the eigenvalue clamp, in place of the method for long series.
        prior_share: The share of the draws that come from the prior, which bounds the weights.
            It is for panels whose effects are constant in time.
        t_dof: The degrees of freedom of a multivariate t, to take the place of the normal.
        logistic: Whether each axis takes a logistic law in place of the normal, which bounds the
            weights. It is for panels whose effects are constant in time.
        sobol: Whether effects that are constant in time are drawn by scrambled Sobol points.
            Paths are always pseudo-random.
        partial: For t state shocks, whether their variances are drawn from the prior (the partial
            EIS of Scharth and Kohn) and not tilted with the states (the full EIS).
        level_nodes: With several grouping factors, the nodes on each axis with which the levels of
            the largest are integrated. Without it, `fit` and `estimate` raise them as needed.
        max_iterations: The most sweeps that the proposal may take to settle.
    """

    def __post_init__(self) -> None:
        require_pairs("draws", self.draws)
        require_count("max_iterations", self.max_iterations, 1)
        if self.moments is not None:
            require_moment("moments", self.moments)
        if not isinstance(self.prior_share, Real) or not 0 <= self.prior_share < 1:
            raise ValueError(
                f"prior_share must be from 0 to below 1; got {shown(self.prior_share)}."
            )
        if self.level_nodes is not None:
            require_count("level_nodes", self.level_nodes, 1)
        if self.t_dof is not None:
            require_count("t_dof", self.t_dof, 1)
        for name in ("logistic", "sobol", "partial"):
            require_flag(name, getattr(self, name))
        require_count("clamp_periods", self.clamp_periods, 0)
        if self.clamp_periods and not self.moments:
            raise ValueError("clamp_periods says how to impose moments. Give moments too.")
        if sum(map(bool, (self.moments, self.prior_share, self.t_dof, self.logistic))) > 1:
            raise ValueError("Give at most one of moments, prior_share, t_dof and logistic.")
        if self.defensive_pairs and self.draws < 4:
            raise ValueError("A mixture needs a pair of draws from each part, so at least 4 draws.")

    @property
    def proposer(self) -> "ImportanceSampling":
        return self if self.defensive_pairs else replace(self, draws=DEFAULT_DRAWS)

    def without_heavier_tails(self) -> "ImportanceSampling":
        plain: dict[str, Any] = {"moments": None, "clamp_periods": 0, "prior_share": 0.0}
        return replace(self, t_dof=None, logistic=False, **plain)

    def noise(self, latent: Sampled, key: PRNGKeyArray, block: Int[Array, ""] | int = 0) -> PyTree:
        return latent.noise(self, key, block)

    def numerical_errors(self, latent: Sampled, proposal: Proposal) -> Array | float:
        return latent.numerical_errors(self, proposal)

    def weigh(self, latent: Sampled, proposal: Proposal, noise: PyTree) -> Weighed:
        log_weights = latent.draw(self, proposal, noise).log_weights
        frozen = jax.lax.stop_gradient(log_weights)
        return Weighed(
            jax.vmap(lambda row: weights.log_estimate(row, self.corrects_bias))(log_weights),
            latent.squared_errors(self, frozen),
            jax.vmap(weights.effective_size)(frozen),
            jax.vmap(weights.pareto_k)(frozen),
            proposal.status,
        )


def require_linear(name: str, system: System, extension: str) -> None:
    if not system.linear:
        raise ValueError(
            f"{name} needs states that move linearly, and in this model they do not (leverage has "
            f"that effect, as has a scale that depends on the state). Use {extension}, which "
            "extends it, or ParticleEIS."
        )
