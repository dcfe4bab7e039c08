"""The standard normals that drive a sampler."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from isjax.gaussian.elementary import log_of_positive, sine_of_acute

_ANGLE_BITS = 24


class Shocks(NamedTuple):
    """One value for each shock of each path. Row t of `later` moves state t to state t + 1."""

    initial: Float[Array, "r0 draws"]
    later: Float[Array, "time r draws"]


def standard_normals(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Independent N(0, 1) values. Lengthening the first axis leaves the earlier rows unchanged.

    In float64 this is the Box-Muller transform of SplitMix64 (Steele, Lea and Flood, "Fast
    splittable pseudorandom number generators"), seeded from the key. `jax.random.normal` would
    take longer than all the rest of a likelihood evaluation.
    """
    if not jax.config.jax_enable_x64:
        return jax.random.normal(key, shape)
    word = jnp.uint64
    counter = jax.lax.iota(word, math.prod(shape))
    bits = jax.random.bits(key, dtype=word) + counter * word(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> word(30))) * word(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> word(27))) * word(0x94D049BB133111EB)
    bits = bits ^ (bits >> word(31))
    radius = jnp.sqrt(-2 * log_of_positive(_uniform(bits, 64 - _ANGLE_BITS)))
    angle = math.pi * (_uniform(bits << word(64 - _ANGLE_BITS), _ANGLE_BITS) - 0.5)
    return (radius * sine_of_acute(angle)).reshape(shape)


def _uniform(bits: Array, count: int) -> Array:
    """The midpoint of the cell of (0, 1) that the leading `count` bits select."""
    word = jnp.uint64
    mantissa = (bits >> word(64 - count)) << word(52 - count)
    from_one_to_two = jax.lax.bitcast_convert_type(mantissa | word(0x3FF << 52), jnp.float64)
    return from_one_to_two - (1 - 2.0 ** -(count + 1))


def with_antithetics(normals: Float[Array, "*shape pairs"]) -> Float[Array, "*shape draws"]:
    """Append the mirror images: draw i is paired with draw i + pairs."""
    return jnp.concatenate([normals, -normals], axis=-1)
