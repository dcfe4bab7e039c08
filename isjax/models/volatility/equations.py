"""The equations of the stochastic volatility model, as the functions of a `System`."""

import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from isjax._numerics.small import dot, matmul, outer, root_and_whitener, total
from isjax.latent.markov.system import Period, System, observed_later
from isjax.latent.markov.t_shocks import StudentShocks
from isjax.models.volatility.errors import Errors, errors_of

# The share of the running variance that each squared return takes in the first guess.
GUESS_WEIGHT = 0.1
GUESS_PRECISION = 100.0


class _Unseen(NamedTuple):
    """The step after a missing return, whose error e_t is a shock like the others."""

    # It loads all the shocks together, from standard normals eta.
    scale: Float[Array, "factors shocks"]
    # Given eta, a normal e_t would be N(share'eta, residual_sd^2).
    share: Float[Array, " shocks"]
    residual_sd: Float[Array, ""]


class _Params(NamedTuple):
    c: Float[Array, ""]
    phi: Float[Array, " factors"]
    # It loads the shocks that are independent of the return's error.
    eta_scale: Float[Array, "factors shocks"]
    # sigma rho.
    leverage: Float[Array, " factors"] | None
    unseen: _Unseen | None
    # None for normal errors, and likewise the next for normal state shocks.
    errors: Errors | None
    shocks: StudentShocks | None


class _Row(NamedTuple):
    # The return less its mean, or zero where it is missing.
    deviation: Float[Array, "*time"]
    unseen: Bool[Array, "*time"]
    # Whether a later return is observed.
    matters: Bool[Array, "*time"]
    # What any regressors add to the log variance.
    offset: Float[Array, "*time"] | None


def volatility_system(
    returns: Float[Array, " time"],
    params: dict[str, Array],
    has_gaps: bool,
    offsets: Float[Array, " time"] | None = None,
) -> System:
    """The model with whichever of `mean`, `rho`, `nu`, `skew` and `nu_state` are in `params`.

    Without `has_gaps`, only returns that pad the end are missing.
    """
    observed = ~jnp.isnan(returns)
    deviations = jnp.where(observed, returns - params.get("mean", 0.0), 0.0)
    phi, sigma = jnp.atleast_1d(params["phi"]), jnp.atleast_1d(params["sigma"])
    has_leverage, has_t_errors = "rho" in params, "nu" in params
    rho = jnp.atleast_1d(params["rho"]) if has_leverage else jnp.zeros_like(phi)
    # Factorised without sigma, which may be zero.
    correlation = outer(rho, rho) + jnp.diag(1 - rho**2)
    stationary_root, _ = root_and_whitener(correlation / (1 - outer(phi, phi)))
    stationary_scale = sigma[:, None] * stationary_root
    eta_scale = jnp.diag(sigma * jnp.sqrt(1 - rho**2))
    unseen, shocks = _unseen(sigma, rho, correlation) if has_leverage and has_gaps else None, None
    if has_t_shocks := "nu_state" in params:
        shocks = StudentShocks.of(jnp.full(phi.size, params["nu_state"]))
    if has_t_shocks and unseen is not None:
        # The error cannot merge with t shocks, so it is one more, which is idle if it is seen.
        scale = jnp.column_stack([eta_scale, sigma * rho])
        unseen = _Unseen(scale, jnp.eye(phi.size + 1)[-1], jnp.zeros(()))
        eta_scale = scale.at[:, -1].set(0)
    exchanges = has_t_errors and unseen is not None
    # A missing row's offset may be anything, so it must not overflow.
    scaled = deviations if offsets is None else deviations * jnp.exp(-offsets * observed / 2)
    guess = running_log_variance(scaled, observed, params["c"])
    return System(
        params=_Params(
            c=params["c"],
            phi=phi,
            eta_scale=eta_scale,
            leverage=sigma * rho if has_leverage else None,
            unseen=unseen,
            errors=errors_of(params),
            shocks=shocks,
        ),
        periods=Period(_Row(deviations, ~observed, observed_later(observed), offsets), observed),
        initial_mean=jnp.zeros_like(phi),
        initial_scale=stationary_scale,
        guess=outer(guess, jnp.full(phi.size, 1 / phi.size)),
        signal=_log_variance,
        log_density=_log_density,
        mean=_mean,
        scale=_scale,
        linear=not has_leverage,
        guess_precision=GUESS_PRECISION if has_leverage else 0.0,
        disturb=_unseen_t_error if exchanges else None,
        mixture=_unseen_t_errors_on_nodes if exchanges else None,
        tails=_tails if has_t_shocks else None,
        extra_normals=phi.size if has_t_shocks else int(exchanges),
    )


def _unseen(sigma: Array, rho: Array, correlation: Float[Array, "factors factors"]) -> _Unseen:
    root, whitener = root_and_whitener(correlation)
    residual_sd = jax.lax.rsqrt(1 + total(rho**2 / (1 - rho**2)))
    return _Unseen(sigma[:, None] * root, matmul(whitener, rho), residual_sd)


def _log_variance(params: _Params, factors: Float[Array, " factors"], row: _Row) -> Array:
    level = params.c if row.offset is None else params.c + row.offset
    return (level + total(factors))[None]


def _error(log_variance: Float[Array, " 1"], row: _Row) -> Float[Array, ""]:
    return row.deviation * jnp.exp(-jnp.maximum(log_variance[0], _floor(log_variance)) / 2)


def _floor(log_variance: Array) -> float:
    """Below this the squared error could overflow, and the density of a return is zero.

    Leverage can send a stray draw there. It must end with no weight, and not spread NaN.
    """
    return -0.8 * math.log(jnp.finfo(log_variance.dtype).max)


def _log_density(params: _Params, log_variance: Float[Array, " 1"], row: _Row) -> Array:
    error = _error(log_variance, row)
    if params.errors is None:
        of_error = -(math.log(2 * math.pi) + error**2) / 2
    else:
        of_error = params.errors.log_density(error)
    impossible = (log_variance[0] < _floor(log_variance)) & (row.deviation != 0)
    return jnp.where(impossible, -jnp.inf, of_error - log_variance[0] / 2)


def _mean(params: _Params, factors: Float[Array, " factors"], row: _Row) -> Array:
    if params.leverage is None:
        return params.phi * factors
    error = _error(_log_variance(params, factors, row), row)
    return params.phi * factors + params.leverage * error


def _tails(params: _Params, row: _Row) -> StudentShocks:
    return cast(StudentShocks, params.shocks)._replace(matters=row.matters)


def _scale(params: _Params, row: _Row) -> Float[Array, "factors shocks"]:
    if params.unseen is None:
        return params.eta_scale
    return jnp.where(row.unseen, params.unseen.scale, params.eta_scale)


def _unseen_t_error(
    params: _Params,
    shocks: Float[Array, "factors draws"],
    extra: Float[Array, "1 draws"],
    row: _Row,
) -> tuple[Float[Array, "factors draws"], Float[Array, " draws"]]:
    """Recover the normal error behind the shocks, and exchange it for a t error."""
    errors, unseen = cast(Errors, params.errors), cast(_Unseen, params.unseen)

    def exchange() -> tuple[Array, Array]:
        normal = dot(unseen.share, shocks) + unseen.residual_sd * extra[0]
        error, log_weight = errors.from_normal(normal)
        return error - normal, log_weight

    change, log_weight = jax.lax.cond(row.unseen, exchange, lambda: (jnp.zeros_like(extra[0]),) * 2)
    # After the last return the weights, which are nearly equal, could only add noise.
    return outer(cast(Array, params.leverage), change), jnp.where(row.matters, log_weight, 0)


def _unseen_t_errors_on_nodes(
    params: _Params, normals: Float[Array, " parts"], row: _Row
) -> tuple[Float[Array, "factors parts"], Float[Array, "factors shocks"], Float[Array, " parts"]]:
    errors, log_weights = cast(Errors, params.errors).from_normal(normals)
    shifts = outer(cast(Array, params.leverage), jnp.where(row.unseen, errors, 0))
    return shifts, params.eta_scale, jnp.where(row.unseen, log_weights, 0)


def running_log_variance(
    deviations: Float[Array, " time"], observed: Bool[Array, " time"], c: Array
) -> Float[Array, " time"]:
    """The logarithm of a running average of the squares, less c."""
    squares, c = jax.lax.stop_gradient((deviations**2, c))
    average = squares.sum() / jnp.maximum(observed.sum(), 1)
    average = jnp.where(average > 0, average, jnp.exp(c))

    def update(variance: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        square, seen = item
        # Zeros are skipped, or a long run of them would send the logarithm to minus infinity.
        variance += jnp.where(seen & (square > 0), GUESS_WEIGHT * (square - variance), 0)
        return variance, variance

    _, variances = jax.lax.scan(update, average, (squares, observed))
    return jnp.log(variances) - c
