"""The kinds of latent term, each as the matrices of one series' copy of it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from isjax._numerics.small import block_diagonal, library_of
from isjax.parameters.declaration import Parameter, Params
from isjax.parameters.regions import Roots


class Block(NamedTuple):
    transition: Float[Array | np.ndarray, "k k"]
    design: Float[np.ndarray | Array, " k"]


class Shock(NamedTuple):
    # They get independent shocks with one standard deviation.
    states: tuple[int, ...]
    # It sets that one's start: "level", "slope", "seasonal", "stationary", "noise" or "innovation".
    role: str


class Kind(ABC):
    @abstractmethod
    def block(self, params: Params) -> Block: ...

    @abstractmethod
    def state_names(self, name: str) -> list[str]: ...

    @property
    @abstractmethod
    def shocks(self) -> tuple[Shock, ...]: ...

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Other than the shocks' standard deviations."""
        return ()

    @property
    def is_stationary(self) -> bool:
        return False

    @property
    def stationary_states(self) -> int:
        """How many of its states, the last, start from their stationary law."""
        return len(self.state_names("")) if self.is_stationary else 0

    @property
    def level_states(self) -> int:
        """How many of its states, the first, take the initial mean."""
        return 1


@dataclass(frozen=True)
class Walk(Kind):
    """A level, or a coefficient that drifts."""

    stochastic: bool

    def block(self, params: Params) -> Block:
        return Block(np.eye(1), np.ones(1))

    def state_names(self, name: str) -> list[str]:
        return [name]

    @property
    def shocks(self) -> tuple[Shock, ...]:
        return (Shock((0,), "level"),) * self.stochastic


@dataclass(frozen=True)
class Trend(Kind):
    stochastic_level: bool
    stochastic_slope: bool

    def block(self, params: Params) -> Block:
        return Block(np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([1.0, 0.0]))

    def state_names(self, name: str) -> list[str]:
        return ["level", "slope"] if name == "trend" else [f"{name}_level", f"{name}_slope"]

    @property
    def shocks(self) -> tuple[Shock, ...]:
        level, slope = (Shock((0,), "level"),), (Shock((1,), "slope"),)
        return level * self.stochastic_level + slope * self.stochastic_slope


@dataclass(frozen=True)
class DummySeasonal(Kind):
    """The latest effects. Any `period` in a row sum to a shock."""

    period: int
    stochastic: bool

    def block(self, params: Params) -> Block:
        transition = np.eye(self.period - 1, k=-1)
        transition[0] = -1
        return Block(transition, np.eye(self.period - 1)[0])

    def state_names(self, name: str) -> list[str]:
        return _with_lags(name, self.period - 1)

    @property
    def shocks(self) -> tuple[Shock, ...]:
        return (Shock((0,), "seasonal"),) * self.stochastic


@dataclass(frozen=True)
class TrigonometricSeasonal(Kind):
    """A rotating pair of states for each harmonic; one that alternates in sign needs no partner."""

    period: float
    harmonics: int
    stochastic: bool

    def block(self, params: Params) -> Block:
        angles = 2 * math.pi * np.arange(1, self.harmonics + 1) / self.period
        transition = block_diagonal(*(_rotation(angle, np) for angle in angles))
        return Block(transition[: self._size, : self._size], np.resize([1.0, 0.0], self._size))

    def state_names(self, name: str) -> list[str]:
        pairs = range(1, self.harmonics + 1)
        return [f"{name}_{j}{part}" for j in pairs for part in ("", "_partner")][: self._size]

    @property
    def shocks(self) -> tuple[Shock, ...]:
        return (Shock(tuple(range(self._size)), "seasonal"),) * self.stochastic

    @property
    def _size(self) -> int:
        return 2 * self.harmonics - (2 * self.harmonics == self.period)


@dataclass(frozen=True)
class Cycle(Kind):
    period: float | None
    damped: bool

    def block(self, params: Params) -> Block:
        angle = 2 * math.pi / (params["period"] if self.period is None else self.period)
        return Block(
            params.get("damping", 1.0) * _rotation(angle, library_of(params)), np.array([1.0, 0.0])
        )

    def state_names(self, name: str) -> list[str]:
        return [name, f"{name}_partner"]

    @property
    def shocks(self) -> tuple[Shock, ...]:
        return (Shock((0, 1), "stationary" if self.damped else "level"),)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        period, damping = (Parameter("period", lower=2),), (Parameter("damping", (), 0, 1),)
        return period * (self.period is None) + damping * self.damped

    @property
    def is_stationary(self) -> bool:
        return self.damped


@dataclass(frozen=True)
class Arma(Kind):
    """The states are the lags of a pure autoregression, of which the term is a moving average."""

    p: int
    q: int

    def block(self, params: Params) -> Block:
        return _arma_block(_polynomial(params, "phi", -1), _polynomial(params, "theta", 1))

    def state_names(self, name: str) -> list[str]:
        return _with_lags(f"{name}_inner" if self.q else name, max(self.p, self.q + 1))

    @property
    def shocks(self) -> tuple[Shock, ...]:
        return (Shock((0,), "stationary" if self.p else "noise"),)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _arma_parameters(self.p, self.q)

    @property
    def is_stationary(self) -> bool:
        return True


@dataclass(frozen=True)
class Arima(Kind):
    """The states are the term's own earlier values, and then those of its differences' ARMA."""

    p: int
    d: int
    q: int
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    period: int = 1

    def block(self, params: Params) -> Block:
        library = library_of(params)
        ar, ma = (
            _product(
                _polynomial(params, name, sign),
                _polynomial(params, f"seasonal_{name}", sign),
                self.period,
            )
            for name, sign in (("phi", -1), ("theta", 1))
        )
        arma, lags = _arma_block(ar, ma), self.level_states
        if not lags:
            return arma
        design = library.concatenate([-self.differences[1:], arma.design])
        transition = block_diagonal(np.eye(lags, k=-1), arma.transition)
        return Block(library.vstack([design, transition[1:]]), design)

    @property
    def differences(self) -> Float[np.ndarray, " lags+1"]:
        """The polynomial in the lag that takes them."""
        polynomial = np.ones(1)
        for step in [1] * self.d + [self.period] * self.seasonal_d:
            polynomial = _product(polynomial, np.array([1.0, -1.0]), step)
        return polynomial

    def state_names(self, name: str) -> list[str]:
        earlier = _with_lags(name, self.level_states + 1)[1:]
        return earlier + _with_lags(f"{name}_inner", self.stationary_states)

    @property
    def shocks(self) -> tuple[Shock, ...]:
        return (Shock((self.level_states,), "innovation"),)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        seasonal = _arma_parameters(self.seasonal_p, self.seasonal_q, "seasonal_")
        return _arma_parameters(self.p, self.q) + seasonal

    @property
    def is_stationary(self) -> bool:
        return not self.level_states

    @property
    def stationary_states(self) -> int:
        return max(
            self.p + self.seasonal_p * self.period, self.q + self.seasonal_q * self.period + 1
        )

    @property
    def level_states(self) -> int:
        return self.d + self.seasonal_d * self.period


def _arma_parameters(p: int, q: int, prefix: str = "") -> tuple[Parameter, ...]:
    phi = Parameter(f"{prefix}phi", (), -1, 1)
    if p > 1:
        phi = Parameter(phi.name, (p,), region=Roots(1))
    theta = Parameter(f"{prefix}theta", (), -1, 1, closed=True)
    if q > 1:
        theta = Parameter(theta.name, (q,), closed=True, region=Roots(-1))
    return (phi,) * (p > 0) + (theta,) * (q > 0)


def _polynomial(params: Params, name: str, sign: int) -> Any:
    """The coefficients of 1 + sign (c_1 z + c_2 z^2 + ...)."""
    if name not in params:
        return np.ones(1)
    library = library_of(params)
    return library.concatenate([np.ones(1), sign * library.ravel(params[name])])


def _product(first: Any, second: Any, step: int) -> Any:
    """Of a polynomial in z and one in z^step."""
    library, reach = library_of((first, second)), step * (len(second) - 1)
    shifts = range(0, reach + 1, step)
    return sum(second[j] * library.pad(first, (k, reach - k)) for j, k in enumerate(shifts))


def _arma_block(ar: Any, ma: Any) -> Block:
    """From the two polynomials in the lag."""
    size = max(len(ar) - 1, len(ma))
    first, design = (library_of(c).pad(c, (0, size - len(c))) for c in (-ar[1:], ma))
    return Block(library_of(ar).vstack([first, np.eye(size - 1, size)]), design)


def _rotation(angle: Any, library: Any) -> Any:
    cosine, sine = library.cos(angle), library.sin(angle)
    return library.array([[cosine, sine], [-sine, cosine]])


def _with_lags(name: str, count: int) -> list[str]:
    return [name, *(f"{name}_lag{lag}" for lag in range(1, count))]
