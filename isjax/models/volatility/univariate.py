"""Stochastic volatility: Scharth and Kohn (2013), section 4.1, and Tran et al. (2016), 5.2.1."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from numbers import Integral
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax._messages import shown
from isjax._numerics.small import library_of
from isjax.latent.markov.system import System
from isjax.methods.base import Method
from isjax.methods.particle_eis import ParticleEIS
from isjax.models.base import SeriesModel, require_flags
from isjax.models.compact import Compact, padded_rows
from isjax.models.process import Named, Portfolio, Process, Signals, States
from isjax.models.recipe import recorded
from isjax.models.volatility.advice import cautions, has_huge_shocks, runaway
from isjax.models.volatility.equations import volatility_system
from isjax.models.volatility.returns import as_returns, further_periods, log_variance_moments
from isjax.parameters.declaration import Parameter, Params

MAX_FACTORS = 2
_STARTING_PHI: dict[int, list[tuple[float, ...]]] = {
    1: [(0.5,), (0.9,), (0.98,)],
    2: [(0.9, 0.3), (0.98, 0.5), (0.99, 0.9)],
}


def sv(
    y: Any,
    factors: int = 1,
    leverage: bool = False,
    errors: Literal["normal", "t"] = "normal",
    state_errors: Literal["normal", "t"] = "normal",
    *,
    mean: bool = False,
    prices: bool = False,
) -> "StochasticVolatility":
    """Returns whose log variance is a sum of stationary autoregressive factors.

        y_t       = mean + exp((c + x_1t + ... + x_kt) / 2) e_t
        x_i,t+1   = phi_i x_it + sigma_i (rho_i e_t + sqrt(1 - rho_i^2) eta_it)

    e_t and eta_it are independent, with variance one. The factors start from the normal
    distribution with their stationary covariance.

    Args:
        y: Returns in any unit, oldest first. NaN marks a missing one, and exact zeros are fine.
        factors: k, which is 1 or 2. With 2, `phi`, `sigma` and `rho` have an entry for each.
        leverage: Whether the model has `rho`; otherwise it is zero.
        errors: The law of e_t: "normal", or "t" with `nu` degrees of freedom.
        state_errors: The law of eta_it: "normal", or "t" with `nu_state` degrees of freedom.
        mean: Whether the model has `mean`; otherwise it is zero.
        prices: Whether `y` holds prices, to be turned into 100 times their log returns.
    """
    arguments = dict(locals())
    is_whole = isinstance(factors, Integral) and not isinstance(factors, bool)
    if not (is_whole and 0 < factors <= MAX_FACTORS):
        raise ValueError(f"factors must be 1 or 2; got {shown(factors)}.")
    for name, law in (("errors", errors), ("state_errors", state_errors)):
        if not isinstance(law, str) or law not in ("normal", "t"):
            raise ValueError(f'{name} must be "normal" or "t"; got {shown(law)}.')
    require_flags(leverage=leverage, mean=mean, prices=prices)
    returns = as_returns(y, prices)
    form = int(factors), bool(leverage), errors, state_errors, bool(mean)
    model = StochasticVolatility(returns.values, *form, returns.dates)
    return recorded(model, sv, arguments, read=further_periods, prices=returns.prices)


# The index stays out of the pytree, so that series with other dates share one compilation.
@partial(
    jax.tree_util.register_dataclass,
    data_fields=["returns"],
    meta_fields=["factors", "leverage", "errors", "state_errors", "mean", "may_have_gaps"],
    drop_fields=["index"],
)
@dataclass(frozen=True, eq=False, repr=False)
class StochasticVolatility(SeriesModel):
    returns: Float[Array | np.ndarray, " time"]
    factors: int
    leverage: bool
    errors: str
    state_errors: str
    mean: bool
    index: pd.Index | None = None
    # Without gaps, leverage has no unseen errors to integrate over.
    may_have_gaps: bool = True

    offers = SeriesModel.offers | {"paper priors"}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        shape = (self.factors,) if self.factors > 1 else ()
        return (
            *([Parameter("mean")] if self.mean else []),
            Parameter("c"),
            Parameter("phi", shape, -1, 1, decreasing=True),
            Parameter("sigma", shape, 0, closed=True),
            *([Parameter("rho", shape, -1, 1)] if self.leverage else []),
            *([Parameter("nu", lower=2)] if self.errors == "t" else []),
            *([Parameter("nu_state", lower=2)] if self.state_errors == "t" else []),
        )

    def system(self, params: Params) -> System:
        return volatility_system(
            jnp.asarray(self._one_series(), dtype=float), params, self.may_have_gaps
        )

    def default_method(self, is_smooth: bool) -> Method:
        """A log variance is persistent, which is where a drift pays for its cost."""
        if is_smooth or self.quadrature_size != 1:
            return super().default_method(is_smooth)
        return ParticleEIS(skewed=True)

    def has_valid_data(self) -> Bool[Array, ""]:
        return ~library_of(self.returns).isinf(self.returns).any()

    @property
    def quadrature_size(self) -> int | None:
        return self.factors if self.state_errors == "normal" else None

    def compact(self, spare: int = 0) -> Compact:
        returns = self._one_series()
        has_gaps = self.leverage and bool(np.isnan(returns).any())
        part = replace(self, returns=padded_rows(returns, spare), may_have_gaps=has_gaps)
        return Compact.of_series(part)

    @property
    def title(self) -> str:
        factors = "one factor" if self.factors == 1 else "two factors"
        leverage = ", leverage" if self.leverage else ""
        shocks = ", t state shocks" if self.state_errors == "t" else ""
        return f"Stochastic volatility: {factors}, {self.errors} errors{leverage}{shocks}"

    def observations(self) -> pd.DataFrame:
        return pd.DataFrame({"return": np.asarray(self._one_series(), dtype=float)}, self.index)

    def process(self, params: dict[str, Any]) -> Process:
        return VolatilityProcess(params, len(self._one_series()))

    def continued(self, future: pd.DataFrame) -> SeriesModel:
        returns = np.append(self._one_series(), np.full(len(future), np.nan))
        return replace(self, returns=returns, index=None)

    def starts(self) -> list[dict[str, Any]]:
        returns = self._returns().dropna().to_numpy()
        centre = float(np.median(returns)) if self.mean else 0.0
        c, variance = log_variance_moments(returns - centre)
        shared = {"mean": centre, "c": c, "rho": np.zeros(self.factors), "nu": 10.0}
        shared["nu_state"] = 10.0
        candidates = [
            shared | {"phi": phi, "sigma": np.sqrt(variance / self.factors * (1 - phi**2))}
            for phi in map(np.array, _STARTING_PHI[self.factors])
        ]
        return [{p.name: p.shaped(start[p.name]) for p in self.parameters} for start in candidates]

    def scales(self) -> dict[str, float]:
        return {"mean": float((self._returns() - self._returns().median()).abs().mean())}

    def runaway(self, params: dict[str, Any], fixed: Collection[str]) -> str | None:
        # Every step asks, so the cheap test comes first.
        return runaway(self._returns(), params, fixed) if has_huge_shocks(params) else None

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        return list(cautions(self._returns(), params, fixed, converged))

    def _returns(self) -> pd.Series:
        return self.observations()["return"]

    def _one_series(self) -> Float[Array | np.ndarray, " time"]:
        if self.returns.ndim != 1:
            raise ValueError(
                f"The model holds a batch of series, of shape {self.returns.shape}. Map the "
                "likelihood over it with jax.vmap, or fit the series one by one."
            )
        return self.returns


class VolatilityProcess(Process):
    """The signal is the log variance."""

    headline = "volatility"

    def __init__(self, params: dict[str, Any], length: int) -> None:
        self.params, self.length, self.series_names = params, length, ("return",)
        self.phi, self.sigma = (np.reshape(params[name], (-1, 1)) for name in ("phi", "sigma"))
        self.rho = np.reshape(params.get("rho", 0 * self.phi), (-1, 1))
        self.state_names = ("factor",) if len(self.phi) == 1 else ("factor_0", "factor_1")

    def signals(self, states: States, rows: slice) -> Signals:
        return self.params["c"] + states.sum(axis=1, keepdims=True)

    def components(self, states: States, rows: slice) -> Named:
        factors = dict(zip(self.state_names, states.swapaxes(0, 1), strict=True))
        return {"c": np.full_like(states[:, 0], self.params["c"])} | factors

    def laws(self, signals: Signals, rows: slice) -> list[Any]:
        stats, nu = import_module("scipy.stats"), self.params.get("nu")
        mean, sd = self.params.get("mean", 0.0), np.exp(signals[:, 0] / 2)
        return [stats.norm(mean, sd) if nu is None else stats.t(nu, mean, sd * (1 - 2 / nu) ** 0.5)]

    def portfolio(self, signals: Signals, weights: Float[np.ndarray, " series"]) -> Portfolio:
        mean, nu = float(weights[0] * self.params.get("mean", 0.0)), self.params.get("nu")
        return Portfolio(mean, abs(weights[0]) * np.exp(signals[:, 0] / 2), nu)

    def first_states(self, rng: np.random.Generator, draws: int) -> Float[np.ndarray, "m draws"]:
        correlation = self.rho * self.rho.T + np.diagflat(1 - self.rho**2)
        covariance = correlation / (1 - self.phi * self.phi.T)
        return self.sigma * rng.multivariate_normal(np.zeros(len(self.phi)), covariance, draws).T

    def simulate(
        self, rng: np.random.Generator, first: Float[np.ndarray, "m draws"], start: int
    ) -> tuple[States, Signals]:
        errors = _unit_draws(rng, self.params.get("nu"), (self.length - start, 1, first.shape[1]))
        states = [first]
        for error in errors[:-1]:
            eta = _unit_draws(rng, self.params.get("nu_state"), first.shape)
            shocks = self.rho * error + np.sqrt(1 - self.rho**2) * eta
            states.append(self.phi * states[-1] + self.sigma * shocks)
        paths = np.array(states)
        sds = np.exp(self.signals(paths, slice(start, None)) / 2)
        return paths, self.params.get("mean", 0.0) + sds * errors


def _unit_draws(rng: np.random.Generator, dof: Any, shape: tuple[int, ...]) -> np.ndarray:
    return (
        rng.normal(size=shape) if dof is None else rng.standard_t(dof, shape) * (1 - 2 / dof) ** 0.5
    )
