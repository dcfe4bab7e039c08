"""Particle EIS: Scharth and Kohn (2013), "Particle efficient importance sampling", Algorithm 2."""

import warnings
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import jax
from jaxtyping import Array, Int, PRNGKeyArray

from isjax._messages import shown
from isjax.latent.markov import jumps
from isjax.latent.markov.backward import PathProposal
from isjax.latent.markov.jumps import Jumping, Jumps
from isjax.latent.markov.paths import Mover, Noise, Tilted
from isjax.latent.markov.proposal import with_rough_derivatives
from isjax.latent.markov.resampling import Filter
from isjax.latent.markov.skewness import Skewed, can_skew, drift_of
from isjax.latent.markov.structure import MarkovPaths
from isjax.latent.markov.system import System
from isjax.latent.protocol import DEFAULT_DRAWS, Proposal, Structure
from isjax.methods.augmented import by_regression
from isjax.methods.base import Method, Weighed, weighed_by_filter
from isjax.methods.importance import ImportanceSampling
from isjax.methods.nais import QuadratureEIS
from isjax.methods.options import require_count, require_flag, require_pairs, require_threshold

# Resampling makes the value jump anyway, and beyond this the variance no longer falls.
ROUGH_TOLERANCE = 1e-2
VARIANCES = ("fitted", "regressed", "tilted")


@jax.tree_util.register_static
@dataclass(frozen=True)
class ParticleEIS(Method):
    """Particle EIS (Scharth and Kohn): the variance grows only linearly with the series' length.

    Resampling makes the value jump as the parameters move. Its gradient estimates the score.
    A panel's units have nothing to resample, so there it warns, and runs its `proposal`.

    Args:
        draws: The number of particles, antithetic partners included, so it is even.
        proposal: The method whose proposal moves the particles; its own `draws` is not used.
        threshold: Resample when the forward ESS is below this share of the particles.
        check_every: The number of periods between two looks at the ESS.
        skewed: Whether a model with one state adds a drift to its normal proposal, for the
            skewness and kurtosis of its posterior. It pays where the state is persistent.
        variances: How the variances of t state shocks are drawn. "fitted" gives each period a law
            that expects its jumps, "regressed" is the regression of Scharth and Kohn, and "tilted"
            fits nothing, and tilts the prior for each draw. A `partial` proposal overrides it.
    """

    serves = frozenset({Structure.SERIES})
    is_smooth, tolerance = False, ROUGH_TOLERANCE

    draws: int = DEFAULT_DRAWS
    _: KW_ONLY
    proposal: ImportanceSampling = field(default_factory=QuadratureEIS)
    threshold: float = 0.9
    check_every: int = 8
    skewed: bool = False
    variances: Literal["fitted", "regressed", "tilted"] = "fitted"

    def __post_init__(self) -> None:
        require_pairs("draws", self.draws)
        require_count("check_every", self.check_every, 1)
        require_threshold(self.threshold)
        require_flag("skewed", self.skewed)
        if not isinstance(self.variances, str) or self.variances not in VARIANCES:
            raise ValueError(
                f"variances must be one of {', '.join(VARIANCES)}; got {shown(self.variances)}."
            )
        if not isinstance(self.proposal, ImportanceSampling):
            raise TypeError(
                f"proposal must be a method that does not resample, such as isjax.EIS(); "
                f"got {shown(self.proposal)}."
            )
        if self.proposal.has_heavier_tails:
            raise ValueError(
                "moments, prior_share, t_dof and logistic change the law of whole paths, so they "
                "do not go with resampling. Use the proposal as the method."
            )

    @property
    def proposer(self) -> ImportanceSampling:
        return self.proposal.proposer

    def on(self, structure: Structure) -> Method:
        if structure in self.serves:
            return self
        method = replace(self.proposal, draws=self.draws)
        warnings.warn(
            f"ParticleEIS does not resample on {structure.value}, so it runs as "
            f"{type(method).__name__}({self.draws}). Give that as the method instead.",
            stacklevel=2,
        )
        return method

    def propose(self, latent: MarkovPaths, key: PRNGKeyArray, found: Proposal) -> Proposal:
        system = latent.system
        sweep = self.proposal.sweep(system, key)
        if system.tails is None or self.proposal.partial or self.variances == "tilted":
            return found._replace(sweep=(sweep, None))
        system, frozen, start = jax.lax.stop_gradient((system, sweep, found.law))
        if self.variances == "fitted":
            law, expected = jumps.fitted(system, frozen, start)
        else:
            law, expected = by_regression(system, key, start)
        return Proposal(law, found.status, (sweep, expected))

    def noise(
        self, latent: MarkovPaths, key: PRNGKeyArray, block: Int[Array, ""] | int = 0
    ) -> Noise:
        return Noise.from_key(key, latent.system, self.draws)

    def weigh(self, latent: MarkovPaths, proposal: Proposal, noise: Noise) -> Weighed:
        def mover_of(inputs: Any) -> Mover:
            system, (law, _, (sweep, expected)) = inputs
            normal = system if expected is None else jumps.as_normal(system, expected)
            return self._mover(system, with_rough_derivatives(normal, sweep, law), expected)

        run = self.filter(latent.system, proposal.law, noise, proposal.sweep[1])
        return weighed_by_filter(run, mover_of, (latent.system, proposal), proposal.status)

    def filter(
        self, system: System, law: PathProposal, noise: Noise, expected: Jumps | None = None
    ) -> Filter:
        """It has no derivatives."""
        system, noise = jax.lax.stop_gradient((system, noise))
        return Filter(self._mover(system, law, expected), noise, self.threshold, self.check_every)

    def _mover(self, system: System, law: PathProposal, expected: Jumps | None) -> Mover:
        if expected is not None:
            return Jumping(system, law, expected)
        tilted = Tilted(replace(system, tilts_variances=not self.proposal.partial), law)
        return Skewed(tilted, drift_of(system, law)) if self.skewed and can_skew(system) else tilted
