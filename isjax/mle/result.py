"""The result of a fit."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from isjax.methods.base import Method
from isjax.methods.hermite import Hermite
from isjax.mle.derived import derived_table
from isjax.mle.profile import Profile
from isjax.mle.solution import Options, Solution, simulated_method, solve
from isjax.models.base import Model
from isjax.models.extension import extended
from isjax.parameters.coordinates import Coordinates
from isjax.parameters.declaration import labels_named
from isjax.results.bands import upper_quantile
from isjax.results.summary import Summary, summary_html, summary_of

# Whether to profile the likelihood, or the names of the parameters for which to.
Profiled = bool | str | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `isjax.fit` returns. All numbers are NumPy's, on the natural scale.

    An error is NaN where there is none: for a parameter that is fixed, on its boundary or not
    identified, and after a search that failed.

    Attributes:
        model: The model that was fitted.
        loglik: At the maximum: exact, by quadrature, or a fresh and precise estimate.
        loglik_mc_error: Its Monte Carlo standard error, or the numerical error of its quadrature.
        converged: Whether the search ended at a maximum.
        draws: The number of draws that the search ended with, or 0 if it took none.
        nodes: The nodes of its quadrature on each axis, or 0 if it took none.
        notes: Anything that limits the result, and what to try.
        verdict: One line on whether those errors can be trusted, and what to do if not.
    """

    model: Model
    loglik: float
    loglik_mc_error: float
    converged: bool
    draws: int
    notes: tuple[str, ...]
    verdict: str
    _coordinates: Coordinates
    _entries: Float[np.ndarray, " entries"]
    _covariance: Float[np.ndarray, "entries entries"]
    _error_covariance: Float[np.ndarray, "entries entries"]
    nodes: int = field(default=0, kw_only=True)
    # After `extend`, the number of observations that the estimates are from.
    _fitted_count: int | None = field(default=None, kw_only=True)
    # Under REML, the coefficients that are integrated out.
    _integrated: tuple[str, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, model: Any, solution: Solution, seed: int) -> Self:
        return cls(
            model,
            *solution.precise[:2],
            solution.converged,
            solution.draws,
            solution.notes,
            solution.verdict,
            solution.coordinates,
            solution.entries,
            solution.covariance,
            solution.error_covariance,
            *cls._further_fields(model, solution, seed),
            nodes=solution.nodes,
            _integrated=solution.integrated,
        )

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
        """How far draws or quadrature may have moved the estimates from the exact maximum."""
        return self._coordinates.unflatten(np.sqrt(np.diag(self._error_covariance)))

    @property
    def covariance(self) -> pd.DataFrame:
        """That of the estimates, with a row and a column for each entry."""
        labels = self._coordinates.labels
        return pd.DataFrame(self._covariance.copy(), labels, labels)

    @property
    def nobs(self) -> int:
        """The number of observations that are not missing."""
        return self.model.observation_count

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Fixed parameters do not count."""
        return 2 * int(self._coordinates.is_free.sum()) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, for `nobs` observations."""
        return math.log(self.nobs) * int(self._coordinates.is_free.sum()) - 2 * self.loglik

    def intervals(self, level: float = 0.95, *, profile: Profiled = False) -> dict[str, Any]:
        """Confidence intervals, with the two ends on the last axis.

        By default they are symmetric on the log or logit scale, so they stay within each
        parameter's range.

        Args:
            level: The probability that an interval covers its parameter.
            profile: Whether to take them from the profile likelihood, or the names of the
                parameters for which to. Those hold better for variances and in small samples, and
                exist for a parameter on its boundary. Each entry costs about five fits.
        """
        lower, upper = map(self._coordinates.unflatten, self._bounds(level, profile).T)
        return {name: np.stack([lower[name], upper[name]], axis=-1) for name in lower}

    def table(self, level: float = 0.95, *, profile: Profiled = False) -> pd.DataFrame:
        """A row for each entry of each parameter. The arguments are those of `intervals`."""
        bounds = self._bounds(level, profile)
        columns = {
            "estimate": self._entries,
            "std_error": np.sqrt(np.diag(self._covariance)),
            "lower": bounds[:, 0],
            "upper": bounds[:, 1],
            "mc_error": np.sqrt(np.diag(self._error_covariance)),
            "fixed": ~self._coordinates.is_free,
        }
        return pd.DataFrame(columns, pd.Index(self._coordinates.labels, name="parameter"))

    def summary(self, level: float = 0.95, *, profile: Profiled = False) -> str:
        """The table, the log-likelihood and the notes, as text."""
        return summary_of(self, level, profile).text()

    def derived(
        self, function: Callable[[dict[str, Any]], Any], level: float = 0.95
    ) -> pd.DataFrame:
        """Any function of the parameters, with its standard error by the delta method.

        Args:
            function: From a dict like `params` to a number, an array, or a dict of them. It may
                use NumPy, JAX or plain Python, and may also ask for an entry by its label in the
                table, as in `p["price[1]"]`.
            level: The probability that an interval, which is symmetric, covers its value.

        Returns:
            A row for each value, with its `estimate`, `std_error`, `lower`, `upper` and `mc_error`.
        """
        covariances = self._covariance, self._error_covariance
        return derived_table(function, self._coordinates, self._entries, covariances, level)

    def extend(self, more_data: Any) -> Self:
        """The same estimates and errors, on the model's rows and these further ones.

        Nothing is fitted again. The new rows are coded as the first were: with their centres,
        scales, splines and categories. The log-likelihood, and every table, is that of all rows.

        Args:
            more_data: The further rows, in the form that the model's data had. It may be the whole
                longer table.
        """
        model, fixed = (
            extended(self.model, more_data),
            dict(zip(self._coordinates.labels, self._entries, strict=True)),
        )
        method, seed = self._draws_from
        at = solve(model, Options(fixed, {}, method, seed=seed, integrated=self._integrated))
        # The verdict on the estimates still holds, and that on the new value may be worse.
        further = tuple(note for note in at.notes if note not in self.notes)
        return replace(
            self,
            model=model,
            loglik=at.precise.loglik,
            loglik_mc_error=at.precise.error,
            notes=self.notes + further,
            verdict=at.verdict if at.verdict in further or at.nodes != self.nodes else self.verdict,
            nodes=at.nodes,
            _fitted_count=self._fitted_count or self.nobs,
            **self._extended_fields(model, at),
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary_html(summary_of(self))

    @property
    def _offers(self) -> frozenset[str]:
        residuals = {"residuals"} if "states" in self.model.offers else set()
        return self.model.offers | {"estimates"} | residuals

    @property
    def _typical_params(self) -> dict[str, Any]:
        return self.params

    def _summary(self, level: float) -> Summary:
        """`level` is that of the bands beside it. A fit's intervals are always 95%."""
        return summary_of(self)

    def _extent(self) -> str:
        observations = self.model.observations()
        missing = int(observations.isna().sum().sum())
        counted = f"{self.nobs:,} {self.model.nouns.observations}"
        return counted + (f" and {missing:,} missing" if missing else "")

    def _remarks(self) -> list[str]:
        """Further lines for the summary."""
        if self._fitted_count is None:
            return []
        return [
            f"The estimates are from the first {self._fitted_count:,} "
            f"{self.model.nouns.observations}."
        ]

    @classmethod
    def _further_fields(cls, model: Any, solution: Solution, seed: int) -> tuple[Any, ...]:
        """A subclass's own, in their order."""
        raise NotImplementedError

    def _extended_fields(self, model: Any, solution: Solution) -> dict[str, Any]:
        """Those of a subclass's own that change with the data."""
        raise NotImplementedError

    @property
    def _draws_from(self) -> tuple[Method | None, int]:
        """The method with which to evaluate it again, and its seed."""
        raise NotImplementedError

    def _bounds(self, level: float, profile: Profiled) -> Float[np.ndarray, "entries 2"]:
        reach = NormalDist().inv_cdf(upper_quantile(level))
        errors = np.sqrt(np.diag(self._covariance))
        bounds = np.full((len(errors), 2), np.nan)
        for i in np.flatnonzero(np.isfinite(errors)).tolist():
            link, value = self._coordinates.range_of(i), self._entries[i]
            if not link.lower < value < link.upper:
                continue
            width = reach * errors[i] / link.slope(value)
            bounds[i] = [link.natural(link.free(value) + side) for side in (-width, width)]
        for label in self._profiled(profile):
            i = self._coordinates.labels.index(label)
            if (label, level) not in self._profiles:
                self._profiles[label, level] = self._profile(label, errors[i], reach)
            bounds[i], doubts = self._profiles[label, level]
            for doubt in doubts:
                warnings.warn(doubt, stacklevel=3)
        return bounds

    def _profiled(self, profile: Profiled) -> list[str]:
        free = self._coordinates.free_labels
        if isinstance(profile, bool | np.bool_):
            labels = free if profile else []
        else:
            labels = [
                k for k in labels_named(self.model.parameters, profile, "profile") if k in free
            ]
        if labels and (reason := self._why_no_ratio()):
            raise ValueError(f"This fit has no profile intervals: {reason}")
        return labels

    @cached_property
    def _profiles(self) -> dict[tuple[str, float], tuple[list[float], list[str]]]:
        """By label and level: the two ends, and what limits them."""
        return {}

    def _profile(self, label: str, error: float, reach: float) -> tuple[list[float], list[str]]:
        given, seed = self._draws_from
        method = Hermite() if self.nodes else simulated_method(self.model, given, None)
        most = max(self.draws, method.draws)
        options = Options(self._coordinates.fixed, {}, None, most, seed, self._integrated)
        profile = Profile(self.model, options, method, self.params, label, error)
        return [profile.end(side, reach) for side in (-1, 1)], profile.doubts[-1:]

    def _why_no_ratio(self) -> str | None:
        """Why a likelihood ratio against this maximum would not have its usual law."""
        if self._fitted_count is not None:
            return "its estimates are from only some of its rows. Ask the fit before extend."
        return None if self.converged else "it did not reach a maximum."
