"""The filter's innovations for many states, a block of periods at a time.

If the transition is constant, a block's observations and the state after it are one fixed linear
map of the state before it, plus shocks of one fixed covariance. So the covariance of the states
moves once in a block, and a period costs the square of their number instead of its cube. A gradient
stores as much less. No zeros are needed, so it serves seasonal and dense transitions alike.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from isjax._numerics.parallel import is_parallel
from isjax._numerics.small import dot, in_every_batch, outer
from isjax.kalman.model import Model, varies
from isjax.kalman.products import diagonal
from isjax.kalman.recursions import Moments, Updates
from isjax.kalman.scalars import between, masked, symmetric

# The observations in a block.
ROWS = 32
# With fewer states, or less work in all, single periods are as fast, and compile sooner.
LEAST_STATES, LEAST_WORK = 8, 2_000_000
# A variance that is this much smaller than the terms behind it has lost too many digits.
MOST_CANCELLATION = 1e7


class _Steps(NamedTuple):
    """What the transition does within a block."""

    # Its powers, from the identity to that of the whole block.
    powers: Float[Array, "periods+1 states states"]
    # How the shocks of each period move the state after the block.
    responses: Float[Array, "states periods shocks"]


class _Map(NamedTuple):
    """A block's observations and the state after it, given the state before it."""

    matrix: Float[Array, "rows+states states"]
    covariance: Float[Array, "rows+states rows+states"]


def pays(model: Model, y: Float[Array, "time series"]) -> bool:
    (periods, series), states = y.shape, len(model.diffuse)
    is_constant = not (varies(model, "transition") or varies(model, "loading"))
    is_large = states >= LEAST_STATES and periods * states**3 >= LEAST_WORK
    return is_constant and is_large and 4 * series <= ROWS and not is_parallel()


def in_blocks(
    model: Model, y: Float[Array, "time series"], start: Moments
) -> tuple[Updates, Bool[Array, ""]]:
    """The updates of one data set, without their gains, and whether they are accurate.

    They are not if a variance cancels, as after a long gap or under an explosive transition.
    """
    (length, series), states = y.shape, len(model.diffuse)
    periods = ROWS // series
    rows, seen = periods * series, ~jnp.isnan(y)

    def cut(array: Array) -> Array:
        padding = [(0, -length % periods)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(-1, periods, *array.shape[1:])

    def by_block(name: str, used: Any) -> Array:
        """With one block that stands for all, unless the array varies."""
        array = getattr(model, name)
        if varies(model, name):
            return cut(masked(used, array))
        return jnp.broadcast_to(array, (1, periods, *array.shape))

    designs = by_block("design", seen[..., None])
    noises = symmetric(by_block("noise_covariance", between(seen)))
    steps = _steps(model, periods)
    drifted, drifts = _drifted(model.transition, by_block("drift", np.ones((1, 1), bool)))
    values = cut(masked(seen, y) - masked(seen, model.intercept))
    values -= (designs * drifted[:, :, None]).sum(axis=-1)
    constant = _map(steps, designs[0]) if len(designs) == 1 else None
    is_first = np.arange(start.means.shape[1]) == 0

    def step(carry: tuple[Moments, Array], item: tuple[Any, ...]) -> tuple[Any, Any]:
        ((means, covariance), sizes), (values, seen, *varying) = carry, item
        design, noise, drift = (
            whole[0] if now is None else now
            for whole, now in zip((designs, noises, drifts), varying, strict=True)
        )
        matrix, shocks = constant or _map(steps, design)
        moved = matrix @ jnp.hstack([covariance, means])
        joint = moved[:, :states] @ matrix.T + shocks
        spread = joint[:rows, :rows] + _block_diagonal(noise)
        spread = jnp.where(between(seen), spread, np.eye(rows))
        errors = outer(values, is_first) - moved[:rows, states:]
        unmixing, variances = _decorrelation(spread)

        # The last block's update left rounding in proportion to its `sizes`.
        design = jax.lax.stop_gradient(masked(seen[:, None], matrix[:rows]))
        terms = jax.lax.stop_gradient(diagonal(spread) + dot(sizes, design.T**2))
        is_accurate = (terms < MOST_CANCELLATION * variances).all()
        effect_terms = dot(jnp.abs(design).mean(axis=0), jnp.abs(means[:, 1:]))

        # What is not accurate is not used, but must stay finite for the sake of the gradient.
        variances = jnp.where(is_accurate, variances, 1)
        unmixing = masked(is_accurate & seen[None], unmixing)
        solved = unmixing @ jnp.hstack([joint[:rows, rows:], errors])
        change = (solved[:, :states] / variances[:, None]).T @ solved
        following = Moments(
            moved[rows:, states:] + change[:, states:] + outer(drift, is_first),
            symmetric(joint[rows:, rows:] - change[:, :states]),
        )
        carry = jax.tree.map(
            lambda array: masked(is_accurate, array), (following, diagonal(joint)[rows:])
        )
        return carry, (solved[:, states:], variances, effect_terms, is_accurate)

    varying = [array if len(array) > 1 else None for array in (designs, noises, drifts)]
    items = values.reshape(-1, rows), cut(seen).reshape(-1, rows), *varying
    *results, effect_terms, are_accurate = jax.lax.scan(step, (start, jnp.zeros(states)), items)[1]
    innovations, variances = (
        array.reshape(-1, series, *array.shape[2:])[:length] for array in results
    )
    effect_terms = masked(seen[..., None], jnp.repeat(effect_terms, periods, axis=0)[:length, None])
    updates = Updates(innovations, variances, None, variances, effect_terms)
    return updates, in_every_batch(are_accurate.all())


def _steps(model: Model, periods: int) -> _Steps:
    def step(power: Array, _: None) -> tuple[Array, Array]:
        return model.transition @ power, power

    powers = jax.lax.scan(step, jnp.eye(len(model.diffuse)), length=periods + 1)[1]
    return _Steps(powers, jnp.tensordot(powers[-2::-1], model.loading, axes=1).swapaxes(0, 1))


def _map(steps: _Steps, design: Float[Array, "periods series states"]) -> _Map:
    (periods, series, states), (powers, responses) = design.shape, steps
    matrix = jnp.vstack([(design @ powers[:-1]).reshape(-1, states), powers[-1]])
    # Period j meets the last j responses. Rows that are read one entry short slide them into place.
    by_lag = jnp.einsum("jpm,mkr->prjk", design, responses)
    flat = jnp.pad(by_lag, [(0, 0)] * 3 + [(0, periods)]).reshape(*by_lag.shape[:2], -1)
    slid = flat[..., periods:].reshape(series, -1, periods, 2 * periods - 1)[..., :periods]
    loading = jnp.vstack(
        [slid.transpose(2, 0, 3, 1).reshape(periods * series, -1), responses.reshape(states, -1)]
    )
    return _Map(matrix, loading @ loading.T)


def _drifted(
    transition: Float[Array, "states states"], drifts: Float[Array, "blocks periods states"]
) -> tuple[Float[Array, "blocks periods states"], Float[Array, "blocks states"]]:
    """Where the drift alone takes a state of zero, within each block and by its end."""

    def step(states: Array, drift: Array) -> tuple[Array, Array]:
        return states @ transition.T + drift, states

    last, within = jax.lax.scan(step, jnp.zeros_like(drifts[:, 0]), drifts.swapaxes(0, 1))
    return within.swapaxes(0, 1), last


def _block_diagonal(blocks: Float[Array, "periods n n"]) -> Float[Array, "rows rows"]:
    periods, size, _ = blocks.shape
    spread = blocks[:, :, None] * np.eye(periods)[:, None, :, None]
    return spread.reshape(periods * size, -1)


@jax.custom_jvp
def _decorrelation(covariance: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Array]:
    """The unit lower triangle U for which U covariance U' is diagonal, and that diagonal.

    Gauss's elimination builds U where it has cleared the covariance. LAPACK would not be faster,
    and can deadlock under `vmap`.
    """
    places = jnp.arange(len(covariance))

    def eliminate(j: Array, table: Array) -> Array:
        row = table[j]
        multiples = jnp.where((places > j) & (row[j] > 0), row / row[j], 0)
        is_cleared = (places > j)[:, None] & (places == j)[None]
        return jnp.where(is_cleared, -multiples[:, None], table - outer(multiples, row))

    table = jax.lax.fori_loop(0, len(covariance) - 1, eliminate, covariance)
    return jnp.tril(table, -1) + np.eye(len(table)), diagonal(table)


@_decorrelation.defjvp
def _decorrelation_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    unmixing, variances = _decorrelation(*primals)
    change = unmixing @ tangents[0] @ unmixing.T
    below = np.tri(len(change), k=-1) / jnp.where(variances > 0, variances, 1)[None]
    return (unmixing, variances), (-(change * below) @ unmixing, diagonal(change))
