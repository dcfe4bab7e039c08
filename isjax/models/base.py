"""What the estimators and `fit` need from a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from isjax import kalman
from isjax._messages import shown
from isjax.families.base import Family
from isjax.latent.markov.gaussian import GaussianSeries
from isjax.latent.markov.structure import MarkovPaths
from isjax.latent.markov.system import System
from isjax.latent.protocol import Latent, Sampling, Structure
from isjax.methods.base import Method
from isjax.methods.nais import QuadratureEIS
from isjax.methods.particle_eis import ParticleEIS
from isjax.models.columns import Regression
from isjax.models.compact import Compact
from isjax.models.process import Process
from isjax.models.standardisation import Standardised
from isjax.parameters.coordinates import by_label
from isjax.parameters.declaration import Parameter, Params, in_range, is_traced


class Nouns(NamedTuple):
    """What results call a model's units and observations."""

    unit: str = "unit"
    units: str = "units"
    observations: str = "observations"


class Explored(NamedTuple):
    """The best end of a model's own searches from random starts."""

    params: dict[str, Any]
    # How many starts led there, and how many there were.
    reached: int
    tried: int
    # Whether so many led there that a higher maximum is unlikely.
    is_settled: bool
    # Why that end makes no estimate, if it does not.
    fault: str | None


class Numbering(NamedTuple):
    """One of the numberings of a model's classes, which all have the same likelihood."""

    # Whether parameters have it, in NumPy or JAX. Draws may be on a last axis.
    holds: Callable[[Params], Any]
    log_count: float


class Model(ABC):
    """A subclass is a pytree whose leaves are its data.

    The members before `title` must work while the data are traced. The rest serve `fit` alone.
    """

    # What its results have beside parameters: "states" and "forecasts", or "effects" and perhaps
    # "choices" and "classes". With "paper priors", `sample` takes priors="paper".
    offers: ClassVar[frozenset[str]]
    nouns: ClassVar[Nouns] = Nouns()

    @property
    @abstractmethod
    def structure(self) -> Structure: ...

    @abstractmethod
    def latent(self, params: Params) -> Latent:
        """Of one part: a series, or one chunk of a panel."""

    @abstractmethod
    def default_method(self, is_smooth: bool) -> Method:
        """The unbiased estimator that suits it, or one that `is_smooth` in the parameters too."""

    @property
    @abstractmethod
    def quadrature_size(self) -> int | None:
        """The axes that `Hermite` would need, or None if its shocks are not normal."""

    def level_nodes(self) -> tuple[int, ...]:
        """The rising values of a method's `level_nodes`, if its weights take any quadrature."""
        return ()

    @property
    def unit_count(self) -> int:
        return 1

    @property
    def unit_weights(self) -> Float[Array | np.ndarray, " units"] | None:
        """What multiplies each unit's log-likelihood. A part has one for each slot."""
        return None

    def weighted(self, by_unit: Any) -> Any:
        """Values of the units, each times its weight."""
        return by_unit if self.unit_weights is None else by_unit * self.unit_weights

    @property
    def class_count(self) -> int:
        """The number of latent classes."""
        return 1

    @property
    def unit_labels(self) -> pd.Index | None:
        return None

    @property
    def slot_shape(self) -> tuple[int, ...]:
        """The leading axes with which a part takes a copy of the parameters for each unit."""
        return ()

    def sampled(self, params: Params) -> Any:
        """`latent`, in a form that has draws even if its likelihood needs none."""
        return self.latent(params)

    def map_parts(self, function: Callable[[Latent, Any], Any], params: Params, inputs: Any) -> Any:
        """`function(latent, input)` of each part, joined along its first axis of units."""
        return self.by_unit(self.over_parts(lambda p, x: function(p.latent(params), x), inputs))

    def over_parts(self, function: Callable[["Model", Any], Any], inputs: Any) -> Any:
        """`function(part, input)` of each part, stacked if there can be several."""
        return function(self, inputs)

    def by_unit(self, results: Any) -> Any:
        """From `over_parts`, results with a row for each slot, in the order of the units."""
        return results

    def by_place(self, results: Any) -> Any:
        """The same for results with a row for each place of the latent structure."""
        return self.by_unit(results)

    def by_part(self, places: Any) -> Any:
        """The inverse of `by_place`."""
        return places

    def keys_of_parts(self, key: PRNGKeyArray) -> PRNGKeyArray:
        """As `map_parts` takes them."""
        return key

    def noise_shape(self, params: Params, method: Sampling) -> tuple[int, ...]:
        """Of the standard normals of one run, as `map_parts` takes them."""
        return jax.eval_shape(lambda: jnp.zeros(self.latent(params).noise_shape(method))).shape  # type: ignore[attr-defined]

    def compact(self, spare: int = 0) -> Compact:
        """The form that is compiled. With `spare`, it is padded to a larger size than it needs."""
        return Compact.of_series(self)

    def shifted(self, shifts: Array) -> "Model":
        """The compact form, with what its regressors add to the linear predictors."""
        return self

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def has_valid_data(self) -> Bool[Array, ""]: ...

    def admits(self, params: Params) -> Bool[Array, ""]:
        return in_range(self.parameters, params)

    def admits_all_in_range(self, fixed: dict[str, float]) -> bool:
        """Whether `admits` asks no more than the parameters' own ranges do, beside these values."""
        return True

    @property
    def has_known_data(self) -> bool:
        """Whether the members that serve `fit` work. They do not while the data are traced."""
        return not is_traced(jax.tree.leaves(self))

    @property
    def families(self) -> tuple[Family, ...]:
        """One for each response, or none if the model has a density of its own."""
        return ()

    @property
    def is_gaussian(self) -> bool:
        return False

    @property
    def is_exact(self) -> bool:
        """Whether the likelihood has a closed form, and so takes no draws."""
        return self.is_gaussian

    @property
    def has_linear_bound(self) -> bool:
        """Whether log p(y | x) is below a linear function of x, as the theorem on moments needs."""
        return all(family.has_linear_bound for family in self.families)

    @property
    @abstractmethod
    def title(self) -> str: ...

    def __repr__(self) -> str:
        return f"<{self.title}; parameters {', '.join(p.name for p in self.parameters)}>"

    @abstractmethod
    def observations(self) -> pd.DataFrame:
        """The data on the user's index, with NaN where they are missing."""

    @cached_property
    def observation_count(self) -> int:
        """How many are not missing."""
        return int(np.count_nonzero(pd.notna(self.observations().to_numpy())))

    @abstractmethod
    def starts(self) -> list[dict[str, Any]]:
        """Candidate starting values. Raises if the data cannot support a fit."""

    def search_starts(self) -> list[dict[str, Any]]:
        """`starts`, where their last digits do not matter."""
        return self.starts()

    def bases(self, given: Collection[str]) -> dict[str, float]:
        """The entries to hold so that the others are identified, if those in `given` are known."""
        return {}

    @property
    def user_parameters(self) -> tuple[Parameter, ...]:
        """Those of a user's functions, whose scales only their starting values tell."""
        return ()

    def codings(self) -> list[str]:
        """How the data were read, where a summary has to say so."""
        return []

    def explain(self, params: dict[str, Any]) -> None:  # noqa: B027
        """Raise the reason why these parameters gave NaN, if the model knows one."""

    @property
    def has_several_maxima(self) -> bool:
        """Whether a fit should search from every start, and not only from the best."""
        return False

    def explored(self, fixed: Mapping[str, float], seed: int) -> Explored | None:
        """Where to start, if there are so many maxima that the model searches for itself."""
        return None

    def numbering(self, fixed: Mapping[str, float]) -> Numbering | None:
        """That to which a posterior keeps, if the model has classes that could swap."""
        return None

    def scales(self) -> dict[str, float]:
        """The natural size of each parameter or entry whose size follows the data's scale."""
        return {}

    def preconditioner(self) -> dict[tuple[str, str], float]:
        """How far the first of two nearly collinear coefficients should move with the second."""
        return {}

    def runaway(self, params: dict[str, Any], fixed: Collection[str]) -> str | None:
        """Why there is no maximum to find, if a search that got here is heading for infinity."""
        return None

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        """What may have misled a fit that ended here."""
        return []

    def redundant(self, fixed: Collection[str]) -> dict[str, str]:
        """The entries that no data could identify beside the others, each with its note."""
        return {}

    def regression(self) -> Regression:
        return Regression((), np.zeros((0, 0)), np.zeros(0))

    def restricted(self) -> Sequence[str]:
        """The coefficients that REML integrates out."""
        raise ValueError(
            "reml=True is for a Gaussian mixed model. Other families have no restricted "
            "likelihood, and a series integrates out its diffuse states."
        )

    def standardised(self, held: Collection[str]) -> Standardised:
        """The entries that are `held`, by a value or by a prior, keep their meaning."""
        return Standardised(self)


class SeriesModel(Model):
    """One path of latent states. `system` and `gaussian` must work while the data are traced."""

    offers = frozenset({"states", "forecasts"})

    @property
    def structure(self) -> Structure:
        return Structure.GAUSSIAN_SERIES if self.is_gaussian else Structure.SERIES

    def latent(self, params: Params) -> Latent:
        if self.is_gaussian:
            return GaussianSeries(*self.gaussian(params), self.may_start_wide)
        return self.sampled(params)

    def sampled(self, params: Params) -> MarkovPaths:
        return MarkovPaths(self.system(params))

    def default_method(self, is_smooth: bool) -> Method:
        return QuadratureEIS() if is_smooth else ParticleEIS()

    @abstractmethod
    def system(self, params: Params) -> System: ...

    def gaussian(self, params: Params) -> tuple[kalman.Model, Float[Array, "time series"]]:
        """The model for the Kalman filter, if it `is_gaussian`."""
        raise NotImplementedError

    @property
    def may_start_wide(self) -> bool:
        """Whether an initial variance may dwarf those of the noise and shocks."""
        return True

    @abstractmethod
    def process(self, params: dict[str, Any]) -> Process: ...

    @abstractmethod
    def continued(self, future: pd.DataFrame) -> "SeriesModel":
        """The model with these further rows, in which nothing is observed."""

    def explain(self, params: dict[str, Any]) -> None:
        if self.is_gaussian:
            kalman.loglik(*self.gaussian(params))


def require_flags(**flags: Any) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {shown(flag)}.")


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def checked_state_names(states: str | Sequence[str] | None, size: int) -> tuple[str, ...]:
    """The user's names for the states, or numbered ones."""
    states = [states] if isinstance(states, str) else states
    if states is not None and not len(set(states)) == len(states) == size:
        raise ValueError(f"states must give {size} different names; got {shown(states)}.")
    return tuple(states or (f"state_{i}" for i in range(size)))


def with_bases(model: Model, fixed: Any, start: Any, priors: Any = None) -> tuple[Any, Any]:
    """`fixed` with the bases, and `start` without them. A prior of its own keeps a base free."""
    held = by_label(model.parameters, fixed, "fixed")
    bases = model.bases(held)
    if not bases or (isinstance(priors, Mapping) and not bases.keys().isdisjoint(priors)):
        return fixed, start
    starts = by_label(model.parameters, start, "start")
    return held | bases, {label: value for label, value in starts.items() if label not in bases}
