"""Run compiled programs side by side."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, wraps
from importlib import import_module
from threading import Lock, local
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

# Each thread holds one gradient's worth of memory.
MAX_THREADS = 4

_thread = local()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Pool(ThreadPoolExecutor):
    """JAX's default device is set thread by thread, and a task must keep its caller's."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        device = jax.default_device.value

        def task() -> Any:
            _thread.is_worker = True
            with jax.default_device(device):
                return function(*arguments, **keywords)

        return super().submit(task)


@contextmanager
def thread_pool(most: int = MAX_THREADS) -> Iterator[ThreadPoolExecutor]:
    pool = _Pool(min(core_count(), most))
    try:
        yield pool
    finally:
        # After an interrupt, the work that is queued must not run first.
        pool.shutdown(cancel_futures=True)


def parallel_map(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """On all cores, unless they are busy with an outer call."""
    items = list(items)
    if len(items) < 2 or getattr(_thread, "is_worker", False):
        return list(map(function, items))
    return list(_shared_pool(os.getpid()).map(function, items))


@cache
def _shared_pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, so it gets a pool of its own."""
    return _Pool(min(core_count(), MAX_THREADS))


class _OneBlasThread:
    """LAPACK's threads spin while they wait, so beside other threads it takes many times as long."""

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:
                self._libraries = import_module("threadpoolctl").ThreadpoolController()
            if not self._users:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def in_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """JAX's precision is set thread by thread."""

    @wraps(function)
    def wrapped(*arguments: Any, **keywords: Any) -> Any:
        with jax.enable_x64():
            return function(*arguments, **keywords)

    return wrapped
