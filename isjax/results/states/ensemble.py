"""Draws that keep following a normal law while it grows and is tilted.

These are the updates of a square-root ensemble filter, but with the exact covariance. So the draws
stay independent, and each has exactly the law.
"""

import math
from importlib import import_module

import numpy as np
from jaxtyping import Float


class Ensemble:
    """The current states, and after them every signal so far."""

    def __init__(self, states: int, signals: int, pairs: int, rng: np.random.Generator) -> None:
        self.states, self.size, self._rng = states, states, rng
        self.mean = np.zeros(states + signals)
        self.covariance = np.zeros((states + signals, states + signals))
        # Each stands for two draws, one on either side of the mean.
        self.deviations = np.zeros((states + signals, pairs))

    def draws(self, rows: slice) -> Float[np.ndarray, "rows draws"]:
        mean, deviations = self.mean[rows, None], self.deviations[rows]
        return np.stack([mean + deviations, mean - deviations], axis=-1).reshape(len(mean), -1)

    def move(
        self,
        drift: Float[np.ndarray, " m"],
        transition: Float[np.ndarray, "m m"],
        loading: Float[np.ndarray, "m r"],
    ) -> None:
        states, covariance = slice(self.states), self.covariance[: self.size, : self.size]
        normals = self._rng.normal(size=(loading.shape[1], self.deviations.shape[1]))
        self.mean[states] = drift + transition @ self.mean[states]
        self.deviations[states] = transition @ self.deviations[states] + loading @ normals
        covariance[states] = transition @ covariance[states]
        covariance[:, states] = covariance[states].T
        covariance[states, states] = transition @ covariance[states, states] + loading @ loading.T

    def append(self, intercept: Float[np.ndarray, " p"], design: Float[np.ndarray, "p m"]) -> slice:
        """Add signals of the current states, and say where they stand."""
        states, new = slice(self.states), slice(self.size, self.size + len(design))
        self.mean[new] = intercept + design @ self.mean[states]
        self.deviations[new] = design @ self.deviations[states]
        self.covariance[new] = design @ self.covariance[states]
        self.covariance[:, new] = self.covariance[new].T
        self.covariance[new, new] = design @ self.covariance[states, new]
        self.size = new.stop
        return new

    def tilt(self, row: int, origin: float, slope: float, curvature: float) -> float:
        """Multiply the law by exp(slope u - curvature u^2 / 2), where u is a row less `origin`.

        The result is the log of that factor's mean before.
        """
        cross, u = self.covariance[row].copy(), self.mean[row] - origin
        ratio, pull = 1 + curvature * cross[row], slope - curvature * u
        self.mean += cross * pull / ratio
        self._add(self.covariance, -curvature / ratio * cross, cross)
        self._add(self.deviations, -curvature / (ratio + ratio**0.5) * cross, self.deviations[row])
        return (slope + pull) * u / 2 + (pull**2 * cross[row] / ratio - math.log(ratio)) / 2

    def bound(self, row: int, mean: float, sd: float, way: Float[np.ndarray, " size"]) -> None:
        """Give this normal law to a row that was flat. All rows move with it along `way`."""
        way = np.pad(way / way[row], (0, len(self.mean) - len(way)))
        normals = self._rng.normal(size=self.deviations.shape[1])
        self.mean += way * (mean - self.mean[row])
        self._add(self.deviations, way, sd * normals - self.deviations[row])
        self._add(self.covariance, -way, self.covariance[row])
        self._add(self.covariance, sd**2 * way - self.covariance[:, row], way)

    def _add(self, table: np.ndarray, column: np.ndarray, row: np.ndarray) -> None:
        """Their outer product, in place. NumPy would take three passes through the table."""
        blas, size = import_module("scipy.linalg.blas"), self.size
        blas.dger(1.0, row.copy(), column[:size], a=table[:size].T, overwrite_a=True)
