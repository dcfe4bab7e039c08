"""Timing in turns, so that a machine whose speed drifts treats all contenders alike."""

import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from shutil import which

import jax
import numpy as np


class Contender:
    def __init__(self):
        self.values, self.times = [], []

    @property
    def seconds(self):
        return np.median(self.times)

    @property
    def variance(self):
        return np.var(self.values, ddof=1)


class Compiled(Contender):
    """`function(params, model, key)`, whose first output is a log-likelihood."""

    def __init__(self, function, params, model):
        super().__init__()
        self.arguments = jax.device_put(({k: np.asarray(v) for k, v in params.items()}, model))
        start = time.perf_counter()
        self.program = jax.jit(function).lower(*self.arguments, jax.random.key(0)).compile()
        self.compile_seconds = time.perf_counter() - start
        self.megabytes = self.program.memory_analysis().temp_size_in_bytes / 1e6

    def run(self, count):
        for key in [jax.random.key(len(self.values) + i) for i in range(count)]:
            start = time.perf_counter()
            result = jax.block_until_ready(self.program(*self.arguments, key))
            self.times.append(time.perf_counter() - start)
            self.values.append(float(jax.tree.leaves(result)[0]))


class Bssm:
    """A running R process. It also supplies the pound/dollar returns that bssm ships."""

    def __init__(self, process, version, folder):
        self.process, self.version, self.folder = process, version, Path(folder)
        self.pound_dollar = np.array(self.read())

    def read(self):
        return [float(word) for word in self.process.stdout.readline().split()]


class PsiFilter(Contender):
    def __init__(self, peer, returns, params):
        super().__init__()
        self.peer, self.params, self.file = peer, params, peer.folder / f"{id(self)}.txt"
        np.savetxt(self.file, returns)

    def run(self, count):
        given = [self.params[name] for name in ("c", "phi", "sigma")]
        request = self.file, *given, count, len(self.values)
        print(*request, sep="\t", file=self.peer.process.stdin, flush=True)
        self.values += self.peer.read()
        self.times += self.peer.read()


@contextmanager
def bssm():
    """The peer, or None if R or the package is absent."""
    if which("Rscript") is None:
        yield None
        return
    command = ["Rscript", Path(__file__).with_name("bssm_peer.R")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command, **pipes) as process:
        version = process.stdout.readline().strip()
        yield Bssm(process, version, folder) if version else None


def take_turns(contenders, runs, turns=20):
    for _ in range(turns):
        for contender in contenders:
            contender.run(max(1, runs // turns))
