"""Clamps on the eigenvalues of a precision, which give importance weights their moments.

They are section 3.1 and Appendix C of Pitt, Tran, Scharth and Kohn, "On the existence of moments
for high dimensional importance sampling".
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# A clamped eigenvalue stays this share below the limit at which the moment is lost.
MARGIN = 0.01
# The smooth clamp bends over this share of the limit.
WIDTH = 0.1


def cubic_clamp(values: Array, top: Array | float, width: float) -> Array:
    """min(values, top), with a cubic that keeps the slope continuous over the last `width`."""
    if width == 0:
        return jnp.where(values < top, values, top)
    reach = width * top
    u = jnp.clip((values - top) / reach, -2, 1)
    bent = jnp.where(u < 0, top - reach * u**2 * (u + 2), top)
    return jnp.where(u < -1, values, bent)


def soft_minimum(values: Array, top: Array | float, width: float) -> Array:
    """Like `cubic_clamp`, but never above either argument, and with a slope from 0 to 1."""
    reach = width * jnp.where(top > 0, top, 1)
    u = jnp.clip((values - top) / reach, -2, 2)
    bent = jnp.where((u < 1) & (top > 0), top - reach * (1 - u) ** 2 / 4, top)
    return jnp.where(values < top * (1 - width), values, bent)


def constrained(
    precision: Float[Array, "d d"], moments: float, margin: float = MARGIN, width: float = WIDTH
) -> Float[Array, "d d"]:
    """The precision P with n I - (n - 1) P made positive definite, for a standard normal prior."""
    top = (1 - margin) * moments / (moments - 1)
    return matrix_function(lambda values: cubic_clamp(values, top, width), precision)


def highest_moment(precision: Float[Array, "*units d d"]) -> Float[Array, "*units"]:
    """The n below which n I - (n - 1) P is positive definite."""
    excess = jnp.linalg.eigvalsh(precision)[..., -1] - 1
    return jnp.where(excess <= 0, jnp.inf, 1 + 1 / excess)


def matrix_function(
    function: Callable[[Array], Array], matrix: Float[Array, "d d"]
) -> Float[Array, "d d"]:
    """An elementwise function of the eigenvalues of a symmetric matrix.

    The derivatives of `eigh` are NaN at repeated eigenvalues, so the result is written as its own
    expansion by divided differences, which has the exact first and second derivatives.
    """
    frozen = jax.lax.stop_gradient(matrix)
    values, vectors = jnp.linalg.eigh(frozen)
    change = vectors.T @ ((matrix - frozen) + (matrix - frozen).T) @ vectors / 2
    first, second = _divided_differences(function, values)
    quadratic = (second * change[:, :, None] * change[None]).sum(axis=1)
    return vectors @ (jnp.diag(function(values)) + first * change + quadratic) @ vectors.T


def _divided_differences(
    function: Callable[[Array], Array], values: Float[Array, " d"]
) -> tuple[Float[Array, "d d"], Float[Array, "d d d"]]:
    """The values must be in increasing order."""

    def derivative(of: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: jax.jvp(of, (x,), (jnp.ones_like(x),))[1]

    def quotient(rise: Array, low: Array, high: Array, limit: Array, power: float) -> Array:
        is_apart = high - low > jnp.finfo(values.dtype).eps ** power * (abs(low) + abs(high))
        return jnp.where(is_apart, rise / jnp.where(is_apart, high - low, 1), limit)

    slope, results, size = derivative(function), function(values), len(values)
    i, j = np.sort(np.indices((size, size)), axis=0)
    limit = slope((values[i] + values[j]) / 2)
    first = quotient(results[j] - results[i], values[i], values[j], limit, 1 / 3)
    i, j, k = np.sort(np.indices((size, size, size)), axis=0)
    limit = derivative(slope)((values[i] + values[j] + values[k]) / 3) / 2
    return first, quotient(first[j, k] - first[i, j], values[i], values[k], limit, 1 / 4)
