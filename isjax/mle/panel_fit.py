"""The result of fitting a panel model."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax.methods.base import Method
from isjax.methods.laplace import Laplace
from isjax.mle.asymptotic import parameter_draws
from isjax.mle.result import Fit, Profiled
from isjax.mle.search import search_by
from isjax.mle.solution import Solution
from isjax.models.base import require_flags
from isjax.models.panel.base import PanelModel
from isjax.parameters.coordinates import Coordinates
from isjax.results import bands, choices
from isjax.results.checks import quantile_residuals, simulated
from isjax.results.classes import class_probabilities
from isjax.results.effects import UnitTables
from isjax.results.factors import averaged_tables, known_tables

_RESTRICTED = "The likelihood is restricted (REML): compare it only with the same regressors."
ONE_CLUSTER = (
    "Robust errors compare independent clusters, and shared levels join all the rows into one. "
    "They suit nested factors, and seldom crossed ones."
)


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Fit):
    """What `isjax.fit` returns for a mixed model or a mixed logit.

    Attributes:
        laplace_loglik: The Laplace approximation of `loglik`, at the same parameters.
        is_robust: Whether the errors are those of `robust`, as they are with sampling weights.
        starts: With latent classes, how many random starts reached this maximum, and how many
            there were. It is None if there were none, as when `start` is given.
    """

    model: PanelModel
    laplace_loglik: float
    _robust_covariance: Float[np.ndarray, "entries entries"]
    _tables: UnitTables
    is_robust: bool = False
    starts: tuple[int, int] | None = None

    @classmethod
    def of(cls, model: Any, solution: Solution, seed: int) -> Self:
        """Under sampling weights, the information alone does not give the errors."""
        fit = replace(super().of(model, solution, seed), starts=solution.starts)
        if model.unit_weights is None or model.unit_count < 2:
            return fit
        return replace(fit, _covariance=fit._robust_covariance, is_robust=True)

    @property
    def is_reml(self) -> bool:
        """Whether the estimates and `loglik` are those of the restricted likelihood."""
        return bool(self._integrated)

    def table(self, level: float = 0.95, *, profile: Profiled = False) -> pd.DataFrame:
        """A row for each entry. The coefficients have Wald's `z` and two-sided `p`."""
        table = super().table(level, profile=profile)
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
            alone = "Robust errors compare units, so they need more than one."
            raise ValueError(ONE_CLUSTER if "factors" in self.model.offers else alone)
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
        logit. Each has the columns `mean`, `sd`, `median`, the band from `lower` to `upper`, and
        the Monte Carlo errors `mc_error` (of the mean), `lower_mc_error` and `upper_mc_error`.
        With several grouping factors, the rows are each `factor` and `level`, and an effect that a
        factor lacks is NaN.
        """
        return self._tables.effects(level, draws)

    def predict(
        self,
        data: Any = None,
        *,
        of: str = "mean",
        population: bool = False,
        uncertainty: bool = False,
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
                given its data. A unit or a level that the model has not seen always is.
            uncertainty: Whether to average over the parameters too, by their asymptotic normal law.
            level: The probability within the band.
            draws: The least number of draws for each unit.
        """
        require_flags(uncertainty=uncertainty)
        if not uncertainty:
            return self._tables.predict(data, of, population, level, draws)
        bands.upper_quantile(level)
        bands.require_draws(draws)
        if not self.converged:
            raise ValueError(
                "uncertainty=True needs standard errors, and the fit did not converge."
            )
        (standard, params, seed), fixed = self._tables, self._coordinates.fixed
        if self._fitted_count is not None:
            # `extend` holds all the parameters, so its form has the user's origins.
            standard = self.model.standardised(fixed)
            params = standard.from_user(self.params)
        chosen = parameter_draws(standard, params, fixed, self._covariance, draws, seed)
        return averaged_tables(standard, chosen, seed).predict(data, of, population, level)

    def simulate(self, draws: int = 1, *, conditional: bool = False, seed: int = 0) -> pd.DataFrame:
        """New responses of a mixed model on the same rows, one set in each column.

        Each set has new effects, or with `conditional` one draw of them given the data. A row that
        lacks an input is NaN.
        """
        return simulated(self._tables, draws, conditional, seed)

    def residuals(self, *, seed: int = 0) -> pd.DataFrame:
        """Where each response of a mixed model falls in its law, at one draw of the effects.

        That draw is given the data. Under the model `pit` is then uniform and `normal`, its normal
        quantile, standard normal. They are independent of each other and of `fitted`, the row's
        mean at the same draw. For counts they are randomised within the observed value's
        probability.
        """
        return quantile_residuals(self._tables, seed)

    def shares(self, data: Any = None, *, draws: int = 4096) -> pd.DataFrame:
        """The alternatives' predicted shares of these tasks, in the population."""
        return choices.shares(self._tables, data, draws)

    def elasticities(self, attribute: str, data: Any = None, *, draws: int = 1024) -> pd.DataFrame:
        """By how many percent each row's share moves, if a column's attribute rises by one.

        Args:
            attribute: A column of numbers. It rises in all tasks, and in every term that uses it.
            data: The tasks, as in `shares`.
            draws: The least number of draws of the random coefficients.
        """
        return choices.elasticities(self._tables, attribute, data, draws)

    def class_probabilities(self) -> pd.DataFrame:
        """Each person's probability of each latent class, given their choices."""
        return class_probabilities(self._tables)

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
    def _offers(self) -> frozenset[str]:
        is_mixed = "choices" not in self.model.offers
        has_law = is_mixed and all(family.has_distribution for family in self.model.families)
        return super()._offers | ({"residuals"} if has_law else set())

    @property
    def _draws_from(self) -> tuple[Method | None, int]:
        return None if self.nodes else self.model.default_method(True), self._tables.seed

    def _why_no_ratio(self) -> str | None:
        if self.is_robust:
            return "a likelihood ratio trusts the model, and robust errors do not. Use those."
        return super()._why_no_ratio()

    @property
    def _has_clusters(self) -> bool:
        return self.model.has_latent or "choices" in self.model.offers

    def _on_classes(self) -> list[str]:
        if self.model.class_count == 1:
            return []
        chances = self.class_probabilities()
        shares = np.average(chances, axis=0, weights=self.model.unit_weights)
        lines = [f"The classes' shares are {', '.join(f'{share:.3f}' for share in shares)}."]
        if self.starts:
            lines.append("{} of {} random starts reached this maximum.".format(*self.starts))
        return lines

    def _extent(self) -> str:
        if not self._has_clusters:
            return super()._extent()
        return f"{self.model.extent()}, {super()._extent()}"

    def _remarks(self) -> list[str]:
        gap = self.laplace_loglik - self.loglik
        laplace = f"The Laplace approximation is {self.laplace_loglik:.3f}, off by {gap:+.3f}."
        clusters = f", clustered by {self.model.nouns.unit}" * self._has_clusters
        robust = f"The standard errors are robust{clusters}."
        return (
            [laplace] * (not self.model.is_exact)
            + self._on_classes()
            + [robust] * self.is_robust
            + [_RESTRICTED] * self.is_reml
            + super()._remarks()
        )
