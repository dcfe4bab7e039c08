"""A polynomial through a smooth log-likelihood, with a bound on its error at each position.

Around its maximum a log-likelihood of few parameters is close to a polynomial of modest degree, so
a few hundred exact values give thousands more.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import solve_triangular

from isjax._numerics.hermite import basis_at
from isjax.inference.mixture import Positions

# Values further than this below the typical ones would bend the fit where it matters.
DEEPEST = 8.0
LOWEST_DEGREE, HIGHEST_DEGREE, VALUES_FOR_A_TERM = 4, 10, 2.5
# The bound is this many standard errors of a prediction.
SAFETY = 3.0
# Smaller residuals than this would license predictions far beyond the known positions.
LEAST_SPREAD = 1e-6

Values = Float[np.ndarray, " draws"]


class Interpolant(NamedTuple):
    centre: Float[np.ndarray, " d"]
    # The inverse root of the positions' covariance.
    whitener: Float[np.ndarray, "d d"]
    degree: int
    # R of the design's QR factorisation.
    triangle: Float[np.ndarray, "terms terms"]
    # Those of the columns of Q.
    coefficients: Float[np.ndarray, " terms"]
    level: float
    # The residuals' standard deviation.
    spread: float

    @classmethod
    def through(cls, positions: Positions, values: Values) -> "Interpolant | None":
        """By least squares, or None if there are too few values for so many parameters."""
        size, values = positions.shape[1], np.where(np.isfinite(values), values, -np.inf)
        kept: Int[np.ndarray, " n"] = np.flatnonzero(values > values.max() - size / 2 - DEEPEST)
        degrees = range(LOWEST_DEGREE, HIGHEST_DEGREE + 1)
        degree = max(
            (k for k in degrees if VALUES_FOR_A_TERM * math.comb(k + size, k) <= len(kept)),
            default=0,
        )
        if not degree or not size:
            return None
        positions, level = positions[kept], float(values[kept].mean())
        centre, values = positions.mean(axis=0), values[kept] - level
        whitener = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(positions.T))))
        columns, triangle = np.linalg.qr(basis_at(whitener @ (positions - centre).T, degree).T)
        coefficients = columns.T @ values
        residuals = values - columns @ coefficients
        spread = math.sqrt(residuals @ residuals / (len(values) - len(coefficients)))
        return cls(
            centre, whitener, degree, triangle, coefficients, level, max(spread, LEAST_SPREAD)
        )

    @np.errstate(all="ignore")
    def at(self, positions: Positions) -> tuple[Values, Values]:
        """The values, and their bounds. Those grow quickly away from the known positions."""
        basis = basis_at(self.whitener @ (positions - self.centre).T, self.degree)
        columns = solve_triangular(self.triangle, basis, trans="T", check_finite=False)
        bounds = SAFETY * self.spread * np.sqrt(1 + (columns**2).sum(axis=0))
        return self.level + self.coefficients @ columns, bounds
