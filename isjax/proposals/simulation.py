"""Regression on simulated paths: the EIS of Richard and Zhang.

This is Algorithm 1 of Scharth and Kohn, "Particle efficient importance sampling".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax.gaussian.forward import Moments, Sampler, simulate
from isjax.gaussian.normals import Shocks
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import matmul, root_and_whitener
from isjax.gaussian.system import System, over_draws
from isjax.proposals.regression import Design, regress_on_signals, regress_on_states


def simulation_sweep(
    system: System, sampler: Sampler, centre: Float[Array, "time m"], normals: Shocks
) -> tuple[Quadratic, Float[Array, "time m m"]]:
    """Refit the tilts on the paths that the sampler draws from these common random numbers."""
    states, _ = simulate(system, sampler, normals)
    covariances = jax.vmap(_sample_moments)(states).covariance
    if system.linear:
        signals = jax.vmap(over_draws(system.signal_at))(states, system.periods)
        return regress_on_signals(system, jax.vmap(_design)(signals), centre), covariances
    return regress_on_states(system, jax.vmap(_design)(states), centre), covariances


def _sample_moments(points: Float[Array, "d points"]) -> Moments:
    # Measured from the first point, a component that does not vary has a variance of exactly zero.
    offsets = points - points[:, :1]
    mean = offsets.mean(axis=1)
    return Moments(points[:, 0] + mean, _mean_products(offsets - mean[:, None]))


def _mean_products(rows: Float[Array, "d points"]) -> Float[Array, "d d"]:
    return (rows[:, None] * rows[None]).mean(axis=-1)


def _design(points: Float[Array, "d points"]) -> Design:
    """Ordinary least squares. Standardised points keep the normal equations well conditioned."""
    size, count = points.shape
    first, second = np.triu_indices(size)
    if count <= 1 + size + len(first):
        raise ValueError(
            f"EIS fits {1 + size + len(first)} coefficients in each period of this model, so "
            f"fit_draws must be more than that; got {count}."
        )
    mean, covariance = _sample_moments(points)
    _, whitener = root_and_whitener(covariance)
    standard = matmul(whitener, points - mean[:, None])
    products = jnp.stack([standard[i] * standard[j] for i, j in zip(first, second, strict=True)])
    regressors = jnp.concatenate([standard, products - products.mean(axis=1, keepdims=True)])
    _, inverse_root = root_and_whitener(_mean_products(regressors))
    coefficients = matmul(inverse_root.T, matmul(inverse_root, regressors)) / count
    # The coefficient of z_i z_j is -curvature[i, j] off the diagonal, and half that on it.
    placement = np.zeros((len(first), size, size))
    placement[np.arange(len(first)), first, second] = -1
    placement += placement.transpose(0, 2, 1)
    curvature = matmul(coefficients[size:].T, jnp.asarray(placement))
    return Design(points, mean, whitener, Quadratic(coefficients[:size].T, curvature))
