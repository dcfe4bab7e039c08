"""The loops over time, for a proper prior.

Means have columns that share one covariance: first one for each data set, then one for each
unknown of the start, such as a diffuse state, which follows the effect of a unit change in it
(de Jong's augmented filter). Covariances are updated as sums of squares, so that rounding in a
gain cannot make them indefinite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from isjax._numerics import parallel
from isjax._numerics.small import by_period, computed_once, dot, fold, matmul, outer
from isjax.kalman.model import Model
from isjax.kalman.products import diagonal, inner, sandwich
from isjax.kalman.scalars import Scalars, symmetric


class Moments(NamedTuple):
    means: Float[Array, "*time states columns"]
    covariance: Float[Array, "*time states states"]


class Updates(NamedTuple):
    """What each scalar observation did."""

    innovations: Float[Array, "*time series columns"]
    # Of the innovations.
    variances: Float[Array, "*time series"]
    # The likelihood does without them.
    gains: Float[Array, "*time series states"] | None
    # The size of the terms behind each variance, to tell a zero from rounding.
    variance_terms: Float[Array, "*time series"]
    # The same for the effect of each unknown of the start.
    effect_terms: Float[Array, "*time series unknowns"]


class Pass(NamedTuple):
    predicted: Moments
    filtered: Moments
    updates: Updates


def forward(
    model: Model, scalars: Scalars, start: Moments, drift: Float[Array, "*time states sets"]
) -> Pass:
    """The Kalman filter: section 4.3 of Durbin and Koopman (2012).

    In parallel, it is the scan of Sarkka and Garcia-Fernandez (2021).
    """
    sets = drift.shape[-1]

    def widened(array: Array) -> Array:
        return jnp.pad(array, [(0, 0), (0, start.means.shape[1] - sets)])

    def step(predicted: Moments, matrices: list[Array], scalars: Scalars) -> tuple[Moments, Pass]:
        transposed, shocks, drift = matrices
        scalars = scalars._replace(values=widened(scalars.values))
        filtered, (innovations, variances, gains) = fold(_update, predicted, scalars)
        following = Moments(
            inner(transposed, filtered.means) + widened(drift),
            symmetric(sandwich(transposed, filtered.covariance) + shocks),
        )
        (means, covariance), design = jax.lax.stop_gradient((predicted, scalars.design))
        terms = (
            dot(diagonal(covariance), design.T**2),
            matmul(jnp.abs(design), jnp.abs(means[:, sets:])),
        )
        return following, Pass(predicted, filtered, Updates(innovations, variances, gains, *terms))

    # Otherwise XLA moves the transposition into the loop, and reads the matrix with a stride.
    transposed = computed_once(model.transition.mT)
    matrices = [transposed, shock_covariance(model), drift]
    if not parallel.is_parallel():
        return scan_with(step, start, matrices, scalars)
    each = [
        jnp.broadcast_to(matrix, (len(scalars.values), *matrix.shape[-2:])) for matrix in matrices
    ]
    moves = parallel.Affine(each[0].mT, jax.vmap(widened)(each[2]), each[1])
    wide = scalars._replace(values=jax.vmap(widened)(scalars.values))

    def at_once() -> Pass:
        after = parallel.prefixes(_stretches(start, moves, wide)[0]).law.then(moves)
        predicted = jax.tree.map(
            by_period, start, Moments(after.shift, cast(Array, after.covariance))
        )
        return jax.vmap(step)(predicted, each, scalars)[1]

    # A value that the state before determines has no such form.
    variances = _stretches(*jax.lax.stop_gradient((start, moves, wide)))[1]
    floor = jnp.finfo(variances.dtype).eps ** 0.5 * variances[1:].max(initial=0)
    is_noisy = variances.min() > floor
    return jax.lax.cond(is_noisy, at_once, lambda: scan_with(step, start, matrices, scalars))


def _stretches(
    start: Moments, moves: parallel.Affine, scalars: Scalars
) -> tuple[parallel.Stretch, Float[Array, "time series"]]:
    """Each period given the state before it, which is as many more columns of the means."""
    size = len(start.covariance)

    def one(move: parallel.Affine, scalars: Scalars) -> tuple[parallel.Stretch, Array]:
        given = Moments(jnp.hstack([move.matrix, move.shift]), cast(Array, move.covariance))
        scalars = scalars._replace(values=jnp.pad(scalars.values, [(0, 0), (size, 0)]))
        (means, covariance), (innovations, variances, _) = fold(_update, given, scalars)
        products = matmul(innovations[:, :size].T, innovations / variances[:, None])
        law = parallel.Affine(means[:, :size], means[:, size:], covariance)
        return parallel.Stretch(law, -products[:, size:], products[:, :size]), variances

    first = parallel.Affine(jnp.zeros_like(start.covariance), *start)
    return jax.vmap(one)(jax.tree.map(by_period, first, moves), scalars)


def _update(moments: Moments, scalar: Scalars) -> tuple[Moments, tuple[Array, Array, Array]]:
    value, row, noise = scalar
    cross = dot(row, moments.covariance)
    variance = dot(row, cross) + noise
    gain = cross / variance
    innovation = value - dot(row, moments.means)
    # Joseph's form, (I - k z') P (I - z k') + h k k', without a matrix product.
    half = moments.covariance - outer(cross, gain)
    covariance = half - outer(gain, dot(row, half) - noise * gain)
    updated = Moments(moments.means + outer(gain, innovation), covariance)
    return updated, (innovation, variance, gain)


def smoothed_means(
    model: Model, scalars: Scalars, run: Pass
) -> Float[Array, "time states columns"]:
    """The state smoother: section 4.4 of Durbin and Koopman (2012)."""

    def undo(score: Array, item: tuple[Array, Updates]) -> tuple[Array, None]:
        row, (innovation, variance, gain, *_) = item
        return score + outer(row, innovation / variance - dot(cast(Array, gain), score)), None

    def step(score: Array, matrices: list[Array], item: Any) -> tuple[Array, Array]:
        filtered, updates = item
        score = inner(matrices[0], score)
        means = filtered.means + matmul(filtered.covariance, score)
        return fold(undo, score, updates, reverse=True)[0], means

    items = run.filtered, (scalars.design, run.updates)
    return scan_with(step, jnp.zeros_like(run.filtered.means[0]), [model.transition], items, True)


def smoothed_covariances(
    model: Model, scalars: Scalars, run: Pass
) -> Float[Array, "time states states"]:
    """The score of later data is N times the filter's error, plus independent noise of variance W.

    So the usual P - P N P equals (I - P N) P (I - P N)' + P W P, in which nothing is subtracted.
    """

    def undo(carry: tuple[Array, Array], item: tuple[Any, ...]) -> tuple[Any, None]:
        slope, scatter = carry
        row, noise, (_, variance, gain, *_) = item

        def back(array: Array) -> Array:
            return array - outer(row, dot(gain, array))

        exposure = row / variance - back(dot(gain, slope))
        slope = back(back(slope).T) + outer(row, row / variance)
        return (slope, back(back(scatter).T) + noise * outer(exposure, exposure)), None

    def step(carry: tuple[Array, Array], matrices: list[Array], item: Any) -> tuple[Any, Array]:
        (slope, scatter), (transition, shocks), (filtered, updates) = carry, matrices, item
        scatter = symmetric(sandwich(transition, scatter + sandwich(slope, shocks)))
        slope = symmetric(sandwich(transition, slope))
        kept = jnp.eye(len(slope)) - inner(slope, filtered)
        covariance = sandwich(kept, filtered) + sandwich(filtered, scatter)
        return fold(undo, (slope, scatter), updates, reverse=True)[0], covariance

    zero = jnp.zeros_like(model.initial_covariance)
    items = run.filtered.covariance, (scalars.design, scalars.variances, run.updates)
    return scan_with(step, (zero, zero), [model.transition, shock_covariance(model)], items, True)


def shock_covariance(model: Model) -> Float[Array, "*time states states"]:
    return model.loading @ model.loading.mT


def scan_with(
    step: Callable[[Any, list[Array], Any], tuple[Any, Any]],
    carry: PyTree,
    matrices: list[Array],
    items: PyTree,
    reverse: bool = False,
) -> Any:
    """The outputs of a scan whose matrices may each be constant or have a time axis."""

    def body(carry: PyTree, sliced: Any) -> tuple[Any, Any]:
        now, item = sliced
        current = [a if b is None else b for a, b in zip(matrices, now, strict=True)]
        return step(carry, current, item)

    varying = [matrix if matrix.ndim == 3 else None for matrix in matrices]
    return jax.lax.scan(body, carry, (varying, items), reverse=reverse)[1]
