"""Bounded laws of mean zero and variance one, as functions of a standard normal."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erf, erfc
from jaxtyping import Array, Float

SHAPES = ("uniform", "triangular")
# Beyond this, a triangular value is at its end to rounding, and the root's slope would overflow.
_REACH = 12.0
# The width over which the rounded form passes from one side of the triangle to the other.
_BLEND = 0.15


def shaped(shape: str, normals: Float[Array, " draws"], is_rounded: bool) -> Float[Array, " draws"]:
    """The quantile at the normal's probability. `is_rounded` smooths a triangle's peak away."""
    if not shape:
        return normals
    if shape == "uniform":
        return math.sqrt(3) * erf(normals / math.sqrt(2))
    if is_rounded:
        share = jax.nn.sigmoid(normals / _BLEND)
        return share * _upper_side(normals) - (1 - share) * _upper_side(-normals)
    sides = jnp.where(normals < 0, -1.0, 1.0)
    return sides * _upper_side(sides * normals)


def _upper_side(normals: Float[Array, " draws"]) -> Float[Array, " draws"]:
    return math.sqrt(6) * (1 - jnp.sqrt(erfc(jnp.minimum(normals, _REACH) / math.sqrt(2))))
