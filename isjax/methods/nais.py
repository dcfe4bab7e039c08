"""Regression on Gauss-Hermite nodes: NAIS for a linear mean, EIS by quadrature for any other."""

from dataclasses import KW_ONLY, dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from isjax._numerics.hermite import line_rule
from isjax._numerics.quadratic import Moments, Quadratic
from isjax._numerics.small import total
from isjax.latent.independent.eis import refitted
from isjax.latent.independent.units import Gaussians, Units
from isjax.latent.markov.backward import PathProposal, Step
from isjax.latent.markov.forward import marginals
from isjax.latent.markov.proposal import Sweep, regressed_site, regressed_tilt
from isjax.latent.markov.system import Period, System, linearise
from isjax.latent.protocol import Latent, Proposal, Structure
from isjax.latent.regression import NODES_ON_A_LINE, Design, grid_design
from isjax.methods.importance import ImportanceSampling, require_linear
from isjax.methods.options import require_count


@jax.tree_util.register_static
@dataclass(frozen=True)
class QuadratureEIS(ImportanceSampling):
    """EIS whose regressions run on Gauss-Hermite nodes, not on random paths. It serves any model.

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        nodes: Nodes per dimension. The default is 6 in one dimension and 3 in more.
        Other options: See `ImportanceSampling`.
    """

    serves = ImportanceSampling.serves | {Structure.GROUPS}

    _: KW_ONLY
    nodes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nodes is not None:
            require_count("nodes", self.nodes, 3)

    def sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        return QuadratureSweep(self.nodes)

    @property
    def row_nodes(self) -> int:
        return self.nodes or NODES_ON_A_LINE

    def refit_units(self, units: Units, modes: Gaussians, key: PRNGKeyArray) -> Gaussians:
        standard = Moments(jnp.zeros(units.size), jnp.eye(units.size))
        return refitted(units, modes, grid_design(standard, self.nodes))


@jax.tree_util.register_static
@dataclass(frozen=True)
class NAIS(QuadratureEIS):
    """Numerically accelerated importance sampling (Koopman, Lucas and Scharth 2012).

    It is `QuadratureEIS`, with the same arguments, for states that move linearly.
    """

    def sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        require_linear("NAIS", system, "QuadratureEIS")
        return super().sweep(system, key)


@jax.tree_util.register_static
@dataclass(frozen=True)
class SearchEIS(QuadratureEIS):
    """`QuadratureEIS` as `fit` runs it on a series or on groups, at half the cost.

    Its gradient holds the nodes fixed. So it estimates the score, but is not quite the value's.
    """

    tolerance, slack = 1e-3, 0.25

    def propose(self, latent: Latent, key: PRNGKeyArray, found: Proposal) -> Proposal:
        return latent.follow(self, key, found)

    @property
    def proposer(self) -> QuadratureEIS:
        return QuadratureEIS()


@jax.tree_util.register_static
@dataclass(frozen=True)
class QuadratureSweep:
    """Fit the tilts on `nodes` nodes per dimension of the proposal's marginals."""

    nodes: int | None

    def survey(self, system: System, proposal: PathProposal) -> Moments:
        return marginals(system, proposal)

    def fit_tilt(self, system: System, step: Step, moments: Moments) -> Quadratic:
        return regressed_tilt(system, step, grid_design(moments, self.nodes))

    def fit_site(
        self, system: System, period: Period, centre: Array, moments: Moments
    ) -> Quadratic:
        moments = moments.through(*linearise(system.signal_at, moments.mean, period))
        one_by_one = system.separable and moments.mean.size > 1
        design = (_design_on_axes if one_by_one else grid_design)(moments, self.nodes)
        return regressed_site(system, period, centre, design)


def _design_on_axes(moments: Moments, nodes: int | None) -> Design:
    """For a sum of functions of one signal each, only the signals' own marginals matter."""
    size = moments.mean.size
    line, weights = line_rule(NODES_ON_A_LINE if nodes is None else nodes)
    axes = np.repeat(np.eye(size), len(line), axis=0)
    line, weights = np.tile(line, size)[:, None], np.tile(weights, size)[:, None]
    second = (weights * (1 - line**2) * axes)[:, None] * np.eye(size)
    projection = Quadratic(jnp.asarray(weights * line * axes), jnp.asarray(second))
    variances = total(moments.covariance * np.eye(size))
    inverse_sds = jnp.where(variances > 0, jax.lax.rsqrt(jnp.where(variances > 0, variances, 1)), 0)
    points = moments.mean[:, None] + (variances * inverse_sds)[:, None] * (line * axes).T
    return Design(points, moments.mean, inverse_sds[None] * np.eye(size), projection)
