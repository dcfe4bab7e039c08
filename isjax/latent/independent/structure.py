"""Independent units, whose effects are constant in time, as a latent structure."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._numerics import clamp
from isjax._numerics.hermite import Rule
from isjax._numerics.normals import Stream, with_antithetics
from isjax._numerics.small import matmul, one_by_one
from isjax._numerics.sobol import sobol_normals, sobol_uniforms
from isjax.latent.heavy_tails import joined, log_mixture, log_t, logistic_draws, t_stretch
from isjax.latent.independent.mode import find_modes, with_derivatives
from isjax.latent.independent.units import Gaussians, Units, squared_length
from isjax.latent.protocol import Draws, Proposal, Sampled, Sampling, Sites, Structure
from isjax.status import Status


class Points(NamedTuple):
    """The blocks of one key continue each other."""

    key: PRNGKeyArray
    block: Int[Array, ""] | int
    is_sobol: bool

    def uniforms(self, shape: tuple[int, int, int]) -> Float[Array, "units d pairs"]:
        if self.is_sobol:
            return sobol_uniforms(self.key, shape, self.block)
        key = jax.random.fold_in(self.key, self.block)
        return jax.random.uniform(key, shape, minval=jnp.finfo(jnp.zeros(()).dtype).eps)

    def normals(self, part: int, shape: tuple[int, int, int]) -> Float[Array, "units d pairs"]:
        key = jax.random.fold_in(self.key, part)
        if self.is_sobol:
            return sobol_normals(key, shape, self.block)
        return Stream.from_key(key, shape)[0].row(self.block)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IndependentUnits(Sampled):
    """A proposal's law is the units' `Gaussians`, and whether each one's mode was found."""

    units: Units
    # Nearly the same units, for the proposal, if the curvature of those themselves jumps.
    smoothed: Units | None = None

    @property
    def structure(self) -> Structure:
        return Structure.EFFECTS

    @property
    def size(self) -> int:
        return self.units.size

    @property
    def dimension(self) -> int:
        return self.units.offsets.size

    def start(self) -> Proposal:
        law = Gaussians.standard(self.units), jnp.ones(self.units.count, bool)
        return Proposal(law, jnp.array(Status.OK))

    def search(
        self, method: Sampling, key: PRNGKeyArray, start: Proposal, tolerance: Array | float
    ) -> Proposal:
        """Newton's method converges so fast that it needs no tolerance."""
        if not method.needs_mode:
            return start
        units = self.smoothed or self.units
        modes, found = find_modes(units, start.law[0].mean, method.max_iterations)
        return Proposal((modes, found), jnp.where(found.all(), Status.OK, Status.MODE_NOT_FOUND))

    def propose(
        self, method: Sampling, key: PRNGKeyArray, found: Proposal, whole: bool = False
    ) -> Proposal:
        if not method.needs_mode:
            return found
        units = self.smoothed or self.units
        laws = method.refit_units(units, with_derivatives(units, *found.law), key)
        return found._replace(law=(laws, found.law[1]))

    def laplace(self, proposal: Proposal) -> tuple[Float[Array, " units"], Int[Array, ""]]:
        laws = proposal.law[0]
        log_joint = self.units.log_joint(laws.mean[..., None])[:, 0]
        return log_joint - laws.factored().log_determinant, proposal.status

    def noise(self, method: Sampling, key: PRNGKeyArray, block: Int[Array, ""] | int) -> Points:
        return Points(key, block, method.sobol)

    def noise_shape(self, method: Sampling) -> tuple[int, ...]:
        return self.units.count, self.size, method.draws // 2

    def noise_from(self, normals: Float[Array, "units d pairs"]) -> Float[Array, "units d pairs"]:
        return normals

    def draw(self, method: Sampling, proposal: Proposal, noise: Points | Array) -> Draws:
        log_weights, latent = _weighted_draws(self.units, method, proposal.law[0], noise)
        return Draws(log_weights, self.units.effects_at(latent))

    def sites(self, proposal: Proposal) -> Sites:
        """At the proposal's mean, a site's slope cancels the prior's."""
        mean, precision = proposal.law[0]
        return Sites(mean, mean, precision - jnp.eye(self.size)[None])

    def with_sites(self, sites: Sites, fitted_to: "IndependentUnits") -> Proposal:
        laws = Gaussians(sites.centre, sites.curvature + jnp.eye(self.size)[None])
        mean = sites.centre + laws.factored().solve(sites.slope - sites.centre)
        return Proposal((laws._replace(mean=mean), None), jnp.array(Status.OK))

    def clamped(self, sites: Sites, moments: float) -> Sites:
        proposal = self.with_sites(sites, self)
        return self.sites(proposal._replace(law=(_clamped(proposal.law[0], moments), None)))

    def highest_moments(self, method: Sampling, proposal: Proposal) -> Float[Array, " units"]:
        if method.logistic:
            return jnp.full(self.units.count, jnp.inf)
        return one_by_one(
            clamp.highest_moment, _widest(self.units, method, proposal.law[0]).precision
        )

    def integrate(self, found: Proposal, rule: Rule) -> Float[Array, " units"]:
        """Adaptive Gauss-Hermite quadrature (Liu and Pierce 1994, equation 3)."""
        laws, points = jax.lax.stop_gradient(found.law[0]).factored(), jnp.asarray(rule.points)
        latent = laws.mean[..., None] + jax.vmap(matmul, (0, None))(laws.whitener.mT, points)
        logs = self.units.log_joint(latent) + (rule.log_weights + (points**2).sum(0) / 2)[None]
        return jax.nn.logsumexp(logs, axis=1) - laws.log_determinant


def _weighted_draws(
    units: Units,
    method: Sampling,
    laws: Gaussians,
    source: Points | Float[Array, "units d pairs"],
) -> tuple[Float[Array, "units draws"], Float[Array, "units d draws"]]:
    """log p(y_i, z) / q(z) of each draw z, and the draws. The source may be given normals."""
    size, pairs, defensive = units.size, method.draws // 2, method.defensive_pairs
    if method.logistic:
        if isinstance(source, Points):
            return _from_logistic(units, laws, source.uniforms((units.count, size, pairs)))
        return _from_logistic(units, laws, ndtr(source))

    def normals(part: int, rows: int, count: int) -> Array:
        if isinstance(source, Points):
            return source.normals(part, (units.count, rows, count))
        return source[..., -count:] if part else source[..., :count]

    main, first = laws.factored(), normals(0, size + (method.t_dof or 0), pairs - defensive)
    standard = with_antithetics(first[:, :size])
    if method.t_dof:
        standard *= t_stretch(first[:, size:])[:, None]
    latent, constant = main.draw(standard), main.log_determinant[:, None]
    if method.t_dof:
        log_proposal = constant + log_t(squared_length(standard), size, method.t_dof)
    elif defensive:
        wide = _widest(units, method, laws).factored()
        latent = joined(latent, wide.draw(with_antithetics(normals(1, size, defensive))))
        parts = [law.log_determinant[:, None] - law.distance(latent) / 2 for law in (main, wide)]
        log_proposal = log_mixture(parts[0], parts[1], method)
    else:
        log_proposal = constant - squared_length(standard) / 2
    return units.log_joint(latent) - log_proposal, latent


def _from_logistic(
    units: Units, laws: Gaussians, uniforms: Float[Array, "units d pairs"]
) -> tuple[Float[Array, "units draws"], Float[Array, "units d draws"]]:
    (standard, logs), factored = logistic_draws(uniforms, units.size), laws.factored()
    latent = factored.draw(standard)
    return units.log_joint(latent) - logs.sum(axis=1) - factored.log_determinant[:, None], latent


def _widest(units: Units, method: Sampling, laws: Gaussians) -> Gaussians:
    if method.prior_share:
        return Gaussians.standard(units)
    return laws if method.moments is None else _clamped(laws, method.moments)


def _clamped(laws: Gaussians, moments: float) -> Gaussians:
    precisions = one_by_one(lambda precision: clamp.constrained(precision, moments), laws.precision)
    return Gaussians(laws.mean, precisions)
