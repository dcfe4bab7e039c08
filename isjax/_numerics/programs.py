"""Compiled programs, kept in memory and on disk. One that is on disk loads without tracing."""

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from threading import Lock
from typing import Any, Generic, NamedTuple, TypeVar
from uuid import uuid4

import jax
import numpy as np
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from isjax import _cache
from isjax._memory import require_room
from isjax._numerics.fingerprint import fingerprint
from isjax._numerics.parallel import default_platform, is_parallel
from isjax._numerics.threads import core_count, one_blas_thread
from isjax._xla import LIBRARY_OPTION, is_old_jaxlib

Value = TypeVar("Value")

# The matrices of a program with less memory than this are too small for LAPACK to start threads.
THREADED_FROM = 1e5

# In jax 0.10 the older code generator compiles these programs in two thirds of the time.
_OPTIONS: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
# The flag may have come too late, and these programs can do without it.
_OPTIONS |= {LIBRARY_OPTION: ""} if is_old_jaxlib() else {}
# Each part has its own overhead, so more parts than cores only cost.
_OPTIONS["xla_cpu_parallel_codegen_split_count"] = core_count()
compiled = partial(jax.jit, compiler_options=_OPTIONS)
# From jax 0.12 a library takes the larger sums. That halves a panel's time, but within a loop over
# so many periods, its threads cost several times the sum.
LONG_LOOP = 32
_IN_LONG_LOOPS = {} if is_old_jaxlib() else {LIBRARY_OPTION: "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[Value]):
    """An argument that decides shapes, and so is part of the program."""

    value: Value


class _Entry(NamedTuple):
    """A program as the disk holds it."""

    # What `serialize_executable.serialize` returned.
    serialised: tuple[bytes, Any, Any]
    # The shapes of its results.
    results: PyTree
    # The bytes that one run needs.
    memory: float
    calls_lapack: bool


class Executable:
    """A function for arguments of one form. It is compiled, or loaded, when it is first needed."""

    def __init__(self, function: Callable[..., Any], arguments: tuple, device: Any) -> None:
        leaves, self._tree = jax.tree.flatten(arguments)
        self._function, self._device, self._lock = function, device, Lock()
        self._shapes = [jax.ShapeDtypeStruct(*form) for form in _forms(leaves)]
        self._key = fingerprint(function, self._tree, _forms(leaves), device)
        self._in_float64 = jax.enable_x64.value
        self._entry: _Entry | None = None
        self._lowered: Any = None
        self._options: dict[str, Any] = {}
        self._run: Any = None
        # Whether it was loaded, and has yet to run.
        self._is_untried = False
        self._results: PyTree = None
        self.memory, self._calls_lapack = np.inf, False

    @property
    def is_ready(self) -> bool:
        """Whether it can run without compiling."""
        return self._run is not None or (self._key is not None and _cache.has(self._key))

    def results(self) -> PyTree:
        """Their shapes. This traces at most, so that another thread can do the compiling."""
        with self._lock:
            if self._run is None and self._entry is None and self._lowered is None:
                self._read()
                if self._entry is None:
                    self._trace()
        return self._results

    def prepare(self) -> "Executable":
        self.results()
        with self._lock:
            if self._run is None and not self._load():
                self._compile()
        if self._device.platform == "cpu":
            require_room(self.memory, "One evaluation", "Use fewer draws.")
        return self

    def __call__(self, *arguments: Any) -> PyTree:
        if self._run is None:
            self.prepare()
        if self._is_untried:
            # Machine code that is missing shows only in a run.
            with suppress(jax.errors.JaxRuntimeError):
                results = jax.block_until_ready(self._started(arguments))
                self._is_untried = False
                return results
            with self._lock:
                if self._is_untried:
                    self._compile()
        return self._started(arguments)

    def _started(self, arguments: tuple) -> PyTree:
        if not self._calls_lapack or self.memory < THREADED_FROM:
            return self._run(*jax.tree.leaves(arguments))
        with one_blas_thread:
            return jax.block_until_ready(self._run(*jax.tree.leaves(arguments)))

    @property
    def _is_kept(self) -> bool:
        return self._key is not None and _cache.private_folder() is not None

    def _read(self) -> None:
        if self._key is not None and (content := _cache.read(self._key)) is not None:
            with suppress(Exception):
                self._entry = entry = _Entry(*pickle.loads(content))
                self._results = entry.results

    def _load(self) -> bool:
        """Whatever goes wrong here, compiling again mends it."""
        entry, self._entry = self._entry, None
        if entry is None:
            return False
        with suppress(Exception):
            if entry.calls_lapack:
                # Tracing would have started LAPACK. Without that, the program crashes.
                import_module("jaxlib.lapack").prepare_lapack_call("potrf_ffi", np.float64)
            self.memory, self._calls_lapack = entry.memory, entry.calls_lapack
            self._is_untried = True
            self._run = serialize_executable.deserialize_and_load(
                *entry.serialised, backend=self._device.client, execution_devices=[self._device]
            )
        return self._run is not None

    def _trace(self) -> None:
        def flat(*leaves: Any) -> PyTree:
            return self._function(*jax.tree.unflatten(self._tree, leaves))

        if self._is_kept:
            # What JAX's own cache supplies cannot be saved whole again, so it must not know this.
            flat.__name__ = f"kept_{uuid4().hex}"
        with jax.enable_x64(self._in_float64), jax.default_device(self._device), _no_collection():
            traced = compiled(flat).trace(*self._shapes)
            self._lowered = traced.lower()
        self._options = _IN_LONG_LOOPS if _IN_LONG_LOOPS and _has_long_loop(traced.jaxpr) else {}
        self._results = jax.tree.map(
            lambda info: jax.ShapeDtypeStruct(info.shape, info.dtype), self._lowered.out_info
        )

    def _compile(self) -> None:
        if self._lowered is None:
            self._trace()
        with jax.enable_x64(self._in_float64), jax.default_device(self._device):
            program = self._lowered.compile(self._options)
        self._calls_lapack = "lapack_" in self._lowered.as_text()
        plan = program.memory_analysis()
        self.memory = plan.temp_size_in_bytes + plan.output_size_in_bytes + 1 if plan else 2e9
        if self._key is not None and self._is_kept:
            with suppress(Exception):
                serialised = serialize_executable.serialize(program)
                entry = serialised, self._results, self.memory, self._calls_lapack
                _cache.write(self._key, pickle.dumps(entry))
        self._run, self._lowered, self._is_untried = program, None, False


class Program:
    """A pure function of pytrees. It runs in float64, and returns NumPy's arrays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.__doc__ = function, function.__doc__
        self._executables: dict[Any, Executable] = {}

    def __call__(self, *arguments: Any) -> PyTree:
        with jax.enable_x64():
            return jax.tree.map(np.asarray, self.executable(*arguments)(*arguments))

    def executable(self, *arguments: Any) -> Executable:
        """For the caller's precision and device. Shapes may stand for the arguments' arrays."""
        leaves, tree = jax.tree.flatten(arguments)
        device = _default_device()
        key = tree, _forms(leaves), device, jax.enable_x64.value, is_parallel(device.platform)
        if key not in self._executables:
            self._executables.setdefault(key, Executable(self.function, arguments, device))
        return self._executables[key]


@contextmanager
def _no_collection() -> Iterator[None]:
    """Tracing makes many objects that stay, and scanning them for garbage takes a third of it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _default_device() -> Any:
    device = jax.default_device.value
    return device if hasattr(device, "id") else jax.local_devices(backend=default_platform())[0]


def _forms(leaves: list[Any]) -> tuple[tuple[tuple[int, ...], Any], ...]:
    arrays = (leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves)
    return tuple((array.shape, array.dtype) for array in arrays)


def _has_long_loop(jaxpr: Any) -> bool:
    # A process that only loads programs is spared this import.
    subjaxprs = import_module("jax.extend.core").subjaxprs
    scans = (equation for equation in jaxpr.eqns if equation.primitive.name == "scan")
    is_long = any(scan.params["length"] >= LONG_LOOP for scan in scans)
    return is_long or any(map(_has_long_loop, subjaxprs(jaxpr)))
