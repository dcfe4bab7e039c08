"""The densities of proposals with heavier tails than one normal: a mixture, and a t.

The parts of a mixture take fixed shares of the draws, and those shares are its weights. Choosing
parts at random would add variance, and make the estimate jump as the parameters move.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from isjax._numerics.elementary import log1p
from isjax._numerics.normals import with_antithetics
from isjax.latent.protocol import Sampling


def joined(main: Float[Array, "*rows a"], wide: Float[Array, "*rows b"]) -> Array:
    """The draws of two parts as one set, in which draw i is still the partner of i + pairs."""
    halves = zip(jnp.split(main, 2, axis=-1), jnp.split(wide, 2, axis=-1), strict=True)
    return jnp.concatenate([part for half in halves for part in half], axis=-1)


def log_mixture(main: Array, wide: Array, method: Sampling) -> Array:
    """The mixture's log density, from those of its parts."""
    share = 2 * method.defensive_pairs / method.draws
    main, wide = main + math.log1p(-share), wide + math.log(share)
    larger, smaller = jnp.where(main > wide, main, wide), jnp.where(main > wide, wide, main)
    return larger + log1p(jnp.exp(smaller - larger))


def t_stretch(normals: Float[Array, "units dof pairs"]) -> Float[Array, "units draws"]:
    """What turns further standard normals into multivariate t. Partners share it."""
    return (with_antithetics(normals) ** 2).mean(axis=1) ** -0.5


def log_t(distance: Array, size: Array | int, dof: int) -> Array:
    """The standard t's log density at a squared distance, less the normal density's constant."""
    power = (dof + size) / 2
    constant = gammaln(power) - math.lgamma(dof / 2) - size * math.log(dof / 2) / 2
    return constant - power * log1p(distance / dof)


def logistic_draws(uniforms: Float[Array, "*axes pairs"], size: Any) -> tuple[Array, Array]:
    """For `size` dimensions, with their log densities less the normal density's constant.

    The prior's tails fall faster than these, so the weights vanish at the edge of the unit cube.
    That is also where Sobol points lose their accuracy under a normal proposal.
    """
    # 0.55 would match the normal's variance. Wider suits skewness, but costs on each axis.
    scale = 0.6 + 0.25 / jnp.sqrt(1.0 * size)
    below, above = log1p(uniforms - 1), log1p(-uniforms)
    logs = below + above + jnp.log(math.sqrt(2 * math.pi) / scale)
    return with_antithetics(scale * (below - above)), jnp.concatenate([logs, logs], axis=-1)
