"""EIS: Richard and Zhang (2007), "Efficient high-dimensional importance sampling".

This is its form in Algorithm 1 of Scharth and Kohn (2013), "Particle efficient importance
sampling": regressions on simulated paths.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from isjax._numerics.normals import Shocks, with_antithetics
from isjax._numerics.quadratic import Quadratic
from isjax._numerics.sobol import sobol_normals
from isjax.latent.independent.eis import refitted
from isjax.latent.independent.units import Gaussians, Units
from isjax.latent.markov.backward import PathProposal, Step
from isjax.latent.markov.forward import simulate
from isjax.latent.markov.paths import Noise
from isjax.latent.markov.proposal import Sweep, regressed_tilt
from isjax.latent.markov.system import System, over_draws
from isjax.latent.regression import Design, regress, require_paths, sample_design
from isjax.methods.importance import ImportanceSampling
from isjax.methods.options import require_flag, require_pairs


@jax.tree_util.register_static
@dataclass(frozen=True)
class EIS(ImportanceSampling):
    """The efficient importance proposal of Richard and Zhang, fitted on simulated paths.

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        fit_draws: The number of paths in the regressions, also even. Every sweep draws them from
            the same normals, which are independent of those of the estimate. The units of a panel
            take at least four pairs for each entry of their covariance matrix.
        on_states: Whether to regress on the whole state, as Richard and Zhang do, also where the
            states move linearly. There the signals suffice, and need fewer coefficients.
        Other options: See `ImportanceSampling`.
    """

    _: KW_ONLY
    fit_draws: int = 64
    on_states: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_pairs("fit_draws", self.fit_draws)
        require_flag("on_states", self.on_states)

    def sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        kind = StateSweep if self.on_states else SimulationSweep
        return kind(common_normals(system, key, self.fit_draws))

    def refit_units(self, units: Units, modes: Gaussians, key: PRNGKeyArray) -> Gaussians:
        return refitted(units, modes, common_design(units, key, self.fit_draws))

    @property
    def first_steps(self) -> tuple[float, ...]:
        """The first paths come from a cruder proposal, so the first fits to them are tempered."""
        return 0.5, 0.75


class SimulationSweep(NamedTuple):
    """Fit the tilts on the paths that the proposal draws from these common random numbers."""

    normals: Shocks

    def survey(self, system: System, proposal: PathProposal) -> Float[Array, "time m draws"]:
        return simulate(system, proposal, self.normals)[0]

    def fit_tilt(self, system: System, step: Step, states: Float[Array, "m draws"]) -> Quadratic:
        return tilt_on_paths(system, step, states, jnp.full_like(states[0], 1 / states.shape[1]))


class StateSweep(SimulationSweep):
    """Regress log p(y_t | x) + log chi_{t+1}(x) on the state itself."""

    def fit_tilt(self, system: System, step: Step, states: Float[Array, "m draws"]) -> Quadratic:
        require_paths(states, one_by_one=False)
        design = sample_design(states, jnp.full_like(states[0], 1 / states.shape[1]), False)
        return regress(design, step.target(system, states), step.centre)


def tilt_on_paths(
    system: System, step: Step, states: Float[Array, "m draws"], shares: Float[Array, " draws"]
) -> Quadratic:
    points = over_draws(system.signal_at)(states, step.period) if system.linear else states
    one_by_one = system.linear and system.separable
    require_paths(points, one_by_one)
    return regressed_tilt(system, step, sample_design(points, shares, one_by_one))


def common_normals(system: System, key: PRNGKeyArray, draws: int) -> Shocks:
    noise = Noise.from_key(key, system, draws)
    later = noise.later.rows(system.length)[:, : system.shock_counts[1]]
    return Shocks(with_antithetics(noise.initial), with_antithetics(later))


def common_design(units: Units, key: PRNGKeyArray, draws: int) -> Design:
    # Partners tell the same about the curvature, which has this many entries.
    draws = max(draws, 2 ** math.ceil(math.log2(4 * units.size * (units.size + 1))))
    normals = with_antithetics(sobol_normals(key, (1, units.size, draws // 2), 0)[0])
    return sample_design(normals, jnp.full(draws, 1 / draws), one_by_one=False)
