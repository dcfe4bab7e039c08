"""Successes among known trials, whose log odds are the signal."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from isjax._numerics.elementary import log1p
from isjax.families.base import COUNTS, Family, HostParams, Support, Values
from isjax.families.bernoulli import Bernoulli
from isjax.families.links import Logit
from isjax.families.special import STRAIGHT, excess, stirling_error
from isjax.parameters.declaration import Params


class BinomialCell(NamedTuple):
    """Written for the rarer outcome."""

    # The observed log odds, or 0 if one outcome never came.
    peak: Values
    # Times the signal, it is the log odds of the rarer outcome.
    sign: Values
    # How often that outcome came.
    rarer: Values
    # Successes plus failures.
    trials: Values
    # The rarer outcome's share of the trials.
    share: Values
    # The log density at the peak, or 0 if one outcome never came.
    constant: Values

    @classmethod
    def of(cls, successes: Values, failures: Values) -> "BinomialCell":
        """The failures need not be whole."""
        successes, failures = jnp.broadcast_arrays(successes, failures)
        both = (successes > 0) & (failures > 0)
        one, other = jnp.where(both, successes, 1), jnp.where(both, failures, 1)
        constant = stirling_error(one + other) - stirling_error(one) - stirling_error(other)
        constant += jnp.log((1 / one + 1 / other) / (2 * math.pi)) / 2
        kept = successes <= failures
        rarer = jnp.where(kept, successes, failures)
        return cls(
            peak=jnp.log(one / other),
            sign=jnp.where(kept, 1.0, -1.0),
            rarer=rarer,
            trials=successes + failures,
            share=rarer / (one + other),
            constant=jnp.where(both, constant, 0),
        )

    def log_density(self, signal: Values) -> Values:
        d = self.sign * (signal - self.peak)
        curved = jnp.where(d < STRAIGHT, d, STRAIGHT)
        odds = jnp.exp(curved)
        change = jnp.where(self.rarer > 0, self.share * (curved + excess(curved, odds)), odds)
        return self.constant + self.rarer * d - self.trials * (log1p(change) + (d - curved))


def _are_successes(y: Any, trials: Any) -> Any:
    are_whole = (trials == trials.round()) & (trials < np.inf)
    return COUNTS.contains(y, trials) & (y <= trials) & are_whole


@dataclass(frozen=True)
class Binomial(Family):
    name = "binomial"
    link = Logit()
    support = Support("a whole number from 0 to its trials", _are_successes)
    is_discrete = True
    zeros = "inflation"
    takes_trials = True
    counts_successes = True

    def cell(self, y: Values, trials: Values, params: Params) -> BinomialCell:
        return BinomialCell.of(y, trials - y)

    def distribution(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> Any:
        whole = np.nan_to_num(trials, nan=-1).astype(np.int64)
        return scipy.stats.binom(whole, self.link.inverse(signal))

    def mean(self, signal: np.ndarray, trials: np.ndarray, params: HostParams) -> np.ndarray:
        return trials * self.link.inverse(signal)

    def for_one_trial(self) -> Family:
        return Bernoulli()


FAMILY = Binomial()
