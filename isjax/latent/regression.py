"""The regression of a function on a quadratic, which every kind of EIS shares."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from isjax._numerics.hermite import product_rule
from isjax._numerics.quadratic import Moments, Quadratic
from isjax._numerics.small import computed_once, dot, matmul, root_and_whitener

NODES_ON_A_LINE, NODES_ON_A_GRID = 6, 3
MAX_POINTS = 5000


class Design(NamedTuple):
    """Points x = mean + L z, and the least-squares fit of a quadratic in z to values at them.

    `whitener` is the inverse of L. `projection` holds the coefficients that a unit value at each
    point gives, along a first axis of points.
    """

    points: Float[Array, "*time d points"]
    mean: Float[Array, "*time d"]
    whitener: Float[Array, "*time d d"]
    projection: Quadratic
    # If not, the coefficients that the points leave open are zero.
    is_regular: Any = True


def regress(
    design: Design, values: Float[Array, " points"], centre: Float[Array, " d"]
) -> Quadratic:
    """The quadratic in x - centre that fits the values best."""
    values = computed_once(values)
    standard = Quadratic(*(dot(values, part) for part in design.projection))
    return standard.composed(design.whitener).shifted(centre - design.mean)


def grid_design(moments: Moments, nodes: int | None) -> Design:
    """Hermite polynomials are orthogonal on these points, so the fit is a set of weighted sums."""
    size = moments.mean.size
    if nodes is None:
        nodes = NODES_ON_A_LINE if size == 1 else NODES_ON_A_GRID
    if nodes**size > MAX_POINTS:
        raise ValueError(
            f"Quadrature on {nodes} nodes in each of {size} dimensions needs {nodes**size:,} "
            f"points, over the limit of {MAX_POINTS:,}. Use fewer nodes, or the method EIS."
        )
    rule = product_rule(size, nodes)
    standard, weights = rule.points.T, np.exp(rule.log_weights)
    second = standard[:, :, None] * standard[:, None, :] - np.eye(size)
    projection = Quadratic(
        jnp.asarray(weights[:, None] * standard), jnp.asarray(-weights[:, None, None] * second)
    )
    root, whitener = root_and_whitener(moments.covariance)
    points = moments.mean[:, None] + matmul(root, jnp.asarray(standard.T))
    return Design(points, moments.mean, whitener, projection)


def sample_design(
    points: Float[Array, "d points"], shares: Float[Array, " points"], one_by_one: bool
) -> Design:
    """Weighted least squares. Standardising keeps the normal equations well conditioned.

    A sum of functions of each component, `one_by_one`, needs no products of two.
    """
    size = len(points)
    first, second = np.diag_indices(size) if one_by_one else np.triu_indices(size)
    mean, covariance = _sample_moments(points, shares)
    _, whitener = root_and_whitener(covariance * np.eye(size) if one_by_one else covariance)
    standard = matmul(whitener, points - mean[:, None])
    products = jnp.stack([standard[i] * standard[j] for i, j in zip(first, second, strict=True)])
    regressors = jnp.concatenate(
        [standard, products - (products * shares[None]).sum(axis=1, keepdims=True)]
    )
    _, inverse_root = root_and_whitener(_mean_products(regressors, shares))
    coefficients = matmul(inverse_root.T, matmul(inverse_root, regressors)) * shares[None]
    # The coefficient of z_i z_j is -curvature[i, j] off the diagonal, and half that on it.
    placement = np.zeros((len(first), size, size))
    placement[np.arange(len(first)), first, second] = -1
    placement += placement.transpose(0, 2, 1)
    curvature = matmul(coefficients[size:].T, jnp.asarray(placement))
    projection = Quadratic(coefficients[:size].T, curvature)
    return Design(points, mean, whitener, projection, (jnp.diag(inverse_root) > 0).all())


def require_paths(points: Float[Array, "d points"], one_by_one: bool) -> None:
    """Antithetic partners have nearly the same squares, so only one informs a curvature."""
    size, count = points.shape
    squares = size if one_by_one else size * (size + 1) // 2
    if count < (least := 2 * (squares + 2)):
        raise ValueError(
            f"The method fits {1 + size + squares} coefficients in each regression here, "
            f"so fit_draws must be at least {least}; got {count}."
        )


def _sample_moments(points: Float[Array, "d points"], shares: Float[Array, " points"]) -> Moments:
    # Measured from the first point, a component that does not vary has a variance of exactly zero.
    offsets = points - points[:, :1]
    mean = (offsets * shares[None]).sum(axis=1)
    return Moments(points[:, 0] + mean, _mean_products(offsets - mean[:, None], shares))


def _mean_products(
    rows: Float[Array, "d points"], shares: Float[Array, " points"]
) -> Float[Array, "d d"]:
    return (rows[:, None] * (rows * shares[None])[None]).sum(axis=-1)
