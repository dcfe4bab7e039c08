"""The compiled programs behind a fit, and the threads that compile and run them side by side."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from isjax.inference.climb import Vector
from isjax.likelihood.evaluate import evaluate
from isjax.likelihood.methods import ImportanceSampling, ParticleEIS
from isjax.likelihood.run import smoothed_signals
from isjax.models.base import Model
from isjax.models.coordinates import Coordinates
from isjax.models.parameters import Params
from isjax.status import Status

# Each thread holds one gradient's worth of memory.
MAX_THREADS = 4
ISLANDS, PARTICLES, PATHS_PER_ISLAND = 16, 256, 64
# Resampling seldom keeps more of the early history distinct.
SMOOTHING_THRESHOLD = 0.7
_SEARCH_STREAM, _ISLAND_STREAM = 0, 1

# In jax 0.10 the older code generator compiles these programs in half the time.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None


class Island(NamedTuple):
    """An independent run of the particle filter, with paths of the signal given the data."""

    loglik: float
    status: Status
    signals: Float[np.ndarray, "time p paths"]


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, MAX_THREADS))
    try:
        yield pool
    finally:
        # After an interrupt, the work that is queued must not run first.
        pool.shutdown(cancel_futures=True)


def _in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """JAX's precision is set thread by thread."""

    @wraps(function)
    def wrapped(*arguments: Any) -> Any:
        with jax.enable_x64():
            return function(*arguments)

    return wrapped


class Programs(NamedTuple):
    model: Model
    coordinates: Coordinates
    method: ImportanceSampling
    seed: int

    @_in_float64
    def batch(self, position: Vector, number: int) -> tuple[float, Vector]:
        """One batch of the objective. It is NaN unless the proposal settled, as its gradient needs."""
        entries, jacobian = self.coordinates.natural(position)
        (value, status), gradient = self._differentiated(entries, number)
        if int(status) not in (Status.OK, Status.DEGENERATE_WEIGHTS):
            return np.nan, np.full_like(position, np.nan)
        free = self.coordinates.is_free
        return float(value), self.coordinates.flatten(gradient)[free] @ jacobian[free]

    @_in_float64
    def status(self, position: Vector) -> Status:
        return Status(int(self._differentiated(self.coordinates.natural(position)[0], 0)[0][1]))

    @_in_float64
    def island(self, entries: Vector, number: int) -> Island:
        method = ParticleEIS(PARTICLES, proposal=self.method, threshold=SMOOTHING_THRESHOLD)
        value, status, signals = _island(
            self.model, self._params(entries), self.seed, number, method
        )
        return Island(float(value), Status(int(status)), np.asarray(signals))

    def _differentiated(self, entries: Vector, number: int) -> tuple[tuple[Array, Array], Params]:
        return _value_and_gradient(
            self.model, self._params(entries), self.seed, number, self.method
        )

    def _params(self, entries: Vector) -> dict[str, np.ndarray]:
        return {k: np.asarray(v) for k, v in self.coordinates.unflatten(entries).items()}


def _key(seed: Array, stream: int, number: Array) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.key(seed), 2 * number + stream)


@partial(jax.jit, compiler_options=_OPTIONS)
def _value_and_gradient(
    model: Model, params: Params, seed: Array, number: Array, method: ImportanceSampling
) -> tuple[tuple[Array, Array], Params]:
    def value(params: Params) -> tuple[Array, Array]:
        result = evaluate(model, params, _key(seed, _SEARCH_STREAM, number), method)
        return result.loglik, result.status

    return jax.value_and_grad(value, has_aux=True)(params)


@partial(jax.jit, compiler_options=_OPTIONS)
def _island(
    model: Model, params: Params, seed: Array, number: Array, method: ParticleEIS
) -> tuple[Array, Array, Array]:
    key = _key(seed, _ISLAND_STREAM, number)
    weighed, status, signals = smoothed_signals(model.system(params), method, key, PATHS_PER_ISLAND)
    return weighed.loglik, status, signals.astype("float32")
