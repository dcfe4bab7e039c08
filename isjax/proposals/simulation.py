"""Regression on simulated paths: the EIS of Richard and Zhang.

This is Algorithm 1 of Scharth and Kohn, "Particle efficient importance sampling".
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax.gaussian.backward import Sampler, Step
from isjax.gaussian.forward import Moments, simulate
from isjax.gaussian.normals import Shocks
from isjax.gaussian.quadratic import Quadratic
from isjax.gaussian.small import matmul, root_and_whitener
from isjax.gaussian.system import System, over_draws
from isjax.proposals.regression import Design, regressed_tilt


class SimulationSweep(NamedTuple):
    """Fit the tilts on the paths that the sampler draws from these common random numbers."""

    normals: Shocks

    def survey(self, system: System, sampler: Sampler) -> Float[Array, "time m draws"]:
        return simulate(system, sampler, self.normals)[0]

    def fit_tilt(self, system: System, step: Step, states: Float[Array, "m draws"]) -> Quadratic:
        points = over_draws(system.signal_at)(states, step.period) if system.linear else states
        return regressed_tilt(system, step, _design(points))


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
    # Antithetic partners have nearly the same squares, so only one of them informs a curvature.
    least = 2 * (len(first) + 2)
    if count < least:
        raise ValueError(
            f"EIS fits {1 + size + len(first)} coefficients in each period of this model, so "
            f"fit_draws must be at least {least}; got {count}."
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
