"""The log-likelihood and the filter."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from isjax.kalman import blocks, diffuse
from isjax.kalman.checks import Faults, checked_data, find_faults, nan_unless_ok, raise_if_concrete
from isjax.kalman.model import Model
from isjax.kalman.recursions import Moments, Pass, Updates, forward
from isjax.kalman.scalars import Scalars, as_scalars, between, masked, symmetric
from isjax.kalman.start import first_moments, is_wide

LOG_TWO_PI = math.log(2 * math.pi)


class Filtered(NamedTuple):
    """Moments of x[t] given the rows of y before t (predicted) and up to t (filtered).

    Whatever is still diffuse has an infinite variance, NaN covariances and an arbitrary mean.
    An innovation is NaN if the value is missing or its prediction is still diffuse.
    """

    predicted_mean: Float[Array, "time states"]
    predicted_covariance: Float[Array, "time states states"]
    filtered_mean: Float[Array, "time states"]
    filtered_covariance: Float[Array, "time states states"]
    innovation: Float[Array, "time series"]
    innovation_covariance: Float[Array, "time series series"]
    loglik: Float[Array, ""]
    status: Int[Array, ""]


class Solution(NamedTuple):
    run: Pass
    fit: diffuse.DiffuseRegression
    loglik: Float[Array, ""]
    faults: Faults


def loglik(model: Model, y: Any) -> Float[Array, ""]:
    """The log density of the values of y that are not NaN, with every constant.

    Invalid values raise a ValueError. Under `jit` they give NaN, and `filter` has the status.
    """
    value, status, faults = loglik_and_faults(model, checked_data(model, y))
    raise_if_concrete(model, status, faults)
    return value


def filter(model: Model, y: Any) -> Filtered:
    """The Kalman filter. y has shape (time, series) or (time,), and NaN marks a missing value."""
    result, faults = _filter(model, checked_data(model, y))
    raise_if_concrete(model, result.status, faults)
    return result


def solve(
    model: Model, y: Array, scalars: Scalars, means: Array, drift: Array, narrow: bool = False
) -> Solution:
    """Filter data sets that differ in their values, initial means and drifts (the last axis)."""
    start = first_moments(model, scalars, ~jnp.isnan(y), means, narrow)
    run = forward(model, scalars, start, drift)
    return Solution(run, *_likelihood(model, y, scalars, run.updates))


def _likelihood(
    model: Model, y: Array, scalars: Scalars, updates: Updates
) -> tuple[diffuse.DiffuseRegression, Float[Array, ""], Faults]:
    seen, count = ~jnp.isnan(y), sum(model.diffuse)
    fit = diffuse.regress(updates, count)
    squares = fit.residuals[:, 0] ** 2
    terms = jnp.log(updates.variances) + squares[: y.size].reshape(y.shape)
    # With the choice last, XLA keeps the logarithms out of its library's slower fused sum.
    deviance = jnp.where(seen, terms + LOG_TWO_PI, terms).sum() + squares[y.size :].sum()
    value = fit.log_det_root - (deviance - count * LOG_TWO_PI) / 2
    return fit, value, find_faults(model, y, scalars, updates, fit, value)


def _updates(model: Model, y: Array, scalars: Scalars, narrow: bool) -> Updates:
    """All that the likelihood needs: by blocks of periods, where that pays and is accurate."""
    start = first_moments(model, scalars, ~jnp.isnan(y), model.initial_mean[:, None], narrow)

    def by_periods() -> Updates:
        return forward(model, scalars, start, model.drift[..., None]).updates._replace(gains=None)

    if narrow or not blocks.pays(model, y):
        return by_periods()
    updates, is_accurate = blocks.in_blocks(model, y, start)
    return jax.lax.cond(is_accurate, lambda: updates, jax.checkpoint(by_periods))


def solve_one(model: Model, y: Array, scalars: Scalars, narrow: bool = False) -> Solution:
    return solve(model, y, scalars, model.initial_mean[:, None], model.drift[..., None], narrow)


def known_design(
    model: Model, periods: int
) -> tuple[Float[Array, "time series states"], Bool[Array, "time series"]]:
    """The design with zeros for its missing rows, which must not reach a gradient, and a mask."""
    design = jnp.broadcast_to(model.design, (periods, *model.design.shape[-2:]))
    known = jnp.isfinite(design).all(axis=-1)
    return masked(known[..., None], design), known


@partial(jax.jit, static_argnames="may_be_wide")
def loglik_and_faults(
    model: Model, y: Array, may_be_wide: bool = True
) -> tuple[Array, Array, Faults]:
    """Narrowing the start doubles the work, so it is done only where a variance is wide."""
    scalars = as_scalars(model, y)

    def solved(narrow: bool) -> tuple[Array, Faults]:
        return _likelihood(model, y, scalars, _updates(model, y, scalars, narrow))[1:]

    if may_be_wide and not all(model.diffuse):
        # A gradient would otherwise fill the narrowed run's tables with zeros on every call.
        narrowed = jax.checkpoint(lambda: solved(True))
        is_needed = is_wide(model, scalars, ~jnp.isnan(y))
        value, faults = jax.lax.cond(is_needed, narrowed, lambda: solved(False))
    else:
        value, faults = solved(False)
    return nan_unless_ok(faults.status, value), faults.status, faults


@jax.jit
def _filter(model: Model, y: Array) -> tuple[Filtered, Faults]:
    run, _, value, faults = solve_one(model, y, as_scalars(model, y), narrow=True)
    running = diffuse.running_regression(run.updates, sum(model.diffuse))
    before, after = [part[:-1] for part in running], [part[1:] for part in running]

    design, known = known_design(model, len(y))
    means, covariance = run.predicted
    noise = model.noise_covariance.reshape(-1, y.shape[1], y.shape[1])
    observed = Moments(design @ means, design @ covariance @ design.mT + noise)
    sizes = jnp.abs(means[..., 1:])
    forecast, spread, flat = _integrate(observed, before, jnp.abs(design) @ sizes)
    innovation = y - jnp.atleast_2d(model.intercept) - forecast
    results = (
        *_integrate(run.predicted, before, sizes)[:2],
        *_integrate(run.filtered, after, sizes + jnp.abs(run.filtered.means[..., 1:]))[:2],
        jnp.where(flat, jnp.nan, innovation),
        jnp.where(between(known), spread, jnp.nan),
        value,
    )
    return Filtered._make((*nan_unless_ok(faults.status, results), faults.status)), faults


def _integrate(
    moments: Moments, regression: list[Array], sizes: Float[Array, "time n unknowns"]
) -> tuple[Float[Array, "time n"], Float[Array, "time n n"], Bool[Array, "time n"]]:
    """Integrate the unknowns of the start out, and say which components stay diffuse.

    `sizes` are the magnitudes of the terms behind each effect, to tell a zero from rounding.
    """
    mean, effects = moments.means[..., 0], moments.means[..., 1:]
    shift, root, flat_columns = regression
    spread, flat_columns = effects @ root, flat_columns[:, None]
    exposed = jnp.abs(spread) > diffuse.collinear() * (sizes @ jnp.abs(root))
    flat = (exposed & flat_columns).any(axis=-1)
    spread = masked(~flat_columns, spread)
    covariance = symmetric(moments.covariance + spread @ spread.mT)
    undefined = jnp.where(jnp.eye(mean.shape[1], dtype=bool), jnp.inf, jnp.nan)[None]
    mean = mean + (effects @ shift[..., None])[..., 0]
    return mean, jnp.where(between(~flat), covariance, undefined), flat
