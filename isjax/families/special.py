"""Special functions for log densities that are written about their own peak.

In that form, which is that of Loader (2000), counts near 1e10 do not cancel.
"""

import math

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from isjax._numerics.elementary import log1p, polynomial

Values = Float[Array, "*time"]

_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
_EXPM1_SERIES = [1 / math.factorial(k + 2) for k in range(8)]
# From here on log(1 + p expm1(d)) is a straight line, to rounding.
STRAIGHT = 80.0
# Below this, exp(x) is lost in the rounding of 1 + exp(x).
NEGLIGIBLE = -36.0
# From here on Stirling's series is good to 1e-14.
_SHIFT = 8


def stirling_error(x: Values) -> Values:
    """log x! - log(sqrt(2 pi x) (x / e)^x)."""
    small, large = jnp.where(x < 12, x, 1), jnp.where(x < 12, 12, x)
    direct = gammaln(small + 1) - (small + 0.5) * jnp.log(small) + small - math.log(2 * math.pi) / 2
    return jnp.where(x < 12, direct, polynomial(_STIRLING_SERIES, large**-2) / large)


def excess(d: Values, exp_d: Values) -> Values:
    """exp(d) - 1 - d."""
    is_small = jnp.abs(d) < 0.05
    small = jnp.where(is_small, d, 0)
    return jnp.where(is_small, small * small * polynomial(_EXPM1_SERIES, small), exp_d - 1 - d)


def log_expit(x: Values) -> Values:
    curved = jnp.where(x > -STRAIGHT, x, -STRAIGHT)
    return jnp.where(x > -STRAIGHT, 0, x + STRAIGHT) - log1p(jnp.exp(-curved))


def log_complement(log_probability: Values) -> Values:
    """log(1 - p), from log(p)."""
    # The derivative of expm1 is taken from its value, and so is lost where that rounds to -1.
    is_likely = log_probability > -1
    likely = jnp.log(-jnp.expm1(jnp.where(is_likely, log_probability, -1)))
    return jnp.where(is_likely, likely, log1p(-jnp.exp(jnp.where(is_likely, -1, log_probability))))


def log_rising(log_a: Values, n: Values) -> Values:
    """log(a (a + 1) ... (a + n - 1)), which keeps its digits however large a is.

    It runs in the innermost loop, so it shifts a into Stirling's range and calls no `gammaln`.
    """
    curved = jnp.where(log_a < NEGLIGIBLE, NEGLIGIBLE, jnp.where(log_a < STRAIGHT, log_a, STRAIGHT))
    a = jnp.exp(curved)
    b = a + _SHIFT
    shifted = (b + n - 0.5) * log1p(n / b) - n + n * log1p(b - 1) + _series(b + n) - _series(b)
    ratios = math.prod(1 + n / (a + k) for k in range(1, _SHIFT))
    slope = jnp.where(log_a < NEGLIGIBLE, n > 0, n)
    return shifted - log1p(n / a) - log1p(ratios - 1) + slope * (log_a - curved)


def _series(x: Values) -> Values:
    return polynomial(_STIRLING_SERIES, (1 / x) ** 2) / x
