"""Stochastic volatility: Scharth and Kohn (2013), section 4.1, and Tran et al. (2016), 5.2.1."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax._messages import shown
from isjax._numerics.small import library_of
from isjax.data.series import as_series
from isjax.data.time_index import format_label
from isjax.latent.markov.system import System
from isjax.methods.base import Method
from isjax.methods.particle_eis import ParticleEIS
from isjax.models.base import SeriesModel, require_flags
from isjax.models.columns import Regression
from isjax.models.compact import Compact, padded_rows
from isjax.models.process import Process
from isjax.models.recipe import Recipe, recorded, with_recipe
from isjax.models.standardisation import Standardised
from isjax.models.volatility.advice import cautions, has_huge_shocks, runaway
from isjax.models.volatility.design import Design
from isjax.models.volatility.equations import volatility_system
from isjax.models.volatility.process import VolatilityProcess
from isjax.models.volatility.regressors import Reader, is_flag, joined
from isjax.models.volatility.returns import (
    as_returns,
    further_periods,
    log_variance_moments,
    with_returns,
)
from isjax.parameters.declaration import Parameter, Params, is_traced

MAX_FACTORS = 2
_STARTING_PHI: dict[int, list[tuple[float, ...]]] = {
    1: [(0.5,), (0.9,), (0.98,)],
    2: [(0.9, 0.3), (0.98, 0.5), (0.99, 0.9)],
}
# The factors, the leverage, and the laws of the errors and of the state shocks.
_Form = tuple[int, bool, str, str]


def sv(
    y: Any,
    factors: int = 1,
    leverage: bool = False,
    errors: Literal["normal", "t", "skew_t"] = "normal",
    state_errors: Literal["normal", "t"] = "normal",
    *,
    mean: Any = False,
    lags: int = 0,
    variance: Any = None,
    prices: bool = False,
) -> "StochasticVolatility":
    """Returns whose log variance is a sum of stationary autoregressive factors.

        y_t       = m_t + exp((c + z_t'gamma + x_1t + ... + x_kt) / 2) e_t
        m_t       = mean + w_t'beta + lag1 y_t-1 + ... + lagp y_t-p
        x_i,t+1   = phi_i x_it + sigma_i (rho_i e_t + sqrt(1 - rho_i^2) eta_it)

    e_t and eta_it are independent, with mean zero and variance one. The factors start from the
    normal distribution with their stationary covariance.

    Args:
        y: Returns in any unit, oldest first. NaN marks a missing one, and exact zeros are fine.
            If `mean` or `variance` names columns, it is a table of those and the returns.
        factors: k, which is 1 or 2. With 2, `phi`, `sigma` and `rho` have an entry for each.
        leverage: Whether the model has `rho`; otherwise it is zero.
        errors: The law of e_t: "normal", "t" with `nu` degrees of freedom, or "skew_t", which
            adds Hansen's `skew`.
        state_errors: The law of eta_it: "normal", or "t" with `nu_state` degrees of freedom.
        mean: True for the intercept `mean` alone. Regressors w_t come with that intercept, and
            each coefficient has its column's name. They are a table, a series or an array; or
            columns of `y`, as a list of names or a formula such as "~ 0 + x + C(day)". A formula
            is code, so do not take one from someone you do not trust.
        lags: p, the number of earlier returns in the mean. The first p serve only as lags.
        variance: Regressors z_t of the log variance, given as for `mean`. The coefficient of the
            column x is "variance: x".
        prices: Whether `y` holds prices, to be turned into 100 times their log returns.
    """
    arguments = dict(locals())
    if not (_is_whole(factors) and 0 < factors <= MAX_FACTORS):
        raise ValueError(f"factors must be 1 or 2; got {shown(factors)}.")
    if not (_is_whole(lags) and lags >= 0):
        raise ValueError(f"lags must be a whole number, 0 or more; got {shown(lags)}.")
    if not isinstance(errors, str) or errors not in ("normal", "t", "skew_t"):
        raise ValueError(f'errors must be "normal", "t" or "skew_t"; got {shown(errors)}.')
    if not isinstance(state_errors, str) or state_errors not in ("normal", "t"):
        raise ValueError(f'state_errors must be "normal" or "t"; got {shown(state_errors)}.')
    require_flags(leverage=leverage, prices=prices)
    form = int(factors), bool(leverage), errors, state_errors
    if is_flag(mean) and variance is None and not lags:
        returns = as_returns(y, prices)
        model = StochasticVolatility(returns.values, *form, bool(mean), returns.dates)
        return recorded(model, sv, arguments, read=further_periods, prices=returns.prices)
    given = joined(y, prices, mean, variance)
    if is_traced(y):
        frame = given.table.iloc[int(prices) :]
        return _with_design(
            form, Reader.of(given, frame, lags), frame, as_returns(y, prices).values
        )
    frame = with_returns(given.table, given.response) if prices else given.table
    if not (prices or lags):
        # It warns of prices. With lags, a level is a fair thing to model.
        as_returns(frame[given.response], False)
    reader = Reader.of(given, frame, int(lags))
    arguments = dict(zip(("factors", "leverage", "errors", "state_errors"), form, strict=True))
    arguments |= given.arguments | {"lags": int(lags), "prices": False}
    model = _on_table(form, reader, arguments, given.table, prices)
    cast(Design, model.design).require_identified(np.asarray(model.returns))
    return model


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _on_table(
    form: _Form, reader: Reader, arguments: dict[str, Any], table: pd.DataFrame, prices: bool
) -> "StochasticVolatility":
    """Any consecutive rows of returns or prices, and regressors, with the reader's codings."""
    table = table.assign(**{reader.response: as_series(table[reader.response], reader.response)})
    frame = with_returns(table, reader.response) if prices else table
    model = _with_design(form, reader, frame, frame[reader.response].to_numpy())
    counts = ~np.isnan(model.returns)
    if not counts.any():
        raise ValueError(f"With lags={reader.lags}, every return is missing or has a missing lag.")
    advice = ". It must have the dates of y, and may be missing only where the return is."
    reader.require_known(frame.iloc[reader.lags :], counts, advice)
    build = partial(_on_table, form, reader, arguments)
    recipe = Recipe(
        "sv", arguments, frame, build, reader.further_periods, table if prices else None
    )
    coded_rows = None if reader.coded_rows == len(frame) else reader.coded_rows
    return with_recipe(model, recipe._replace(coded_rows=coded_rows))


def _with_design(
    form: _Form, reader: Reader, frame: pd.DataFrame, history: Float[Array | np.ndarray, " rows"]
) -> "StochasticVolatility":
    if reader.lags >= len(frame):
        raise ValueError(f"lags must be fewer than the {len(frame):,} returns; got {reader.lags}.")
    frame = frame.iloc[reader.lags :]
    design = reader.design(frame).with_lags(history)
    return StochasticVolatility(
        design.scored(history), *form, False, frame.index, design=design, reader=reader
    )


# The index stays out of the pytree, so that series with other dates share one compilation.
@partial(
    jax.tree_util.register_dataclass,
    data_fields=["returns", "design", "offsets"],
    meta_fields=["factors", "leverage", "errors", "state_errors", "mean", "may_have_gaps"],
    drop_fields=["index", "reader"],
)
@dataclass(frozen=True, eq=False, repr=False)
class StochasticVolatility(SeriesModel):
    returns: Float[Array | np.ndarray, " time"]
    factors: int
    leverage: bool
    errors: str
    state_errors: str
    # Whether it has an intercept and no design. A design holds its own.
    mean: bool
    index: pd.Index | None = None
    # Without gaps, leverage has no unseen errors to integrate over.
    may_have_gaps: bool = True
    # Only with regressors or lags.
    design: Design | None = None
    reader: Reader | None = None
    # In the compact form, what the regressors add to the log variance.
    offsets: Float[Array, " time"] | None = None

    offers = SeriesModel.offers | {"paper priors"}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        shape = (self.factors,) if self.factors > 1 else ()
        return (
            *map(Parameter, self.design.names if self.design else ("mean",) * self.mean),
            Parameter("c"),
            Parameter("phi", shape, -1, 1, decreasing=True),
            Parameter("sigma", shape, 0, closed=True),
            *([Parameter("rho", shape, -1, 1)] if self.leverage else []),
            *([Parameter("nu", lower=2)] if self.errors != "normal" else []),
            *([Parameter("skew", (), -1, 1)] if self.errors == "skew_t" else []),
            *([Parameter("nu_state", lower=2)] if self.state_errors == "t" else []),
        )

    def system(self, params: Params) -> System:
        returns, offsets = jnp.asarray(self._one_series(), dtype=float), self.offsets
        if self.design:
            means, added = self.design.filled().effects(params)
            returns, offsets = returns - means, added if self.design.variance_names else None
            params = {k: value for k, value in params.items() if k not in self.design.names}
        return volatility_system(returns, params, self.may_have_gaps, offsets)

    def default_method(self, is_smooth: bool) -> Method:
        """A log variance is persistent, which is where a drift pays for its cost."""
        if is_smooth or self.quadrature_size != 1:
            return super().default_method(is_smooth)
        return ParticleEIS(skewed=True)

    def has_valid_data(self) -> Bool[Array, ""]:
        library = library_of(self)
        is_finite = ~library.isinf(self.returns).any()
        return is_finite & self.design.is_valid(self.returns) if self.design else is_finite

    @property
    def quadrature_size(self) -> int | None:
        return self.factors if self.state_errors == "normal" else None

    def compact(self, spare: int = 0) -> Compact:
        returns = self._one_series()
        has_gaps = self.leverage and bool(np.isnan(returns).any())
        part = replace(self, returns=padded_rows(returns, spare), may_have_gaps=has_gaps)
        if not self.design:
            return Compact.of_series(part)
        return Compact.of_series(replace(part, design=None, reader=None), self.design.cells(spare))

    def shifted(self, shifts: Float[Array, "time parts"]) -> "StochasticVolatility":
        if shifts.ndim < 2:
            return self
        offsets = shifts[:, 1] if shifts.shape[1] > 1 else None
        return replace(self, returns=self.returns - shifts[:, 0], offsets=offsets)

    def standardised(self, held: Collection[str]) -> Standardised:
        if not self.design:
            return Standardised(self)
        standard = self.design.standardised(~np.isnan(self._values()), held)
        return standard._replace(model=replace(self, design=standard.model))

    def regression(self) -> Regression:
        return self.design.regression(self._values()) if self.design else super().regression()

    @property
    def title(self) -> str:
        factors = "one factor" if self.factors == 1 else "two factors"
        leverage = ", leverage" if self.leverage else ""
        shocks = ", t state shocks" if self.state_errors == "t" else ""
        errors = "skewed t" if self.errors == "skew_t" else self.errors
        return f"Stochastic volatility: {factors}, {errors} errors{leverage}{shocks}"

    def observations(self) -> pd.DataFrame:
        return pd.DataFrame({"return": self._values()}, self.index)

    def process(self, params: dict[str, Any]) -> Process:
        return VolatilityProcess(params, self._design())

    def continued(self, future: pd.DataFrame) -> SeriesModel:
        returns = np.append(self._one_series(), np.full(len(future), np.nan))
        if not self.design:
            return replace(self, returns=returns, index=None)
        if self.reader is None:
            raise ValueError("A model that has passed through JAX has lost its regressors' names.")
        coming = self.reader.design(future)
        self.reader.require_known(future, True, " of future. A forecast needs all its values.")
        if not self.design.ends_with_lags:
            raise ValueError(
                f"With lags={self.design.lags}, a forecast starts from as many last returns, and "
                f"one of those up to {format_label(self._returns().index[-1])} is missing. End "
                "the data before the gap, and forecast across it."
            )
        return replace(self, returns=returns, index=None, design=self.design.continued(coming))

    def starts(self) -> list[dict[str, Any]]:
        design = self._design()
        coefficients, residuals = design.least_squares(self._values())
        c, variance = log_variance_moments(residuals)
        shared = {"c": c, "rho": np.zeros(self.factors), "nu": 10.0, "skew": 0.0, "nu_state": 10.0}
        shared |= coefficients | dict.fromkeys(design.variance_names, 0.0)
        candidates = [
            shared | {"phi": phi, "sigma": np.sqrt(variance / self.factors * (1 - phi**2))}
            for phi in map(np.array, _STARTING_PHI[self.factors])
        ]
        return [{p.name: p.shaped(start[p.name]) for p in self.parameters} for start in candidates]

    def scales(self) -> dict[str, float]:
        return self._design().scales(self._values())

    def preconditioner(self) -> dict[tuple[str, str], float]:
        return self._design().preconditioner(~np.isnan(self._values())) if self.design else {}

    def runaway(self, params: dict[str, Any], fixed: Collection[str]) -> str | None:
        # Every step asks, so the cheap test comes first.
        return runaway(self._returns(), params, fixed) if has_huge_shocks(params) else None

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        return list(cautions(self._returns(), params, fixed, converged))

    def _design(self) -> Design:
        if self.design:
            return jax.device_get(self.design)
        return Design.plain(len(self._one_series()), self.mean)

    def _values(self) -> Float[np.ndarray, " time"]:
        return np.asarray(self._one_series(), dtype=float)

    def _returns(self) -> pd.Series:
        return self.observations()["return"]

    def _one_series(self) -> Float[Array | np.ndarray, " time"]:
        if self.returns.ndim != 1:
            raise ValueError(
                f"The model holds a batch of series, of shape {self.returns.shape}. Map the "
                "likelihood over it with jax.vmap, or fit the series one by one."
            )
        return self.returns
