"""Successes among known trials, whose probability is beta with the mean expit(signal)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from isjax.families.base import Family, HostParams, Values
from isjax.families.binomial import Binomial
from isjax.families.laws import SpreadSuccesses
from isjax.families.links import Logit
from isjax.families.special import log_expit, log_rising
from isjax.parameters.declaration import Parameter, Params


class BetaBinomialCell(NamedTuple):
    # The observed log odds, with half a success and half a failure more.
    peak: Values
    successes: Values
    failures: Values
    # The log of the sum of the beta's two shapes.
    log_precision: Values
    # The terms without the signal.
    constant: Values

    def log_density(self, signal: Values) -> Values:
        return (
            self.constant
            + log_rising(self.log_precision + log_expit(signal), self.successes)
            + log_rising(self.log_precision + log_expit(-signal), self.failures)
        )


@dataclass(frozen=True)
class BetaBinomial(Family):
    name = "beta_binomial"
    aliases = ("betabinomial",)
    parameters = (Parameter("precision", lower=0),)
    link = Logit()
    support = Binomial.support
    is_discrete = True
    dispersion = "precision"
    zeros = "inflation"
    takes_trials = True
    counts_successes = True

    def cell(self, y: Values, trials: Values, params: Params) -> BetaBinomialCell:
        failures, log = trials - y, jnp.log(params["precision"])
        choices = gammaln(trials + 1) - gammaln(y + 1) - gammaln(failures + 1)
        peak, constant = jnp.log((y + 0.5) / (failures + 0.5)), choices - log_rising(log, trials)
        return BetaBinomialCell(*jnp.broadcast_arrays(peak, y, failures, log, constant))

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        # SciPy refuses a shape that has rounded to zero.
        shapes = (params["precision"] * self.link.inverse(s) + 1e-300 for s in (signal, -signal))
        return SpreadSuccesses(np.nan_to_num(trials, nan=-1).astype(np.int64), *shapes)

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return trials * self.link.inverse(signal)

    def starts(self, spread: float) -> dict[str, float]:
        return {"precision": 10.0}


FAMILY = BetaBinomial()
