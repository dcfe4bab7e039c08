"""Distributions that SciPy lacks, with those methods of its frozen ones that results use.

Each also has `below(y)`, the probability of a value under y, since it has atoms.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float

Numbers = Float[np.ndarray, "*shape"]


class Law(ABC):
    @abstractmethod
    def mean(self) -> Numbers: ...

    @abstractmethod
    def var(self) -> Numbers: ...

    @abstractmethod
    def cdf(self, y: Numbers) -> Numbers: ...

    @abstractmethod
    def sf(self, y: Numbers) -> Numbers: ...

    @abstractmethod
    def below(self, y: Numbers) -> Numbers: ...

    @abstractmethod
    def _draw(self, size: tuple[int, ...], rng: np.random.Generator) -> Numbers: ...

    def std(self) -> Numbers:
        return np.sqrt(self.var())

    def rvs(self, size: Any = None, random_state: Any = None) -> Numbers:
        shape = np.shape(self.mean()) if size is None else tuple(np.atleast_1d(size))
        return self._draw(shape, np.random.default_rng(random_state))


class Discrete(Law):
    @abstractmethod
    def logpmf(self, y: Numbers) -> Numbers: ...

    def pmf(self, y: Numbers) -> Numbers:
        return np.exp(self.logpmf(y))

    def below(self, y: Numbers) -> Numbers:
        return self.cdf(np.ceil(y) - 1)


class _WithZeros(Law):
    """A zero with these log odds, and otherwise a draw from a law that has no negative values."""

    def __init__(self, base: Any, log_odds: Numbers) -> None:
        self.base, self.log_odds = base, log_odds
        self.zero, self.rest = scipy.special.expit(log_odds), scipy.special.expit(-log_odds)

    def mean(self) -> Numbers:
        return self.rest * self.base.mean()

    def var(self) -> Numbers:
        return self.rest * (self.base.var() + self.zero * self.base.mean() ** 2)

    def cdf(self, y: Numbers) -> Numbers:
        return self.zero * (y >= 0) + self.rest * self.base.cdf(y)

    def sf(self, y: Numbers) -> Numbers:
        return self.zero * (y < 0) + self.rest * self.base.sf(y)

    def _draw(self, size: tuple[int, ...], rng: np.random.Generator) -> Numbers:
        return self.base.rvs(size=size, random_state=rng) * (rng.random(size) < self.rest)


class CountsWithZeros(_WithZeros, Discrete):
    def logpmf(self, y: Numbers) -> Numbers:
        drawn = scipy.special.log_expit(-self.log_odds) + self.base.logpmf(y)
        return np.where(y == 0, np.logaddexp(scipy.special.log_expit(self.log_odds), drawn), drawn)


class AmountsWithZeros(_WithZeros):
    def logpdf(self, y: Numbers) -> Numbers:
        """At zero, it is the log of a probability."""
        drawn = scipy.special.log_expit(-self.log_odds) + self.base.logpdf(y)
        return np.where(y == 0, scipy.special.log_expit(self.log_odds), drawn)

    def below(self, y: Numbers) -> Numbers:
        return self.cdf(y) * (y > 0)


class AboveZero(Discrete):
    """A count, given that it is not zero. Where the base has rounded to zero for sure, it is 1."""

    def __init__(self, base: Any) -> None:
        self.base, self.mass = base, -np.expm1(base.logpmf(0))

    def mean(self) -> Numbers:
        return self._given(self.base.mean(), 1)

    def var(self) -> Numbers:
        square = self._given(self.base.var() + self.base.mean() ** 2, 1)
        # Rounding alone can make it negative.
        return np.maximum(square - self.mean() ** 2, 0)

    def cdf(self, y: Numbers) -> Numbers:
        lower = self._given(self.base.cdf(y) - self.base.pmf(0), 1)
        return np.where((y >= 1) & (self.mass > 0.5), lower, 1 - self.sf(y))

    def sf(self, y: Numbers) -> Numbers:
        return np.where(y < 1, 1, self._given(self.base.sf(y), 0))

    @np.errstate(divide="ignore", invalid="ignore")
    def logpmf(self, y: Numbers) -> Numbers:
        log = np.where(
            self.mass == 0, np.log(1.0 * (y == 1)), self.base.logpmf(y) - np.log(self.mass)
        )
        return np.where(y < 1, -np.inf, log)

    def _draw(self, size: tuple[int, ...], rng: np.random.Generator) -> Numbers:
        """By bisection on the upper tail, whose digits SciPy's inverse loses at a small mean."""
        if not (self.base.mean() < 2**53).all():
            raise ValueError("a mean is too large for counts")
        tails, low, high = 1 - rng.random(size), np.zeros(size), np.ones(size)
        while (is_short := self.sf(high) >= tails).any():
            low, high = np.where(is_short, high, low), np.where(is_short, 2 * high, high)
        for _ in range(int(np.log2(high.max(initial=1)))):
            middle = np.ceil((low + high) / 2)
            is_short = self.sf(middle) >= tails
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return high

    @np.errstate(divide="ignore", invalid="ignore")
    def _given(self, values: Numbers, limit: float) -> Numbers:
        return np.where(self.mass == 0, limit, values / self.mass)


class SpreadSuccesses(Discrete):
    """SciPy's beta-binomial, whose own distribution function takes one value at a time."""

    def __init__(self, trials: Numbers, a: Numbers, b: Numbers) -> None:
        self.base, self.trials, self.shapes = scipy.stats.betabinom(trials, a, b), trials, (a, b)

    def mean(self) -> Numbers:
        return self.base.mean()

    def var(self) -> Numbers:
        return self.base.var()

    def logpmf(self, y: Numbers) -> Numbers:
        return self.base.logpmf(y)

    def cdf(self, y: Numbers) -> Numbers:
        return _summed(self.base, np.minimum(y, self.trials))

    def sf(self, y: Numbers) -> Numbers:
        failures = scipy.stats.betabinom(self.trials, *self.shapes[::-1])
        return _summed(failures, self.trials - np.maximum(np.floor(y), -1) - 1)

    def _draw(self, size: tuple[int, ...], rng: np.random.Generator) -> Numbers:
        return self.base.rvs(size=size, random_state=rng)


def _summed(law: Any, y: Numbers) -> Numbers:
    counts = range(int(np.nan_to_num(y).max(initial=0)) + 1)
    return sum((law.pmf(count) * (count <= y) for count in counts), 0 * y)


class Categories(Discrete):
    """Increasing values, with the log odds of being at most each of them but the last."""

    def __init__(
        self, values: Float[np.ndarray, " k"], log_odds: Float[np.ndarray, "*shape k-1"]
    ) -> None:
        self.values, ends = values, [(0, 0)] * (log_odds.ndim - 1) + [(1, 1)]
        log_odds = np.pad(log_odds, ends, constant_values=(-np.inf, np.inf))
        lower, upper = scipy.special.expit(log_odds), scipy.special.expit(-log_odds)
        # Each from the nearer tail, which has the digits.
        self.shares = np.where(log_odds[..., :-1] < 0, np.diff(lower), -np.diff(upper))

    def mean(self) -> Numbers:
        return self.shares @ self.values

    def var(self) -> Numbers:
        return (self.shares * (self.values - self.mean()[..., None]) ** 2).sum(axis=-1)

    def cdf(self, y: Numbers) -> Numbers:
        return self._share(np.less_equal, y)

    def sf(self, y: Numbers) -> Numbers:
        return self._share(np.greater, y)

    def below(self, y: Numbers) -> Numbers:
        return self._share(np.less, y)

    @np.errstate(divide="ignore")
    def logpmf(self, y: Numbers) -> Numbers:
        return np.log(self._share(np.equal, y))

    def _draw(self, size: tuple[int, ...], rng: np.random.Generator) -> Numbers:
        passed = self.shares.cumsum(axis=-1)[..., :-1] <= rng.random(size)[..., None]
        return self.values[passed.sum(axis=-1)]

    def _share(self, relation: np.ufunc, y: Numbers) -> Numbers:
        shares = (self.shares * relation(self.values, np.asarray(y)[..., None])).sum(axis=-1)
        return np.where(np.isnan(y), np.nan, shares)
