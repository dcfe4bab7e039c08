"""What the models need from the distribution of an observation given its signal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float

from isjax.families.links import Link
from isjax.parameters.declaration import Parameter, Params

Values = Float[Array, "*time"]
# A family's parameters outside JAX, under the family's names for them.
HostParams = Mapping[str, Any]


class Support(NamedTuple):
    # It completes "y must be ..." in an error.
    text: str
    # From finite values and their trials to a mask, for NumPy and JAX arrays alike.
    contains: Callable[[Any, Any], Any]
    # One of its values, given one trial. It fills a series of which nothing is observed.
    example: float = 1.0


REAL = Support("finite", lambda y, trials: True)
POSITIVE = Support("above 0", lambda y, trials: y > 0)
COUNTS = Support("a whole number, 0 or more", lambda y, trials: (y >= 0) & (y == y.round()))


class Cell(Protocol):
    """All of the log density that does not depend on the signal, computed outside the loops.

    It is a pytree whose leaves have the data's shape. One that is far from concave may also have
    a method `least_curvature(signal)`.
    """

    @property
    def peak(self) -> Values:
        """A signal that the observation alone suggests."""

    def log_density(self, signal: Values) -> Values:
        """With every constant."""


def least_curvature(cell: Cell, signal: Values) -> Values | float:
    """The floor under the curvature, in the search for a series' mode."""
    return cell.least_curvature(signal) if hasattr(cell, "least_curvature") else 0.0


class Family(ABC):
    """A subclass is a frozen dataclass, since it is a static part of compiled programs.

    No default takes the mean to be the inverse link, which it is not under zero inflation or
    truncation.
    """

    # As users write it, and as titles show it.
    name: str
    # Other spellings, in lower case.
    aliases: tuple[str, ...] = ()
    # Those beside the signal.
    parameters: tuple[Parameter, ...] = ()
    # The positive parameter that may differ between rows, by `dispersion=`.
    dispersion: str | None = None
    # The scale of the signal.
    link: Link
    # The values that it can produce.
    support: Support
    # Whether it gives probabilities rather than densities; None if that is unknown.
    is_discrete: bool | None
    # Whether it is the signal plus normal noise of sd `scale`, so that likelihoods are exact.
    is_gaussian: bool = False
    # Whether each observation needs a number of trials.
    takes_trials: bool = False
    # Whether it counts successes, each with the inverse link as its probability.
    counts_successes: bool = False
    # Whether the mean is exp(signal), and so log-normal over a population of normal effects.
    has_lognormal_mean: bool = False
    # Whether the log density stays below a line in the signal, as a concave or bounded one does.
    has_linear_bound: bool = True
    # Whether `distribution` and `mean` work.
    has_distribution: bool = True
    # What `zero=` makes of it: "inflation" if it has zeros of its own, and "hurdle" if it has none.
    zeros: str | None = None

    @abstractmethod
    def cell(self, y: Values, trials: Values, params: Params) -> Cell: ...

    @abstractmethod
    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        """A frozen distribution of `scipy.stats`, or one of `families/laws.py`.

        `import scipy` loads the former on first use.
        """

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.distribution(signal, trials, params).mean()

    def starts(self, spread: float) -> dict[str, Any]:
        """A value for each parameter, given the noise's rough size on the signal's scale."""
        return {}

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """The data on the signal's scale, for starting values. NaN where they say nothing of it."""
        return self.link.rough_signal(y, trials)

    def separation(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """-1 or 1 where the density does not fall as the signal goes that way, and otherwise 0."""
        return self.link.ends(y, trials)

    def for_one_trial(self) -> "Family | None":
        """The family that zeros and ones take when this one is asked for without its trials."""
        return None

    def require_estimable(self, y: np.ndarray, name: str) -> None:  # noqa: B027
        """Raise if these observed values of the response leave a parameter without an estimate."""

    @property
    def title(self) -> str:
        return self.name.replace("_", " ")

    @property
    def takes_exposure(self) -> bool:
        return self.link.is_multiplicative

    def admits(self, y: Any, trials: Any) -> Any:
        """Entry by entry, for NumPy and JAX arrays alike."""
        return self.support.contains(y, trials) & (abs(y) < np.inf)


@dataclass(frozen=True)
class Derived(Family):
    """A family that is made from another, and has its facts apart from the `changes`."""

    base: Family

    def __post_init__(self) -> None:
        facts = {name: getattr(self.base, name) for name in Family.__annotations__}
        vars(self).update(facts | self.changes())

    def __reduce__(self) -> tuple[Any, ...]:
        """A support holds functions that cannot be pickled."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @abstractmethod
    def changes(self) -> dict[str, Any]: ...

    def starts(self, spread: float) -> dict[str, Any]:
        return self.base.starts(spread)

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return self.base.rough_signal(y, trials)

    def separation(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return self.base.separation(y, trials)
