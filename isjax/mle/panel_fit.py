"""The result of fitting a panel model."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax.methods.base import Method
from isjax.methods.laplace import Laplace
from isjax.mle.result import Fit
from isjax.mle.search import search_by
from isjax.mle.solution import Solution
from isjax.models.panel.base import PanelModel
from isjax.parameters.coordinates import Coordinates
from isjax.results.effects import UnitTables
from isjax.results.factors import known_tables

_RESTRICTED = "The likelihood is restricted (REML): compare it only with the same regressors."


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Fit):
    """What `isjax.fit` returns for a mixed model or a mixed logit.

    Attributes:
        laplace_loglik: The Laplace approximation of `loglik`, at the same parameters.
        is_robust: Whether the errors are those of `robust`.
    """

    model: PanelModel
    laplace_loglik: float
    _robust_covariance: Float[np.ndarray, "entries entries"]
    _tables: UnitTables
    is_robust: bool = False

    @property
    def is_reml(self) -> bool:
        """Whether the estimates and `loglik` are those of the restricted likelihood."""
        return bool(self._integrated)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each entry. A mixed model's coefficients have Wald's `z` and two-sided `p`."""
        table = super().table(level)
        if not self.model.tested:
            return table
        z = (table["estimate"] / table["std_error"]).where(table.index.isin(self.model.tested))
        return table.assign(z=z, p=[math.erfc(abs(value) / math.sqrt(2)) for value in z])

    def robust(self) -> "PanelFit":
        """The same fit with sandwich errors, which hold for any law within independent units.

        With G units, their scores s_i and the information H, the covariance is
        G / (G - 1) H^-1 (sum of s_i s_i') H^-1. It needs many more units than parameters.
        """
        if len(self.model.ids) < 2:
            units = self.model.nouns.units if "factors" in self.model.offers else "units"
            raise ValueError(f"Robust errors compare {units}, so they need more than one.")
        return replace(self, _covariance=self._robust_covariance, is_robust=True)

    def laplace(self) -> pd.DataFrame:
        """The estimates beside those that maximise the Laplace approximation, as lme4's do.

        `shift` is their difference in standard errors. The last row is each one's log-likelihood.
        """
        if self._fitted_count is not None:
            raise ValueError(
                "These estimates are not from all the rows. Ask the fit before extend."
            )
        standard, model = self._tables.standard, self._tables.model
        coordinates = Coordinates(
            model.parameters, self._coordinates.fixed, model.scales(), model.preconditioner()
        )
        search, start = (
            search_by(model, coordinates, Laplace(), integrated=self._integrated),
            coordinates.position(self._tables.params, {}),
        )
        search.prepare(start)
        if not (maximum := search.maximum([start])).converged:
            warnings.warn("The Laplace approximation reached no maximum.", stacklevel=2)
        inner, loglik = coordinates.natural(maximum.point.position)[0], maximum.point.value
        entries = standard.user_entries(coordinates, inner)[0]
        table = self.table()[["estimate"]].assign(laplace=entries)
        table["shift"] = (entries - self._entries) / np.sqrt(np.diag(self._covariance))
        table.loc["log-likelihood"] = self.loglik, loglik, np.nan
        return table

    def effects(self, level: float = 0.9, *, draws: int = 4096) -> pd.DataFrame:
        """Each unit's effects given its data, on the user's ids, taking the parameters as known.

        They are deviations from the fixed part in a mixed model, and whole coefficients in a mixed
        logit. With several grouping factors, the rows are each `factor` and `level`. Each has the columns `mean`, `sd`, `median`, the band from `lower` to `upper`, and
        the Monte Carlo errors `mc_error` (of the mean), `lower_mc_error` and `upper_mc_error`.
        """
        return self._tables.effects(level, draws)

    def predict(
        self,
        data: Any = None,
        *,
        of: str = "mean",
        population: bool = False,
        level: float = 0.9,
        draws: int = 4096,
    ) -> pd.DataFrame:
        """Each row's mean, or each alternative's probability, with the columns of `effects`.

        Args:
            data: A table like the model's, whose response is not read, except that the mean of a
                `cbind()` takes its trials from both columns. The default is the model's own.
            of: "mean" (of a binomial response, its count), "probability" (of one success, of an
                alternative, or of each ordinal category under its label), "signal" (the linear
                predictor or the utility), or "ar1" (the path).
            population: Whether to average over the law of the effects, and not over each unit's
                given its data. A unit that the model has not seen always is.
            level: The probability within the band.
            draws: The least number of draws for each unit.
        """
        return self._tables.predict(data, of, population, level, draws)

    def shares(self, data: Any = None, *, draws: int = 4096) -> pd.DataFrame:
        """The alternatives' predicted shares of these tasks, in the population."""
        return self._tables.shares(data, draws)

    @classmethod
    def _further_fields(cls, model: Any, solution: Solution, seed: int) -> tuple[Any, ...]:
        params = solution.coordinates.unflatten(solution.standardised_entries)
        params = {name: np.asarray(value) for name, value in params.items()}
        tables = known_tables(solution.standard, params, seed)
        return solution.laplace, solution.robust_covariance, tables

    def _extended_fields(self, model: Any, solution: Solution) -> dict[str, Any]:
        laplace, _, tables = self._further_fields(model, solution, self._tables.seed)
        return {"laplace_loglik": laplace, "_tables": tables}

    @property
    def _draws_from(self) -> tuple[Method | None, int]:
        return None if self.nodes else self.model.default_method(True), self._tables.seed

    def _extent(self) -> str:
        if not self.model.has_latent:
            return super()._extent()
        return f"{self.model.extent()}, {super()._extent()}"

    def _remarks(self) -> list[str]:
        gap = self.laplace_loglik - self.loglik
        laplace = f"The Laplace approximation is {self.laplace_loglik:.3f}, off by {gap:+.3f}."
        clusters = f", clustered by {self.model.nouns.unit}" * self.model.has_latent
        robust = f"The standard errors are robust{clusters}."
        return (
            [laplace] * (not self.model.is_exact)
            + [robust] * self.is_robust
            + [_RESTRICTED] * self.is_reml
            + super()._remarks()
        )
