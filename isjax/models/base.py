"""What the estimators and `fit` need from a model."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax import kalman
from isjax.gaussian.system import System
from isjax.models.parameters import Parameter, Params, in_range
from isjax.models.process import Process


class Model(ABC):
    """A subclass is a pytree whose leaves are its data.

    The members before `title` must work while the data are traced. The rest serve `fit` alone.
    """

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def system(self, params: Params) -> System: ...

    @abstractmethod
    def has_valid_data(self) -> Bool[Array, ""]: ...

    def admits(self, params: Params) -> Bool[Array, ""]:
        return in_range(self.parameters, params)

    @property
    def is_gaussian(self) -> bool:
        """Whether `gaussian` describes the model, so that its likelihood takes no draws."""
        return False

    def gaussian(self, params: Params) -> tuple[kalman.Model, Float[Array, "time series"]]:
        raise NotImplementedError

    @property
    @abstractmethod
    def title(self) -> str: ...

    def __repr__(self) -> str:
        return f"<{self.title}; parameters {', '.join(p.name for p in self.parameters)}>"

    @abstractmethod
    def observations(self) -> pd.DataFrame:
        """The data on the user's index, with NaN where they are missing."""

    @abstractmethod
    def starts(self) -> list[dict[str, Any]]:
        """Candidate starting values. Raises if the data cannot support a fit."""

    @abstractmethod
    def process(self, params: dict[str, Any]) -> Process: ...

    @abstractmethod
    def extended(self, future: pd.DataFrame) -> "Model":
        """The model with these further rows, in which nothing is observed."""

    def explain(self, params: dict[str, Any]) -> None:
        """Raise the reason why these parameters gave NaN, if the model knows one."""
        if self.is_gaussian:
            kalman.loglik(*self.gaussian(params))

    @property
    def has_several_maxima(self) -> bool:
        """Whether a fit should climb from every start, and not only from the best."""
        return False

    def units(self) -> dict[str, float]:
        """The natural size of each parameter whose size follows the data's scale."""
        return {}

    def shears(self) -> dict[tuple[str, str], float]:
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
