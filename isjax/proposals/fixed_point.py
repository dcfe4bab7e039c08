"""Damped fixed-point iteration, and its implicit derivative."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

SHORTEST_STEP = 0.05


class _Iterate(NamedTuple):
    point: PyTree
    residual: PyTree
    size: Float[Array, ""]
    step: Float[Array, ""]
    count: Int[Array, ""]


def iterate(
    residual_of: Callable[[PyTree], tuple[PyTree, Array]],
    start: PyTree,
    tolerance: Array | float,
    max_iterations: int,
    first_steps: tuple[float, ...] = (),
) -> tuple[PyTree, Bool[Array, ""]]:
    """Repeat x += step * residual until the residual's size is at most `tolerance`.

    `residual_of(x)` gives f(x) - x and its size, which is not finite where x is not valid. The
    step shortens when the residuals oscillate (Aitken's relaxation) or when it lands on an invalid
    point, and is at most `first_steps` at first. Returns the last valid point and whether it
    converged.
    """
    longest = jnp.array([*first_steps, 1.0])

    def stepped(state: _Iterate, step: Array) -> PyTree:
        return jax.tree.map(lambda x, r: x + step * r, state.point, state.residual)

    def advance(state: _Iterate) -> _Iterate:
        point = stepped(state, state.step)
        residual, size = residual_of(point)
        change = jax.tree.map(jnp.subtract, state.residual, residual)
        relaxed = state.step * _inner(state.residual, change) / _inner(change, change)
        step = jnp.where(relaxed > 0, jnp.maximum(relaxed, SHORTEST_STEP), 1)
        step = jnp.minimum(step, longest[jnp.minimum(state.count, len(first_steps))])
        accepted = _Iterate(point, residual, size, step, state.count + 1)
        # If the start itself is invalid there is nothing to go back to.
        count = jnp.where(state.count == 0, max_iterations, state.count + 1)
        rejected = state._replace(step=state.step / 2, count=count)
        return jax.tree.map(partial(jnp.where, jnp.isfinite(size)), accepted, rejected)

    zeros = jax.tree.map(jnp.zeros_like, start)
    state = jax.lax.while_loop(
        lambda state: (state.size > tolerance) & (state.count < max_iterations),
        advance,
        _Iterate(start, zeros, jnp.full((), jnp.inf, float), jnp.ones(()), jnp.array(0)),
    )
    converged = state.size <= tolerance
    return stepped(state, jnp.where(converged, state.step, 0)), converged


def differentiable(
    update: Callable[[PyTree], PyTree], solution: PyTree, tolerance: float, max_iterations: int
) -> PyTree:
    """`solution`, with the derivatives of the fixed point of `update` in all that it closes over.

    They solve dx = J dx + d update by the same iteration, so memory does not grow with the number
    of iterations. Both modes of differentiation work, to any order.
    """

    def solve(operator: Callable[[PyTree], PyTree], target: PyTree) -> PyTree:
        def residual_of(x: PyTree) -> tuple[PyTree, Array]:
            residual = jax.tree.map(jnp.subtract, target, operator(x))
            return residual, jnp.sqrt(_inner(residual, residual))

        bound = tolerance * jnp.sqrt(_inner(target, target))
        return iterate(residual_of, target, bound, max_iterations)[0]

    return jax.lax.custom_root(
        lambda x: jax.tree.map(jnp.subtract, x, update(x)),
        solution,
        lambda _, x: x,
        lambda operator, target: jax.lax.custom_linear_solve(operator, target, solve, solve),
    )


def _inner(left: PyTree, right: PyTree) -> Float[Array, ""]:
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda a, b: (a * b).sum(), left, right))
