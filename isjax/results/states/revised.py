"""Filtering for many linear states, by importance sampling of all the signals so far.

Resampling wears out a long seasonal within a few periods. Here nothing is resampled: each
observation's quadratic site tilts a normal law, whose draws move with it, and an earlier site is
revised when later data move its signal. A period costs draws times the periods before it.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax._numerics.programs import Program
from isjax._numerics.small import entry, fetched
from isjax._numerics.special import softmax
from isjax._numerics.threads import one_blas_thread
from isjax.latent.markov.mode import concave_site
from isjax.latent.markov.system import over_draws
from isjax.models.columns import null_space, unit_columns
from isjax.models.compact import Inputs
from isjax.models.linear.process import LinearProcess, root_of
from isjax.models.process import Process
from isjax.results.bands import ISLANDS
from isjax.results.states.diffuse import DiffuseDirections, bears
from isjax.results.states.ensemble import Ensemble
from isjax.results.states.particles import ParticleRuns
from isjax.results.states.sequential import FilteredDraws, log_ratio_of_means

# With fewer states, or beyond so many signals, the guided filter and its restarts cost less.
LEAST_STATES, SIGNALS_FOR_A_STATE, MOST_SIGNALS = 8, 40, 2048
# It also takes over if the effective share of the draws averages less than this over some periods.
# While there are few signals for each state, resampling could not help.
LEAST_SHARE, _PERIODS_AVERAGED, _FEW_FOR_A_STATE = 0.1, 8, 4
# Sites are revised until their misfit adds less than this to the variance of the log weights.
MISFIT, _MOST_ROUNDS = 0.04, 30
# A revision takes at most this share of a signal's precision away.
_MOST_LOSS = 0.5
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# The periods that one call weighs.
_CHUNK = 64


class _Sites(NamedTuple):
    """Each is slope u - curvature u^2 / 2, where u is the signal less the origin."""

    origins: Float[np.ndarray, "time series"]
    slopes: Float[np.ndarray, "time series"]
    curvatures: Float[np.ndarray, "time series"]


def revised_draws(
    runs: ParticleRuns, process: Process, diffuse: DiffuseDirections
) -> Iterator[FilteredDraws]:
    """The first periods, for as long as this way serves: none, if the states are few."""
    states, series = len(process.state_names), len(process.series_names)
    if not isinstance(process, LinearProcess) or states < LEAST_STATES:
        return
    length = min(process.length, min(SIGNALS_FOR_A_STATE * states, MOST_SIGNALS) // series)
    history, shares = _History(runs, process, diffuse, length), deque[float]([], _PERIODS_AVERAGED)
    for time in range(length):
        with one_blas_thread, np.errstate(all="ignore"):
            draws = history.step(time)
        if draws is None or draws.weights is None:
            return
        shares.append(1 / (draws.weights**2).sum() / draws.weights.size)
        if history.is_seen.sum() > _FEW_FOR_A_STATE * states and np.mean(shares) < LEAST_SHARE:
            return
        yield draws


class _History:
    """The normal law of the states and the signals so far, and the sites that tilt it."""

    def __init__(
        self, runs: ParticleRuns, process: LinearProcess, diffuse: DiffuseDirections, length: int
    ) -> None:
        self.process, self.inputs = process, runs.inputs
        seen, states = ~np.isnan(process.observed.values), len(process.state_names)
        shape = self.inputs.part.observed.values.shape
        self.counts_from = np.full(shape, len(seen))
        self.counts_from[: len(seen)][seen] = diffuse.bounded_from[seen]
        self.is_seen = np.zeros(shape, bool)

        # A site starts from the expansion at its observation's peak.
        peaks = np.asarray(_peaks(self.inputs))
        self.first_sites = _Sites(peaks, *_mean_sites(self.inputs, peaks, np.zeros(shape)))
        self.sites = _Sites(peaks, np.zeros(shape), np.zeros(shape))

        effects = np.nan_to_num(process.signal_effects())
        self.units = unit_columns(effects[seen])[1]
        self.effects = (effects / self.units).reshape(seen.size, len(self.units))
        self.state_effects, self.still_flat = process.state_effects(), np.eye(len(self.units))

        rng, pairs = np.random.default_rng([runs.seed, 0]), ISLANDS * runs.particles // 2
        signals = math.ceil(length / _CHUNK) * _CHUNK * shape[1]
        self.law = Ensemble(states, signals, pairs, rng)
        mean = np.asarray(process.matrices.initial_mean)
        self.law.move(mean, np.eye(states), root_of(process.proper_covariance))
        self.log_weights = np.zeros((1, 2 * pairs))

    def step(self, time: int) -> FilteredDraws | None:
        """None if the sites do not settle, or a weight is not finite."""
        law, rows, before = self.law, slice(time, time + 1), self.log_weights
        over = partial(self.process.over, rows=slice(None))
        if time:
            law.move(*(over(name)[time - 1] for name in ("drift", "transition", "loading")))
        new = law.append(*(np.nan_to_num(over(name)[time]) for name in ("intercept", "design")))
        predicted, log_constant = law.draws(new)[None], self._add_sites(time)
        log_constant += self._revise()
        if not np.isfinite(log_constant):
            return None
        self.log_weights = self._weigh(time)
        if not np.isfinite(weights := softmax(self.log_weights, axis=1)).all():
            return None
        density = log_ratio_of_means(self.log_weights, before) + np.array([log_constant, 0])
        prediction = (predicted, softmax(before, axis=1), density) if time else (None,) * 3
        return FilteredDraws(rows, law.draws(slice(law.states))[None], weights, *prediction)

    def _add_sites(self, time: int) -> float:
        """Of the observations that count from now on. The result is as in `Ensemble.tilt`."""
        law, log_constant = self.law, 0.0
        of_states = next(self.state_effects) / self.units
        for cell in np.flatnonzero(self.counts_from == time).tolist():
            origin, slope, curvature = (part.flat[cell] for part in self.first_sites)
            if not curvature >= 0:
                return np.nan
            self.is_seen.flat[cell] = True
            self.sites.slopes.flat[cell], self.sites.curvatures.flat[cell] = slope, curvature
            effects = self.effects[cell] / (np.linalg.norm(self.effects[cell]) or 1)
            if not bears(effects[None], self.still_flat)[0]:
                log_constant += law.tilt(law.states + cell, origin, slope, curvature)
                continue
            exposure = effects @ self.still_flat
            of_rows = np.vstack([of_states, self.effects[: law.size - law.states]])
            way = of_rows @ (self.still_flat @ exposure)
            law.bound(law.states + cell, origin + slope / curvature, curvature**-0.5, way)
            self.still_flat = self.still_flat @ null_space(exposure[None])
        return log_constant

    def _revise(self) -> float:
        """Fit the worst sites anew on their signals' laws. It is NaN if they do not settle."""
        law, log_constant = self.law, 0.0
        origins, slopes, curvatures = (part.reshape(-1) for part in self.sites)
        cells = np.flatnonzero(self.is_seen)
        rows = law.states + cells
        # Full steps would swing for ever about the site of a small count.
        for damping in 1 / np.sqrt(1 + np.arange(_MOST_ROUNDS)):
            means, variances = origins.copy(), np.zeros_like(origins)
            means[cells], variances[cells] = law.mean[rows], law.covariance[rows, rows].clip(0)
            moments = (part.reshape(self.is_seen.shape) for part in (means, variances**0.5))
            pulls, bends = (np.ravel(part)[cells] for part in _mean_sites(self.inputs, *moments))
            distances, spreads = (means - origins)[cells], variances[cells]
            pulls -= slopes[cells] - curvatures[cells] * distances
            bends -= curvatures[cells]
            misfits = pulls**2 * spreads + (bends * spreads) ** 2 / 2
            if not misfits.sum() > MISFIT:
                return log_constant + 0 * misfits.sum()
            order = np.argsort(misfits)
            for j in order[misfits[order].cumsum() > MISFIT / 2][::-1]:
                loss = -bends[j] * law.covariance[rows[j], rows[j]]
                step = min(damping, _MOST_LOSS / max(loss, _MOST_LOSS))
                slope, curvature = step * (pulls[j] + bends[j] * distances[j]), step * bends[j]
                log_constant += law.tilt(rows[j], origins[cells[j]], slope, curvature)
                slopes[cells[j]] += slope
                curvatures[cells[j]] += curvature
        return np.nan

    def _weigh(self, time: int) -> Float[np.ndarray, "1 draws"]:
        law, series = self.law, self.is_seen.shape[1]
        inputs = self.inputs._replace(part=self.inputs.part.without(~self.is_seen))
        means, deviations = (
            part[law.states :].reshape(-1, _CHUNK, series, part.shape[1])
            for part in (law.mean[:, None], law.deviations)
        )
        total = sum(
            _log_weights(
                inputs, self.sites, np.int64(i * _CHUNK), np.int64(time), means[i], deviations[i]
            )
            for i in range(time // _CHUNK + 1)
        )
        return np.transpose(total).reshape(1, -1)


@Program
def _peaks(inputs: Inputs) -> Float[Array, "time series"]:
    model, params = inputs.at()
    return model.system(params).signal_guess


@Program
def _mean_sites(inputs: Inputs, means: Array, sds: Array) -> tuple[Array, Array]:
    """The log densities' slopes and curvatures, averaged over normal signals."""
    model, params = inputs.at()
    system = model.system(params)
    slopes, curvatures = jax.vmap(
        lambda node: jax.vmap(partial(concave_site, system))(means + node * sds, system.periods)
    )(_NODES)
    weights = (_NODE_WEIGHTS / _NODE_WEIGHTS.sum())[:, None, None]
    curvatures = jnp.diagonal(curvatures, axis1=2, axis2=3)
    return (weights * slopes).sum(axis=0), (weights * curvatures).sum(axis=0)


@Program
def _log_weights(
    inputs: Inputs,
    sites: _Sites,
    first: Array,
    time: Array,
    means: Float[Array, "chunk series 1"],
    deviations: Float[Array, "chunk series pairs"],
) -> Float[Array, "2 pairs"]:
    """What a chunk's periods, from `first` and up to `time`, add on either side of the means."""
    model, params = inputs.at()
    system = model.system(params)

    def add(j: Array, total: Array) -> Array:
        period, site = fetched(entry((system.periods, sites), first + j))
        mean, deviation = entry((means, deviations), j)
        origin, slope, curvature = (part[:, None] for part in site)

        def at(signals: Array) -> Array:
            tilts = (signals - origin) * (slope - curvature * (signals - origin) / 2)
            return over_draws(system.log_density_of_signal)(signals, period) - sum(tilts)

        return total + jnp.stack([at(mean + deviation), at(mean - deviation)])

    zero = jnp.zeros((2, deviations.shape[-1]))
    return jax.lax.fori_loop(0, jnp.minimum(_CHUNK, time + 1 - first), add, zero)
