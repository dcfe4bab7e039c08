"""The law of a return given its volatility, in NumPy: normal, t, or skewed t.

The skewed t is that of Hansen (1994), "Autoregressive conditional density estimation". The halves
of a t with variance one are stretched by 1 - skew and 1 + skew, and the result is standardised.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

Numbers = Float[np.ndarray, "*shape"]


@dataclass(frozen=True)
class UnitLaw:
    """It has mean zero and variance one. Without `nu` it is normal."""

    nu: float | None = None
    skew: float = 0.0

    @property
    def mirrored(self) -> "UnitLaw":
        return UnitLaw(self.nu, -self.skew)

    def logpdf(self, x: Numbers) -> Numbers:
        return self._base.logpdf(self._folded(x)[0]) + math.log(self._moments[1] / self._unit)

    def pdf(self, x: Numbers) -> Numbers:
        return np.exp(self.logpdf(x))

    def cdf(self, x: Numbers) -> Numbers:
        return self._tail(x, -1)

    def sf(self, x: Numbers) -> Numbers:
        return self._tail(x, 1)

    def isf(self, probability: Any) -> Numbers:
        side = np.where(probability < (1 + self.skew) / 2, 1, -1)
        stretch, tail = 1 + side * self.skew, np.where(side > 0, probability, 1 - probability)
        mean, sd = self._moments
        return (side * stretch * self._unit * self._base.isf(tail / stretch) - mean) / sd

    def upper_mean(self, x: Numbers) -> Numbers:
        """The integral from x upwards of the value times its density."""
        (distance, side), (mean, sd) = self._folded(x), self._moments
        stretch, beyond = 1 + side * self.skew, self._base.pdf(distance)
        if self.nu is not None:
            beyond = beyond * (self.nu + distance**2) / (self.nu - 1)
        if not self.skew:
            return self._unit * beyond
        tail = self._base.sf(distance)
        return stretch * (stretch * self._unit * beyond - side * mean * tail) / sd

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Numbers:
        if self.nu is None:
            return rng.normal(size=shape)
        draws = rng.standard_t(self.nu, shape) * self._unit
        if not self.skew:
            return draws
        sides = np.where(rng.random(shape) < (1 + self.skew) / 2, 1, -1)
        mean, sd = self._moments
        return ((sides + self.skew) * abs(draws) - mean) / sd

    def _tail(self, x: Numbers, towards: int) -> Numbers:
        if not self.skew:
            return self._base.sf(towards / self._unit * x)
        distance, side = self._folded(x)
        outer = (1 + side * self.skew) * self._base.sf(distance)
        return np.where(side == towards, outer, 1 - outer)

    def _folded(self, x: Numbers) -> tuple[Numbers, Numbers]:
        """The distance from the mode in units of the textbook law, and the side: -1 or 1."""
        mean, sd = self._moments
        side = np.where((from_mode := sd * x + mean) < 0, -1, 1)
        return abs(from_mode) / ((1 + side * self.skew) * self._unit), side

    @cached_property
    def _base(self) -> Any:
        stats = import_module("scipy.stats")
        return stats.norm() if self.nu is None else stats.t(self.nu)

    @property
    def _unit(self) -> float:
        return 1.0 if self.nu is None else math.sqrt(1 - 2 / self.nu)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of the stretched law: Hansen's a and b."""
        if self.nu is None or not self.skew:
            return 0.0, 1.0
        mean = 4 * self.skew * float(self._base.pdf(0)) * self._unit * self.nu / (self.nu - 1)
        return mean, math.sqrt(1 + 3 * self.skew**2 - mean**2)


class ReturnLaw(NamedTuple):
    """With the methods of SciPy's frozen laws. An unknown mean leaves `std` known."""

    means: Numbers
    sds: Numbers
    errors: UnitLaw

    def mean(self) -> Numbers:
        return self.means

    def std(self) -> Numbers:
        return self.sds

    def logpdf(self, y: Numbers) -> Numbers:
        return self.errors.logpdf((y - self.means) / self.sds) - np.log(self.sds)

    def cdf(self, y: Numbers) -> Numbers:
        return self.errors.cdf((y - self.means) / self.sds)

    def sf(self, y: Numbers) -> Numbers:
        return self.errors.sf((y - self.means) / self.sds)
