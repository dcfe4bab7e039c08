"""Weibull durations with the mean exp(signal)."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.special import gammaln

from isjax.families.base import POSITIVE, Family, HostParams, Values
from isjax.families.gamma import DurationCell
from isjax.families.links import Log
from isjax.parameters.declaration import Parameter, Params


@dataclass(frozen=True)
class Weibull(Family):
    name = "weibull"
    parameters = (Parameter("shape", lower=0),)
    link = Log()
    support = POSITIVE
    is_discrete = False
    dispersion = "shape"
    zeros = "hurdle"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> DurationCell:
        shape = params["shape"]
        peak = jnp.log(y) + gammaln(1 + 1 / shape)
        return DurationCell(*jnp.broadcast_arrays(peak, shape, 1.0, jnp.log(shape / y) - 1))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        scale = self.link.inverse(signal - scipy.special.gammaln(1 + 1 / params["shape"]))
        return scipy.stats.weibull_min(params["shape"], scale=scale)

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        return {"shape": 1.2}


FAMILY = Weibull()
