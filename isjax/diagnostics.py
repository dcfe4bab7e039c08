"""How well importance weights behave: their effective number, and their tail."""

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import ndtr

from isjax._messages import shown
from isjax._numerics import weights
from isjax._numerics.threads import in_float64
from isjax.latent.protocol import Sampled
from isjax.likelihood.estimators import smooth_method
from isjax.likelihood.evaluate import checked_arguments
from isjax.methods.importance import ImportanceSampling
from isjax.models.base import Model
from isjax.parameters.declaration import Params
from isjax.status import Status

__all__ = ["TailTest", "diagnose", "effective_size", "pareto_k", "tail_test"]

DRAWS = 2048
FEWEST_EXCESSES = 10


class TailTest(NamedTuple):
    """The weights have a variance if `shape` is below one half. A small `p_value` denies it."""

    shape: float
    p_value: float


def effective_size(log_weights: Any) -> float:
    """The effective sample size, (sum of w)^2 / sum of w^2, from a vector of log weights."""
    return _of_checked(weights.effective_size, log_weights)


def pareto_k(log_weights: Any) -> float:
    """The shape of the weights' tail, as in Pareto smoothing (Vehtari et al. 2024).

    Moments from 1 / k on do not exist, and beyond 0.7 an average converges too slowly to use.
    Equal weights give minus infinity, and fewer than 21 give NaN.
    """
    return _of_checked(weights.pareto_k, log_weights)


def tail_test(log_weights: Any, above: float = 0.9) -> TailTest:
    """The Wald test of Koopman, Shephard and Creal (2009), for independent weights.

    A generalised Pareto law is fitted by maximum likelihood to the excesses over the quantile
    `above`. The result is sensitive to that choice.

    Args:
        log_weights: Of shape (draws,).
        above: The share of the weights that lie below the tail.
    """
    if not 0 < above < 1:
        raise ValueError(f"above must be between 0 and 1, such as 0.9; got {shown(above)}.")
    values = _checked(log_weights)
    if round(len(values) * (1 - above)) < FEWEST_EXCESSES:
        raise ValueError(
            f"The test needs {FEWEST_EXCESSES} weights above the quantile {above:g}, and "
            f"{len(values)} in all are too few."
        )
    values = np.exp(values - values.max())
    excesses = values - np.quantile(values, above)
    excesses = excesses[excesses > 0]
    if excesses.max(initial=0) < np.finfo(float).eps ** 0.5:
        return TailTest(-math.inf, 1.0)
    shape = _pareto_shape(excesses / excesses.max())
    return TailTest(shape, float(ndtr((0.5 - shape) / 1.5 * math.sqrt(len(excesses)))))


@in_float64
def diagnose(
    model: Model,
    params: Mapping[str, Any],
    key: PRNGKeyArray,
    method: ImportanceSampling | None = None,
) -> pd.DataFrame:
    """The weights of one run: a row for each unit of a panel, or one for a series.

    The columns are `ess`, `pareto_k`, `tail_p_value` (of `tail_test`, on the means of antithetic
    pairs; NaN with fewer than 200 draws) and `moment`. Every moment below `moment` is guaranteed.
    It is NaN, for "not established", where the theorem does not apply: with diffuse states,
    leverage, a t proposal, or a family that declares no linear bound.

    Args:
        model, params, key: As for `isjax.loglik`.
        method: It must draw, and not resample. The default is the one that `fit` takes for draws,
            with 2,048.
    """
    params, key, chosen = checked_arguments(model, params, key, method)
    if model.is_exact:
        raise ValueError("This model's likelihood is exact, so it has no weights.")
    if method is None:
        chosen = replace(smooth_method(model, None), draws=DRAWS)  # type: ignore[type-var]
    if not chosen.draws:
        raise ValueError("Quadrature takes no draws, so it has no weights. Leave the method out.")
    if not isinstance(chosen, ImportanceSampling):
        raise ValueError("Resampling leaves no weights of whole paths. Use a method such as NAIS.")
    (log_weights, sizes, shapes, moments), status = jax.device_get(_run(model, params, key, chosen))
    if Status.OK < status <= Status.NO_MODE or np.isnan(log_weights).any():
        raise ValueError(Status(min(int(status) or Status.NOT_FINITE, Status.NOT_FINITE)).message)
    pairs = np.logaddexp(*np.split(log_weights, 2, axis=1))
    is_enough = pairs.shape[1] >= 10 * FEWEST_EXCESSES
    columns = {
        "ess": sizes,
        "pareto_k": shapes,
        "tail_p_value": [tail_test(of_unit).p_value if is_enough else np.nan for of_unit in pairs],
        "moment": np.where(model.has_linear_bound and not chosen.t_dof, moments, np.nan),
    }
    return pd.DataFrame(columns, model.unit_labels)


@jax.jit
def _run(model: Any, params: Params, key: PRNGKeyArray, method: ImportanceSampling) -> tuple:
    noise_key, proposal_key = jax.random.split(key)

    def of_part(latent: Sampled, key: PRNGKeyArray) -> tuple[Array, ...]:
        proposal = method.propose(latent, proposal_key, method.search(latent, proposal_key))
        log_weights = latent.draw(method, proposal, method.noise(latent, key)).log_weights
        sizes, shapes = (
            jax.vmap(f)(log_weights) for f in (weights.effective_size, weights.pareto_k)
        )
        statuses = jnp.broadcast_to(proposal.status, sizes.shape)
        return log_weights, sizes, shapes, latent.highest_moments(method, proposal), statuses

    *results, statuses = model.map_parts(of_part, params, model.keys_of_parts(noise_key))
    return results, jnp.where(model.has_valid_data(), statuses.max(), Status.INVALID_DATA)


def _pareto_shape(excesses: Float[np.ndarray, " n"]) -> float:
    """Given the ratio of shape to scale, the best shape is a mean, so the search has one axis.

    The largest excess is one. Below a shape of -1 the likelihood has no maximum.
    """

    def shape_and_loss(position: float) -> tuple[float, float]:
        ratio = math.expm1(position) or 1e-12
        shape = float(np.log1p(ratio * excesses).mean())
        return shape, math.log(shape / ratio) + max(shape, -1)

    grid = np.arange(-20.5, max(-math.log(np.median(excesses)), 0) + 12, 1.0).clip(max=700)
    grid = grid[[shape_and_loss(point)[0] > -1 for point in grid]]
    best = int(np.argmin([shape_and_loss(point)[1] for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    minimize = import_module("scipy.optimize").minimize_scalar
    return shape_and_loss(minimize(lambda point: shape_and_loss(point)[1], bounds=bounds).x)[0]


@in_float64
def _of_checked(summary: Any, log_weights: Any) -> float:
    return float(jax.jit(summary)(_checked(log_weights)))


def _checked(log_weights: Any) -> Float[np.ndarray, " draws"]:
    values = np.asarray(log_weights, float)
    if values.ndim != 1 or not values.size:
        raise ValueError(f"log_weights must be a vector with entries; got shape {values.shape}.")
    if not (values < np.inf).all():
        raise ValueError("A log weight is NaN or plus infinity.")
    if values.max() == -np.inf:
        raise ValueError("Every weight is zero: the proposal has missed the target altogether.")
    return values
