"""The posterior density at many positions, on all cores."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from threading import Event
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from isjax.analysis.bayes.request import Stage, key_of
from isjax.analysis.bayes.target import Target
from isjax.analysis.threads import compiled, in_float64
from isjax.inference.bayes.mixture import Positions
from isjax.likelihood.unbiased import Estimator
from isjax.models.parameters import Params

_POSITIONS_AT_ONCE, _ESTIMATES_IN_A_TASK = 256, 4


class Evaluator:
    """The priors compile apart from the likelihood, which data of one shape then share."""

    def __init__(self, target: Target, seed: int, pool: Executor) -> None:
        self.target, self.seed, self.pool = target, seed, pool
        self.stop = Event()
        self._constrained = compiled(jax.vmap(target._with_log_prior))

    @in_float64
    def params(self, positions: Positions) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """With their log priors."""
        count, size = positions.shape
        padded = np.resize(positions, (-(-count // _POSITIONS_AT_ONCE), _POSITIONS_AT_ONCE, size))
        parts = [jax.device_get(self._constrained(own)) for own in padded]
        return jax.tree.map(lambda *own: np.concatenate(own)[:count], *parts)

    def log_densities(
        self,
        estimator: Estimator,
        positions: Positions,
        stage: Stage,
        numbers: Int[np.ndarray, " draws"],
    ) -> Float[np.ndarray, " draws"]:
        """Equal numbers give common random numbers. NaN marks a likelihood that failed."""
        params, values = self.params(positions)
        places = np.flatnonzero(values > -np.inf)
        values[places] += self._map(_estimate, estimator, params, places, stage, numbers)
        return np.where(values < np.inf, values, np.nan)

    def compile(self, estimator: Estimator) -> None:
        self.log_densities(estimator, self.target.position()[None], Stage.PILOT, np.zeros(1, int))

    def by_unit(
        self, estimator: Estimator, positions: Positions, stage: Stage
    ) -> Float[np.ndarray, "draws units"]:
        numbers = np.arange(len(positions))
        return self._map(_by_unit, estimator, self.params(positions)[0], numbers, stage, numbers)

    def _map(
        self,
        program: Any,
        estimator: Estimator,
        params: dict[str, np.ndarray],
        places: np.ndarray,
        stage: Stage,
        numbers: np.ndarray,
    ) -> np.ndarray:
        with jax.enable_x64():
            run = partial(program, jax.device_put(estimator), self.seed, stage.value)

        @in_float64
        def task(own: Iterable[int]) -> list[np.ndarray]:
            return [np.asarray(run(numbers[i], {k: v[i] for k, v in params.items()})) for i in own]

        # The first call compiles, and must not do so on every thread.
        first, *others = np.split(places, range(1, len(places), _ESTIMATES_IN_A_TASK))
        return np.array([*task(first), *(v for own in self.pool.map(task, others) for v in own)])


@compiled
def _by_unit(
    estimator: Estimator, seed: Array, stage: Array, number: Array, params: Params
) -> Array:
    return estimator.by_unit(params, key_of(seed, stage, number), 0, estimator.model.chunk_count)


@compiled
def _whole(estimator: Estimator, seed: Array, stage: Array, number: Array, params: Params) -> Array:
    return estimator(params, key_of(seed, stage, number))


def _estimate(estimator: Estimator, *arguments: Any) -> Any:
    if estimator.blocks is None:
        return _whole(estimator, *arguments)
    return np.sum(np.asarray(_by_unit(estimator, *arguments)))
