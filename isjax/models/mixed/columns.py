"""The columns of a mixed model's linear predictors, as they are read from a table."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from isjax.data.formulas.formula import Regressors
from isjax.models.observed import row_of
from isjax.models.standardisation import Basis

Needed = Bool[np.ndarray, " rows"] | bool


class Columns(NamedTuple):
    """Regressors, after a column of ones if there is an intercept."""

    regressors: Regressors
    intercept: bool

    @classmethod
    def of(cls, text: str, intercept: bool, frame: pd.DataFrame) -> "Columns":
        return cls(Regressors.of(text, frame, intercept), intercept)

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept",) * self.intercept + self.regressors.names

    def matrix(self, frame: pd.DataFrame, needed: Needed) -> Float[np.ndarray, "rows k"]:
        for name, missing in self.regressors.missing(frame).items():
            require_present(name, missing & needed, frame)
        return np.hstack([np.ones((len(frame), self.intercept + 0)), self.regressors.matrix(frame)])


class Recoding(NamedTuple):
    """From a user's columns to those of the standardised form."""

    basis: Basis
    # It is not zero only where thresholds take the place of an intercept.
    centre: Float[np.ndarray, " k"] | float = 0.0

    def columns(self, columns: Float[np.ndarray, "rows k"]) -> Float[np.ndarray, "rows k"]:
        return self.basis.columns(columns - self.centre)


def require_present(name: str, absent: Bool[np.ndarray, " rows"], frame: pd.DataFrame) -> None:
    if absent.any():
        raise ValueError(
            f"{name} is missing {row_of(frame, absent)} ({absent.sum()} row(s) in all). Fill it "
            'in, or drop such rows with missing="drop" (in the command, --missing drop).'
        )
