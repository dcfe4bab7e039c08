"""The states of a Gaussian model, from the Kalman filter and smoothers."""

from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax import kalman
from isjax._numerics.programs import Program, Static
from isjax._numerics.seeds import Use
from isjax._numerics.threads import thread_pool
from isjax.kalman.model import varies
from isjax.models.base import SeriesModel
from isjax.models.compact import Inputs
from isjax.models.linear.process import root_of
from isjax.models.process import Named, States
from isjax.parameters.declaration import flattened
from isjax.results import bands
from isjax.results.bands import ISLANDS, Summaries
from isjax.results.states.base import ALL_ROWS, StateEstimator
from isjax.results.states.quantities import Of, Quantity, require_every_period
from isjax.status import Status


class KalmanStates(StateEstimator):
    """Everything but a user's function is linear in the states, and takes no draws."""

    def smoothed(self, of: Of, level: float) -> Summaries:
        if callable(of):
            return super().smoothed(of, level)
        mean, covariance = map(np.asarray, run_on(_smooth, self.model, self.params)[:2])
        return _linear(Quantity(self.process, of), mean, covariance, ALL_ROWS, level)

    def forecast(self, extended: SeriesModel, of: Of, level: float) -> Summaries:
        if callable(of):
            return super().forecast(extended, of, level)
        process, rows = extended.process(self.params), slice(self.process.length, None)
        mean, covariance = (moment[rows] for moment in run_on(_smooth, extended, self.params)[:2])
        if of != "observation":
            return _linear(Quantity(process, of), mean, covariance, rows, level)
        signals = _linear(Quantity(process, "signal"), mean, covariance, rows, level)
        noise = Quantity(process, "volatility")(mean[..., None], rows)
        return {
            name: bands.of_normal(table[:, 0], np.hypot(table[:, 1], noise[name][:, 0]), level)
            for name, table in signals.items()
        }

    def filtered(self, of: Of, level: float) -> Summaries:
        result, quantity = run_on(_filter, self.model, self.params), Quantity(self.process, of)
        is_flat = np.isinf(np.diagonal(result.filtered_covariance, axis1=1, axis2=2))
        mean = np.where(is_flat, 0, result.filtered_mean)
        covariance = np.nan_to_num(result.filtered_covariance, posinf=0)
        if callable(of):
            root = root_of(covariance)

            def run(number: int) -> Named:
                normals = self.rng(1 + number).normal(size=(mean.shape[1], self.draws))
                values = quantity(mean[..., None] + root @ normals, ALL_ROWS)
                return require_every_period(values, len(mean))

            with thread_pool() as pool:
                tables = bands.of_islands(run, level, pool)
        else:
            tables = _linear(quantity, mean, covariance, ALL_ROWS, level)
        exposed = quantity.exposed(mean, is_flat * (1 + self.rng(0).random(mean.shape)), ALL_ROWS)
        return {
            name: np.where(exposed[name][:, None], np.nan, table) for name, table in tables.items()
        }

    def tails(self) -> Float[np.ndarray, "time series 3"]:
        result = run_on(_filter, self.model, self.params)
        variances = np.diagonal(result.innovation_covariance, axis1=1, axis2=2)
        scores = result.innovation / np.sqrt(variances)
        from scipy.special import ndtr  # It is slow to load, and a fit has no use for it.

        return np.stack([ndtr(scores), ndtr(-scores), 0 * scores], axis=-1)

    def log_densities(self) -> Float[np.ndarray, "time 2"]:
        result = run_on(_filter, self.model, self.params)
        seen = self.model.observations().notna().to_numpy()
        errors, identity = np.where(seen, result.innovation, 0), np.eye(seen.shape[1])
        covariances = np.where(
            seen[:, None] & seen[..., None], result.innovation_covariance, identity
        )
        known = seen.any(axis=1) & np.isfinite(errors.sum(axis=1) + covariances.sum(axis=(1, 2)))
        errors, covariances = errors[known, :, None], covariances[known]
        distances = (errors * np.linalg.solve(covariances, errors)).sum(axis=(1, 2))
        constants = seen[known].sum(axis=1) * np.log(2 * np.pi) + np.linalg.slogdet(covariances)[1]
        table = np.full((len(seen), 2), np.nan)
        table[known] = np.outer(-(constants + distances) / 2, [1, 0])
        return table + 0.0

    def paths(self) -> Callable[[int], States]:
        arguments = _paths, self.model, self.params, self.seed
        return lambda number: run_on(*arguments, number, Static(self.draws)).states

    def following(self) -> Callable[[int], Float[np.ndarray, "m draws"]]:
        mean, covariance = (moment[-1] for moment in run_on(_smooth, self.model, self.params)[:2])
        matrices = cast(Any, self.process).matrices
        drift, transition, loading = (
            getattr(matrices, name)[-1] if varies(matrices, name) else getattr(matrices, name)
            for name in ("drift", "transition", "loading")
        )
        root = np.hstack([transition @ root_of(covariance), loading])

        def run(number: int) -> np.ndarray:
            normals = self.rng(1 + ISLANDS + number).normal(size=(root.shape[1], self.draws))
            return (drift + transition @ mean)[:, None] + root @ normals

        return run


def _linear(
    quantity: Quantity,
    mean: Float[np.ndarray, "rows m"],
    covariance: Float[np.ndarray, "rows m m"],
    rows: slice,
    level: float,
) -> Summaries:
    moved = quantity(np.concatenate([0 * mean[..., None], root_of(covariance)], axis=2), rows)
    sds = {name: np.linalg.norm(values - values[:, :1], axis=1) for name, values in moved.items()}
    means = quantity(mean[..., None], rows)
    return {name: bands.of_normal(values[:, 0], sds[name], level) for name, values in means.items()}


def run_on(program: Program, model: SeriesModel, params: dict[str, Any], *others: Any) -> Any:
    """On the compact form. Whatever has its padded length on the first axis is cut back."""
    inputs = model.compact().inputs(0, flattened(model.parameters, params))
    result, length = program(inputs, *others), len(model.observations())
    if result.status != Status.OK:
        with jax.enable_x64():
            model.explain(params)
        raise ValueError(Status(int(result.status)).message)
    return jax.tree.map(lambda rows: rows[:length] if rows.ndim else rows, result)


def _gaussian(inputs: Inputs) -> tuple[kalman.Model, Array]:
    model, params = inputs.at()
    return model.gaussian(params)


@Program
def _smooth(inputs: Inputs) -> kalman.Smoothed:
    return kalman.smooth(*_gaussian(inputs))


@Program
def _filter(inputs: Inputs) -> kalman.Filtered:
    return kalman.filter(*_gaussian(inputs))


@Program
def _paths(inputs: Inputs, seed: Array, number: Array, draws: Static[int]) -> Any:
    key = Use.ISLAND.key(seed, number)
    paths = kalman.simulation_smoother(*_gaussian(inputs), key, draws.value)
    return paths._replace(states=jnp.moveaxis(paths.states, 0, -1), signals=jnp.zeros(()))
