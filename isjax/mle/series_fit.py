"""The result of fitting a series model."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from isjax.methods.base import Method
from isjax.methods.nais import QuadratureEIS
from isjax.mle.result import Fit
from isjax.mle.solution import Solution
from isjax.models.base import SeriesModel
from isjax.results.states.disturbances import disturbances_table
from isjax.results.states.quantities import Of
from isjax.results.states.tables import StateTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SeriesFit(Fit):
    """What `isjax.fit` returns for a model of a series."""

    model: SeriesModel
    _latent: StateTables

    def smoothed(
        self, of: Of | None = None, level: float = 0.9, *, draws: int = 2048
    ) -> pd.DataFrame:
        """Each period's value given all the data, taking the parameters as known.

        The columns are `mean`, `sd`, `median`, the band from `lower` to `upper`, and the Monte
        Carlo errors `mc_error` (of the mean), `lower_mc_error` and `upper_mc_error`. States,
        components and several series add an outer level of columns.

        Args:
            of: "mean" or "volatility" (the observation's mean or standard deviation given the
                states), "signal", "components", "states", "correlation" (of two returns), or a
                function. That is given a dict of the states and the signal, each of shape
                (periods, draws), and returns an array with the draws on its last axis, or a dict
                of them. The default is "volatility" for a volatility model, and otherwise "mean".
            level: The probability within the band.
            draws: The number of paths.
        """
        return self._latent.within("smoothed", of, level, draws)

    def filtered(
        self, of: Of | None = None, level: float = 0.9, *, draws: int = 4096
    ) -> pd.DataFrame:
        """As `smoothed`, given the data up to and including each period.

        A value is NaN until the data so far bound it, which zero counts alone do not. A function
        must treat each period by itself.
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
        probability. `mc_error` is that of `pit`. They are NaN until the prediction is bounded.
        """
        return self._latent.residuals(draws)

    def disturbances(self) -> pd.DataFrame:
        """The noise of each observation and the shocks to the states, given all the data.

        Each has a `mean`, an `sd` and an `auxiliary` residual, which is standard normal under the
        model. A large one marks an outlier under "observation", and a break under a state's name.
        A shock is dated by the first period that it moves. Unless the model is Gaussian, they come
        from the Gaussian model that has the same mode.
        """
        return disturbances_table(self.model, self._latent.params)

    def log_densities(self, *, draws: int = 4096) -> pd.DataFrame:
        """The one-step predictive `log_density` of each period's observations, and its `mc_error`.

        They sum to the log-likelihood. They are NaN where nothing is observed, and until the
        earlier periods bound the prediction.
        """
        return self._latent.log_densities(draws)

    def value_at_risk(
        self,
        probability: float = 0.01,
        weights: Any = None,
        *,
        future: Any = None,
        draws: int = 4096,
    ) -> pd.DataFrame:
        """The loss that each period exceeds with this probability, given the earlier periods.

        It is for volatility models. The columns are `value_at_risk`, its `mc_error`, the
        `expected_shortfall` (the mean loss beyond it), and the `loss` that came about. Losses are
        positive, in the returns' units. The last row is the period after the data.

        Args:
            probability: The chance of a greater loss.
            weights: The portfolio's weight on each series, in order or by name. By default they are
                equal, and sum to one.
            future: The regressors of the period after the data, as in `forecast`. If the model has
                some and this is left out, the last row is NaN.
            draws: The number of particles.
        """
        return self._latent.value_at_risk(probability, weights, draws, future)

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
        # The plots are a layer above, and matplotlib takes a while to load.
        return import_module("isjax.plots.series").plot_fit(self, ax, level)

    @classmethod
    def _further_fields(cls, model: Any, solution: Solution, seed: int) -> tuple[Any, ...]:
        params = {
            k: np.asarray(v) for k, v in solution.coordinates.unflatten(solution.entries).items()
        }
        return (tables_of(model, params, solution.method, seed),)

    def _extended_fields(self, model: Any, solution: Solution) -> dict[str, Any]:
        return {"_latent": self._latent._replace(model=model)}

    @property
    def _draws_from(self) -> tuple[Method | None, int]:
        return None if self.nodes else self._latent.method, self._latent.seed

    def _extent(self) -> str:
        text, index = super()._extent(), self.model.observations().index
        if isinstance(index, pd.DatetimeIndex) and index.is_normalized and (index.day == 1).all():
            index = index.tz_localize(None).to_period("Y" if (index.month == 1).all() else "M")
        is_numbered = index.name is not None and index.dtype.kind in "iu"
        if is_numbered or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            first, last = index[[0, -1]].astype(str)
            text += f", {first} to {last}"
        return text


def tables_of(model: SeriesModel, params: dict[str, Any], method: Any, seed: int) -> StateTables:
    """The states take draws, even where the fit's method took none."""
    return StateTables(model, params, method if method.draws else QuadratureEIS(), seed)
