"""Pseudo-marginal chains, real or replayed from stored evaluations, and how well they mix."""

from functools import partial

import jax
import numpy as np

from isjax import bayes

LONGEST_LAG = 1000


def inefficiency(values):
    """As Pitt and others have it: the sum stops at the first insignificant autocorrelation."""
    if np.ptp(values) == 0:
        return np.inf
    centred, count = values - values.mean(), len(values)
    covariances = np.fft.irfft(abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count]
    correlations = covariances[1 : LONGEST_LAG + 1] / covariances[0]
    small = np.flatnonzero(abs(correlations) <= 2 / count**0.5)
    return 1 + 2 * correlations[: small[0] + 1 if small.size else None].sum()


def batch_inefficiency(values):
    """By overlapping batch means, as Scharth and Kohn have it. They give no batch size."""
    size, sums = round(len(values) ** 0.5), np.cumsum(values - values.mean())
    return np.mean((sums[size:] - sums[:-size]) ** 2) / size / values.var()


def mixing(draws, measure=inefficiency):
    """The acceptance rate of one chain, and its mean inefficiency over the parameters."""
    return np.diff(draws, axis=0).any(axis=1).mean(), np.mean([measure(own) for own in draws.T])


def by_stretch(draws, count=6):
    """`mixing` of the stretches of one chain, which serve as its replications."""
    return np.transpose([mixing(own) for own in np.array_split(draws, count)])


def entries(params):
    return np.column_stack([params[name] for name in sorted(params)])


def adaptive_walk(target, start, warmup, steps):
    walk = partial(bayes.random_walk, target.log_density)
    first, second = jax.random.split(jax.random.key(0))
    state, scale = bayes.warm_up(walk, first, target.position(start), warmup, 0.03)

    def step(state, key):
        state, _ = walk(scale).step(key, state)
        return state, target.params(state.position)

    return jax.lax.scan(step, state, jax.random.split(second, steps))[1]


def visited(rng, log_weights):
    """The proposal that an independent chain holds after each step. A column is a chain."""
    bars = log_weights + rng.exponential(size=log_weights.shape)
    held, is_accepted = log_weights[0], np.ones(log_weights.shape, bool)
    for step in range(1, len(bars)):
        is_accepted[step] = bars[step] > held
        held = np.where(is_accepted[step], log_weights[step], held)
    return np.maximum.accumulate(is_accepted * np.arange(len(bars))[:, None])


def replayed_walks(rng, errors, size):
    """Random walks on a normal posterior, whose estimates have these errors: steps by chains."""
    moves = rng.normal(0, 2.38 / size**0.5, (*errors.shape, size))
    bars, draws = rng.exponential(size=errors.shape), np.empty_like(moves)
    position, held = rng.normal(size=moves.shape[1:]), -np.inf
    for step, move in enumerate(moves):
        proposed = position + move
        value = errors[step] - (proposed**2).sum(axis=1) / 2
        is_accepted = value + bars[step] > held
        held = np.where(is_accepted, value, held)
        draws[step] = position = np.where(is_accepted[:, None], proposed, position)
    return draws.swapaxes(0, 1)
