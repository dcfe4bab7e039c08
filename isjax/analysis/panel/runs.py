"""The compiled programs of a panel. Each takes one chunk, and the cores share the chunks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree
from scipy.special import softmax

from isjax.analysis.islands import ISLANDS
from isjax.analysis.threads import Use, compiled, in_float64, thread_pool
from isjax.likelihood import weights
from isjax.likelihood.methods import SPDK, ImportanceSampling
from isjax.likelihood.panel import Proposed, for_each_unit, panel_method
from isjax.models.panel.base import Chunk, Drawn, PanelModel
from isjax.models.parameters import Params

# The draws in one run of the program that serves all that follows the search.
BLOCK = 256


class Seeds(NamedTuple):
    """The blocks of one replicate continue each other's draws."""

    seed: int
    replicate: int
    block: int
    chunk: int = 0

    def key(self, use: Use) -> Array:
        return jax.random.fold_in(use.key(self.seed, self.replicate), self.chunk)


class Examined(NamedTuple):
    """One block of draws by the model's default method, and what needs no draws."""

    logliks: Float[Array, " units"]
    laplace: Float[Array, " units"]
    ess: Float[Array, " units"]
    status: Int[Array, " units"]


class Runs:
    """Results are NumPy's, in the order of the units."""

    def __init__(self, model: PanelModel, seed: int) -> None:
        self.model, self.seed = model, seed
        # The programs are handed one chunk, so the model goes in without its data.
        self._bare = replace(model, chunks=None, places=None)  # type: ignore[type-var]
        self._method = replace(panel_method(model, None), draws=BLOCK)

    def scores(
        self, params: Params, method: ImportanceSampling | None, replicate: int, block: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
        """Each unit's log-likelihood, gradient and status; by Laplace if there is no method."""
        seeds = Seeds(self.seed, replicate, block)
        return self._by_unit(lambda number: self._run(_scores, number, params, seeds, method))

    def examine(self, params: Params, replicate: int, block: int) -> Examined:
        seeds = Seeds(self.seed, replicate, block)
        return self._by_unit(
            lambda number: self._run(_examine, number, params, seeds, self._method)[0]
        )

    def posterior(self, params: dict[str, Any], draws: int) -> Iterator[Drawn]:
        """Chunk after chunk. The draws are `ISLANDS` independent replicates, side by side."""
        blocks = math.ceil(draws / (ISLANDS * BLOCK))
        seeds = [Seeds(self.seed, r, block) for r in range(ISLANDS) for block in range(blocks)]
        with thread_pool() as pool:
            for number in range(self.model.chunk_count):

                def run(own: Seeds, number: int = number) -> PyTree:
                    return self._run(_examine, number, params, own, self._method)[1:]

                parts = zip(*pool.map(run, seeds), strict=True)
                log_weights, values = (np.concatenate(own, axis=-1) for own in parts)
                yield self.model.drawn(number, params, softmax(log_weights, axis=1), values)

    def block(self, number: int, params: dict[str, Any], replicate: int) -> Drawn:
        """One block of draws for one chunk."""
        seeds = Seeds(self.seed, replicate, 0)
        _, log_weights, values = self._run(_examine, number, params, seeds, self._method)
        return self.model.drawn(number, params, softmax(log_weights, axis=1), values)

    def compile_examine(self, params: Params) -> None:
        self._run(_examine, 0, params, Seeds(self.seed, 0, 0), self._method)

    @cached_property
    def _chunks(self) -> list[Chunk]:
        with jax.enable_x64():
            return [
                jax.device_put(jax.tree.map(lambda own, i=i: own[i], self.model.chunks))
                for i in range(self.model.chunk_count)
            ]

    @in_float64
    def _run(self, program: Any, number: int, params: Params, seeds: Seeds, method: Any) -> PyTree:
        seeds = seeds._replace(chunk=number)
        return jax.device_get(program(self._bare, self._chunks[number], params, seeds, method))

    def _by_unit(self, run: Callable[[int], PyTree]) -> PyTree:
        if (count := self.model.chunk_count) == 1:
            results = [run(0)]
        else:
            with thread_pool() as pool:
                results = list(pool.map(run, range(count)))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[self.model.places], *results)


@compiled
def _scores(
    model: PanelModel, chunk: Chunk, params: Params, seeds: Seeds, method: ImportanceSampling | None
) -> tuple[Array, Params, Array]:
    def total(copies: Params) -> tuple[Array, tuple[Array, Array]]:
        proposed = Proposed.of(model, chunk, copies, method or SPDK(), Use.PROPOSAL.key(seeds.seed))
        if method is None:
            values = proposed.at_centre()
        else:
            values = proposed.logliks(proposed.weigh(seeds.key(Use.SEARCH), seeds.block)[0])
        return values.sum(), (values, proposed.status)

    scores, (values, status) = jax.grad(total, has_aux=True)(for_each_unit(params, chunk))
    return values, scores, jax.numpy.broadcast_to(status, values.shape)


@compiled
def _examine(
    model: PanelModel, chunk: Chunk, params: Params, seeds: Seeds, method: ImportanceSampling
) -> tuple[Examined, Array, Array]:
    arguments, key = (model, chunk, for_each_unit(params, chunk)), Use.PROPOSAL.key(seeds.seed)
    proposed = Proposed.of(*arguments, method, key)
    log_weights, values = proposed.weigh(seeds.key(Use.ISLAND), seeds.block)
    laplace = proposed if isinstance(method, SPDK) else Proposed.of(*arguments, SPDK(), key)
    logliks, sizes = proposed.logliks(log_weights), jax.vmap(weights.effective_size)(log_weights)
    status = jax.numpy.broadcast_to(proposed.status, logliks.shape)
    return Examined(logliks, laplace.at_centre(), sizes, status), log_weights, values
