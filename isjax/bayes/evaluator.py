"""The posterior density at many positions, on all cores."""

from concurrent.futures import Executor
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from isjax._numerics.batches import Batched, LazyRows, Spread
from isjax._numerics.threads import in_float64, thread_pool
from isjax.bayes.quadrature import Integrator, exact_logliks
from isjax.bayes.request import Stage, key_of
from isjax.bayes.target import Target
from isjax.inference.mixture import Positions
from isjax.likelihood.compiled import CompiledLikelihood
from isjax.likelihood.unbiased import Estimator
from isjax.methods.hermite import Hermite
from isjax.parameters.coordinates import constrain
from isjax.parameters.declaration import Params


class Evaluator:
    """All but the likelihood is in NumPy, so other priors and fixed values compile nothing."""

    def __init__(
        self, target: Target, seed: int, pool: Executor, distributed: bool = False
    ) -> None:
        self.target, self.seed, self.pool = target, seed, pool
        self.stop, self.spread = Event(), Spread(distributed=distributed)
        # It is set once the run is known to take quadrature.
        self.integrator: Integrator | None = None

    def params(self, positions: Positions) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Those of the standardised form, with their log priors."""
        params, log_priors, _ = self.target._constrained(positions.T)
        return {name: np.transpose(values) for name, values in params.items()}, log_priors

    def entries(self, positions: Positions) -> Float[np.ndarray, "draws entries"]:
        """Those of the standardised form, at the positions that the prior allows."""
        params, log_priors = self.params(positions)
        return self.target._coordinates.flatten(params, (len(positions),))[log_priors > -np.inf]

    def integrate_near(self, method: Hermite, anchor: Float[np.ndarray, " entries"]) -> Integrator:
        self.integrator = Integrator(self.target._inner, method, anchor)
        return self.integrator

    @np.errstate(all="ignore")
    def user_entries(self, positions: Positions) -> Float[np.ndarray, "draws entries"]:
        coordinates = self.target._coordinates
        params = self.target._standard.to_user(constrain(coordinates, positions.T)[0])
        return coordinates.flatten({k: v.T for k, v in params.items()}, (len(positions),))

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
        values[places] += self._map(estimator, params, places, stage, numbers).sum(axis=1)
        return np.where(values < np.inf, values, np.nan)

    def compile(self, estimator: Estimator) -> None:
        self.log_densities(estimator, self.target.position()[None], Stage.PILOT, np.zeros(1, int))

    def by_unit(
        self, estimator: Estimator, positions: Positions, stage: Stage
    ) -> Float[np.ndarray, "draws units"]:
        numbers = np.arange(len(positions))
        return self._map(estimator, self.params(positions)[0], numbers, stage, numbers)

    @in_float64
    def unevenness(self, estimator: Estimator, positions: Positions) -> np.ndarray:
        """`Estimator.unevenness` at each position."""
        params = self.params(positions)[0]
        rows = [(np.int64(i), {k: v[i] for k, v in params.items()}) for i in range(len(positions))]
        return _unevenness((estimator, np.int64(self.seed)), rows, self.spread)

    @cached_property
    def _exact(self) -> CompiledLikelihood:
        """That of a Gaussian model."""
        target = self.target
        likelihood = CompiledLikelihood(target._inner, target._method, 0)
        with thread_pool() as pool:
            likelihood.prepare(target._entries, None, pool)
        return likelihood

    @in_float64
    def _map(
        self,
        estimator: Estimator,
        params: dict[str, np.ndarray],
        places: np.ndarray,
        stage: Stage,
        numbers: np.ndarray,
    ) -> Float[np.ndarray, "draws parts"]:
        """The parts are the units if they have their own particles, and otherwise the whole."""

        def row(i: int) -> tuple[Any, Any]:
            return numbers[places[i]], {k: v[places[i]] for k, v in params.items()}

        if not len(places):
            return np.zeros((0, 1))
        method = estimator.method
        if estimator.model.is_exact or isinstance(method, Hermite):
            entries = self.target._coordinates.flatten(params, (len(numbers),))[places]
            if not isinstance(method, Hermite):
                return exact_logliks(self._exact, entries, self.spread)[:, None]
            assert self.integrator
            assert method.nodes
            return self.integrator.logliks(entries, method.nodes, self.spread)[:, None]
        shared = estimator, np.int64(self.seed), np.int64(stage.value)
        return _estimates(shared, LazyRows(row, len(places)), self.spread)


@Batched
def _estimates(shared: tuple[Estimator, Array, Array], row: tuple[Array, Params]) -> Array:
    (estimator, seed, stage), (number, params) = shared, row
    key = key_of(seed, stage, number)
    if estimator.blocks is None or estimator.limits is not None:
        return estimator(params, key)[None]
    return estimator.by_unit(params, key, 0, estimator.model.chunk_count)


@Batched
def _unevenness(shared: tuple[Estimator, Array], row: tuple[Array, Params]) -> Array:
    return shared[0].unevenness(row[1], key_of(shared[1], Stage.PILOT, row[0]))
