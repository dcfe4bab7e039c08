"""The columns that enter the mean and the log variance of a return linearly."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from isjax._numerics.small import library_of
from isjax.models.columns import ROUNDING, Regression, Residuals, residuals_of, unit_columns
from isjax.models.compact import padded_rows
from isjax.models.standardisation import Basis, Standardised, are_free

INTERCEPT, LEVEL = "mean", "c"
Rows = Bool[np.ndarray, " time"]


def lag_name(lag: int) -> str:
    return f"lag{lag}"


def variance_name(column: str) -> str:
    return f"variance: {column}"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Design:
    """NaN marks what is missing. The level `c` of the log variance has no column."""

    # Any intercept, the regressors, and then the lags.
    in_mean: Float[Array | np.ndarray, "time k"]
    in_variance: Float[Array | np.ndarray, "time j"]
    mean_names: tuple[str, ...] = field(metadata={"static": True})
    variance_names: tuple[str, ...] = field(default=(), metadata={"static": True})
    # All the returns, with those before the first period, which serve only as lags.
    history: Float[Array | np.ndarray, " lags+time"] | None = None

    @classmethod
    def plain(cls, length: int, has_intercept: bool) -> "Design":
        ones = np.ones((length, int(has_intercept)))
        return cls(ones, ones[:, :0], (INTERCEPT,) * has_intercept)

    def with_lags(self, history: Any) -> "Design":
        """As many as `history` has further returns."""
        if not (lags := range(1, len(history) - len(self.in_mean) + 1)):
            return self
        columns = [history[len(lags) - lag : -lag] for lag in lags]
        return replace(
            self,
            in_mean=library_of(history).column_stack([self.in_mean, *columns]),
            mean_names=(*self.mean_names, *map(lag_name, lags)),
            history=history,
        )

    @property
    def lags(self) -> int:
        return 0 if self.history is None else self.history.shape[-1] - self.in_mean.shape[-2]

    @property
    def names(self) -> tuple[str, ...]:
        return self.mean_names + self.variance_names

    @property
    def without_lags(self) -> "Design":
        count = len(self.mean_names) - self.lags
        names = self.mean_names[:count]
        return replace(self, in_mean=self.in_mean[:, :count], mean_names=names, history=None)

    @property
    def ends_with_lags(self) -> bool:
        """Whether the lags of the period after the data are known."""
        return self.history is None or not np.isnan(self.history[-self.lags :]).any()

    def scored(self, history: Any) -> Any:
        """The returns of the periods, with NaN where one of their lags is missing."""
        if not self.lags:
            return history
        library = library_of(history)
        lacks_lag = library.isnan(self.in_mean[:, -self.lags :]).any(axis=1)
        return library.where(lacks_lag, np.nan, history[self.lags :])

    def continued(self, future: "Design") -> "Design":
        """With the regressors of further periods, whose returns are missing."""
        past = self.without_lags
        longer = replace(
            past,
            in_mean=np.vstack([past.in_mean, future.in_mean]),
            in_variance=np.vstack([past.in_variance, future.in_variance]),
        )
        if self.history is None:
            return longer
        return longer.with_lags(np.append(self.history, np.full(len(future.in_mean), np.nan)))

    def is_valid(self, returns: Float[Array | np.ndarray, " time"]) -> Bool[Array, ""]:
        library = library_of((self, returns))
        cells = library.concatenate([self.in_mean, self.in_variance], axis=-1)
        return (library.isfinite(cells).all(axis=-1) | library.isnan(returns)).all()

    def filled(self) -> "Design":
        """With zeros in the missing cells, on which the likelihood does not depend."""
        return jax.tree.map(lambda x: library_of(x).where(x == x, x, 0), self)

    def effects(self, params: Mapping[str, Any]) -> tuple[Any, Any]:
        """The mean of each period, and what the regressors add to its log variance."""
        library = library_of((self, dict(params)))
        return (
            self.in_mean @ library.array([params[name] for name in self.mean_names], float),
            self.in_variance @ library.array([params[name] for name in self.variance_names], float),
        )

    def cells(self, spare: int) -> Float[np.ndarray, "padded parts coefficients"]:
        """For the compact form. The log variance is the second part, if it has regressors."""
        known, count = self.filled(), len(self.mean_names)
        cells = np.zeros((len(self.in_mean), 1 + bool(self.variance_names), len(self.names)))
        cells[:, 0, :count], cells[:, -1, count:] = known.in_mean, known.in_variance
        return padded_rows(cells, spare, 0)

    def regression(self, returns: Float[np.ndarray, " time"]) -> Regression:
        columns = self.cells(0)[np.flatnonzero(~np.isnan(returns))].swapaxes(0, 1)
        columns = np.concatenate(columns)
        return Regression(self.names, columns, np.zeros(len(columns)))

    def least_squares(
        self, returns: Float[np.ndarray, " time"]
    ) -> tuple[dict[str, float], Float[np.ndarray, " seen"]]:
        """The coefficients of the mean, and the residuals. A lone intercept takes the median."""
        seen = ~np.isnan(returns)
        columns, returns = np.asarray(self.in_mean)[seen], returns[seen]
        if self.mean_names == (INTERCEPT,):
            coefficients = np.median(returns, keepdims=True)
        elif not self.mean_names:
            return {}, returns
        else:
            units, lengths = unit_columns(columns)
            coefficients = np.linalg.lstsq(units, returns)[0] / lengths
        named = dict(zip(self.mean_names, coefficients.tolist(), strict=True))
        return named, returns - columns @ coefficients

    def scales(self, returns: Float[np.ndarray, " time"]) -> dict[str, float]:
        """At its natural size, each moves a return by its spread, or a log variance by 1."""
        if not self.names or np.isnan(returns).all():
            return {}
        spread = abs(self.least_squares(returns)[1]).mean()
        of_mean, of_variance = self._residuals(seen := ~np.isnan(returns))
        sizes = np.append(of_mean.lengths, of_variance.lengths[1:]) / np.sqrt(seen.sum())
        moves = np.where(np.arange(len(sizes)) < len(self.mean_names), spread, 1)
        return dict(zip(self.names, (moves / np.where(sizes > 0, sizes, 1)).tolist(), strict=True))

    def preconditioner(self, seen: Rows) -> dict[tuple[str, str], float]:
        """For columns that stay nearly collinear, as those do whose coefficients have priors."""
        of_mean, of_variance = self._residuals(seen)
        pairs = of_variance.preconditioner((LEVEL, *self.variance_names))
        return of_mean.preconditioner(self.mean_names) | pairs

    def _residuals(self, seen: Rows) -> tuple[Residuals, Residuals]:
        with_ones = np.pad(self.in_variance, ((0, 0), (1, 0)), constant_values=1)
        return residuals_of(np.asarray(self.in_mean)[seen]), residuals_of(with_ones[seen])

    def standardised(self, seen: Rows, held: Collection[str]) -> Standardised:
        """Its `model` is a design on orthogonal columns, in which lags are plain regressors."""
        known, names = self.filled(), (self.mean_names, (LEVEL, *self.variance_names))
        with_ones = np.pad(known.in_variance, ((0, 0), (1, 0)), constant_values=1)
        # The level must keep its column of ones, even if it is held.
        may_absorb = are_free(names[1], held)[:, None] & (np.arange(len(names[1])) > 0)
        bases = (
            Basis.orthogonal(np.asarray(known.in_mean)[seen], are_free(names[0], held)[:, None]),
            Basis.orthogonal(with_ones[seen], may_absorb),
        )

        def mapped(bases: tuple[Basis, ...], params: dict[str, Any]) -> dict[str, Any]:
            of_mean, of_variance = map(partial(Basis.coefficients, params=params), bases, names)
            return params | of_mean | of_variance

        design = Design(
            bases[0].columns(np.asarray(known.in_mean)),
            bases[1].columns(with_ones)[:, 1:],
            self.mean_names,
            self.variance_names,
        )
        changed = frozenset().union(*map(Basis.changed, bases, names))
        inverses = tuple(basis.inverse() for basis in bases)
        return Standardised(design, changed, partial(mapped, bases), partial(mapped, inverses))

    def require_identified(self, returns: Float[np.ndarray, " time"]) -> None:
        seen = ~np.isnan(returns)
        if seen.sum() <= len(self.names):
            return
        design = self.standardised(seen, ()).model
        before, after = (np.hstack([d.in_mean, d.in_variance])[seen] for d in (self, design))
        for i in np.flatnonzero(~after.any(axis=0))[:1]:
            constant = INTERCEPT if i < len(self.mean_names) else LEVEL
            cause = "a combination of the other regressors"
            if not np.ptp(before[:, i]):
                cause = "constant" + f", and {constant!r} is the intercept" * bool(before[0, i])
            raise ValueError(
                f"The data do not identify the coefficient {self.names[i]!r}: where the returns "
                f"count, its column is {cause}. Leave it out."
            )
        left = design.least_squares(returns)[1]
        if np.ptp(returns[seen]) and abs(left).max() <= ROUNDING * abs(returns[seen]).max():
            raise ValueError(
                f"The returns are an exact combination of {', '.join(self.mean_names)}, so no "
                "volatility is left to fit. Are they among the regressors?"
            )
