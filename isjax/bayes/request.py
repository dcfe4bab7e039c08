"""What `sample` was asked for, and the checks of it that need no computation."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from isjax._messages import shown
from isjax.likelihood.estimators import has_units, quadrature_for, with_draws
from isjax.methods.base import Method
from isjax.methods.hermite import Hermite
from isjax.models.base import Model
from isjax.results.bands import require_whole

SAMPLERS = {
    "is2": "IS2",
    "random_walk": "Random-walk PMMH",
    "independent": "Independent PMMH",
    "correlated": "Correlated PMMH",
    "nuts": "NUTS, reweighted",
    "annealing": "Annealing",
    "smc2": "SMC2",
}
# Beyond so many states or effects, a few particles are faster than quadrature.
MOST_DIMENSIONS = 2
CHAINS = ("random_walk", "independent", "correlated", "nuts")
# As `particles`, it rules out quadrature and leaves their number to the pilot.
BY_PILOT = object()
MIN_DRAWS, MAX_DRAWS = 100, 10_000_000


class Stage(IntEnum):
    """Each use of the seed has random numbers of its own."""

    PILOT = 0
    TRAINING = 1
    FALLBACK = 2
    DRAWS = 3
    WARM_UP = 4
    CHAINS = 5
    CORRECTIONS = 6
    NOISE = 7
    LATENT = 8

    def rng(self, seed: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([seed, self.value, number])


def key_of(seed: Array | int, stage: Array | int, number: Array | int) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), stage), number)


@dataclass(frozen=True)
class Request:
    """The arguments of `sample`."""

    model: Model
    draws: int
    priors: Any
    sampler: str
    fixed: Mapping[str, Any] | None
    start: Mapping[str, Any] | None
    method: Method | None
    particles: Any
    chains: int
    warmup: int | None
    sobol: bool
    antithetic: bool
    seed: int
    checkpoint: Path | None
    distributed: bool = False
    # Whether quadrature may take the place of particles.
    may_integrate: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, str) or self.sampler not in SAMPLERS:
            raise ValueError(
                f"sampler must be one of {', '.join(SAMPLERS)}; got {shown(self.sampler)}."
            )
        if self.sampler == "smc2" and not has_units(self.model):
            raise ValueError("smc2 adds one unit at a time, so it needs a panel. Use annealing.")
        if self.method != with_draws(self.method) and self.has_particles:
            raise ValueError("Hermite takes no particles. Give one or the other.")
        if self.method != with_draws(self.method) and self.sampler == "smc2":
            raise ValueError(
                "smc2 takes each unit's particles, and Hermite has none. Use annealing."
            )
        if isinstance(self.particles, str) and self.particles != "dynamic":
            raise ValueError(
                f'particles must be a number or "dynamic"; got {shown(self.particles)}.'
            )
        if self.is_dynamic and (self.needs_smoothness or self.sampler == "smc2"):
            raise ValueError(f"{self.sampler} needs a fixed number of particles. Use is2.")
        require_whole("chains", self.chains, 1, 64)
        require_whole("draws", self.draws, MIN_DRAWS, MAX_DRAWS)
        require_whole("seed", self.seed, 0, 2**63 - 1)
        if self.has_chains and self.draws < 20 * self.chains:
            raise ValueError(f"{self.chains} chains need at least {20 * self.chains} draws in all.")
        if self.warmup is not None:
            require_whole("warmup", self.warmup, 50, MAX_DRAWS)
        for name in ("sobol", "antithetic", "distributed"):
            if not isinstance(flag := getattr(self, name), bool):
                raise ValueError(f"{name} must be True or False; got {shown(flag)}.")

    @property
    def has_chains(self) -> bool:
        return self.sampler in CHAINS

    @property
    def has_particles(self) -> bool:
        """Zero is what a posterior without any reports, so it is as good as None."""
        return self.particles is not None and not (
            isinstance(self.particles, Integral) and self.particles == 0
        )

    @property
    def is_dynamic(self) -> bool:
        return isinstance(self.particles, str)

    @property
    def quadrature(self) -> Hermite | None:
        """What to try before particles. Two samplers exist only to move or share those."""
        if self.has_particles or not self.may_integrate:
            return None
        if self.method is None and self.sampler in ("correlated", "smc2"):
            return None
        return quadrature_for(self.model, self.method, MOST_DIMENSIONS)

    @property
    def needs_smoothness(self) -> bool:
        return self.sampler in ("correlated", "nuts")
