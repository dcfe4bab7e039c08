"""Counts given that they are not zero. The signal is the log of the mean before truncation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from isjax.families.base import COUNTS, Cell, Derived, HostParams, Support, Values
from isjax.families.laws import AboveZero
from isjax.families.special import NEGLIGIBLE, log_complement
from isjax.parameters.declaration import Params


class TruncatedCell(NamedTuple):
    base: Cell
    # That of a count of zero.
    zero: Cell

    @property
    def peak(self) -> Values:
        return self.base.peak

    def log_density(self, signal: Values) -> Values:
        # Where the mean is negligible, it is the chance of a count above zero.
        curved = jnp.where(signal > NEGLIGIBLE, signal, NEGLIGIBLE)
        log_above = log_complement(self.zero.log_density(curved)) + (signal - curved)
        return self.base.log_density(signal) - log_above


@dataclass(frozen=True)
class Truncated(Derived):
    def changes(self) -> dict[str, Any]:
        text = "a whole number, 1 or more (with zero=, zeros are a hurdle)"
        return {
            "name": f"truncated_{self.base.name}",
            "aliases": tuple(f"truncated_{alias}" for alias in self.base.aliases),
            "support": Support(text, lambda y, trials: COUNTS.contains(y, trials) & (y > 0)),
            "has_lognormal_mean": False,
            "zeros": "hurdle",
        }

    def cell(self, y: Values, trials: Values, params: Params) -> TruncatedCell:
        return TruncatedCell(*(self.base.cell(k, trials, params) for k in (y, jnp.zeros_like(y))))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        return AboveZero(self.base.distribution(signal, trials, params))

    def separation(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return 0.0 - (y == 1)
