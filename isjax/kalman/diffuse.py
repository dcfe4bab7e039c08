"""The exact diffuse start: a regression of the innovations on the initial values' effects.

The rank of that regression is judged once, on all the data, so neither a late first observation
nor nearly collinear early ones disturb the likelihood or the smoother.

This is the augmented filter of de Jong (1991): section 5.7 of Durbin and Koopman (2012).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from isjax._numerics.small import dot, fold, in_every_batch, outer
from isjax.kalman.model import Model
from isjax.kalman.recursions import Updates
from isjax.kalman.scalars import between, masked, rounding

# Below this many products, LAPACK's QR takes no time to speak of.
_LEAST_WORK_FOR_CHOLESKY = 200_000


class DiffuseRegression(NamedTuple):
    """The unknowns of the start are N(shift, root root'), given all the data."""

    shift: Float[Array, "unknowns sets"]
    root: Float[Array, "unknowns unknowns"]
    residuals: Float[Array, "rows sets"]
    log_det_root: Float[Array, ""]
    # Whether the diffuse regressors have full rank.
    identified: Bool[Array, ""]
    # The R of the diffuse regressors' QR, in units of what is negligible in each column.
    triangle: Float[Array, "diffuse diffuse"]


def collinear() -> float:
    """A regressor of which the others leave less than this share tells nothing new."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.65


def proper_covariance(model: Model) -> Float[Array, "states states"]:
    return masked(between(~jnp.array(model.diffuse)), model.initial_covariance)


def regress(updates: Updates, flat: int) -> DiffuseRegression:
    """Least squares on the unknowns' columns of the standardised innovations.

    The first `flat` unknowns are diffuse. Any others are standard normal, and each adds a row.
    """
    rows = _standardised(updates).reshape(updates.variances.size, -1)
    count, columns = updates.effect_terms.shape[-1], rows.shape[1]
    if count == 0:
        empty = jnp.zeros((0, 0))
        return DiffuseRegression(rows[:0], empty, rows, jnp.zeros(()), jnp.array(True), empty)
    rows = jnp.vstack([rows, jnp.eye(columns)[columns - count + flat :]])
    targets, regressors = rows[:, :-count], rows[:, -count:]
    # QR only preconditions the normal equations, so it needs no derivative.
    padded = jnp.pad(regressors, [(0, max(count - len(rows), 0)), (0, 0)])
    triangle = _triangle(jax.lax.stop_gradient(padded))
    inverse = solve_triangular(triangle, jnp.eye(count))
    basis = regressors @ inverse
    factor = jnp.linalg.cholesky(basis.T @ basis)
    correction = solve_triangular(factor, jnp.eye(count), lower=True).T
    weights = correction @ (correction.T @ (basis.T @ targets))
    log_det = -jnp.log(jnp.abs(jnp.diag(triangle) * jnp.diag(factor))).sum()
    residuals = targets - basis @ weights
    floors, block = jnp.sqrt(_negligible(updates).sum(axis=(0, 1)))[:flat], np.s_[:flat, :flat]
    # A NaN in the inverse is a zero pivot, unless the filter overflowed.
    identified = (floors[:, None] * jnp.abs(inverse[block]) < 1).all() | ~jnp.isfinite(floors).all()
    relative = triangle[block] / jnp.where(floors > 0, floors, 1)[None]
    shift, root = -inverse @ weights, inverse @ correction
    return DiffuseRegression(shift, root, residuals, log_det, identified, relative)


def _triangle(regressors: Float[Array, "rows count"]) -> Float[Array, "count count"]:
    """The R of their QR. Cholesky's factor is as good if they are far from collinear."""
    rows, count = regressors.shape

    def by_reflections() -> Array:
        return jnp.linalg.qr(regressors, mode="r")

    if rows * count**2 < _LEAST_WORK_FOR_CHOLESKY:
        return by_reflections()
    products = regressors.T @ regressors
    triangle = jnp.linalg.cholesky(products).T
    inflation = jnp.diag(products)[:, None] * solve_triangular(triangle, jnp.eye(count)) ** 2
    is_accurate = inflation.sum() < jnp.finfo(triangle.dtype).eps ** -0.6
    return jax.lax.cond(in_every_batch(is_accurate), lambda: triangle, by_reflections)


def running_regression(
    updates: Updates, diffuse: int
) -> tuple[Float[Array, "steps d"], Float[Array, "steps d d"], Bool[Array, "steps d"]]:
    """Shift and root before the first period and after each, and which columns are still flat.

    A flat column of the root is a direction that the data so far say nothing about. The unknowns
    after the first `diffuse` are standard normal.
    """
    rows = _standardised(updates)
    count = rows.shape[-1] - 1
    units = jnp.eye(count + 1)[1:]

    def rotate(row: Array, item: tuple[Array, ...]) -> tuple[Array, Array]:
        stored, unit, floor = item
        old, new = dot(unit, stored), dot(unit, row)
        skip = (old == 0) & (new**2 <= floor)
        length = jnp.sqrt(jnp.where(skip, 1, old**2 + new**2))
        cosine, sine = jnp.where(skip, 1, old / length), jnp.where(skip, 0, new / length)
        return (cosine * row - sine * stored) * (1 - unit), cosine * stored + sine * row

    def add_row(carry: tuple[Array, Array], item: tuple[Array, Array]) -> tuple[Any, Array]:
        row, floors = item[0], carry[1] + item[1]
        triangle = jax.lax.scan(rotate, row, (carry[0], units, floors))[1]
        return (triangle, floors), triangle

    prior, series = units.at[:diffuse].set(0), rows.shape[1]
    items = rows.reshape(-1, count + 1), _negligible(updates).reshape(-1, count)
    triangles = jax.lax.scan(add_row, (prior, jnp.zeros(count)), items)[1]
    triangles = jnp.concatenate([prior[None], triangles[series - 1 :: series]])
    flat = jnp.diagonal(triangles[..., 1:], axis1=1, axis2=2) == 0
    roots = jax.vmap(_invert)(triangles[..., 1:] + flat[..., None] * jnp.eye(count)[None])
    return -(roots @ triangles[..., :1])[..., 0], roots, flat


def _invert(triangle: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """Back substitution, elementwise because it is mapped over time."""

    def substitute(inverse: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        row, unit = item
        return inverse + outer(unit, (unit - dot(row, inverse)) / dot(unit, row)), None

    items = triangle, jnp.eye(len(triangle))
    return fold(substitute, jnp.zeros_like(triangle), items, reverse=True)[0]


def _negligible(updates: Updates) -> Float[Array, "time series unknowns"]:
    """Each row's share of the sum of squares below which a regressor counts as zero."""
    innovations, variances, _, _, terms = jax.lax.stop_gradient(updates)
    effects = innovations[..., -terms.shape[-1] :]
    return ((collinear() * effects) ** 2 + (rounding() * terms) ** 2) / variances[..., None]


def _standardised(updates: Updates) -> Float[Array, "time series columns"]:
    return updates.innovations / jnp.sqrt(updates.variances)[..., None]
