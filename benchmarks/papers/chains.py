"""Pseudo-marginal chains on `isjax.bayes`, and how well they mix."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from isjax import bayes

LONGEST_LAG = 1000


class Mixing(NamedTuple):
    acceptance: float
    inefficiencies: np.ndarray


def inefficiency(values):
    """As Pitt and others have it: the sum stops at the first insignificant autocorrelation."""
    if np.ptp(values) == 0:
        return np.inf
    centred, count = values - values.mean(), len(values)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count]
    correlations = covariances[1 : LONGEST_LAG + 1] / covariances[0]
    small = np.flatnonzero(abs(correlations) <= 2 / count**0.5)
    return 1 + 2 * correlations[: small[0] + 1 if small.size else None].sum()


def mixing(target, algorithm, state, key, steps):
    def step(state, key):
        state, info = algorithm.step(key, state)
        return state, (target.params(state.position), info.is_accepted)

    _, (draws, accepted) = jax.lax.scan(step, state, jax.random.split(key, steps))
    entries = np.column_stack([draws[name] for name in sorted(draws)])
    return Mixing(np.mean(accepted), np.array([inefficiency(own) for own in entries.T]))


def adaptive_walk(target, start, warmup, steps):
    walk = partial(bayes.random_walk, target.log_density)
    first, second = jax.random.split(jax.random.key(0))
    state, scale = bayes.warm_up(walk, first, target.position(start), warmup, 0.03)
    return mixing(target, walk(scale), state, second, steps)
