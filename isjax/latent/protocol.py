"""What a method may ask of a latent structure, and what a structure may ask of a method."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from isjax._numerics.hermite import Rule

DEFAULT_DRAWS = 128
DEFENSIVE_SHARE = 0.1
# An optimiser needs a value that is smooth in the parameters, so the proposal must have settled.
SMOOTH_TOLERANCE = 1e-7


class Structure(Enum):
    """The kinds of latent vector. Each value names its kind in a message."""

    SERIES = "a series"
    GAUSSIAN_SERIES = "a Gaussian series"
    EFFECTS = "a panel"
    PATHS = "a panel with a latent AR(1)"
    GROUPS = "a model with several grouping factors"


class Proposal(NamedTuple):
    """A Gaussian proposal that was fitted to a latent vector."""

    # The structure's own form of it.
    law: PyTree
    # A `Status` code.
    status: Int[Array, ""]
    # What fitted it, where the structure needs that for derivatives.
    sweep: PyTree = None


class Draws(NamedTuple):
    """Draw i and draw i + pairs are antithetic partners."""

    # log p(y, x) / q(x) of each unit. A series is one unit.
    log_weights: Float[Array, "units draws"]
    # The effects of each unit, or the states of each period.
    latent: Float[Array, "places k draws"]


class Sites(NamedTuple):
    """At each place, the factor exp(slope'd - d'curvature d / 2) of d = latent value - centre.

    A place is a period with its states, a unit with the standard normals behind its effects,
    or a row of nested or crossed groups with its signal.
    """

    centre: Float[Array, "places m"]
    slope: Float[Array, "places m"]
    curvature: Float[Array, "places m m"]


@dataclass(frozen=True)
class Sampling(ABC):
    """How sites are fitted and draws are made. `ImportanceSampling` explains the options."""

    draws: int = DEFAULT_DRAWS
    _: KW_ONLY
    moments: float | None = None
    prior_share: float = 0.0
    t_dof: int | None = None
    logistic: bool = False
    sobol: bool = True
    partial: bool = False
    max_iterations: int = 100
    clamp_periods: int = 0
    level_nodes: int | None = None

    @abstractmethod
    def sweep(self, system: Any, key: PRNGKeyArray) -> Any:
        """The `Sweep` that fits the tilts of a Markov path."""

    def refit_units(self, units: Any, modes: Any, key: PRNGKeyArray) -> Any:
        """The proposal for independent units, from their Laplace approximations."""
        return modes

    @property
    def row_nodes(self) -> int:
        """Those on which the site of a row in nested or crossed groups is fitted."""
        return 1

    @property
    def first_steps(self) -> tuple[float, ...]:
        """The longest steps that the first sweeps may take."""
        return ()

    @property
    def needs_mode(self) -> bool:
        return True

    @property
    def has_heavier_tails(self) -> bool:
        return bool(self.defensive_pairs or self.t_dof or self.logistic)

    @property
    def defensive_pairs(self) -> int:
        """How many of the antithetic pairs the wider part of a mixture draws."""
        share, pairs = DEFENSIVE_SHARE if self.moments else self.prior_share, self.draws // 2
        return max(min(round(share * pairs), pairs - 1), 1) if share else 0


class Latent(ABC):
    """The latent vector of independent units, at given parameters. A subclass is a pytree.

    Results have an entry for each unit, so that one gradient can hold all their scores.
    """

    @property
    @abstractmethod
    def dimension(self) -> int:
        """How many values one draw of all the units has."""

    @abstractmethod
    def start(self) -> Proposal:
        """A first proposal, from nothing but the model."""

    @abstractmethod
    def search(
        self, method: Sampling, key: PRNGKeyArray, start: Proposal, tolerance: Array | float
    ) -> Proposal:
        """Iterate from a start, which may be the result at nearby parameters. No derivatives."""

    @abstractmethod
    def propose(
        self, method: Sampling, key: PRNGKeyArray, found: Proposal, whole: bool = False
    ) -> Proposal:
        """The proposal to draw from, with its exact derivatives, from what `search` found.

        Unless it is `whole`, only what decides the draws need have them.
        """

    def follow(self, method: Sampling, key: PRNGKeyArray, found: Proposal) -> Proposal:
        """Like `propose`, but its derivatives need only keep the estimated score's noise low."""
        return self.propose(method, key, found)

    @abstractmethod
    def laplace(self, proposal: Proposal) -> tuple[Float[Array, " units"], Int[Array, ""]]:
        """The log weight of the proposal's mean, and a `Status`. At the mode, it is Laplace's."""


class Sampled(Latent):
    """A latent vector whose observations are not Gaussian, so that its weights have a mean."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many states a period has, or how many effects a unit."""

    @property
    @abstractmethod
    def structure(self) -> Structure: ...

    @abstractmethod
    def noise(self, method: Sampling, key: PRNGKeyArray, block: Int[Array, ""] | int) -> PyTree:
        """The random numbers of one run. The blocks of one key make one larger run."""

    @abstractmethod
    def noise_shape(self, method: Sampling) -> tuple[int, ...]:
        """Of the standard normals that `noise_from` takes."""

    @abstractmethod
    def noise_from(self, normals: Float[Array, "..."]) -> PyTree: ...

    @abstractmethod
    def draw(self, method: Sampling, proposal: Proposal, noise: PyTree) -> Draws: ...

    def effect_draws(self, method: Sampling, proposal: Proposal, noise: PyTree) -> Draws:
        """`draw`, with the latent values in the form that tables of the effects take."""
        return self.draw(method, proposal, noise)

    def numerical_errors(self, method: Sampling, proposal: Proposal) -> Array | float:
        """Each unit's, with its sign, where part of a weight comes from quadrature."""
        return 0.0

    def squared_errors(
        self, method: Sampling, log_weights: Float[Array, "units draws"]
    ) -> Float[Array, " units"]:
        """What one run shows of its own error. It is zero where only repeats can tell."""
        return jnp.zeros(len(log_weights))

    @abstractmethod
    def sites(self, proposal: Proposal) -> Sites: ...

    @abstractmethod
    def with_sites(self, sites: Sites, fitted_to: Self) -> Proposal:
        """The inverse of `sites`, for those of the same data at other parameters."""

    @abstractmethod
    def clamped(self, sites: Sites, moments: float) -> Sites:
        """Those of a proposal with the same mean, whose weights have so many moments."""

    @abstractmethod
    def highest_moments(self, method: Sampling, proposal: Proposal) -> Float[Array, " units"]:
        """Every moment of the weights below this one is sure to exist."""

    def integrate(self, found: Proposal, rule: Rule) -> Float[Array, " units"]:
        """The log of the mean weight by quadrature. Derivatives hold the nodes and tilts fixed."""
        raise ValueError(f"Quadrature alone does not serve {self.structure.value}.")
