"""Exponential durations with the mean exp(signal). Unlike other durations, they may be zero."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax.families.base import Family, HostParams, Support, Values
from isjax.families.links import Log
from isjax.parameters.declaration import Params


class ExponentialCell(NamedTuple):
    # The log of the duration or, for a zero, of the mean of those above zero.
    peak: Values
    # The observation.
    duration: Values

    def log_density(self, signal: Values) -> Values:
        return -signal - self.duration * jnp.exp(-signal)


@dataclass(frozen=True)
class Exponential(Family):
    name = "exponential"
    link = Log()
    support = Support("0 or more", lambda y, trials: y >= 0)
    is_discrete = False
    zeros = "hurdle"
    has_lognormal_mean = True

    def cell(self, y: Values, trials: Values, params: Params) -> ExponentialCell:
        positive = y > 0
        typical = jnp.where(positive.any(), y.sum() / jnp.maximum(positive.sum(), 1), 1)
        return ExponentialCell(jnp.log(jnp.where(positive, y, typical)), y)

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        return scipy.stats.expon(scale=self.link.inverse(signal))

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)


FAMILY = Exponential()
