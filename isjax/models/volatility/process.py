"""The volatility model of one series at known parameters, in NumPy."""

from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from isjax.models.process import LAST, Named, Portfolio, Process, Signals, States
from isjax.models.return_laws import ReturnLaw, UnitLaw
from isjax.models.volatility.design import Design, lag_name


class VolatilityProcess(Process):
    """The signal is the log variance. It is NaN where one of its regressors is missing."""

    headline = "volatility"

    def __init__(self, params: dict[str, Any], design: Design) -> None:
        self.params = params = {name: np.asarray(value, float) for name, value in params.items()}
        self.design, self.length, self.series_names = design, len(design.in_mean), ("return",)
        self.phi, self.sigma = (np.reshape(params[name], (-1, 1)) for name in ("phi", "sigma"))
        self.rho = np.reshape(params.get("rho", 0 * self.phi), (-1, 1))
        self.state_names = ("factor",) if len(self.phi) == 1 else ("factor_0", "factor_1")
        nu, nu_state = (float(params[k]) if k in params else None for k in ("nu", "nu_state"))
        self.errors, self.shocks = UnitLaw(nu, float(params.get("skew", 0))), UnitLaw(nu_state)
        # The means are those given the earlier returns, and NaN where a lag is missing.
        self.means: Float[np.ndarray, " time"]
        self.means, self.offsets = design.effects(params)

    def signals(self, states: States, rows: slice) -> Signals:
        levels = self.params["c"] + (self.offsets[rows, None, None] if self._has_offsets else 0)
        return levels + states.sum(axis=1, keepdims=True)

    def components(self, states: States, rows: slice) -> Named:
        parts = {"c": np.full_like(states[:, 0], self.params["c"])}
        if self._has_offsets:
            parts["regression"] = np.broadcast_to(self.offsets[rows, None], states[:, 0].shape)
        return parts | dict(zip(self.state_names, states.swapaxes(0, 1), strict=True))

    def laws(self, signals: Signals, rows: slice) -> list[Any]:
        return [ReturnLaw(self._expected[rows, None], np.exp(signals[:, 0] / 2), self.errors)]

    def portfolio(
        self, signals: Signals, weights: Float[np.ndarray, " series"], rows: slice = LAST
    ) -> Portfolio:
        means = np.where(np.isnan(self.offsets[rows]), np.nan, weights[0] * self.means[rows])
        errors = self.errors if weights[0] > 0 else self.errors.mirrored
        return Portfolio(means, abs(weights[0]) * np.exp(signals[:, 0] / 2), errors)

    def first_states(self, rng: np.random.Generator, draws: int) -> Float[np.ndarray, "m draws"]:
        correlation = self.rho * self.rho.T + np.diagflat(1 - self.rho**2)
        covariance = correlation / (1 - self.phi * self.phi.T)
        return self.sigma * rng.multivariate_normal(np.zeros(len(self.phi)), covariance, draws).T

    def simulate(
        self, rng: np.random.Generator, first: Float[np.ndarray, "m draws"], start: int
    ) -> tuple[States, Signals]:
        errors = self.errors.draw(rng, (self.length - start, 1, first.shape[1]))
        states = [first]
        for error in errors[:-1]:
            eta = self.shocks.draw(rng, first.shape)
            shocks = self.rho * error + np.sqrt(1 - self.rho**2) * eta
            states.append(self.phi * states[-1] + self.sigma * shocks)
        paths = np.array(states)
        deviations = np.exp(self.signals(paths, slice(start, None)) / 2) * errors
        return paths, self._returns(deviations[:, 0], start, keeps_data=start > 0)[:, None]

    def law_after(self, states: States, values: Signals) -> Any:
        if not (count := min(self.design.lags, len(values) - 1)):
            return None
        # The expected value has each simulated lag at its own.
        slopes = np.array([self.params[lag_name(lag)] for lag in range(count, 0, -1)])
        surprises = values[-count - 1 : -1, 0] - self._expected[-count - 1 : -1, None]
        sds = np.exp(self.signals(states[-1:], LAST)[0, 0] / 2)
        return ReturnLaw(self._expected[-1] + slopes @ surprises, sds, self.errors)

    @property
    def _has_offsets(self) -> bool:
        return bool(self.design.variance_names)

    @cached_property
    def _expected(self) -> Float[np.ndarray, " time"]:
        """The means, with each missing lag at its own expected value."""
        if not np.isnan(self.means).any():
            return self.means
        return self._returns(np.zeros((self.length, 1)), 0, keeps_data=True)[:, 0]

    def _returns(
        self, deviations: Float[np.ndarray, "rows draws"], start: int, keeps_data: bool
    ) -> Float[np.ndarray, "rows draws"]:
        """From period `start`. If it `keeps_data`, a return that is known serves as the lag.

        Otherwise it does so only where a missing regressor leaves no other value.
        """
        design, lags = self.design, self.design.lags
        returns = design.without_lags.effects(self.params)[0][start:, None] + deviations
        if design.history is None:
            return returns
        slopes = np.array([self.params[name] for name in design.mean_names[-lags:]])[::-1]
        known = np.asarray(design.history)[start:]
        past = np.repeat(known[:, None], returns.shape[1], axis=1)
        for t, now in enumerate(returns):
            now += slopes @ past[t : t + lags]
            if np.isnan(known[t + lags]) or not (keeps_data or np.isnan(now[0])):
                past[t + lags] = now
        return returns
