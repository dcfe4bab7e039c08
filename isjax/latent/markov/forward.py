"""Whole paths from a tilted proposal, and their marginal moments."""

from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from isjax._numerics import parallel
from isjax._numerics.normals import Shocks
from isjax._numerics.quadratic import Moments
from isjax._numerics.small import UNROLL_UP_TO, by_period, dot, fold, matmul, outer
from isjax.latent.markov.backward import Kernel, Move, PathProposal, integrate
from isjax.latent.markov.system import Period, System, linearise
from isjax.latent.markov.transition import Moved, draw, normal_step


def draw_initial(
    system: System, proposal: PathProposal, normals: Float[Array, "r0 draws"]
) -> Moved:
    mean = outer(system.initial_mean, jnp.ones_like(normals[0]))
    return draw(proposal.initial, system.initial_scale, mean, normals)


def simulate(
    system: System, proposal: PathProposal, normals: Shocks
) -> tuple[Float[Array, "time m draws"], Shocks]:
    """Whole paths and their shocks, which are taken to be normal."""

    def step(state: Array, item: tuple[Period, Move, Array]) -> tuple[Array, Any]:
        period, move, own_normals = item
        next_state, shocks, _ = normal_step(system, period, move, state, own_normals)
        return next_state, (state, shocks)

    first, initial_shocks, _ = draw_initial(system, proposal, normals.initial)
    items = system.periods, proposal.later, normals.later
    if system.runs_in_parallel:
        centre = proposal.centre[..., None]
        from_centres, _ = jax.vmap(step)(centre + 0 * first[None], items)
        shifts = by_period(first, from_centres) - centre
        states = (
            centre + parallel.chained(parallel.Affine(feedback(system, proposal), shifts)).shift
        )
        _, (_, shocks) = jax.vmap(step)(states, items)
    else:
        _, (states, shocks) = jax.lax.scan(step, first, items)
    return states, Shocks(initial_shocks, shocks)


def feedback(system: System, proposal: PathProposal) -> Float[Array, "time m m"]:
    """How each state moves with the one before it, under the proposal."""

    def slope(centre: Array, period: Period, move: Move) -> Array:
        still = jnp.zeros((len(move.kernel.offset), 1))
        return jax.jacfwd(
            lambda x: normal_step(system, period, move, x[:, None], still).states[:, 0]
        )(centre)

    slopes = jax.vmap(slope)(proposal.centre, system.periods, proposal.later)
    return by_period(jnp.zeros_like(slopes[0]), slopes)


def marginals(
    system: System, proposal: PathProposal, adjust: Callable[[Moments], Moments] | None = None
) -> Moments:
    """The mean and covariance of every state: exact for a linear mean, else by linearising it.

    `adjust` may change each state's moments before the next is derived from them.
    """

    def one_shock(moments: Moments, item: tuple[Kernel, Array]) -> tuple[Moments, None]:
        kernel, column = item
        shock = kernel.offset - dot(kernel.gain, moments.mean)
        # Joseph's form, (I - r g') V (I - r g')' + r r' / s, stays semi-definite.
        half = moments.covariance - outer(column, dot(kernel.gain, moments.covariance))
        covariance = half + outer(column / kernel.precision - matmul(half, kernel.gain), column)
        return Moments(moments.mean + column * shock, covariance), None

    def moved(moments: Moments, move: Move, scale: Array) -> Moments:
        centred = Moments(moments.mean - move.centre, moments.covariance)
        centred, _ = fold(one_shock, centred, (move.kernel, scale.T))
        return Moments(centred.mean + move.centre, centred.covariance)

    def step(moments: Moments, item: tuple[Period, Move]) -> tuple[Moments, Moments]:
        (period, move), moments = item, adjust(moments) if adjust else moments
        predicted = moments.through(*linearise(system.mean_at, moments.mean, period))
        scale = system.scale_of(moments.mean, period)
        if system.moving_scale is not None:
            move = move._replace(kernel=integrate(move.tilt, scale, guarded=True)[1])
        return moved(predicted, move, scale), moments

    if system.shock_counts[1] > UNROLL_UP_TO:
        step = jax.checkpoint(step, prevent_cse=False)
    zero = jnp.zeros_like(system.initial_mean)
    known = Moments(system.initial_mean, outer(zero, zero))
    first = moved(known, proposal.initial, system.initial_scale)
    items = system.periods, proposal.later
    if adjust or not system.runs_in_parallel:
        return jax.lax.scan(step, first, items)[1]
    centre, slopes = proposal.centre, feedback(system, proposal)
    from_centres, _ = jax.vmap(step)(Moments(centre, jnp.zeros_like(slopes)), items)
    means, covariances = jax.tree.map(by_period, first, from_centres)
    laws = parallel.chained(parallel.Affine(slopes, (means - centre)[..., None], covariances))
    return Moments(centre + laws.shift[..., 0], cast(Array, laws.covariance))
