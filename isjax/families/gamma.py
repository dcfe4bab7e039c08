"""Positive values with the mean exp(signal) and the variance mean^2 / shape."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import POSITIVE, Family, HostParams, Values
from isjax.families.links import Log
from isjax.families.special import excess, stirling_error
from isjax.parameters.declaration import Parameter, Params


class DurationCell(NamedTuple):
    """constant - weight (exp(d) - 1 - d), with d = rate (peak - signal)."""

    # The signal under which the observation is likeliest.
    peak: Values
    # 1 for the gamma, and the shape for the Weibull.
    rate: Values
    # The shape for the gamma, and 1 for the Weibull.
    weight: Values
    # The log density at the peak.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        d = self.rate * (self.peak - signal)
        return self.constant - self.weight * excess(d, jnp.exp(d))


@dataclass(frozen=True)
class Gamma(Family):
    name = "gamma"
    parameters = (Parameter("shape", lower=0),)
    link = Log()
    support = POSITIVE
    is_discrete = False
    dispersion = "shape"
    zeros = "hurdle"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> DurationCell:
        shape = params["shape"]
        constant = jnp.log(shape / (2 * math.pi)) / 2 - stirling_error(shape) - jnp.log(y)
        return DurationCell(*jnp.broadcast_arrays(jnp.log(y), 1.0, shape, constant))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        with np.errstate(over="ignore"):
            return scipy.stats.gamma(params["shape"], scale=np.exp(signal) / params["shape"])

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        return {"shape": 2.0}


FAMILY = Gamma()
