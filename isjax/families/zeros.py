"""A family with further zeros, whose log odds are a parameter: zero inflation, and hurdles."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import Cell, Derived, Family, HostParams, Support, Values
from isjax.families.laws import AmountsWithZeros, CountsWithZeros
from isjax.families.special import log_expit
from isjax.parameters.declaration import Parameter, Params

# The log odds of a further zero. A mixed model gives each row its own.
ZERO = "zero: intercept"


class InflatedCell(NamedTuple):
    base: Cell
    is_zero: Values
    # The log probabilities of a further zero, and of a draw from the base.
    log_zero: Values
    log_rest: Values

    @property
    def peak(self) -> Values:
        return self.base.peak

    def log_density(self, signal: Values) -> Values:
        drawn = self.log_rest + self.base.log_density(signal)
        gap = jnp.where(self.is_zero, self.log_zero - drawn, 0)
        # Written from the larger of the two, since the other may be minus infinity.
        either = jnp.where(gap > 0, self.log_zero, drawn) - log_expit(jnp.where(gap > 0, gap, -gap))
        return jnp.where(self.is_zero, either, drawn)


class HurdleCell(NamedTuple):
    # For a zero, it is that of some value which the base can produce.
    base: Cell
    is_zero: Values
    # The log probability of the side of the hurdle that was seen.
    constant: Values

    @property
    def peak(self) -> Values:
        return self.base.peak

    def log_density(self, signal: Values) -> Values:
        beyond = self.base.log_density(jnp.where(self.is_zero, self.peak, signal))
        return self.constant + jnp.where(self.is_zero, 0, beyond)


@dataclass(frozen=True)
class WithZeros(Derived):
    def changes(self) -> dict[str, Any]:
        support = self.base.support
        if self.is_hurdle:
            text, contains = support.text.partition(" (")[0], support.contains
            support = Support(f"0, or {text}", lambda y, trials: (y == 0) | contains(y, trials), 0)
        return {
            "parameters": (Parameter(ZERO), *self.base.parameters),
            "support": support,
            "has_lognormal_mean": False,
            "zeros": None,
        }

    @property
    def is_hurdle(self) -> bool:
        return self.base.zeros == "hurdle"

    @property
    def title(self) -> str:
        if self.is_hurdle:
            return f"hurdle {self.base.title.removeprefix('truncated ')}"
        return f"zero-inflated {self.base.title}"

    def cell(self, y: Values, trials: Values, params: Params) -> InflatedCell | HurdleCell:
        log_odds, is_zero = jnp.broadcast_to(params[ZERO], jnp.shape(y)), y == 0
        if self.is_hurdle:
            base = self.base.cell(jnp.where(is_zero, self.base.support.example, y), trials, params)
            return HurdleCell(base, is_zero, log_expit(jnp.where(is_zero, log_odds, -log_odds)))
        base = self.base.cell(y, trials, params)
        return InflatedCell(base, is_zero, log_expit(log_odds), log_expit(-log_odds))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        kind = CountsWithZeros if self.is_discrete else AmountsWithZeros
        return kind(self.base.distribution(signal, trials, params), params[ZERO])

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return scipy.special.expit(-params[ZERO]) * self.base.mean(signal, trials, params)

    def starts(self, spread: float) -> dict[str, Any]:
        return {ZERO: -1.0} | self.base.starts(spread)

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return self.base.rough_signal(np.where(self.is_hurdle & (y == 0), np.nan, y), trials)

    def separation(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.where(y == 0, -1.0, self.base.separation(y, trials))

    def require_estimable(self, y: np.ndarray, name: str) -> None:
        if not (y == 0).any():
            raise ValueError(
                f"{name} has no zeros, so the probability that zero= describes has no estimate "
                "but 0. Leave zero= out."
            )
        if (y == 0).all():
            raise ValueError(f"{name} has only zeros, so nothing tells of its other values.")


def with_zeros(family: Family) -> WithZeros:
    if family.zeros is None:
        raise ValueError(
            f"zero= does not suit the family {family.name}. It adds zeros to counts and to "
            "successes out of several trials, and is a hurdle before truncated counts, positive "
            "amounts and shares."
        )
    return WithZeros(family)
