"""The t and skewed t errors of a return, in JAX. `models/return_laws.py` has them in NumPy."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln, ndtr, ndtri
from jaxtyping import Array, Float

from isjax._numerics.elementary import log1p, polynomial

# log Gamma(a + 1/2) - log Gamma(a) - log(a) / 2 = sum of these times a^-1, a^-3, ...
_GAMMA_RATIO_SERIES = [-1 / 8, 1 / 192, -1 / 640, 17 / 14336, -31 / 18432]
_EXPM1_RATIO_SERIES = [1 / math.factorial(k + 1) for k in range(9)]


class StandardisedT(NamedTuple):
    nu: Float[Array, ""]
    log_constant: Float[Array, ""]

    @classmethod
    def with_unit_variance(cls, nu: Float[Array, ""]) -> "StandardisedT":
        half = nu / 2
        # For large nu the two log gammas cancel, and the series takes over.
        ratio = jnp.where(
            half < 20,
            gammaln(half + 0.5) - gammaln(half) - jnp.log(half) / 2,
            polynomial(_GAMMA_RATIO_SERIES, half**-2) / half,
        )
        return cls(nu, ratio - (math.log(2 * math.pi) + jnp.log1p(-2 / nu)) / 2)

    def log_density(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        spread = log1p(x**2 * (1 / (self.nu - 2)))
        return self.log_constant - (self.nu + 1) / 2 * spread

    def from_normal(self, normal: Float[Array, "*shape"]) -> tuple[Array, Array]:
        """Turn N(0, 1) draws into weighted draws of this distribution: (x, log weight).

        The map is log(1 + x^2 / (nu - 2)) = z^2 / (nu - 1/2). It is so close to the quantile map
        that the log weight is a constant less a term in z^4 / nu^2, so the weights are bounded.
        """
        spread = normal**2 / (self.nu - 0.5)
        near_zero = spread < 0.05
        away = jnp.where(near_zero, 1, spread)
        stretch = jnp.where(
            near_zero, polynomial(_EXPM1_RATIO_SERIES, spread), jnp.expm1(away) / away
        )
        squared_slope = (self.nu - 2) / (self.nu - 0.5)
        log_weight = (
            self.log_constant + jnp.log(2 * math.pi * squared_slope / stretch) / 2 + spread / 4
        )
        return normal * jnp.sqrt(squared_slope * stretch), log_weight


class SkewedT(NamedTuple):
    """Hansen's (1994): the halves of a t are stretched by 1 -/+ skew, and then standardised."""

    symmetric: StandardisedT
    skew: Float[Array, ""]
    # Of the stretched law.
    mean: Float[Array, ""]
    sd: Float[Array, ""]

    @classmethod
    def with_unit_variance(cls, nu: Float[Array, ""], skew: Float[Array, ""]) -> "SkewedT":
        symmetric = StandardisedT.with_unit_variance(nu)
        mean = 4 * skew * jnp.exp(symmetric.log_constant) * (1 - 1 / (nu - 1))
        return cls(symmetric, skew, mean, jnp.sqrt(1 + 3 * skew**2 - mean**2))

    def log_density(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        stretched = self.sd * x + self.mean
        shrinkage = jnp.where(stretched < 0, 1 / (1 - self.skew), 1 / (1 + self.skew))
        return self.symmetric.log_density(stretched * shrinkage) + jnp.log(self.sd)

    def from_normal(self, normal: Float[Array, "*shape"]) -> tuple[Array, Array]:
        """As `StandardisedT`. The normal's quantile picks a half, and a place within that half."""
        side = jnp.where(ndtr(normal) < (1 - self.skew) / 2, -1, 1)
        stretch, least = 1 + side * self.skew, jnp.finfo(normal.dtype).tiny ** 0.5
        tail = jnp.maximum(ndtr(-side * normal) / stretch, least)
        distance, log_weight = self.symmetric.from_normal(-ndtri(tail))
        return (side * stretch * distance - self.mean) / self.sd, log_weight


Errors = StandardisedT | SkewedT


def errors_of(params: dict[str, Array]) -> Errors | None:
    """None if they are normal."""
    if "skew" in params:
        return SkewedT.with_unit_variance(params["nu"], params["skew"])
    return StandardisedT.with_unit_variance(params["nu"]) if "nu" in params else None
