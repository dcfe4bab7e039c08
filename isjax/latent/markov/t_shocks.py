"""Student t shocks as normal ones with inverse gamma variances.

This is the augmentation in Appendix A of Scharth and Kohn (2013).
A variance is a smooth function of one standard normal, so that it has common random
numbers and derivatives in the degrees of freedom.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from isjax._numerics.elementary import log1p, polynomial
from isjax._numerics.small import computed_once, total

# The v that solves exp(v) - 1 - v = s^2 / 2, as a series in s. Cut here, it increases everywhere.
_ROOT_SERIES = [0, 1, -1 / 6, 1 / 36, -1 / 270, 1 / 4320]
_SLOPE_SERIES = [k * term for k, term in enumerate(_ROOT_SERIES)][1:]
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]
_EXCESS_SERIES = [1 / math.factorial(k + 2) for k in range(6)]
# A fitted gamma keeps this share of the prior's shape.
_WIDEST = 0.1


class Pull(NamedTuple):
    """The mean and variance of each shock under the tilt, had its prior been standard normal."""

    mean: Float[Array, "k draws"]
    variance: Float[Array, "k 1"]


class Gammas(NamedTuple):
    """Gamma laws for the shocks' precisions, over the prior's mean precision."""

    shape: Float[Array, "k ..."]
    # The logarithm of the mean.
    shift: Float[Array, "k ..."]

    def logs(self, normals: Any) -> tuple[Array, Array]:
        """Log precisions and their slopes in the normals, by Temme's approximation to quantiles.

        Its tails are slightly heavier than the gamma's, so the weights are bounded.
        """
        spread = jax.lax.rsqrt(self.shape - 1 / 18)
        root = computed_once(spread * (normals - spread / 3))
        logs = computed_once(polynomial(_ROOT_SERIES, root) + self.shift)
        return logs, polynomial(_SLOPE_SERIES, root) * spread

    def towards(self, tilt: tuple[Array, Array], prior: "StudentShocks", step: float) -> "Gammas":
        """A damped step to the prior times a tilt with these coefficients of log x and of -x."""
        usual, scale = prior.shape[:, 0], jnp.exp(self.shift)
        shape = usual + tilt[0]
        slope = shape - (usual + tilt[1]) * scale
        shape = jnp.clip(shape, jnp.maximum(_WIDEST * usual, 1), usual + 1)
        shape = self.shape + step * (shape - self.shape)
        return Gammas(shape, self.shift + jnp.clip(step * slope / shape, -1, 1))


class StudentShocks(NamedTuple):
    """Shocks of variance one, whose precisions are Gamma(shape, rate shape - 1).

    `remainder` is that of Stirling's formula for log Gamma(shape). Where a step does not `matter`
    to any observation, its weights are left out: they could only add noise.
    """

    shape: Float[Array, "k 1"]
    remainder: Float[Array, "k 1"]
    matters: Bool[Array, ""] | bool = True

    @classmethod
    def of(cls, dof: Float[Array, " k"]) -> "StudentShocks":
        shape = dof[:, None] / 2
        direct = gammaln(shape) - (shape - 0.5) * jnp.log(shape) + shape - math.log(2 * math.pi) / 2
        series = polynomial(_STIRLING_SERIES, shape**-2) / shape
        return cls(shape, jnp.where(shape < 20, direct, series))

    @property
    def usual(self) -> Float[Array, "k 1"]:
        """The prior's mean precision."""
        return self.shape / (self.shape - 1)

    @property
    def prior(self) -> Gammas:
        return Gammas(self.shape, jnp.zeros_like(self.shape))

    def draw(
        self, normals: Float[Array, "k draws"], gammas: Gammas
    ) -> tuple[Float[Array, "k draws"], Float[Array, " draws"]]:
        """The shocks' standard deviations, and log p / q of them."""
        log, slope = gammas.logs(normals)
        relative_sd = computed_once(jnp.exp(-log / 2))
        slope *= jnp.sqrt(self.shape)
        excess = jnp.where(
            abs(log) < 0.02, log**2 * polynomial(_EXCESS_SERIES, log), relative_sd**-2 - 1 - log
        )
        log_weights = total(
            normals**2 / 2 - self.shape * excess - self.remainder + log1p(slope - 1)
        )
        return relative_sd * jnp.sqrt(1 - 1 / self.shape), jnp.where(self.matters, log_weights, 0)

    def log_density(self, shocks: Float[Array, "k draws"]) -> Float[Array, " draws"]:
        """Up to a constant."""
        return -total((self.shape + 0.5) * log1p(shocks**2 / (2 * self.shape - 2)))

    def tilted(self, pull: Pull) -> Gammas:
        """It matches two derivatives of log chi at the prior, and levels off for a large pull."""
        usual = self.usual
        shrinkage = 1 / (1 + (usual - 1) * pull.variance)
        variance, square = usual * shrinkage * pull.variance, usual * (shrinkage * pull.mean) ** 2
        slope = (1 - square - variance) / 2
        bend = square * variance - (square + variance - variance**2) / 2
        change, shift = (slope - bend) / self.shape, slope / self.shape
        shape = self.shape * (1 + change * jax.lax.rsqrt(1 + 4 * change**2))
        return Gammas(shape, shift * jax.lax.rsqrt(1 + shift**2 / 4))
