"""The filtered law of every period, by a guided filter that particle EIS restarts.

Resampling wears out states that never forget, such as a fixed seasonal, and an outlier leaves few
particles standing. So the islands are compared in every period. Where they disagree too much,
particle EIS on the data so far draws that period afresh, exactly and with hindsight.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from isjax._numerics.special import logsumexp, softmax
from isjax.latent.markov.paths import Particles
from isjax.models.process import Signals, States
from isjax.results.bands import ISLANDS
from isjax.results.states.diffuse import DiffuseDirections
from isjax.results.states.particles import Cut, ParticleRuns
from isjax.status import Status

# The effective number of particles must stay above these shares: by the weights of one period,
# and by the agreement of the islands.
LEAST_WEIGHT_SHARE, LEAST_AGREEMENT_SHARE = 0.1, 0.04


class FilteredDraws(NamedTuple):
    """Weighted draws for some periods. A part is None where it does not exist yet."""

    rows: slice
    states: States | None
    weights: Float[np.ndarray, "rows draws"] | None
    # The signals given the earlier periods.
    predicted: Signals | None
    predicted_weights: Float[np.ndarray, "rows draws"] | None
    # Those of the observations given the earlier ones, with their errors.
    log_densities: Float[np.ndarray, "rows 2"] | None


def filtered_draws(
    runs: ParticleRuns, diffuse: DiffuseDirections, pool: Executor, time: int
) -> Iterator[FilteredDraws]:
    """From this period on, which gets no prediction."""
    whole, length = runs.propose(), len(diffuse.closes)
    particles, periods = None, np.arange(length)[:, None]
    online = _without(runs, diffuse.bounded_from > periods)
    while time < length:
        prediction: list[Any] = [None] * 3
        if particles is not None:
            steps = online.guided(whole, particles, time)
            weights, before = (
                softmax(log_weights[: length - time], axis=1) for log_weights in steps[1::2]
            )
            is_poor = _is_poor(steps.states[: len(weights)], weights)
            is_poor |= diffuse.closes[time : time + len(weights)]
            good = int(np.append(is_poor, True).argmax())
            densities = log_ratio_of_means(
                *(log_weights[: len(weights)] for log_weights in steps[1::2])
            )
            parts = steps.states, weights, steps.predicted, before, densities
            if good:
                yield FilteredDraws(slice(time, time + good), *(part[:good] for part in parts))
            time += good
            if good == len(weights):
                particles = Particles(steps.states[good - 1], steps.log_weights[good - 1])
                continue
            prediction = [part[good, None] for part in parts[2:]]
        so_far = _without(runs, diffuse.bounded_from > np.maximum(periods, time))
        particles = _restart(so_far, Cut(time, diffuse.pinned(time)), pool)
        states = weights_now = None
        if particles is not None:
            states = np.asarray(particles.states)[None]
            weights_now = softmax(particles.log_weights)[None]
        yield FilteredDraws(slice(time, time + 1), states, weights_now, *prediction)
        time += 1


def log_ratio_of_means(
    after: Float[np.ndarray, "rows draws"], before: Float[np.ndarray, "rows draws"]
) -> Float[np.ndarray, "rows 2"]:
    """The log of the mean weight after over that before, and its error from the islands."""
    new, old = (
        logsumexp(log_weights.reshape(len(log_weights), ISLANDS, -1), axis=2)
        for log_weights in (after, before)
    )
    with np.errstate(invalid="ignore"):
        gaps = softmax(new, axis=1) - softmax(old, axis=1)
        error = np.sqrt((gaps**2).sum(axis=1) * ISLANDS / (ISLANDS - 1))
        return np.column_stack([logsumexp(new, axis=1) - logsumexp(old, axis=1), error])


def _without(runs: ParticleRuns, cells: Bool[np.ndarray, "time series"]) -> ParticleRuns:
    if not cells.any():
        return runs
    # Only linear states can be diffuse.
    model: Any = runs.model
    return replace(runs, model=model.without(cells))


def _restart(runs: ParticleRuns, cut: Cut, pool: Executor) -> Particles | None:
    """None if the data so far have no mode."""
    proposal = runs.propose(cut)
    if int(proposal.status) == Status.NO_MODE:
        return None
    results = list(pool.map(partial(runs.filtered, proposal, cut), range(ISLANDS)))
    log_weights = np.array([result.log_weights for result in results])
    # What an island made of the distant past is noise in this period.
    top = log_weights.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        log_weights -= top + np.log(np.exp(log_weights - top).mean(axis=1, keepdims=True))
    if np.isnan(log_weights).any():
        return None
    return Particles._make([np.hstack([result.states for result in results]), log_weights.ravel()])


def _is_poor(states: States, weights: Float[np.ndarray, "rows draws"]) -> Bool[np.ndarray, " rows"]:
    rows, size, draws = states.shape
    deviations = states - states @ weights[..., None]
    weighted = deviations * weights[:, None]
    variances = np.einsum("tid,tid->ti", weighted, deviations)
    errors = (weighted.reshape(rows, size, ISLANDS, -1).sum(axis=3) ** 2).sum(axis=2)
    # A state that is known varies by rounding alone.
    varies = variances > (1e-12 * states[..., 0]) ** 2
    disagree = (varies & (errors * LEAST_AGREEMENT_SHARE * draws > variances)).any(axis=1)
    return disagree | ~((weights**2).sum(axis=1) * LEAST_WEIGHT_SHARE * draws < 1)
