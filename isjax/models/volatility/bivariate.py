"""Stochastic volatility of two series and their correlation.

It is the bivariate model of section 4.1 of Scharth and Kohn (2013).
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax._numerics.elementary import log1p
from isjax._numerics.small import library_of, total
from isjax.latent.markov.system import Period, System
from isjax.models.base import SeriesModel, require_flags
from isjax.models.compact import Compact, padded_rows
from isjax.models.process import LAST, Named, Portfolio, Process, Signals, States
from isjax.models.recipe import recorded
from isjax.models.return_laws import UnitLaw
from isjax.models.volatility.advice import cautions, runaway
from isjax.models.volatility.equations import running_log_variance
from isjax.models.volatility.returns import (
    as_pair_of_returns,
    further_periods,
    log_variance_moments,
)
from isjax.parameters.declaration import Parameter, Params

_STARTING_PHI = 0.5, 0.9, 0.98
_STARTING_VARIANCE_OF_CORRELATION = 0.2


def bivariate_sv(y: Any, *, prices: bool = False) -> "BivariateVolatility":
    """Two normal returns whose log variances and correlation each follow an AR(1).

        var(y_it)        = exp(c_i + x_it),              i = 0, 1
        corr(y_0t, y_1t) = tanh((c_2 + x_2t) / 2)
        x_i,t+1          = phi_i x_it + sigma_i eta_it,  i = 0, 1, 2

    The returns have mean zero. The states are independent, and start from their stationary law.

    Args:
        y: A table or an array with two columns of returns, oldest first. NaN marks a missing one,
            and the other of its row still counts.
        prices: Whether `y` holds prices, to be turned into 100 times their log returns.
    """
    arguments = dict(locals())
    require_flags(prices=prices)
    returns = as_pair_of_returns(y, prices)
    model = BivariateVolatility(*returns[:3])
    return recorded(model, bivariate_sv, arguments, read=further_periods, prices=returns.prices)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["returns"],
    meta_fields=[],
    drop_fields=["index", "names"],
)
@dataclass(frozen=True, eq=False, repr=False)
class BivariateVolatility(SeriesModel):
    returns: Float[Array | np.ndarray, "time 2"]
    index: pd.Index | None = None
    names: tuple[str, ...] = ("return_0", "return_1")

    offers = SeriesModel.offers | {"paper priors"}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            Parameter("c", (3,)),
            Parameter("phi", (3,), -1, 1),
            Parameter("sigma", (3,), 0, closed=True),
        )

    def system(self, params: Params) -> System:
        return bivariate_system(jnp.asarray(self.returns, dtype=float), params)

    def has_valid_data(self) -> Bool[Array, ""]:
        return ~library_of(self.returns).isinf(self.returns).any()

    @property
    def quadrature_size(self) -> int:
        return 3

    def compact(self, spare: int = 0) -> Compact:
        return Compact.of_series(replace(self, returns=padded_rows(self.returns, spare)))

    @property
    def has_linear_bound(self) -> bool:
        """The density grows with the correlation's state on either side."""
        return False

    @property
    def title(self) -> str:
        first, second = self.names
        return f"Bivariate stochastic volatility: [0] {first}, [1] {second}, [2] their correlation"

    def observations(self) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(self.returns, dtype=float), self.index, list(self.names))

    def process(self, params: dict[str, Any]) -> Process:
        return BivariateProcess(params, len(self.returns), self.names)

    def continued(self, future: pd.DataFrame) -> SeriesModel:
        returns = np.vstack([self.returns, np.full((len(future), 2), np.nan)])
        return replace(self, returns=returns, index=None)

    def starts(self) -> list[dict[str, Any]]:
        table = self.observations()
        moments = [log_variance_moments(table[name].dropna().to_numpy()) for name in table]
        levels, variances = zip(
            *moments, (self._logit(), _STARTING_VARIANCE_OF_CORRELATION), strict=True
        )
        return [
            {
                "c": np.array(levels),
                "phi": np.full(3, phi),
                "sigma": np.sqrt(np.array(variances) * (1 - phi**2)),
            }
            for phi in _STARTING_PHI
        ]

    def runaway(self, params: dict[str, Any], fixed: Collection[str]) -> str | None:
        return next(filter(None, (runaway(*series) for series in self._each(params, fixed))), None)

    def cautions(
        self, params: dict[str, Any], fixed: Collection[str], converged: bool
    ) -> list[str]:
        return [
            text for series in self._each(params, fixed) for text in cautions(*series, converged)
        ]

    def _each(self, params: dict[str, Any], fixed: Collection[str]) -> list[tuple[Any, Any, Any]]:
        """Each series as a model of one factor."""
        return [
            (
                self.observations().iloc[:, i],
                {name: value[i] for name, value in params.items()},
                [label for label in fixed if label.endswith(f"[{i}]")],
            )
            for i in range(2)
        ]

    def _logit(self) -> float:
        """From the share of signs that agree, which changing variances leave alone."""
        both = self.observations().dropna().to_numpy()
        if len(both) < 2:
            raise ValueError("The two series are not observed together, so have no correlation.")
        lengths = np.linalg.norm(both, axis=0)
        if abs(both[:, 0] @ both[:, 1]) >= (1 - 1e-12) * lengths.prod():
            raise ValueError(
                f"{self.names[0]} is a multiple of {self.names[1]}, so the likelihood is unbounded."
            )
        signs = np.sign(both).prod(axis=1)
        return 2 * math.atanh(math.sin(math.pi / 2 * signs.sum() / (np.abs(signs).sum() + 2)))


class _Params(NamedTuple):
    c: Float[Array, " 3"]
    phi: Float[Array, " 3"]
    sigma: Float[Array, " 3"]


class _Row(NamedTuple):
    # Zero where they are missing.
    returns: Float[Array, "*time 2"]
    seen: Bool[Array, "*time 2"]


def bivariate_system(returns: Float[Array, "time 2"], params: dict[str, Array]) -> System:
    seen, constants = ~jnp.isnan(returns), _Params(params["c"], params["phi"], params["sigma"])
    returns = jnp.where(seen, returns, 0.0)
    guesses = jax.vmap(running_log_variance, (1, 1, 0), 1)(returns, seen, constants.c[:2])
    return System(
        params=constants,
        periods=Period(_Row(returns, seen), seen.any(axis=1)),
        initial_mean=jnp.zeros_like(constants.c),
        initial_scale=jnp.diag(constants.sigma * jax.lax.rsqrt(1 - constants.phi**2)),
        guess=jnp.pad(guesses, ((0, 0), (0, 1))),
        signal=_signal,
        log_density=_log_density,
        mean=_mean,
        scale=_scale,
        linear=True,
        rough_curvature=_information,
    )


def _signal(params: _Params, state: Float[Array, " 3"], row: _Row) -> Array:
    return params.c + state


def _mean(params: _Params, state: Float[Array, " 3"], row: _Row) -> Array:
    return params.phi * state


def _scale(params: _Params, row: _Row) -> Float[Array, "3 3"]:
    return params.sigma[None] * jnp.eye(3)


def _reach(signal: Array) -> float:
    """Beyond this a product of exponentials could overflow, and the density is taken as zero."""
    return 0.4 * math.log(jnp.finfo(signal.dtype).max)


def _distance(signal: Float[Array, " 3"], row: _Row) -> tuple[Array, Array]:
    """The squared Mahalanobis length of the returns, and (1 + rho) / (1 - rho)."""
    reach = _reach(signal)
    first, second = (row.returns[i] * jnp.exp(-jnp.maximum(signal[i], -reach) / 2) for i in (0, 1))
    # One return alone says nothing of the correlation.
    odds = jnp.exp(jnp.where(row.seen[0] & row.seen[1], jnp.clip(signal[2], -reach, reach), 0))
    return ((first + second) ** 2 / odds + (first - second) ** 2) * (1 + odds) / 4, odds


def _log_density(params: _Params, signal: Float[Array, " 3"], row: _Row) -> Array:
    (distance, odds), reach = _distance(signal, row), _reach(signal)
    both = row.seen[0] & row.seen[1]
    log_roots = total(jnp.where(row.seen, signal[:2] + math.log(2 * math.pi), 0)) / 2
    of_correlation = jnp.where(both, log1p(odds) - math.log(2) - signal[2] / 2, 0)
    too_low = (signal[:2] < -reach) & (row.returns != 0)
    impossible = too_low[0] | too_low[1] | (both & (abs(signal[2]) > reach))
    return jnp.where(impossible, -jnp.inf, of_correlation - log_roots - distance / 2)


def _information(params: _Params, signal: Float[Array, " 3"], row: _Row) -> Float[Array, "3 3"]:
    """Fisher's, scaled up for large returns. The true curvature is nearly always indefinite."""
    distance, odds = _distance(signal, row)
    rho, inflation = (odds - 1) / (odds + 1), (odds - 1) ** 2 / (4 * odds)
    diagonal, seen = 2 + inflation, row.seen.astype(signal.dtype)
    rows = [
        [diagonal * seen[0], -inflation, -rho],
        [-inflation, diagonal * seen[1], -rho],
        [-rho, -rho, (1 + rho**2) * seen[0] * seen[1]],
    ]
    return jnp.array(rows) * (1 + distance / jnp.maximum(total(seen), 1)) / 8


class BivariateProcess(Process):
    """The signals are the two log variances, and twice the inverse tanh of the correlation."""

    headline, has_correlation = "volatility", True

    def __init__(self, params: dict[str, Any], length: int, names: tuple[str, ...]) -> None:
        self.length, self.series_names = length, names
        self.c, self.phi, self.sigma = (
            np.reshape(params[k], (3, 1)) for k in ("c", "phi", "sigma")
        )
        self.state_names = tuple(f"factor_{name}" for name in self.signal_names)

    @property
    def signal_names(self) -> tuple[str, ...]:
        return (*self.series_names, "correlation")

    def signals(self, states: States, rows: slice) -> Signals:
        return self.c + states

    def components(self, states: States, rows: slice) -> Named:
        parts = {}
        for i, name in enumerate(self.signal_names):
            parts[f"c_{name}"] = np.full_like(states[:, i], self.c[i, 0])
            parts[f"factor_{name}"] = states[:, i]
        return parts

    def laws(self, signals: Signals, rows: slice) -> list[Any]:
        return [import_module("scipy.stats").norm(0, np.exp(signals[:, i] / 2)) for i in range(2)]

    def correlation(self, signals: Signals) -> Float[np.ndarray, "rows draws"]:
        return np.tanh(signals[:, 2] / 2)

    def portfolio(
        self, signals: Signals, weights: Float[np.ndarray, " series"], rows: slice = LAST
    ) -> Portfolio:
        first, second = (weights[i] * np.exp(signals[:, i] / 2) for i in range(2))
        variances = first**2 + second**2 + 2 * self.correlation(signals) * first * second
        return Portfolio(0.0, np.sqrt(variances), UnitLaw())

    def first_states(self, rng: np.random.Generator, draws: int) -> Float[np.ndarray, "m draws"]:
        return self.sigma / np.sqrt(1 - self.phi**2) * rng.normal(size=(3, draws))

    def simulate(
        self, rng: np.random.Generator, first: Float[np.ndarray, "m draws"], start: int
    ) -> tuple[States, Signals]:
        states = [first]
        for _ in range(start + 1, self.length):
            states.append(self.phi * states[-1] + self.sigma * rng.normal(size=first.shape))
        signals = self.signals(paths := np.array(states), slice(start, None))
        errors, rho = rng.normal(size=signals[:, :2].shape), self.correlation(signals)
        errors[:, 1] = rho * errors[:, 0] + np.sqrt(1 - rho**2) * errors[:, 1]
        return paths, np.exp(signals[:, :2] / 2) * errors
