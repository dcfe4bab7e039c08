"""Factorise a stack of positive definite matrices, with derivatives that reuse the one root."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from isjax._numerics.small import one_by_one

SMALL_MATRIX = 300

Matrices = Float[Array, "matrices size size"]
Columns = Float[Array, "matrices size n"]


def roots_of(matrices: Matrices) -> Matrices:
    """Lower, and without derivatives."""
    return one_by_one(jnp.linalg.cholesky, jax.lax.stop_gradient(matrices))


def solved(matrices: Matrices, roots: Matrices, right: Columns) -> Columns:
    def solve(_: Callable[[Array], Array], right: Columns) -> Columns:
        return one_by_one(lambda root, b: cho_solve((root, True), b), roots, right)

    return jax.lax.custom_linear_solve(lambda x: matrices @ x, right, solve, symmetric=True)


def with_covariance(roots: Matrices, normals: Columns) -> Columns:
    """Normals whose precisions have these roots."""
    return one_by_one(lambda root, b: solve_triangular(root, b, "T", lower=True), roots, normals)


@jax.custom_jvp
def log_pivots(matrices: Matrices, roots: Matrices) -> Float[Array, "matrices size"]:
    """The log of the roots' diagonals. Only sums over whole blocks have the right derivatives."""
    return jnp.log(jnp.diagonal(roots, axis1=1, axis2=2))


@log_pivots.defjvp
def _log_pivots_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    return log_pivots(*primals), (_inverses(*primals) * tangents[0]).sum(axis=2) / 2


@jax.custom_jvp
def moving_roots(matrices: Matrices, roots: Matrices) -> Matrices:
    """The same roots, with their derivatives."""
    return roots


@moving_roots.defjvp
def _moving_roots_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    def of_one(root: Array, change: Array) -> Array:
        whitened = solve_triangular(root, solve_triangular(root, change, lower=True).T, lower=True)
        return root @ (jnp.tril(whitened) - whitened * jnp.eye(len(root)) / 2)

    roots = moving_roots(*primals)
    return roots, one_by_one(of_one, roots, tangents[0])


@jax.custom_jvp
def _inverses(matrices: Matrices, roots: Matrices) -> Matrices:
    return one_by_one(_inverse_by_halves, roots)


@_inverses.defjvp
def _inverses_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    inverses = _inverses(*primals)
    return inverses, -inverses @ tangents[0] @ inverses


def _inverse_by_halves(root: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """It skips the root's zeros, so it takes half the time of two triangular solves."""
    if (size := len(root)) <= SMALL_MATRIX:
        return cho_solve((root, True), jnp.eye(size, dtype=root.dtype))
    first, below, last = (
        root[: size // 2, : size // 2],
        root[size // 2 :],
        root[size // 2 :, size // 2 :],
    )
    slopes = jax.lax.linalg.triangular_solve(first, below[:, : size // 2], lower=True)
    corner = _inverse_by_halves(last)
    side = -corner @ slopes
    return jnp.block([[_inverse_by_halves(first) - slopes.T @ side, side.T], [side, corner]])
