"""The normal law of nested or crossed effects, given a Gaussian site on each row.

Its precision has a small block A for each inner level, a block M for the outer effects, and the
couplings C between them. The outer effects alone have the precision S = M - C' A^-1 C, the Schur
complement. Only S is ever dense.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from isjax._numerics.segments import by_owner, unit_sums
from isjax._numerics.small import matmul, root_and_whitener, total
from isjax.latent.grouped.groups import Effects, Groups, summed, taken

SMALL_MATRIX = 300

Matrices = Float[Array, "matrices size size"]


class Precision(NamedTuple):
    groups: Groups
    # The inverse of the lower root of each A.
    whiteners: Float[Array, "levels q q"]
    # C, whitened by those.
    couplings: Float[Array, "links q"]
    schur: Matrices
    # Its lower root, without derivatives.
    root: Matrices

    @classmethod
    def of(cls, groups: Groups, curvatures: Float[Array, " rows"]) -> "Precision":
        layout, inner = groups.layout, groups.inner.T
        weighted = inner * curvatures[:, None]
        blocks = groups.by_level(weighted[:, :, None] * inner[:, None])
        _, whiteners = jax.vmap(root_and_whitener)(blocks + jnp.eye(inner.shape[1])[None])
        terms = groups.outer[..., None] * weighted[None]
        couplings = summed(terms, layout.links, len(layout.link_levels))
        couplings = jax.vmap(matmul)(by_owner(whiteners, layout.link_levels), couplings)
        schur = _schur(groups, curvatures, couplings)
        root = jax.lax.linalg.cholesky(jax.lax.stop_gradient(schur), symmetrize_input=False)
        return cls(groups, whiteners, couplings, schur, root)

    def solve(self, slopes: Float[Array, " rows"]) -> Effects:
        """The mean, if the sites have these slopes where all effects are zero."""
        groups, layout = self.groups, self.groups.layout
        inner = jax.vmap(matmul)(self.whiteners, groups.by_level(groups.inner.T * slopes[:, None]))
        count = layout.place_units.size
        outer = summed(groups.outer * slopes[None], layout.places, count)
        passed = total((self.couplings * by_owner(inner, layout.link_levels)).T)
        outer -= summed(passed, layout.link_places, count)
        outer = _solved(self.schur, self.root, outer.reshape(*self.root.shape[:2], 1))
        following = self.following(outer.reshape(-1, 1))
        return following._replace(inner=following.inner + self.coloured(inner[..., None]))

    def following(self, outer: Float[Array, "places draws"]) -> Effects:
        """This change in the outer effects, and what it does to the inner ones' mean."""
        layout = self.groups.layout
        terms = self.couplings[..., None] * taken(outer, layout.link_places)[:, None]
        pulls = unit_sums(terms, layout.link_levels, len(layout.level_units))
        return Effects(-self.coloured(pulls), outer)

    def coloured(self, normals: Float[Array, "levels q n"]) -> Float[Array, "levels q n"]:
        """With the inner effects' covariance given the outer ones."""
        return jax.vmap(matmul)(self.whiteners.mT, normals)

    def outer_draws(self, normals: Float[Array, "matrices size draws"]) -> tuple[Array, Array]:
        """Their deviations from the mean, and each unit's log determinant of the root of S."""
        root = _with_derivatives(self.schur, self.root)
        deviations = solve_triangular(root, normals, lower=True, trans="T")
        logs = jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).ravel()
        return deviations.reshape(-1, normals.shape[-1]), self.groups.of_places(logs)

    @property
    def inner_log_roots(self) -> Float[Array, " levels"]:
        """The log determinant of the root of each A."""
        return -jnp.log(jnp.diagonal(self.whiteners, axis1=1, axis2=2)).sum(axis=1)

    @property
    def log_roots(self) -> Float[Array, " units"]:
        """Half the log determinant of each unit's whole precision."""
        outer = self.groups.of_places(_log_pivots(self.schur, self.root).ravel())
        return self.groups.of_levels(self.inner_log_roots) + outer


def with_variances(
    groups: Groups, curvatures: Float[Array, " rows"]
) -> tuple[Precision, Float[Array, " rows"]]:
    """A row's signal has the variance d log det(precision) / d curvature."""

    def log_determinant(curvatures: Array) -> tuple[Array, Precision]:
        precision = Precision.of(groups, curvatures)
        return 2 * precision.log_roots.sum(), precision

    variances, precision = jax.grad(log_determinant, has_aux=True)(curvatures)
    return precision, variances


def _schur(groups: Groups, curvatures: Array, couplings: Float[Array, "links q"]) -> Matrices:
    """Half of each symmetric pair of entries is added up, and then its mirror image."""
    layout, (count, size) = groups.layout, groups.layout.place_units.shape
    add = partial(_added, size)
    first, second = np.triu_indices(len(groups.outer))
    halves = np.where(first == second, 0.5, 1)[:, None]
    products = halves * groups.outer[first] * groups.outer[second] * curvatures[None]
    half = add(jnp.zeros(count * size**2), layout.places[first], layout.places[second], products)
    if layout.pairs is None:
        table = jnp.zeros((len(layout.level_units), size, couplings.shape[1]))
        table = table.at[layout.link_levels, layout.link_places].add(couplings)
        half -= jnp.einsum("liq,ljq->ij", table, table).ravel() / 2
    else:
        half = add(half, layout.link_places, layout.link_places, -total(couplings.T**2) / 2)
        left, right = (taken(couplings, links) for links in layout.pairs[:2])
        half -= summed(total((left * right).T), layout.pairs[2], len(half))
    half = half.reshape(count, size, size)
    return half + half.mT + jnp.eye(size)[None]


def _added(size: int, entries: Array, rows: Array, columns: Array, terms: Array) -> Array:
    at = entries.at[rows * size + jax.lax.rem(columns, jnp.asarray(size, columns.dtype))]
    return at.add(terms, mode="promise_in_bounds", wrap_negative_indices=False)


def _solved(matrices: Matrices, root: Matrices, right: Array) -> Array:
    """Derivatives of any order reuse the one factorisation."""
    return jax.lax.custom_linear_solve(
        lambda x: matrices @ x, right, lambda _, b: cho_solve((root, True), b), symmetric=True
    )


@jax.custom_jvp
def _inverse(matrices: Matrices, root: Matrices) -> Matrices:
    return _inverse_by_halves(root)


@_inverse.defjvp
def _inverse_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    inverse = _inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def _inverse_by_halves(root: Matrices) -> Matrices:
    """It skips the root's zeros, so it takes under half the time of two triangular solves."""
    if (size := root.shape[1]) <= SMALL_MATRIX:
        return cho_solve((root, True), jnp.broadcast_to(jnp.eye(size), root.shape))
    first, last = root[:, : size // 2, : size // 2], root[:, size // 2 :, size // 2 :]
    below = root[:, size // 2 :, : size // 2]
    slopes = jax.lax.linalg.triangular_solve(first, below, left_side=False, lower=True)
    corner = _inverse_by_halves(last)
    side = -corner @ slopes
    return jnp.block([[_inverse_by_halves(first) - slopes.mT @ side, side.mT], [side, corner]])


@jax.custom_jvp
def _log_pivots(matrices: Matrices, root: Matrices) -> Float[Array, "matrices size"]:
    """The log of the root's diagonal. Only its sums over whole units have the right derivatives."""
    return jnp.log(jnp.diagonal(root, axis1=1, axis2=2))


@_log_pivots.defjvp
def _log_pivots_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    matrices, root = primals
    inverse = _inverse(matrices, root)
    return _log_pivots(matrices, root), (inverse * tangents[0]).sum(axis=2) / 2


@jax.custom_jvp
def _with_derivatives(matrices: Matrices, root: Matrices) -> Matrices:
    """The root of the matrices, which is known already."""
    return root


@_with_derivatives.defjvp
def _with_derivatives_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    root = _with_derivatives(*primals)
    half = solve_triangular(root, tangents[0], lower=True)
    whitened = solve_triangular(root, half.mT, lower=True)
    return root, root @ (jnp.tril(whitened) - whitened * jnp.eye(root.shape[1])[None] / 2)
