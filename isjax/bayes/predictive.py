"""States, forecasts and effects that include the uncertainty of the parameters.

Each island takes some draws of the parameters, and a few draws of the latent values given each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from isjax._numerics.threads import thread_pool
from isjax.bayes.posterior import Posterior
from isjax.bayes.request import Stage
from isjax.data.future import future_rows
from isjax.methods.eis import EIS
from isjax.methods.meis import MEIS
from isjax.methods.nais import QuadratureEIS
from isjax.models.base import Model, SeriesModel
from isjax.models.process import Named
from isjax.results import bands
from isjax.results.bands import ISLANDS
from isjax.results.classes import class_probabilities
from isjax.results.effects import EFFECTS, AveragedTables
from isjax.results.factors import averaged_tables
from isjax.results.states.base import ALL_ROWS, StateEstimator
from isjax.results.states.quantities import Of, Quantity, require_kind
from isjax.results.states.tables import state_estimator, table_of

# The latent values drawn for each draw of the parameters.
PATHS, FUTURES = 8, 64


@dataclass(frozen=True, eq=False, repr=False)
class SeriesPosterior(Posterior):
    """What `isjax.sample` returns for a model of a series."""

    def smoothed(
        self, of: Of | None = None, level: float = 0.9, *, draws: int = 2048
    ) -> pd.DataFrame:
        """As `SeriesFit.smoothed`, over the posterior of the parameters."""
        require_kind(kind := self._series.process(self.mean).headline if of is None else of)

        def paths(estimator: StateEstimator) -> Named:
            return Quantity(estimator.process, kind)(estimator.paths()(0), ALL_ROWS)

        return table_of(
            self._bands(paths, level, draws, PATHS), self.model.observations().index, kind
        )

    def forecast(
        self,
        steps: int | None = None,
        future: Any = None,
        *,
        of: Of = "observation",
        level: float = 0.9,
        draws: int = 16_384,
    ) -> pd.DataFrame:
        """As `SeriesFit.forecast`, over the posterior of the parameters."""
        require_kind(of, ("observation",))
        rows = future_rows(self.model.observations().index, steps, future)
        extended = self._series.continued(rows)

        def futures(estimator: StateEstimator) -> Named:
            return estimator.futures(extended.process(estimator.params), of)(0)

        return table_of(self._bands(futures, level, draws, FUTURES), rows.index, of)

    @property
    def _series(self) -> SeriesModel:
        return cast(SeriesModel, self.model)

    def _bands(
        self, draw: Callable[[StateEstimator], Named], level: float, draws: int, each: int
    ) -> bands.Summaries:
        islands = _parameters(self, level, draws, each)
        # Quadrature cannot serve many states, for which the run had a simulated proposal.
        given = getattr(self._request.method, "proposal", self._request.method)
        method = given if isinstance(given, EIS | MEIS) else QuadratureEIS()

        def run(number: int) -> Named:
            parts = [
                draw(state_estimator(self._series, params, seed, each, method))
                for params, seed in islands[number]
            ]
            return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}

        with thread_pool() as pool:
            return bands.of_islands(run, level, pool)


@dataclass(frozen=True, eq=False, repr=False)
class PanelPosterior(Posterior):
    """What `isjax.sample` returns for a mixed model or a mixed logit."""

    def effects(self, level: float = 0.9, *, draws: int = 4096) -> pd.DataFrame:
        """As `PanelFit.effects`, over the posterior of the parameters."""
        return self._tables(level, draws).effects(level)

    def predict(
        self,
        data: Any = None,
        *,
        of: str = "mean",
        population: bool = False,
        level: float = 0.9,
        draws: int = 4096,
    ) -> pd.DataFrame:
        """As `PanelFit.predict`, over the posterior of the parameters."""
        return self._tables(level, draws).predict(data, of, population, level)

    def class_probabilities(self, *, draws: int = 4096) -> pd.DataFrame:
        """As `PanelFit.class_probabilities`, over the posterior of the parameters."""
        return class_probabilities(self._tables(0.9, draws))

    def _tables(self, level: float, draws: int) -> AveragedTables:
        standard = self.model.standardised(self._diagnosis.coordinates.fixed)
        islands = _parameters(self, level, draws, EFFECTS)
        chosen = [
            (standard.from_user(params), seed) for island in islands for params, seed in island
        ]
        return averaged_tables(standard, chosen, self._request.seed)


def posterior_class(model: Model) -> type[Posterior]:
    return SeriesPosterior if "states" in model.offers else PanelPosterior


def _parameters(
    posterior: Posterior, level: float, draws: int, each: int
) -> list[list[tuple[dict[str, Any], int]]]:
    """For each island, values of the parameters and a seed for each.

    An island's come from its own stretch of the run, so their spread shows the run's error too.
    """
    bands.upper_quantile(level)
    bands.require_draws(draws)
    rng, count = Stage.LATENT.rng(posterior._request.seed), math.ceil(draws / (ISLANDS * each))
    places = posterior._weighted.resampled(rng, ISLANDS * count)
    values = [
        (posterior._named(entries), int(rng.integers(2**62)))
        for entries in posterior._diagnosis.entries[places]
    ]
    return [values[i : i + count] for i in range(0, len(values), count)]
