"""Markov paths as a latent structure: one series, or a short one for each unit of a panel."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._memory import require_room
from isjax._numerics import weights
from isjax._numerics.hermite import Rule
from isjax._numerics.normals import Shocks, with_antithetics
from isjax._numerics.quadratic import Quadratic
from isjax._numerics.small import by_period
from isjax.latent.heavy_tails import joined, log_mixture, log_t, t_stretch
from isjax.latent.markov import moments as along_paths
from isjax.latent.markov.backward import PathProposal, from_sites, sites_of
from isjax.latent.markov.forward import marginals
from isjax.latent.markov.mode import find_mode
from isjax.latent.markov.paths import Noise, Tilted, draw_paths
from isjax.latent.markov.proposal import Stopping, refit_in_place, settle, with_exact_derivatives
from isjax.latent.markov.quadrature import mean_weight
from isjax.latent.markov.reuse import carried
from isjax.latent.markov.short_paths import clamped_draws
from isjax.latent.markov.system import System, UnitPaths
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

Weighted = tuple[Float[Array, "units draws"], Float[Array, "time m draws"]]


MODE_TOLERANCE = 1e-2
# How many of each are held at once, for each period.
_MATRICES, _COPIES = 8, 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MarkovPaths(Sampled):
    system: System
    # The unit of each period, in order, or None for a series.
    owners: Int[Array, " time"] | None = None
    count: int = field(default=1, metadata={"static": True})

    @property
    def structure(self) -> Structure:
        return Structure.SERIES if self.owners is None else Structure.PATHS

    @property
    def size(self) -> int:
        return self.system.guess.shape[1]

    @property
    def dimension(self) -> int:
        return self.system.guess.size

    def start(self) -> Proposal:
        self.require_room(0)
        law, is_found = find_mode(jax.lax.stop_gradient(self.system), MODE_TOLERANCE)
        lost = Status.MODE_NOT_FOUND if self.system.diffuse is None else Status.NO_MODE
        return Proposal(law, jnp.where(is_found, Status.OK, lost))

    def search(
        self, method: Sampling, key: PRNGKeyArray, start: Proposal, tolerance: Array | float
    ) -> Proposal:
        self.require_room(getattr(method, "fit_draws", 0))
        stopping = Stopping(tolerance, method.max_iterations, method.first_steps)
        law, has_settled = settle(self.system, method.sweep(self.system, key), stopping, start.law)
        failure = jnp.where(start.status == Status.OK, Status.PROPOSAL_NOT_CONVERGED, start.status)
        return Proposal(law, jnp.where(has_settled, Status.OK, failure))

    def propose(
        self, method: Sampling, key: PRNGKeyArray, found: Proposal, whole: bool = False
    ) -> Proposal:
        """A constraint on the moments reads the sites, so those need derivatives too."""
        sweep, whole = method.sweep(self.system, key), whole or bool(method.moments)
        stopping = Stopping(SMOOTH_TOLERANCE, method.max_iterations)
        law = with_exact_derivatives(self.system, sweep, stopping, found.law, whole)
        return Proposal(law, found.status, sweep)

    def follow(self, method: Sampling, key: PRNGKeyArray, found: Proposal) -> Proposal:
        """One more sweep, on points that stay where they are, saves solving for the fixed point."""
        sweep = method.sweep(self.system, key)
        return Proposal(refit_in_place(self.system, sweep, found.law), found.status, sweep)

    def laplace(self, proposal: Proposal) -> tuple[Float[Array, " units"], Int[Array, ""]]:
        zeros = Shocks(*(jnp.zeros((*kernel.offset.shape, 1)) for kernel in proposal.law.kernels))
        return from_normal(self._paths, proposal.law, zeros)[0][:, 0], proposal.status

    def noise(self, method: Sampling, key: PRNGKeyArray, block: Int[Array, ""] | int) -> Noise:
        """A series has one block."""
        key = key if self.owners is None else jax.random.fold_in(key, block)
        return Noise.from_key(key, self.system, method.draws)

    def noise_shape(self, method: Sampling) -> tuple[int, ...]:
        return Noise.shape_for(self.system, method.draws // 2)

    def noise_from(self, normals: Float[Array, "rows pairs"]) -> Noise:
        return Noise.from_normals(normals, self.system)

    def draw(self, method: Sampling, proposal: Proposal, noise: Noise) -> Draws:
        if method.clamp_periods and self.owners is None:
            raise ValueError("clamp_periods is for a panel with a latent AR(1). Leave it out.")
        system = replace(self.system, tilts_variances=not method.partial)
        if self.owners is not None or method.has_heavier_tails:
            return Draws(
                *_by_unit(replace(self._paths, system=system), method, proposal.law, noise)
            )
        # This form stores no normals, and no term for each period.
        log_weights, states = draw_paths(Tilted(system, proposal.law), noise)
        return Draws(log_weights[None], states)

    def squared_errors(
        self, method: Sampling, log_weights: Float[Array, "units draws"]
    ) -> Float[Array, " units"]:
        if self.owners is not None:
            return super().squared_errors(method, log_weights)
        # The wide part of a mixture has tiny weights by design, so they say nothing of the tail.
        main = log_weights.reshape(2, -1)[:, : method.draws // 2 - method.defensive_pairs].ravel()
        variance = weights.sample_variance(log_weights[0])
        return jnp.maximum(variance, weights.lognormal_error(main))[None]

    def sites(self, proposal: Proposal) -> Sites:
        return Sites(proposal.law.centre, *sites_of(self.system, proposal.law))

    def with_sites(self, sites: Sites, fitted_to: "MarkovPaths") -> Proposal:
        moved = carried(fitted_to.system, self.system, sites.centre, Quadratic(*sites[1:]))
        return Proposal(from_sites(self.system, sites.centre, moved), jnp.array(Status.OK))

    def clamped(self, sites: Sites, moments: float) -> Sites:
        require_covered(self.system)
        main = self.with_sites(sites, self).law
        return self.sites(Proposal(_widened(self._paths, main, moments)[0], jnp.array(Status.OK)))

    def highest_moments(self, method: Sampling, proposal: Proposal) -> Float[Array, " units"]:
        if not is_covered(self.system):
            return jnp.full(self.count, jnp.nan)
        curvatures = sites_of(self.system, proposal.law).curvature
        if method.moments:
            curvatures = along_paths.constrained(self._paths, curvatures, method.moments)
        return along_paths.highest_moment(self._paths, curvatures)

    def integrate(self, found: Proposal, rule: Rule) -> Float[Array, " units"]:
        """The recursion runs through all the units, so the first is given their total."""
        return jnp.pad(mean_weight(self.system, found.law, rule)[None], (0, self.count - 1))

    def require_room(self, paths: int) -> None:
        """For the matrices of a proposal, and so many whole paths of the states."""
        guess = self.system.guess
        require_room(
            guess.dtype.itemsize * guess.size * (_MATRICES * self.size + _COPIES * paths),
            f"{len(guess):,} periods of {self.size:,} state(s) with {paths:,} stored draws",
            "Use fewer draws, fewer states or a shorter series.",
        )

    @property
    def _paths(self) -> UnitPaths:
        if self.owners is None:
            return UnitPaths.single(self.system)
        return UnitPaths(self.system, self.owners, self.count)


def is_covered(system: System) -> bool:
    """Whether the prior is one proper normal, as the theorem on moments needs."""
    return system.linear and system.diffuse is None and system.tails is None


def _by_unit(paths: UnitPaths, method: Sampling, proposal: PathProposal, noise: Noise) -> Weighted:
    """log p(y_i, x) / q(x) of each unit's part x of each path, and the paths."""
    if method.prior_share or method.logistic:
        raise ValueError(
            f"{'logistic' if method.logistic else 'prior_share'} is for effects that are constant "
            "in time: along a path, its weights would degenerate. Use moments=2."
        )
    normals = Shocks(noise.initial, noise.later.rows(paths.system.length))
    if method.moments:
        log_weights, states = _from_mixture(paths, method, proposal, normals)
        if not method.clamp_periods:
            return log_weights, states
        *dense, is_short = clamped_draws(paths, method, proposal, normals)
        return (
            jnp.where(is_short[:, None], dense[0], log_weights),
            jnp.where(is_short[paths.owners, None, None], dense[1], states),
        )
    normals = jax.tree.map(with_antithetics, normals)
    if method.t_dof:
        shape = paths.count, method.t_dof, method.draws // 2
        extra = noise.offsets.rows(shape[0] * shape[1] * shape[2]).reshape(shape)
        return _from_t(paths, method.t_dof, proposal, normals, t_stretch(extra))
    return from_normal(paths, proposal, normals)


def from_normal(paths: UnitPaths, proposal: PathProposal, normals: Shocks) -> Weighted:
    terms, states = Tilted(paths.system, proposal).terms(normals)
    return paths.sums(terms) - _log_root(paths, proposal), states


def _log_root(paths: UnitPaths, proposal: PathProposal) -> Float[Array, "units 1"]:
    """Half the log determinant of the proposal's precision over the prior's."""
    logs = (jnp.log(kernel.precision).sum(axis=-1) for kernel in proposal.kernels)
    return paths.sums(by_period(*logs))[:, None] / 2


def require_covered(system: System) -> None:
    if not is_covered(system):
        cause = "diffuse states" if system.linear else "states that do not move linearly"
        cause = cause if system.tails is None else "t shocks"
        raise ValueError(
            f"moments needs a proper normal prior, and this model has {cause}. Leave it out, and "
            "use ParticleEIS if the weights are poor."
        )


def _widened(
    paths: UnitPaths, main: PathProposal, moments: float
) -> tuple[PathProposal, Float[Array, "time m"], Quadratic]:
    """A proposal that has the moments, the means that both have, and how their sites differ."""
    sites, means = sites_of(paths.system, main), marginals(paths.system, main).mean
    curvatures = along_paths.constrained(paths, sites.curvature, moments)
    wide = along_paths.with_curvatures(paths, main, sites, curvatures, means)
    return wide, means, Quadratic(jnp.zeros_like(means), curvatures - sites.curvature)


def _from_mixture(
    paths: UnitPaths, method: Sampling, main: PathProposal, normals: Shocks
) -> Weighted:
    require_covered(paths.system)
    wide, means, change = _widened(paths, main, method.moments or 1)
    constant = _log_root(paths, wide) - _log_root(paths, main)

    def part(proposal: PathProposal, columns: slice) -> Weighted:
        paired = jax.tree.map(lambda z: with_antithetics(z[..., columns]), normals)
        log_weights, states = from_normal(paths, proposal, paired)
        # The parts have the same means, so their densities differ by this alone.
        ratio = constant + paths.sums(jax.vmap(Quadratic.at)(change, states - means[..., None]))
        mixture = log_mixture(jnp.zeros_like(ratio), ratio, method)
        return log_weights + (ratio if proposal is wide else 0) - mixture, states

    cut = -method.defensive_pairs
    return jax.tree.map(joined, part(main, slice(cut)), part(wide, slice(cut, None)))


def _from_t(
    paths: UnitPaths, dof: int, proposal: PathProposal, normals: Shocks, stretch: Array
) -> Weighted:
    """Normals that move no state stay as they are: they would only add dimensions."""
    system = paths.system
    scales = jax.vmap(system.scale_at)(system.periods)
    first = (system.initial_scale != 0).any(axis=0)[:, None]
    later = jnp.pad((scales != 0).any(axis=1), ((0, 0), (0, system.extra_normals)))[..., None]
    stretches = stretch[paths.owners]
    normals = Shocks(
        normals.initial * jnp.where(first, stretches[:1], 1),
        normals.later * jnp.where(later, jnp.roll(stretches, -1, axis=0)[:, None], 1),
    )

    def summed(initial: Array, others: Array) -> Array:
        return paths.sums(by_period((first * initial).sum(axis=0), (later * others).sum(axis=1)))

    distance, size = summed(normals.initial**2, normals.later**2), summed(*[jnp.ones(())] * 2)
    log_weights, states = from_normal(paths, proposal, normals)
    return log_weights - distance / 2 - log_t(distance, size, dof), states
