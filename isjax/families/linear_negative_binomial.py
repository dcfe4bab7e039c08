"""Counts with the mean exp(signal) and the variance mean (1 + dispersion)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.special import gammaln

from isjax.families.base import COUNTS, Family, HostParams, Values
from isjax.families.links import Log
from isjax.families.special import log_rising
from isjax.parameters.declaration import Parameter, Params


class LinearCell(NamedTuple):
    """A negative binomial whose size is mean / dispersion."""

    # The log of the count, or 0 for a count of zero.
    peak: Values
    # The count.
    events: Values
    log_dispersion: Values
    # Times the mean, it is minus the log probability of a zero.
    rate: Values
    # The terms without the signal.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        rising = log_rising(signal - self.log_dispersion, self.events)
        return self.constant + rising - self.rate * jnp.exp(signal)


@dataclass(frozen=True)
class LinearNegativeBinomial(Family):
    name = "linear_negative_binomial"
    aliases = ("nbinom1",)
    parameters = (Parameter("dispersion", lower=0),)
    link = Log()
    support = COUNTS
    is_discrete = True
    dispersion = "dispersion"
    zeros = "inflation"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> LinearCell:
        dispersion = params["dispersion"]
        log, log_ratio = jnp.log(dispersion), jnp.log1p(dispersion)
        peak, constant = jnp.log(jnp.where(y > 0, y, 1)), y * (log - log_ratio) - gammaln(y + 1)
        return LinearCell(*jnp.broadcast_arrays(peak, y, log, log_ratio / dispersion, constant))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        dispersion = params["dispersion"]
        return scipy.stats.nbinom(self.link.inverse(signal) / dispersion, 1 / (1 + dispersion))

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        return {"dispersion": 1.0}


FAMILY = LinearNegativeBinomial()
