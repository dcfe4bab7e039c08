"""The result of a fit."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax.analysis.latent.bands import upper_quantile
from isjax.analysis.latent.quantities import Of
from isjax.analysis.latent.tables import Latent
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
        loglik: A fresh estimate at the maximum, by particle EIS; exact for a Gaussian model.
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
    _latent: Latent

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
        return int(self.model.observations().count().sum())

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

    def smoothed(
        self, of: Of | None = None, level: float = 0.9, *, draws: int = 2048
    ) -> pd.DataFrame:
        """Each period's value given all the data, taking the parameters as known.

        The columns are `mean`, `sd`, `median`, the band from `lower` to `upper`, and the Monte
        Carlo errors `mc_error` (of the mean), `lower_mc_error` and `upper_mc_error`. States,
        components and several series add an outer level of columns.

        Args:
            of: "mean" or "volatility" (the observation's mean or standard deviation given the
                states), "signal", "components", "states", or a function. That is given a dict of
                the states and the signal, each of shape (periods, draws), and returns an array
                with the draws on its last axis, or a dict of them. The default is "volatility"
                for a volatility model, and otherwise "mean".
            level: The probability within the band.
            draws: The number of paths.
        """
        return self._latent.within("smoothed", of, level, draws)

    def filtered(
        self, of: Of | None = None, level: float = 0.9, *, draws: int = 4096
    ) -> pd.DataFrame:
        """As `smoothed`, given the data up to and including each period.

        A value is NaN while the data so far leave it diffuse. A function must treat each period
        by itself.
        """
        return self._latent.within("filtered", of, level, draws)

    def forecast(
        self,
        steps: int | None = None,
        future: Any = None,
        *,
        of: Of = "observation",
        level: float = 0.9,
        draws: int = 16_384,
    ) -> pd.DataFrame:
        """The periods after the data, with the columns of `smoothed`.

        Args:
            steps: How many. It may be left out if `future` is given.
            future: A table with a row for each, holding the regressors, offsets, exposures and
                trials. Its dates label the result; without any, the data's dates are continued.
            of: "observation", whose band is a predictive interval, or as in `smoothed`.
            level: The probability within the band.
            draws: The number of paths.
        """
        return self._latent.forecast(steps, future, of, level, draws)

    def residuals(self, *, draws: int = 4096) -> pd.DataFrame:
        """Where each observation falls in its law given the earlier periods.

        Under the model `pit` is uniform and independent over time, and `normal`, its normal
        quantile, is standard normal. For counts they are randomised within the observed value's
        probability. `mc_error` is that of `pit`. They are NaN while the prediction is diffuse.
        """
        return self._latent.residuals(draws)

    def simulate(
        self, draws: int = 1, *, steps: int | None = None, future: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """Series drawn from the model, one in each column.

        They are new data on the same dates and regressors, with diffuse states starting at their
        smoothed means. With `steps` or `future`, as in `forecast`, they continue the data instead.
        """
        return self._latent.simulate(draws, steps, future, seed)

    def plot(self, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Draw what `smoothed` gives by default, and its band, over the data."""
        from isjax.analysis.plots import plot_fit  # matplotlib takes a while to load

        return plot_fit(self, ax, level)

    def __repr__(self) -> str:
        return self.summary()

    def _bounds(self, level: float) -> Float[np.ndarray, "entries 2"]:
        reach = NormalDist().inv_cdf(upper_quantile(level))
        errors = np.sqrt(np.diag(self._covariance))
        bounds = np.full((len(errors), 2), np.nan)
        for i in np.flatnonzero(np.isfinite(errors)).tolist():
            link, value = self._coordinates.range_of(i), self._entries[i]
            width = reach * errors[i] / link.slope(value)
            bounds[i] = [link.natural(link.free(value) + side) for side in (-width, width)]
        return bounds
