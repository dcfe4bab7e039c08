"""`loglik` and `estimate`: pure functions of a model, its parameters and a key."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._numerics import weights
from isjax._numerics.derivatives import with_derivatives
from isjax._numerics.small import entry
from isjax._numerics.views import viewed
from isjax.latent.protocol import Latent
from isjax.likelihood.estimators import NO_NORMAL_SHOCKS, NOT_ACCURATE, method_for, require_model
from isjax.likelihood.settings import warn_of_settings
from isjax.methods.base import Method, Weighed
from isjax.methods.hermite import Hermite, Orders, limits, total_error
from isjax.models.base import Model
from isjax.parameters.declaration import Params, checked, is_traced
from isjax.status import Status

# Without a method, `estimate` takes these multiples of the default draws while it has doubts.
RAISED_DRAWS = (8, 64)
# The error is that of a first-order expansion of the logarithm.
LARGEST_TRUSTED_ERROR = 1.0


class Estimate(NamedTuple):
    """A log-likelihood, and how far it can be trusted.

    Attributes:
        loglik: The logarithm of an unbiased estimate of the likelihood, or its quadrature.
        std_error: The root mean squared Monte Carlo error of `loglik`. For `Hermite` it is the
            numerical error, which is meant as a bound.
        ess: The effective sample size; with resampling, the smallest along the series. It is
            infinite without draws; in a panel, it is the smallest of any unit.
        status: A `Status`, or its code under a JAX transformation.
        pareto_k: The shape of the tail of the weights, of the noisiest unit in a panel. It is NaN
            with resampling, with fewer than 22 draws, and without draws.
    """

    loglik: Float[Array, ""]
    std_error: Float[Array, ""]
    ess: Float[Array, ""]
    status: Status | Int[Array, ""]
    pareto_k: Float[Array, ""]

    @property
    def verdict(self) -> str:
        """Whether the error can be trusted, and what to change if not."""
        if (status := Status(int(self.status))) != Status.OK:
            return status.message
        if math.isinf(self.ess) and self.std_error > 0:
            return f"The numerical error, {float(self.std_error):.2g}, can be trusted."
        if math.isinf(self.ess):
            return "The log-likelihood is exact."
        if (error := float(self.std_error)) > LARGEST_TRUSTED_ERROR:
            return (
                f"The Monte Carlo error, {error:.2g}, is too large to be known well, and the "
                "log-likelihood is likely too low. Use more draws."
            )
        return f"The Monte Carlo error, {error:.2g}, can be trusted."


def loglik(
    model: Model, params: Mapping[str, Any], key: PRNGKeyArray, method: Method | None = None
) -> Float[Array, ""]:
    """The logarithm of an unbiased estimate of the likelihood, with every constant.

    It works under `jit`, `vmap`, `grad` and `hessian`. For a fixed key and a method that does not
    resample it is smooth in the parameters, and its derivatives are exact. Parameters out of range
    raise an error, or give NaN if they are traced; `estimate` then gives the reason.

    Args:
        model: A model from `isjax.models`.
        params: Its parameters by name, on their natural scale.
        key: A JAX random key, which decides all the draws.
        method: The estimator. The default is `ParticleEIS()` for a series, `skewed` for one
            volatility factor, and `NAIS()` for a panel with a latent AR(1). Other panels take
            `SPDK(logistic=True)`, or `MEIS` for a logit with a scale, with 128 to 1,024 draws by
            their dimension. A Gaussian model needs none: its value is exact, whatever the key and
            the method. `Hermite()` is smooth and ignores the key: it has a numerical error in
            place of a Monte Carlo one.
    """
    params, key, method = checked_arguments(model, params, key, method)
    value = unchecked_loglik(viewed(model), params, key, method)
    if not is_traced(value) and math.isnan(value):
        model.explain(params)
    return value


def estimate(
    model: Model, params: Mapping[str, Any], key: PRNGKeyArray, method: Method | None = None
) -> Estimate:
    """What `loglik` returns for the same arguments, with its standard error, ESS and status.

    It finds the error by repeating the draws, or from two lower orders of `Hermite`, so it costs
    several times as much as `loglik`.

    Outside `jit` it does better where it can. Without a `method`, it takes more draws if the
    weights are too poor to trust. `Hermite()` takes more nodes until its error is negligible, and
    if that fails, warns and takes draws.

    Args:
        model, params, key, method: As for `loglik`.
    """
    params, key, chosen = checked_arguments(model, params, key, method)
    if chosen == Hermite() and model.quadrature_size is None:
        warnings.warn(NO_NORMAL_SHOCKS, stacklevel=2)
        return estimate(model, params, key)
    result = _estimate(viewed(model), params, key, chosen)
    if is_traced(list(result)):
        is_known = not is_traced(result.status)
        return result._replace(status=Status(int(result.status))) if is_known else result
    if chosen == Hermite():
        result = _with_enough_nodes(model, params, key, result)
        if result.status in (Status.INACCURATE_QUADRATURE, Status.NOT_FINITE):
            warnings.warn(NOT_ACCURATE, stacklevel=2)
            return estimate(model, params, key)
    for nodes in model.level_nodes()[-2:] if method is None else ():
        if result.status == Status.INACCURATE_QUADRATURE:
            chosen = replace(chosen, level_nodes=nodes)  # type: ignore[type-var]
            result = _estimate(model, params, key, chosen)
    for factor in RAISED_DRAWS if method is None else ():
        if _lacks_draws(result):
            more = replace(chosen, draws=factor * chosen.draws)  # type: ignore[type-var]
            result = _estimate(model, params, key, more)
    if math.isnan(result.loglik):
        model.explain(params)
    return result._replace(status=Status(int(result.status)))


def _lacks_draws(result: Estimate) -> bool:
    is_noisy = result.status == Status.OK and result.std_error > LARGEST_TRUSTED_ERROR
    return bool(is_noisy or result.status == Status.DEGENERATE_WEIGHTS)


def _with_enough_nodes(
    model: Model, params: Params, key: PRNGKeyArray, result: Estimate
) -> Estimate:
    orders, negligible = (
        Orders(model.structure, model.quadrature_size or 1),
        limits(model.unit_count)[0],
    )
    cells = max(leaf.size for leaf in jax.tree.leaves(model))
    for nodes in (nodes for nodes in orders.affordable(cells) if nodes > orders.usual):
        if result.std_error <= negligible or Status.OK < result.status <= Status.NO_MODE:
            break
        higher = _estimate(model, params, key, Hermite(nodes))
        if result.status != Status.OK or higher.std_error < result.std_error:
            result = higher
    return result


@partial(jax.jit, static_argnames="with_error")
def _estimate(
    model: Model, params: Params, key: PRNGKeyArray, method: Method, with_error: bool = True
) -> Estimate:
    noise_key, proposal_key, repeats_key = jax.random.split(key, 3)
    with_error &= not model.is_exact

    def of_part(latent: Latent, keys: tuple[PRNGKeyArray, PRNGKeyArray]) -> tuple[Any, ...]:
        """Each unit's value, its runs on a last axis, and its numerical error."""

        def run(latent: Latent, proposal: Any, source: Any) -> Weighed:
            weighed = method.weigh(latent, proposal, method.noise(latent, source))
            return weighed._replace(status=jnp.broadcast_to(weighed.status, weighed.loglik.shape))

        proposal = method.propose(latent, proposal_key, method.search(latent, proposal_key))
        if not with_error:
            weighed = run(latent, proposal, keys[0])
            return weighed.loglik, jax.tree.map(lambda column: column[:, None], weighed), None
        sources = method.runs(latent, *keys, model.unit_count)
        # One loop serves all the runs, so they compile once.
        runs = jax.lax.map(partial(run, *jax.lax.stop_gradient((latent, proposal))), sources)
        first = latent, proposal, entry(sources, 0)
        values = with_derivatives(lambda *inputs: run(*inputs).loglik, runs.loglik[0], first)
        errors = method.numerical_errors(*jax.lax.stop_gradient((latent, proposal)))
        return values, jax.tree.map(jnp.transpose, runs), jnp.broadcast_to(errors, values.shape)

    keys = model.keys_of_parts(noise_key), model.keys_of_parts(repeats_key)
    values, runs, errors = model.map_parts(of_part, params, keys)
    value, status, runs = (
        model.weighted(values).sum(),
        runs.status.max(),
        jax.lax.stop_gradient(runs),
    )
    if with_error:
        error, doubt = method.error(runs, model.weighted)
        numerical = total_error(model.weighted(errors))
        is_rough = (doubt == Status.OK) & (numerical > jnp.maximum(limits(1)[1], error))
        doubt = jnp.where(is_rough, Status.INACCURATE_QUADRATURE, doubt)
        error = jnp.hypot(error, numerical)
    else:
        is_poor = weights.is_degenerate(runs.ess[0, 0], method.draws) & (len(values) == 1)
        error, doubt = jnp.zeros(()), jnp.where(is_poor, Status.DEGENERATE_WEIGHTS, Status.OK)
    has_cause = (status != Status.OK) & (status <= Status.NO_MODE)
    status = jnp.select(
        [~model.admits(params), ~model.has_valid_data(), ~has_cause & ~jnp.isfinite(value)],
        [Status.INVALID_PARAMETERS, Status.INVALID_DATA, Status.NOT_FINITE],
        jnp.where(status == Status.OK, doubt, status),
    )
    # A factor, so that the derivatives are NaN too.
    validity = jnp.where((status == Status.OK) | (status > Status.NO_MODE), 1.0, jnp.nan)
    ess, shape = runs.ess[:, 0].min(), runs.pareto_k[runs.loglik.var(axis=1).argmax(), 0]
    return Estimate(value * validity, error * validity, ess * validity, status, shape * validity)


@jax.jit
def unchecked_loglik(
    model: Model, params: Params, key: PRNGKeyArray, method: Method
) -> Float[Array, ""]:
    return _estimate(model, params, key, method, with_error=False).loglik


def loglik_and_status(
    model: Model, params: Params, key: PRNGKeyArray, method: Method
) -> tuple[Float[Array, ""], Int[Array, ""]]:
    result = _estimate(viewed(model), params, key, method, with_error=False)
    return result.loglik, result.status


def checked_arguments(
    model: Model, params: Mapping[str, Any], key: Any, method: Method | None
) -> tuple[Params, PRNGKeyArray, Method]:
    method = checked_method(model, key, method)
    return checked(model.parameters, params), key, method


def checked_method(model: Model, key: Any, method: Method | None) -> Method:
    require_model(model)
    method = method_for(model, method)
    require_key(key)
    warn_of_settings()
    return method


def require_key(key: Any) -> None:
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    is_typed = dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (shape == () if is_typed else dtype == jnp.uint32 and key.ndim == 1):
        raise TypeError(
            "key must be one JAX random key, such as jax.random.key(0); map over several with "
            f"jax.vmap. Got {type(key).__name__}{f' of shape {shape}' if shape else ''}."
        )
