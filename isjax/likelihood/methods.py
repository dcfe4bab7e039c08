"""The methods: each names a way to fit a proposal, and a way to weigh draws from it."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Any

import jax
from jaxtyping import PRNGKeyArray

from isjax.gaussian.normals import Shocks, with_antithetics
from isjax.gaussian.system import System
from isjax.likelihood.importance import Noise
from isjax.proposals.laplace import LaplaceSweep
from isjax.proposals.quadrature import QuadratureSweep
from isjax.proposals.refine import Stopping, Sweep
from isjax.proposals.simulation import SimulationSweep, WeightedSweep

DEFAULT_DRAWS = 128
# An optimiser needs a value that is smooth in the parameters, so the proposal must have settled.
SMOOTH_TOLERANCE = 1e-7
# Resampling makes the value jump anyway, and beyond this the variance no longer falls.
ROUGH_TOLERANCE = 1e-2


@dataclass(frozen=True)
class ImportanceSampling(ABC):
    """A method that does not resample, so that its value is smooth in the parameters."""

    draws: int = DEFAULT_DRAWS
    _: KW_ONLY
    max_iterations: int = 100

    def __post_init__(self) -> None:
        _require_pairs("draws", self.draws)
        _require_count("max_iterations", self.max_iterations, 1)

    @property
    def _corrects_bias(self) -> bool:
        return False

    @abstractmethod
    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep: ...

    def _stopping(self) -> Stopping:
        return Stopping(SMOOTH_TOLERANCE, self.max_iterations)


@jax.tree_util.register_static
@dataclass(frozen=True)
class SPDK(ImportanceSampling):
    """Draws from the Laplace approximation at the mode (Shephard and Pitt; Durbin and Koopman).

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        max_iterations: The most sweeps that the proposal may take to settle.
    """

    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        return LaplaceSweep()


@jax.tree_util.register_static
@dataclass(frozen=True)
class QuadratureEIS(ImportanceSampling):
    """EIS whose regressions run on Gauss-Hermite nodes, not on random paths. It serves any model.

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        nodes: Nodes per dimension. The default is 6 in one dimension and 3 in more.
        max_iterations: The most sweeps that the proposal may take to settle.
    """

    _: KW_ONLY
    nodes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nodes is not None:
            _require_count("nodes", self.nodes, 3)

    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        return QuadratureSweep(self.nodes)


@jax.tree_util.register_static
@dataclass(frozen=True)
class NAIS(QuadratureEIS):
    """Numerically accelerated importance sampling (Koopman, Lucas and Scharth).

    It is `QuadratureEIS`, with the same arguments, for states that move linearly.
    """

    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        _require_linear("NAIS", system, "QuadratureEIS")
        return super()._sweep(system, key)


@jax.tree_util.register_static
@dataclass(frozen=True)
class EIS(ImportanceSampling):
    """The efficient importance sampler of Richard and Zhang, fitted on simulated paths.

    Args:
        draws: The number of paths, antithetic partners included, so it is even.
        fit_draws: The number of paths in the regressions, also even. Every sweep draws them from
            the same normals, which are independent of those of the estimate.
        max_iterations: The most sweeps that the proposal may take to settle.
    """

    _: KW_ONLY
    fit_draws: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_pairs("fit_draws", self.fit_draws)

    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        return SimulationSweep(_common_normals(system, key, self.fit_draws))

    def _stopping(self) -> Stopping:
        # The first paths come from a cruder sampler, so the first fits to them are tempered.
        return super()._stopping()._replace(first_steps=(0.5, 0.75))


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
        max_iterations: The most sweeps that the proposal may take to settle.
    """

    _: KW_ONLY
    fit_draws: int = 64
    weighted: bool = True
    bias_correction: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_pairs("fit_draws", self.fit_draws)
        if self.bias_correction and self.draws < 4:
            raise ValueError("bias_correction estimates a variance, which takes at least 4 draws.")

    @property
    def _corrects_bias(self) -> bool:
        return self.bias_correction

    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        _require_linear("MEIS", system, "EIS")
        normals = _common_normals(system, key, self.fit_draws)
        return WeightedSweep(normals) if self.weighted else SimulationSweep(normals)


@jax.tree_util.register_static
@dataclass(frozen=True)
class ParticleEIS:
    """Particle EIS (Scharth and Kohn): the variance grows only linearly with the series' length.

    Resampling makes the value jump as the parameters move. Its gradient estimates the score.

    Args:
        draws: The number of particles, antithetic partners included, so it is even.
        proposal: The method whose proposal moves the particles; its own `draws` is not used.
        threshold: Resample when the forward ESS is below this share of the particles.
        check_every: The number of periods between two looks at the ESS.
    """

    draws: int = DEFAULT_DRAWS
    _: KW_ONLY
    proposal: ImportanceSampling = field(default_factory=QuadratureEIS)
    threshold: float = 0.9
    check_every: int = 8

    def __post_init__(self) -> None:
        _require_pairs("draws", self.draws)
        _require_count("check_every", self.check_every, 1)
        if not isinstance(self.threshold, Real) or not 0 <= self.threshold <= 1:
            raise ValueError(f"threshold must be between 0 and 1; got {self.threshold!r}.")
        if not isinstance(self.proposal, ImportanceSampling):
            raise TypeError(
                f"proposal must be a method that does not resample, such as isjax.EIS(); "
                f"got {self.proposal!r}."
            )

    def _sweep(self, system: System, key: PRNGKeyArray) -> Sweep:
        return self.proposal._sweep(system, key)

    def _stopping(self) -> Stopping:
        return self.proposal._stopping()._replace(tolerance=ROUGH_TOLERANCE)


Method = ImportanceSampling | ParticleEIS


def _common_normals(system: System, key: PRNGKeyArray, draws: int) -> Shocks:
    noise = Noise.from_key(key, system, draws)
    later = noise.later.rows(system.length)[:, : system.shock_counts[1]]
    return Shocks(with_antithetics(noise.initial), with_antithetics(later))


def _require_linear(name: str, system: System, extension: str) -> None:
    if not system.linear:
        raise ValueError(
            f"{name} needs states that move linearly, and in this model they do not (leverage has "
            f"that effect). Use {extension}, which extends it, or ParticleEIS."
        )


def _require_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def _require_pairs(name: str, value: Any) -> None:
    _require_count(name, value, 2)
    if value % 2:
        raise ValueError(f"{name} counts antithetic partners, so it must be even; got {value}.")
