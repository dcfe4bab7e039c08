"""The modified EIS: Koopman and Nguyen (2012), "Fast efficient importance sampling by state space
methods", section 3.3."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import jax
from jaxtyping import Array, PRNGKeyArray

from isjax._numerics.normals import Shocks
from isjax._numerics.quadratic import Quadratic
from isjax.latent.independent.eis import refitted
from isjax.latent.independent.units import Gaussians, Units
from isjax.latent.markov.backward import PathProposal, Step, tilts_of
from isjax.latent.markov.forward import simulate
from isjax.latent.markov.proposal import Sweep
from isjax.latent.markov.system import System
from isjax.methods.eis import SimulationSweep, common_design, common_normals, tilt_on_paths
from isjax.methods.importance import ImportanceSampling, require_linear
from isjax.methods.options import require_pairs


@jax.tree_util.register_static
@dataclass(frozen=True)
class MEIS(ImportanceSampling):
    """The modified EIS of Koopman and Nguyen, fitted on simulated signals of linear states.

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        fit_draws: The number of paths in the regressions, as in `EIS`.
        weighted: Whether each period's regression is weighted by that period's importance weights.
        bias_correction: Whether to add half the estimated variance, which offsets part of the bias
            of the log-likelihood. The likelihood is then biased, so it must not drive a sampler.
        Other options: See `ImportanceSampling`.
    """

    _: KW_ONLY
    fit_draws: int = 64
    weighted: bool = True
    bias_correction: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_pairs("fit_draws", self.fit_draws)
        if self.bias_correction and self.draws < 4:
            raise ValueError("bias_correction estimates a variance, which takes at least 4 draws.")

    @property
    def corrects_bias(self) -> bool:
        return self.bias_correction

    def sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        require_linear("MEIS", system, "EIS")
        normals = common_normals(system, key, self.fit_draws)
        return WeightedSweep(normals) if self.weighted else SimulationSweep(normals)

    def refit_units(self, units: Units, modes: Gaussians, key: PRNGKeyArray) -> Gaussians:
        return refitted(units, modes, common_design(units, key, self.fit_draws), self.weighted)


class WeightedSweep(NamedTuple):
    """Each period's regression weights the paths by their importance weights in that period."""

    normals: Shocks

    @property
    def reads_normalisers(self) -> bool:
        return True

    def survey(self, system: System, proposal: PathProposal) -> tuple[Array, Array]:
        def shares(states: Array, step: Step, tilt: Quadratic) -> Array:
            fitted = tilt.at(states - step.centre[:, None])
            return jax.nn.softmax(step.target(system, states) - fitted)

        states, _ = simulate(system, proposal, self.normals)
        steps = Step(system.periods, proposal.centre, proposal.later)
        return states, jax.vmap(shares)(states, steps, tilts_of(proposal))

    def fit_tilt(self, system: System, step: Step, surveyed: tuple[Array, Array]) -> Quadratic:
        return tilt_on_paths(system, step, *surveyed)
