"""Poisson counts with the mean exp(signal)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import COUNTS, Family, HostParams, Values
from isjax.families.links import Log
from isjax.families.special import excess, stirling_error
from isjax.parameters.declaration import Params


class PoissonCell(NamedTuple):
    # The log of the count, or 0 for a count of zero.
    peak: Values
    # The count.
    events: Values
    # The log density at the peak, for a count above zero.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        d = signal - self.peak
        exp_d = jnp.exp(d)
        return jnp.where(self.events > 0, self.constant - self.events * excess(d, exp_d), -exp_d)


@dataclass(frozen=True)
class Poisson(Family):
    name = "poisson"
    link = Log()
    support = COUNTS
    is_discrete = True
    zeros = "inflation"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> PoissonCell:
        positive = jnp.where(y > 0, y, 1)
        log = jnp.log(positive)
        return PoissonCell(log, y, -(math.log(2 * math.pi) + log) / 2 - stirling_error(positive))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        return scipy.stats.poisson(self.link.inverse(signal))

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)


FAMILY = Poisson()
