"""Smoothed disturbances and auxiliary residuals: section 7.5 of Durbin and Koopman (2012).

Other families are replaced by the Gaussian model that has the same mode (their section 10.6).
"""

from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from isjax._numerics.programs import Program
from isjax.kalman.disturbances import Scores, smooth_disturbances
from isjax.latent.markov.mode import concave_site, find_mode
from isjax.models.base import SeriesModel
from isjax.models.compact import Inputs
from isjax.models.linear.process import LinearProcess
from isjax.results import bands
from isjax.results.states.exact import run_on
from isjax.results.states.simulated import tails_of
from isjax.status import Status

COLUMNS = "mean", "sd", "auxiliary"
_MODE_TOLERANCE = 1e-8
# An observation whose log density is straight at the mode gets this share of the mean curvature.
_LEAST_CURVATURE = 1e-6
# The edges of the cells on which a signal is integrated, in standard deviations.
_EDGES = np.linspace(-10, 10, 201)


class _Smoothed(NamedTuple):
    # The observations, or what stands for them in the Gaussian model.
    values: Float[Array, "time series"]
    noise: Scores
    shocks: Scores
    status: Int[Array, ""]


def disturbances_table(model: SeriesModel, params: dict[str, Any]) -> pd.DataFrame:
    process = model.process(params)
    if not isinstance(process, LinearProcess):
        raise ValueError(
            "Disturbances are for models.structural and models.state_space, whose states are "
            "linear. For other models, see residuals."
        )
    values, noise, shocks, _ = run_on(_smooth, model, params)
    observed = model.observations()
    if model.is_gaussian:
        of_noise = _table(noise)
    elif process.headline == "mean":
        of_noise = _of_families(process, values, noise)
    else:
        of_noise = np.full((*observed.shape, len(COLUMNS)), np.nan)
    of_noise[observed.isna().to_numpy()] = np.nan
    tables = {
        process.observed.label("observation", i): of_noise[:, i] for i in range(observed.shape[1])
    }
    # A shock is dated by the period that it reaches, so the first has none.
    of_shocks = np.pad(_table(shocks)[:-1], [(1, 0), (0, 0), (0, 0)], constant_values=np.nan)
    for name, state in process.shocked_states.items():
        tables[f"{name}_state" if name in tables else name] = of_shocks[:, state]
    return bands.as_table(tables, observed.index, COLUMNS, flat=False)


def _table(scores: Scores) -> Float[np.ndarray, "time n 3"]:
    variance, score, information = map(np.asarray, scores)
    sd = np.sqrt(variance * np.maximum(1 - variance * information, 0))
    auxiliary = score / np.sqrt(np.where(information > 0, information, np.nan))
    return np.stack([variance * score + 0.0, sd, auxiliary], axis=-1)


@np.errstate(all="ignore")
def _of_families(process: LinearProcess, values: Any, noise: Scores) -> np.ndarray:
    """Each observation less its mean, and its normal quantile given all the other observations.

    For a Gaussian series these are the smoothed noise and its auxiliary residual.
    """
    special, y = import_module("scipy.special"), np.asarray(process.observed.values, float)
    variance, score, information = map(np.asarray, noise)
    errors, sds, _ = np.moveaxis(_table(noise), -1, 0)
    near = (values - errors)[..., None] + sds[..., None] * _EDGES
    centre = (values - score / information)[..., None]
    spread = np.sqrt(np.maximum(1 / information - variance, np.finfo(float).tiny))[..., None]
    # Given the others a signal may be far wider than its observation's law, so two grids join.
    edges = np.sort(np.concatenate([near, centre + spread * _EDGES], axis=-1))
    reach = (edges - centre) / spread
    masses = np.where(reach[..., 1:] < 0, *(np.diff(s * special.ndtr(s * reach)) for s in (1, -1)))
    weights = np.exp(-(_EDGES**2) / 2) / np.exp(-(_EDGES**2) / 2).sum()
    middles, table = (edges[..., 1:] + edges[..., :-1]) / 2, []
    laws = zip(process.laws(near, slice(None)), process.laws(middles, slice(None)), strict=True)
    for i, (given_all, given_others) in enumerate(laws):
        means = np.broadcast_to(given_all.mean(), near[:, i].shape)
        mean = means @ weights
        sd = np.sqrt((means - mean[:, None]) ** 2 @ weights)
        below, above = (
            np.where(masses[:, i] > 0, masses[:, i] * tail, 0).sum(axis=1)
            for tail in tails_of(given_others, y[:, i, None])
        )
        # Half the probability of the very value observed goes to each side.
        tie = np.where(below + above < 1 - 1e-12, 1 - below - above, 0) / 2
        normal = np.where(below < above, special.ndtri(below + tie), -special.ndtri(above + tie))
        table.append([y[:, i] - mean, sd, np.where(information[:, i] > 0, normal, np.nan)])
    return np.transpose(table, (2, 0, 1))


@Program
def _smooth(inputs: Inputs) -> _Smoothed:
    model, params = inputs.at()
    if model.is_gaussian:
        matrices, y = model.gaussian(params)
        return _Smoothed(y, *smooth_disturbances(matrices, y))
    system, seen = model.system(params), ~jnp.isnan(model.observed.values)
    proposal, is_found = find_mode(system, _MODE_TOLERANCE)
    signals = jax.vmap(system.signal_at)(proposal.centre, system.periods)
    slopes, curvatures = jax.vmap(partial(concave_site, system))(signals, system.periods)
    curvatures = jnp.diagonal(curvatures, axis1=1, axis2=2)
    usual = curvatures.sum(axis=0, keepdims=True) / jnp.maximum(seen.sum(axis=0, keepdims=True), 1)
    variances = jnp.where(seen, 1 / jnp.maximum(curvatures, _LEAST_CURVATURE * usual), 0)
    y = jnp.where(seen, signals + variances * slopes, jnp.nan)
    noise = variances[..., None] * jnp.eye(y.shape[1])[None]
    found = smooth_disturbances(replace(model.matrices(params), noise_covariance=noise), y)
    return _Smoothed(y, *found[:2], jnp.where(is_found, found.status, Status.MODE_NOT_FOUND))
