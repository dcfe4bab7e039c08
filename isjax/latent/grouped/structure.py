"""Nested and crossed groups as a latent structure: the outer effects are drawn, and the inner ones
integrated out."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._numerics import clamp
from isjax._numerics.derivatives import fixed_point
from isjax._numerics.fixed_point import iterate
from isjax._numerics.normals import with_antithetics
from isjax._numerics.small import one_by_one
from isjax.latent.grouped.groups import Effects, Groups, taken
from isjax.latent.grouped.levels import inner_draws, log_integrals
from isjax.latent.grouped.precision import Precision
from isjax.latent.grouped.sites import Marginals, RowSites, find_mode, fitted, refitted
from isjax.latent.heavy_tails import logistic_draws
from isjax.latent.independent.structure import Points
from isjax.latent.protocol import (
    SMOOTH_TOLERANCE,
    Draws,
    Proposal,
    Sampled,
    Sampling,
    Sites,
    Structure,
)
from isjax.status import Status

# By the number of a level's effects, the nodes on each axis through which a fit rises.
LADDERS = {1: (5, 10, 20, 40, 80), 2: (4, 6, 10, 16), 3: (3, 5, 7)}
# The quadrature's error is this many times its distance to that with this share of the nodes.
SAFETY, CHECK_SHARE = 2.0, 0.75

Noise = Points | Float[Array, "matrices size pairs"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GroupedEffects(Sampled):
    """A proposal's law is the rows' `Marginals` while it is sought, and then their `RowSites`."""

    groups: Groups

    @property
    def structure(self) -> Structure:
        return Structure.GROUPS

    @property
    def size(self) -> int:
        return len(self.groups.inner)

    @property
    def dimension(self) -> int:
        return len(self.groups.offsets) * LADDERS.get(self.size, (1,) * 3)[2] ** self.size

    def start(self) -> Proposal:
        groups = jax.lax.stop_gradient(self.groups)
        if groups.is_gaussian:
            peaks = groups.cells.peak
            return Proposal(Marginals(peaks, jnp.zeros_like(peaks)), jnp.array(Status.OK))
        mode, is_found = find_mode(groups)
        return Proposal(mode, jnp.where(is_found, Status.OK, Status.MODE_NOT_FOUND))

    def search(
        self, method: Sampling, key: PRNGKeyArray, start: Proposal, tolerance: Array | float
    ) -> Proposal:
        if not self._is_sought(method):
            return start
        groups, first = jax.lax.stop_gradient((self.groups, start.law))

        def residual_of(marginals: Marginals) -> tuple[Marginals, Array]:
            moved, size = refitted(groups, marginals, method.row_nodes)
            return jax.tree.map(jnp.subtract, moved, marginals), size

        tolerance = jnp.maximum(tolerance, float(jnp.finfo(groups.offsets.dtype).eps) ** 0.6)
        law, has_settled, _ = iterate(residual_of, first, tolerance, method.max_iterations)
        failure = jnp.where(start.status == Status.OK, Status.PROPOSAL_NOT_CONVERGED, start.status)
        return Proposal(law, jnp.where(has_settled, Status.OK, failure))

    def propose(
        self, method: Sampling, key: PRNGKeyArray, found: Proposal, whole: bool = False
    ) -> Proposal:
        if self._is_sought(method):
            law = fixed_point(
                lambda groups, marginals: refitted(groups, marginals, method.row_nodes)[0],
                max(SMOOTH_TOLERANCE, float(jnp.finfo(self.groups.offsets.dtype).eps) ** 0.6),
                method.max_iterations,
                self.groups,
                found.law,
            )
            found = found._replace(law=law)
        return self.follow(method, key, found)

    def follow(self, method: Sampling, key: PRNGKeyArray, found: Proposal) -> Proposal:
        """The sites are functions of the signals, so the effects follow the parameters anyway."""
        sites = fitted(self.groups, found.law, method.row_nodes)
        if not method.needs_mode:
            sites = jax.tree.map(jnp.zeros_like, sites)
        return found._replace(law=sites)

    def laplace(self, proposal: Proposal) -> tuple[Float[Array, " units"], Int[Array, ""]]:
        mode = Marginals(proposal.law.centre, jnp.zeros_like(proposal.law.centre))
        sites = fitted(self.groups, mode, 1, is_concave=False)
        precision = Precision.of(self.groups, sites.curvature)
        log_joint = self.groups.log_joint(sites.mean(precision))[:, 0]
        return log_joint - precision.log_roots, proposal.status

    def noise(self, method: Sampling, key: PRNGKeyArray, block: Int[Array, ""] | int) -> Points:
        return Points(key, block, method.sobol)

    def noise_shape(self, method: Sampling) -> tuple[int, int, int]:
        matrices, size = self.groups.layout.place_units.shape
        return matrices, size, method.draws // 2

    def noise_from(self, normals: Float[Array, "matrices size pairs"]) -> Array:
        return normals

    def draw(self, method: Sampling, proposal: Proposal, noise: Noise) -> Draws:
        """The latent values are the rows' signals."""
        log_weights, effects = self.effect_draws(method, proposal, noise)
        return Draws(log_weights, self.groups.signals(effects)[:, None])

    def effect_draws(self, method: Sampling, proposal: Proposal, noise: Noise) -> Any:
        """The latent values are the `Effects`."""
        if method.defensive_pairs or method.t_dof:
            raise ValueError(
                "With several grouping factors, the only heavier tails are those of logistic=True."
            )
        groups, precision = self.groups, Precision.of(self.groups, proposal.law.curvature)
        standard, log_standard = self._standard(method, noise)
        mean, (deviations, log_roots) = (
            proposal.law.mean(precision),
            precision.outer_draws(standard),
        )
        outer = mean.outer + deviations
        log_weights = -groups.of_places(outer**2 / 2 + log_standard) - log_roots[:, None]
        log_weights += log_integrals(precision, mean, deviations, self._nodes(method))
        key = jax.random.key(0)
        if isinstance(noise, Points):
            key = jax.random.fold_in(jax.random.fold_in(noise.key, 1), noise.block)
        inner = inner_draws(precision, mean, deviations, key)
        return Draws(log_weights, Effects(inner, outer))  # type: ignore[arg-type]

    def numerical_errors(self, method: Sampling, proposal: Proposal) -> Float[Array, " units"]:
        precision, nodes = Precision.of(self.groups, proposal.law.curvature), self._nodes(method)
        mean, fewer = proposal.law.mean(precision), max(round(CHECK_SHARE * nodes), 1)
        first, second = (log_integrals(precision, mean, 0 * mean.outer, n) for n in (nodes, fewer))
        return SAFETY * (first - second)[:, 0]

    def sites(self, proposal: Proposal) -> Sites:
        centre, slope, curvature = proposal.law
        return Sites(centre[:, None], slope[:, None], curvature[:, None, None])

    def with_sites(self, sites: Sites, fitted_to: "GroupedEffects") -> Proposal:
        law = RowSites(*(jnp.where(self.groups.seen, part.ravel(), 0) for part in sites))
        return Proposal(law, jnp.array(Status.OK))

    def clamped(self, sites: Sites, moments: float) -> Sites:
        raise ValueError("The sites of several grouping factors have no clamp. Use logistic=True.")

    def highest_moments(self, method: Sampling, proposal: Proposal) -> Float[Array, " units"]:
        """Units that share a matrix all get the lowest order of any."""
        if method.logistic:
            return jnp.full(self.groups.count, jnp.inf)
        orders = one_by_one(
            clamp.highest_moment, Precision.of(self.groups, proposal.law.curvature).schur
        )
        units = self.groups.layout.place_units
        return jnp.full(self.groups.count, jnp.inf).at[units].min(orders[:, None])

    def _is_sought(self, method: Sampling) -> bool:
        return method.needs_mode and not self.groups.is_gaussian

    def _nodes(self, method: Sampling) -> int:
        return 1 if self.groups.is_gaussian else method.level_nodes or LADDERS[self.size][2]

    def _standard(self, method: Sampling, noise: Noise) -> tuple[Array, Float[Array, "places n"]]:
        """Draws of unit scale, and their log densities less the normal density's constant."""
        shape, units = self.noise_shape(method), self.groups.layout.place_units
        if method.logistic:
            uniforms = noise.uniforms(shape) if isinstance(noise, Points) else ndtr(noise)
            sizes = taken(self.groups.of_places(jnp.ones(units.size)), units)[..., None]
            standard, logs = logistic_draws(uniforms, sizes)
        else:
            standard = with_antithetics(
                noise.normals(0, shape) if isinstance(noise, Points) else noise
            )
            logs = -(standard**2) / 2
        return standard, logs.reshape(math.prod(shape[:2]), -1)
