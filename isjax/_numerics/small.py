"""Linear algebra written elementwise, for use inside time loops.

On a CPU, XLA fuses a loop into one kernel only if its body has no library call, and for small
matrices that is worth far more than the library's speed.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from isjax._numerics.parallel import is_parallel

# Up to this size, sums and folds are written out term by term, so that they fuse.
UNROLL_UP_TO = 4
# Above this inner size, matrix products go to the library.
ELEMENTWISE_UP_TO = 16


def library_of(values: PyTree) -> Any:
    """NumPy, unless JAX holds one of the values. Outside `jit`, JAX compiles every operation."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)) else np


def block_diagonal(*blocks: Any) -> Any:
    """Of matrices, in their library."""
    library, ends = library_of(blocks), np.cumsum([block.shape[1] for block in blocks])
    return library.concatenate(
        [
            library.pad(block, ((0, 0), (end - block.shape[1], ends[-1] - end)))
            for block, end in zip(blocks, ends, strict=True)
        ]
    )


def total(terms: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    """Sum over the first axis."""
    if terms.shape[0] <= UNROLL_UP_TO:
        return reduce(add, terms)
    return terms.sum(axis=0)


def outer(left: Float[Array, " m"], right: Float[Array, "*rest"]) -> Float[Array, "m *rest"]:
    return jnp.expand_dims(left, range(1, right.ndim + 1)) * right[None]


def dot(vector: Float[Array, " n"], right: Float[Array, "n *rest"]) -> Float[Array, "*rest"]:
    return total(jnp.expand_dims(vector, range(1, right.ndim)) * right)


def matmul(matrix: Float[Array, "m n"], right: Float[Array, "n *rest"]) -> Float[Array, "m *rest"]:
    size = matrix.shape[1]
    if size <= UNROLL_UP_TO:
        return reduce(add, (outer(matrix[:, j], right[j]) for j in range(size)))
    if size <= ELEMENTWISE_UP_TO:
        return jax.vmap(outer, in_axes=(1, 0))(matrix, right).sum(axis=0)
    return jnp.tensordot(matrix, right, axes=1)


def fold(
    step: Callable[[Any, Any], tuple[Any, Any]], carry: PyTree, items: PyTree, reverse: bool = False
) -> tuple[PyTree, PyTree]:
    """`lax.scan`, written out when there are few items."""
    count = jax.tree.leaves(items)[0].shape[0]
    if count > UNROLL_UP_TO:
        return jax.lax.scan(step, carry, items, reverse=reverse)
    outputs = [None] * count
    for j in reversed(range(count)) if reverse else range(count):
        carry, outputs[j] = step(carry, entry(items, j))
    return carry, jax.tree.map(lambda *parts: jnp.stack(parts), *outputs)


def computed_once(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The same values. Without this, XLA recomputes cheap operations for each of their uses.

    jax 0.10 drops barriers before it fuses, but it never duplicates a division.
    """
    ones = jax.lax.optimization_barrier(jnp.ones(values.shape, values.dtype))
    return jax.lax.optimization_barrier(values / ones)


def fetched(item: PyTree) -> PyTree:
    """The same row. XLA may not vectorise a loop over draws that also reads it from its table."""
    return jax.tree.map(lambda leaf: computed_once(leaf) if leaf.dtype.kind == "f" else leaf, item)


def entry(items: PyTree, index: int | Array) -> PyTree:
    """One entry along the first axis of every leaf."""
    return jax.tree.map(
        lambda leaf: (
            jax.lax.dynamic_index_in_dim(leaf, index, keepdims=False)
            if isinstance(index, jax.Array)
            else leaf[index]
        ),
        items,
    )


def root_and_whitener(
    covariance: Float[Array, "m m"],
) -> tuple[Float[Array, "m m"], Float[Array, "m m"]]:
    """The lower Cholesky factor L of a positive semi-definite matrix, and W with W L = I.

    A component that the earlier ones determine, up to rounding, gets a zero column in L and a
    zero row in W.
    """
    identity = jnp.eye(covariance.shape[0], dtype=covariance.dtype)
    negligible = jnp.finfo(covariance.dtype).eps ** 0.75 * total(covariance * identity)

    def eliminate(carry: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[Any, Any]:
        remainder, residuals = carry
        unit, from_here_on, floor = item
        column = dot(unit, remainder) * from_here_on
        pivot = dot(unit, column)
        determined = pivot <= floor
        inverse_sd = jnp.where(determined, 0, jax.lax.rsqrt(jnp.where(determined, 1, pivot)))
        column, row = column * inverse_sd, dot(unit, residuals) * inverse_sd
        return (remainder - outer(column, column), residuals - outer(column, row)), (column, row)

    upper = jnp.triu(jnp.ones_like(identity))
    _, (columns, rows) = fold(eliminate, (covariance, identity), (identity, upper, negligible))
    return columns.T, rows


def one_by_one(function: Callable[..., PyTree], *stacks: PyTree) -> PyTree:
    """`vmap` for a function that calls LAPACK.

    On a CPU, jaxlib shares a batch among XLA's threads and blocks one of them meanwhile. If all of
    them do that at once, they wait for ever.
    """
    if is_parallel() or len(jax.tree.leaves(stacks)[0]) == 1:
        return jax.vmap(function)(*stacks)
    return jax.lax.map(lambda rows: function(*rows), stacks)


def by_period(initial: Float[Array, "*rest"], later: Float[Array, "time *rest"]) -> Array:
    """The values of the moves, each in the row of the state that it draws."""
    return jnp.concatenate([initial[None], later[:-1]])


@jax.custom_batching.custom_vmap
def in_every_batch(holds: Bool[Array, ""]) -> Bool[Array, ""]:
    """One answer under `vmap`, so that a choice which depends on it does not run both ways."""
    return holds


@in_every_batch.def_vmap
def _in_every_batch_vmap(size: int, is_batched: Any, holds: Array) -> tuple[Array, bool]:
    return in_every_batch(holds.all()), False
