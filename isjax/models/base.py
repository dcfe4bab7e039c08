"""What the estimators and `fit` need from a model."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import pandas as pd
from jaxtyping import Array, Bool

from isjax.gaussian.system import System
from isjax.models.parameters import Parameter, Params


class Model(ABC):
    """A subclass is a pytree whose leaves are its data.

    The first three members must work while the data are traced. The rest serve `fit` alone.
    """

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def system(self, params: Params) -> System: ...

    @abstractmethod
    def has_valid_data(self) -> Bool[Array, ""]: ...

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def observations(self) -> pd.Series:
        """The data on the user's index, with NaN where they are missing."""

    @abstractmethod
    def starts(self) -> list[dict[str, Any]]:
        """Candidate starting values. Raises if the data cannot support a fit."""

    def units(self) -> dict[str, float]:
        """The natural size of each unbounded parameter whose size follows the data's scale."""
        return {}

    def runaway(self, params: dict[str, Any], fixed: Collection[str]) -> str | None:
        """Why there is no maximum to find, if a search that got here is heading for infinity."""
        return None

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        """What may have misled a fit that ended here."""
        return []
