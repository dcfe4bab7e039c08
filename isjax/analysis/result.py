"""The result of a fit."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax.analysis.summary import Text, summary_of
from isjax.models.base import Model
from isjax.models.coordinates import Coordinates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `isjax.fit` returns. All numbers are NumPy's, on the natural scale.

    An error is NaN where there is none: for a parameter that is fixed, on its boundary or not
    identified, and after a search that failed.

    Attributes:
        model: The model that was fitted.
        loglik: A fresh estimate at the maximum, by particle EIS.
        loglik_mc_error: Its Monte Carlo standard error.
        converged: Whether the search ended at a maximum.
        draws: The number of draws that the search ended with.
        notes: Anything that limits the result, and what to try.
    """

    model: Model
    loglik: float
    loglik_mc_error: float
    converged: bool
    draws: int
    notes: tuple[str, ...]
    _coordinates: Coordinates
    _entries: Float[np.ndarray, " entries"]
    _covariance: Float[np.ndarray, "entries entries"]
    _simulation_covariance: Float[np.ndarray, "entries entries"]
    _signals: Float[np.ndarray, "time p paths"]

    @property
    def params(self) -> dict[str, Any]:
        """The estimates and the fixed values, as `isjax.loglik` takes them."""
        return self._coordinates.unflatten(self._entries.copy())

    @property
    def std_errors(self) -> dict[str, Any]:
        """From the observed information."""
        return self._coordinates.unflatten(np.sqrt(np.diag(self._covariance)))

    @property
    def mc_errors(self) -> dict[str, Any]:
        """How far simulation has moved the estimates from the exact maximum, as standard errors."""
        return self._coordinates.unflatten(np.sqrt(np.diag(self._simulation_covariance)))

    @property
    def covariance(self) -> pd.DataFrame:
        labels = self._coordinates.labels
        return pd.DataFrame(self._covariance.copy(), labels, labels)

    @property
    def nobs(self) -> int:
        """The number of observations that are not missing."""
        return int(self.model.observations().count())

    @property
    def aic(self) -> float:
        return 2 * int(self._coordinates.is_free.sum()) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * int(self._coordinates.is_free.sum()) - 2 * self.loglik

    def intervals(self, level: float = 0.95) -> dict[str, Any]:
        """Confidence intervals, with the two ends on the last axis.

        They are symmetric on the log or logit scale, so they stay within each parameter's range.
        """
        lower, upper = map(self._coordinates.unflatten, self._bounds(level).T)
        return {name: np.stack([lower[name], upper[name]], axis=-1) for name in lower}

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each entry of each parameter."""
        bounds = self._bounds(level)
        columns = {
            "estimate": self._entries,
            "std_error": np.sqrt(np.diag(self._covariance)),
            "lower": bounds[:, 0],
            "upper": bounds[:, 1],
            "mc_error": np.sqrt(np.diag(self._simulation_covariance)),
            "fixed": ~self._coordinates.is_free,
        }
        return pd.DataFrame(columns, pd.Index(self._coordinates.labels, name="parameter"))

    def summary(self, level: float = 0.95) -> str:
        """The table, the log-likelihood and the notes, as text."""
        return Text(summary_of(self, level))

    def volatility(self, level: float = 0.9) -> pd.DataFrame:
        """The standard deviation of each return given all the data: its mean and a band.

        It is in the returns' units and on their index. The band takes the parameters as known.
        """
        upper = _upper_quantile(level)
        paths = np.exp(self._signals[:, 0] / 2)
        band = np.quantile(paths, [1 - upper, upper], axis=1).astype(float)
        columns = {
            "volatility": paths.mean(axis=1, dtype=float),
            "lower": band[0],
            "upper": band[1],
        }
        return pd.DataFrame(columns, self.model.observations().index)

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Draw the smoothed volatility and its band over the absolute returns."""
        from isjax.analysis.plots import plot_volatility  # matplotlib takes a while to load

        return plot_volatility(self, ax, level)

    def __repr__(self) -> str:
        return self.summary()

    def _bounds(self, level: float) -> Float[np.ndarray, "entries 2"]:
        reach = NormalDist().inv_cdf(_upper_quantile(level))
        errors = np.sqrt(np.diag(self._covariance))
        bounds = np.full((len(errors), 2), np.nan)
        for i in np.flatnonzero(np.isfinite(errors)).tolist():
            link, value = self._coordinates.range_of(i), self._entries[i]
            width = reach * errors[i] / link.slope(value)
            bounds[i] = [link.natural(link.free(value) + side) for side in (-width, width)]
        return bounds


def _upper_quantile(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.9; got {level!r}.")
    return (1 + level) / 2
