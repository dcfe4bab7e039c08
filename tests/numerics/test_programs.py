"""Programs that are kept on disk."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass

import jax
import numpy as np
import pytest
from jax.experimental import serialize_executable

from isjax import _cache
from isjax._numerics import fingerprint
from isjax._numerics.programs import Executable, Program, Static, _has_long_loop
from isjax._numerics.small import fetched, matmul, total

MATRIX = np.arange(9.0).reshape(3, 3)


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("ISJAX_CACHE", str(tmp_path / "programs"))
    return tmp_path / "programs"


@pytest.fixture
def traces(monkeypatch):
    calls, trace = [], Executable._trace
    monkeypatch.setattr(Executable, "_trace", lambda self: calls.append(trace(self)))
    return calls


def square():
    """A new `Program` knows nothing but what is on disk."""
    np.testing.assert_array_equal(Program(matmul)(MATRIX, MATRIX), MATRIX @ MATRIX)


def test_a_kept_program_loads_without_tracing(folder, traces):
    square()
    square()
    assert len(traces) == len(list(folder.iterdir())) == 1


def cut(path):
    path.write_bytes(path.read_bytes()[:1000])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def swap_with_another(path):
    Program(total)(MATRIX)
    [other] = set(path.parent.iterdir()) - {path}
    other.replace(path)


def spoil_under_a_valid_checksum(path):
    with jax.enable_x64():
        key = Program(matmul).executable(MATRIX, MATRIX)._key
    (_, *trees), *rest = pickle.loads(_cache.read(key))
    _cache.write(key, pickle.dumps(((b"no executable", *trees), *rest)))


def lose_the_machine_code(path):
    """Such an entry loads, and fails only when it runs."""
    with jax.enable_x64():
        key = (loaded := Program(matmul).executable(MATRIX, MATRIX).prepare())._key
    _, *rest = pickle.loads(_cache.read(key))
    _cache.write(key, pickle.dumps((serialize_executable.serialize(loaded._run), *rest)))


@pytest.mark.parametrize(
    "damage",
    [
        cut,
        flip_a_bit,
        swap_with_another,
        spoil_under_a_valid_checksum,
        lose_the_machine_code,
        lambda path: path.write_bytes(b""),
        lambda path: path.chmod(0o666),
    ],
)
def test_a_damaged_or_foreign_entry_is_compiled_again_and_replaced(folder, traces, damage):
    square()
    damage(*folder.iterdir())
    traces.clear()
    square()
    square()
    assert len(traces) == 1


def test_another_source_version_or_processor_has_its_own_entry(folder, traces, monkeypatch):
    square()
    parts = fingerprint._installation()
    for i in range(len(parts)):
        changed = (*parts[:i], "other", *parts[i + 1 :])
        monkeypatch.setattr(fingerprint, "_installation", lambda changed=changed: changed)
        square()
    monkeypatch.setenv("ISJAX_PARALLEL", "0")
    square()
    assert len(traces) == len(parts) + 2


@dataclass(frozen=True)
class Holder:
    factor: int


@pytest.mark.parametrize("mine", [np.sin, lambda x: x, Holder(2), object()])
def test_nothing_of_the_user_s_is_kept(folder, mine):
    Program(lambda x: x)(MATRIX)
    Program(fetched)((MATRIX, Static(mine)))
    assert not list(folder.glob("*"))
    Program(fetched)((MATRIX, Static("plain")))
    assert list(folder.glob("*"))


@pytest.mark.parametrize("kind", ["read-only", "a file", "shared", "off"])
def test_a_folder_that_cannot_be_used_costs_only_time(monkeypatch, tmp_path, traces, kind):
    home = tmp_path / "home"
    home.touch() if kind == "a file" else (home / ".cache" / "isjax").mkdir(parents=True)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("ISJAX_CACHE", "") if kind == "off" else monkeypatch.delenv("ISJAX_CACHE")
    if kind == "shared":
        (home / ".cache" / "isjax").chmod(0o777)
    if kind == "read-only":
        # The superuser ignores permissions, so the refusal is simulated.
        monkeypatch.setattr(os, "open", lambda *_: (_ for _ in ()).throw(PermissionError()))
    square()
    square()
    monkeypatch.undo()
    assert len(traces) == 2
    assert not list(tmp_path.rglob("*.program")) + list(tmp_path.rglob("*.draft"))


WORKER = """
import sys
import numpy as np
from isjax._numerics import clamp, programs

def count(self, trace=programs.Executable._trace):
    print("traced")
    trace(self)

programs.Executable._trace = count
sys.stdin.readline()
for _ in range(int(sys.argv[1])):
    # Its eigenvalues come from LAPACK, which a process that only loads has never started.
    assert abs(programs.Program(clamp.highest_moment)(np.diag([1.0, 3.0])) - 1.5) < 1e-12
    if len(sys.argv) > 2:
        for path in programs._cache.private_folder().glob("*.program"):
            path.unlink(missing_ok=True)
"""


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", WORKER, *arguments], text=True, **pipes)


def finish(*workers):
    for worker in workers:
        worker.stdin.write("\n")
        worker.stdin.flush()
    outputs = [worker.communicate() for worker in workers]
    assert [worker.returncode for worker in workers] == [0] * len(workers), outputs
    return outputs


@pytest.mark.slow
def test_two_processes_race_for_one_entry_and_a_third_loads_it(folder):
    finish(start("15", "and delete"), start("300"))
    finish(start("1"))
    assert finish(start("1")) == [("", "")]
    assert not list(folder.glob("*.draft"))


@pytest.mark.slow
def test_a_program_that_jax_has_cached_too_is_kept_whole(folder, monkeypatch, tmp_path):
    """As after an upgrade, when JAX's entry still serves and ours does not."""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    finish(start("1", "and delete"))
    finish(start("1"))
    assert finish(start("1")) == [("", "")]


@pytest.mark.parametrize(("length", "is_long"), [(4, False), (200, True)])
def test_a_loop_over_periods_is_found_inside_other_calls(length, is_long):
    def total(values):
        return jax.lax.scan(lambda carry, value: (carry + value, None), 0.0, values)[0]

    assert _has_long_loop(jax.jit(jax.jit(total)).trace(np.ones(length)).jaxpr) == is_long
