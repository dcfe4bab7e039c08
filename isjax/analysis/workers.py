"""The compiled programs behind a fit, and the threads that compile and run them side by side."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from enum import IntEnum
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import logsumexp

from isjax.inference.climb import Vector
from isjax.likelihood.importance import Noise
from isjax.likelihood.methods import ImportanceSampling, ParticleEIS
from isjax.likelihood.run import Proposal, propose, smoothed_signals, weigh
from isjax.models.base import Model
from isjax.models.coordinates import Coordinates
from isjax.models.parameters import Params
from isjax.status import Status

# Each thread holds one gradient's worth of memory.
MAX_THREADS = 4
ISLANDS, PATHS_PER_ISLAND = 16, 64
# Resampling less often keeps more of the early history distinct.
SMOOTHER = ParticleEIS(256, threshold=0.7)

# In jax 0.10 the older code generator compiles these programs in two thirds of the time.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None
_jit = partial(jax.jit, compiler_options=_OPTIONS)


class _Use(IntEnum):
    """Each use of the seed has keys of its own."""

    PROPOSAL = 0
    SEARCH = 1
    ISLAND = 2


class Islands(NamedTuple):
    """Independent runs of the particle filter, pooled, with paths of the signal given the data."""

    loglik: float
    error: float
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
    """The search and the smoother share the program that fits the proposal, so it compiles once."""

    model: Model
    coordinates: Coordinates
    method: ImportanceSampling
    seed: int

    def compile(self, entries: Vector, pool: Executor, with_gradient: bool) -> None:
        """Tracing holds Python's lock and compiling does not, so the two are overlapped."""
        params = self._params(entries)
        shapes = _proposal.eval_shape(self.model, params, self.seed, self.method)
        proposal = pool.submit(self._propose, params)
        # Nothing waits for the smoother yet: the search leaves it a core most of the time.
        pool.submit(lambda: self._island_from(params, proposal.result(), 0))
        if with_gradient:
            _value_and_gradient.lower(self.model, params, shapes, self.seed, 0, self.method)
            _value_and_gradient(self.model, params, proposal.result(), self.seed, 0, self.method)

    def status(self, entries: Vector) -> Status:
        return Status(int(self._propose(self._params(entries)).status))

    @_in_float64
    def batch(self, position: Vector, number: int) -> tuple[float, Vector]:
        """One batch of the objective: NaN unless the proposal settles, as its gradient needs."""
        entries, jacobian = self.coordinates.natural(position)
        params = self._params(entries)
        # Far out, an entry rounds onto its bound.
        valid = all(p.admits(params[p.name]).all() for p in self.model.parameters)
        if not valid or int((proposal := self._propose(params)).status) != Status.OK:
            return np.nan, np.full_like(position, np.nan)
        value, gradient = _value_and_gradient(
            self.model, params, proposal, self.seed, number, self.method
        )
        free = self.coordinates.is_free
        return float(value), self.coordinates.flatten(jax.device_get(gradient))[free] @ jacobian[
            free
        ]

    def islands(self, entries: Vector, pool: Executor) -> Islands:
        params = self._params(entries)
        proposal = self._propose(params)
        runs = pool.map(partial(self._island_from, params, proposal), range(ISLANDS))
        values, signals = zip(*runs, strict=True)
        loglik = float(logsumexp(values) - math.log(ISLANDS))
        if not math.isfinite(loglik):
            raise ValueError(f"The likelihood cannot be evaluated. {Status.NOT_FINITE.message}")
        error = float(np.exp(np.array(values) - loglik).std(ddof=1) / math.sqrt(ISLANDS))
        return Islands(
            loglik, error, Status(int(proposal.status)), np.concatenate(signals, axis=-1)
        )

    @_in_float64
    def _island_from(
        self, params: Params, proposal: Proposal, number: int
    ) -> tuple[float, np.ndarray]:
        value, signals = _island(self.model, params, proposal, self.seed, number)
        return float(value), np.asarray(signals)

    @_in_float64
    def _propose(self, params: Params) -> Proposal:
        return _proposal(self.model, params, self.seed, self.method)

    def _params(self, entries: Vector) -> dict[str, Any]:
        return {k: np.asarray(v) for k, v in self.coordinates.unflatten(entries).items()}


def _key(seed: Array, use: int, number: Array | int = 0) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.key(seed), len(_Use) * number + use)


@_jit
def _proposal(model: Model, params: Params, seed: Array, method: ImportanceSampling) -> Proposal:
    return propose(model.system(params), method, _key(seed, _Use.PROPOSAL))


@_jit
def _value_and_gradient(
    model: Model,
    params: Params,
    proposal: Proposal,
    seed: Array,
    number: Array,
    method: ImportanceSampling,
) -> tuple[Array, Params]:
    def value(params: Params) -> Array:
        system = model.system(params)
        noise = Noise.from_key(_key(seed, _Use.SEARCH, number), system, method.draws)
        return weigh(system, method, proposal, noise).loglik

    return jax.value_and_grad(value)(params)


@_jit
def _island(
    model: Model, params: Params, proposal: Proposal, seed: Array, number: Array
) -> tuple[Array, Array]:
    system = model.system(params)
    noise = Noise.from_key(_key(seed, _Use.ISLAND, number), system, SMOOTHER.draws)
    value, signals = smoothed_signals(system, SMOOTHER, proposal, noise, PATHS_PER_ISLAND)
    return value, signals.astype("float32")
