"""Ranges of vectors that are not boxes. Each is the image of partial correlations in (-1, 1)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class Region(ABC):
    """`partials` takes NumPy or JAX vectors. `from_partials` takes NumPy's, complex ones too."""

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def partials(self, values: Any) -> Any: ...

    @abstractmethod
    def from_partials(self, partials: np.ndarray) -> np.ndarray: ...

    def admits(self, values: Any) -> Any:
        with np.errstate(all="ignore"):
            return (abs(self.partials(values)) < 1).all()


@dataclass(frozen=True)
class Roots(Region):
    """1 - sign (c_1 z + ... + c_p z^p) has no root in the unit disc: Durbin and Levinson's map."""

    sign: int

    @property
    def description(self) -> str:
        return "a stationary autoregression" if self.sign > 0 else "an invertible moving average"

    def partials(self, values: Any) -> Any:
        remaining, partials = self.sign * values, []
        while len(remaining):
            last, remaining = remaining[-1], remaining[:-1]
            remaining = (remaining + last * remaining[::-1]) / (1 - last**2)
            partials.append(last)
        return _library(values).stack(partials[::-1])

    def from_partials(self, partials: np.ndarray) -> np.ndarray:
        values = partials[:0]
        for partial in partials:
            values = np.append(values - partial * values[::-1], partial)
        return self.sign * values


@dataclass(frozen=True)
class Correlations(Region):
    """The entries below the diagonal of a positive definite correlation matrix, row by row."""

    @property
    def description(self) -> str:
        return "a positive definite correlation matrix"

    def partials(self, values: Any) -> Any:
        remainder, size = correlation_matrix(values), _size(len(values))
        partials = {}
        for j in range(size - 1):
            for i in range(j + 1, size):
                partials[i, j] = remainder[i, j] / (remainder[i, i] * remainder[j, j]) ** 0.5
            remainder = remainder - remainder[:, j : j + 1] * remainder[j : j + 1] / remainder[j, j]
        return _library(values).stack([partials[pair] for pair in sorted(partials)])

    def from_partials(self, partials: np.ndarray) -> np.ndarray:
        size = _size(len(partials))
        below = np.tril_indices(size, -1)
        root = np.eye(size, dtype=partials.dtype)
        root[below] = partials
        left = np.cumprod(np.sqrt(1 - np.tril(root, -1) ** 2), axis=1)
        root[:, 1:] *= left[:, :-1]
        return (root @ root.T)[below]


def correlation_matrix(below: Any) -> Any:
    size = _size(len(below))
    places = np.zeros((size, size), int)
    places[np.tril_indices(size, -1)] = np.arange(1, len(below) + 1)
    library = _library(below)
    return library.concatenate([library.ones(1), below])[places + places.T]


def _size(pairs: int) -> int:
    return (1 + math.isqrt(1 + 8 * pairs)) // 2


def _library(values: Any) -> Any:
    return jnp if isinstance(values, jax.Array) else np
