"""What structural models and those given by their matrices share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from isjax import kalman
from isjax.gaussian.small import matmul, root_and_whitener
from isjax.gaussian.system import Period, System
from isjax.kalman.diffuse import proper_covariance
from isjax.kalman.model import varies
from isjax.models.base import Model
from isjax.models.parameters import Params
from isjax.models.series.densities import Student
from isjax.models.series.observed import Observed

_MAY_VARY = ("transition", "loading", "design", "drift", "intercept")


class LinearSeries(Model):
    """Linear Gaussian states, and series that are independent given their signals."""

    observed: Observed
    index: pd.Index | None

    @abstractmethod
    def matrices(self, params: Params) -> kalman.Model:
        """Its intercept holds the offsets. Its noise is used only if the model is Gaussian."""

    @property
    def is_gaussian(self) -> bool:
        return self.observed.is_gaussian

    def gaussian(self, params: Params) -> tuple[kalman.Model, Float[Array, "time series"]]:
        y = self._values()
        return self.matrices(params), y

    def has_valid_data(self) -> Bool[Array, ""]:
        return self.observed.is_valid()

    def system(self, params: Params) -> System:
        y, matrices = self._values(), self.matrices(params)
        seen = ~jnp.isnan(y)
        y, trials = (_filled(own, seen) for own in (y, jnp.asarray(self.observed.trials, float)))
        cells = tuple(
            family.cell(y[:, i], trials[:, i], self.observed.own(params, i))
            for i, family in enumerate(self.observed.families)
        )
        arrays = {name: getattr(matrices, name) for name in _MAY_VARY}
        for name in "design", "intercept":
            arrays[name] = jnp.where(jnp.isnan(arrays[name]), 0, arrays[name])
        varying = {name: arrays.pop(name) for name in _MAY_VARY if varies(matrices, name)}
        diffuse = np.array(matrices.diffuse)
        scale = jnp.diag(jnp.asarray(diffuse, float))
        if not diffuse.all():
            scale += root_and_whitener(proper_covariance(matrices))[0]
        return System(
            params=arrays,
            periods=Period(_Row(cells, seen, varying), seen.any(axis=1)),
            initial_mean=matrices.initial_mean,
            initial_scale=scale,
            guess=jnp.zeros((len(y), len(diffuse))),
            signal=_signal,
            log_density=_log_density,
            mean=_mean,
            scale=_scale,
            linear=True,
            diffuse=jnp.asarray(diffuse) if diffuse.any() else None,
            separable=True,
            signal_guess=jnp.stack([cell.peak for cell in cells], axis=1),
            least_curvature=_least_curvature,
        )

    def observations(self) -> pd.DataFrame:
        self._require_one_data_set()
        return pd.DataFrame(
            np.asarray(self.observed.values, float), self.index, self.observed.names
        )

    def numpy_matrices(self, params: dict[str, Any]) -> kalman.Model:
        params = {name: np.asarray(value, float) for name, value in params.items()}
        with jax.enable_x64(), jax.ensure_compile_time_eval():
            return jax.device_get(_matrices(self, params))

    def _family_noise(self, params: Params) -> Float[Array, "series series"]:
        count = len(self.observed.names)
        if not self.is_gaussian:
            return jnp.zeros((count, count))
        return jnp.diag(
            jnp.array([self.observed.own(params, i)["scale"] for i in range(count)]) ** 2
        )

    def _values(self) -> Float[Array, "time series"]:
        self._require_one_data_set()
        return jnp.asarray(self.observed.values, dtype=float)

    def _require_one_data_set(self) -> None:
        if self.observed.values.ndim != 2:
            raise ValueError(
                f"The model holds a batch of data sets, of shape {self.observed.values.shape}. "
                "Map the likelihood over it with jax.vmap, or fit them one by one."
            )


@jax.jit
def _matrices(model: LinearSeries, params: Params) -> kalman.Model:
    return model.matrices(params)


def _filled(
    table: Float[Array, "time series"], seen: Bool[Array, "time series"]
) -> Float[Array, "time series"]:
    """Missing cells take their series' first value, which its family can produce, or else one."""
    first = jnp.where(seen & (seen.cumsum(axis=0) == 1), table, 0).sum(axis=0, keepdims=True)
    return jnp.where(seen, table, jnp.where(seen.any(axis=0, keepdims=True), first, 1))


class _Row(NamedTuple):
    cells: tuple[Any, ...]
    seen: Bool[Array, "*time series"]
    matrices: dict[str, Array]


def _signal(constant: dict[str, Array], state: Float[Array, " m"], row: _Row) -> Array:
    now = constant | row.matrices
    return now["intercept"] + matmul(now["design"], state)


def _mean(constant: dict[str, Array], state: Float[Array, " m"], row: _Row) -> Array:
    now = constant | row.matrices
    return now["drift"] + matmul(now["transition"], state)


def _scale(constant: dict[str, Array], row: _Row) -> Float[Array, "m r"]:
    return (constant | row.matrices)["loading"]


def _log_density(constant: dict[str, Array], signal: Float[Array, " p"], row: _Row) -> Array:
    """A missing cell's signal is set aside first, since it may be anywhere and could overflow."""
    terms = [
        jnp.where(row.seen[i], cell.log_density(jnp.where(row.seen[i], signal[i], cell.peak)), 0)
        for i, cell in enumerate(row.cells)
    ]
    return sum(terms[1:], terms[0])


def _least_curvature(constant: dict[str, Array], signal: Float[Array, " p"], row: _Row) -> Array:
    floors = [
        cell.least_curvature(signal[i]) if isinstance(cell, Student) else 0.0
        for i, cell in enumerate(row.cells)
    ]
    return jnp.where(row.seen, jnp.array(floors), 0)
