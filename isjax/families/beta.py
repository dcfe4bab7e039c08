"""Shares with the mean expit(signal) and the variance mean (1 - mean) / (1 + precision)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax._numerics.elementary import log1p
from isjax.families.base import Family, HostParams, Support, Values
from isjax.families.links import Logit
from isjax.families.special import STRAIGHT, excess, stirling_error
from isjax.parameters.declaration import Parameter, Params


class BetaCell(NamedTuple):
    """By Stirling's formula, so that a large precision does not cancel."""

    # The log odds of the observation.
    peak: Values
    # log(y).
    log_share: Values
    # log(1 - y).
    log_rest: Values
    # The sum of the two shapes.
    precision: Values
    # The terms without the signal.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        curved = jnp.where(abs(signal) < STRAIGHT, signal, STRAIGHT * jnp.sign(signal))
        return (
            self.constant
            + self._of_one_shape(curved, self.log_share)
            + self._of_one_shape(-curved, self.log_rest)
            - jnp.sign(signal) * (signal - curved)
        )

    def _of_one_shape(self, log_odds: Values, log_observed: Values) -> Values:
        odds_against = jnp.exp(-log_odds)
        log_mean, shape = -log1p(odds_against), self.precision / (1 + odds_against)
        d = log_observed - log_mean
        return log_mean / 2 - shape * excess(d, jnp.exp(d)) - stirling_error(shape)


@dataclass(frozen=True)
class Beta(Family):
    name = "beta"
    parameters = (Parameter("precision", lower=0),)
    link = Logit()
    support = Support("strictly between 0 and 1", lambda y, trials: (y > 0) & (y < 1), 0.5)
    is_discrete = False
    dispersion = "precision"
    zeros = "hurdle"

    def cell(self, y: Values, trials: Values, params: Params) -> BetaCell:
        precision, share, rest = params["precision"], jnp.log(y), jnp.log1p(-y)
        constant = jnp.log(precision / (2 * math.pi)) / 2 + stirling_error(precision) - share - rest
        return BetaCell(*jnp.broadcast_arrays(share - rest, share, rest, precision, constant))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        mean, rest = self.link.inverse(signal), self.link.inverse(-signal)
        return scipy.stats.beta(params["precision"] * mean, params["precision"] * rest)

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        # Near a mean of one half, the log odds have about the variance 4 / precision.
        return {"precision": 1 + 4 / spread**2}

    def rough_signal(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return scipy.special.logit(y)


FAMILY = Beta()
