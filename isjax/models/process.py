"""A series model at known parameters, in NumPy: what gives meaning to draws of its states."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from isjax.models.return_laws import UnitLaw

States = Float[np.ndarray, "rows m draws"]
Signals = Float[np.ndarray, "rows series draws"]
Named = dict[str, Float[np.ndarray, "rows draws"]]
LAST = slice(-1, None)


class Portfolio(NamedTuple):
    """A return given the signals and the earlier returns."""

    means: Float[np.ndarray, " rows"] | float
    sds: Float[np.ndarray, "rows draws"]
    errors: UnitLaw


class Process(ABC):
    """`rows` are the periods to which the first axis of an array belongs."""

    # What a user most likely wants to see of the states.
    headline: str
    length: int
    state_names: tuple[str, ...]
    series_names: tuple[str, ...]
    # Whether the law of series i depends on signal i alone.
    has_signal_for_each_series = True
    has_correlation = False
    # Of a volatility model: the returns' means, given the earlier returns.
    means: Float[np.ndarray, " time"] | float = 0.0

    @property
    def signal_names(self) -> tuple[str, ...]:
        return self.series_names

    @abstractmethod
    def signals(self, states: States, rows: slice) -> Signals: ...

    @abstractmethod
    def components(self, states: States, rows: slice) -> Named:
        """The parts that add up to each signal."""

    @abstractmethod
    def laws(self, signals: Signals, rows: slice) -> list[Any]:
        """Each series' observation given its signal, as a frozen distribution of `scipy.stats`."""

    @abstractmethod
    def first_states(self, rng: np.random.Generator, draws: int) -> Float[np.ndarray, "m draws"]:
        """Draws from the initial law, with diffuse states at its mean."""

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, first: Float[np.ndarray, "m draws"], start: int
    ) -> tuple[States, Signals]:
        """States and observations from period `start`, which has the states `first`, to the end."""

    def require_observations(self) -> None:  # noqa: B027
        """Raise if `simulate` cannot draw them."""

    def law_after(self, states: States, values: Signals) -> Any:
        """The last period's law in each path of `simulate`, if the path's values have a part in it.

        It is None where the states alone decide it.
        """
        return None

    def correlation(self, signals: Signals) -> Float[np.ndarray, "rows draws"]:
        raise ValueError('Only models.bivariate_sv has a "correlation".')

    def portfolio(
        self, signals: Signals, weights: Float[np.ndarray, " series"], rows: slice = LAST
    ) -> Portfolio:
        raise ValueError(
            "Value at risk is for models.sv and models.bivariate_sv. For other models, see the "
            "bands of forecast."
        )

    def state_effects(self) -> Iterator[Float[np.ndarray, "m diffuse"]]:
        """How the states of each period move with the initial value of each diffuse one."""
        return repeat(np.zeros((len(self.state_names), 0)), self.length)

    def signal_effects(self) -> Float[np.ndarray, "time series diffuse"]:
        return np.zeros((self.length, len(self.series_names), 0))

    def separation(self) -> Float[np.ndarray, "time series"]:
        """-1 or 1 where an observation's density does not fall as its signal goes that way."""
        return np.zeros((self.length, len(self.series_names)))
