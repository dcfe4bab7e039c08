"""One step of the forward proposal, for shocks of any scale and law."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from isjax._numerics.elementary import log1p
from isjax._numerics.quadratic import Quadratic
from isjax._numerics.small import dot, fold, outer, total
from isjax.latent.markov.backward import Kernel, Move, integrate
from isjax.latent.markov.system import Period, System, over_draws
from isjax.latent.markov.t_shocks import Gammas, Pull


class Moved(NamedTuple):
    """`log_ratio` is log p / q, less the part that the move's own precisions give every draw."""

    states: Float[Array, "m draws"]
    shocks: Float[Array, "r draws"]
    log_ratio: Float[Array, " draws"]


def draw(
    move: Move,
    scale: Float[Array, "m r"],
    mean: Float[Array, "m draws"],
    normals: Float[Array, "r draws"],
) -> Moved:
    """Draw states around the means of the model's transition."""

    def one_shock(deviation: Array, item: tuple[Kernel, Array, Array]) -> tuple[Array, Array]:
        kernel, column, normal = item
        sd = jax.lax.rsqrt(kernel.precision)
        shock = kernel.offset - dot(kernel.gain, deviation) + sd * normal
        return deviation + outer(column, shock), shock

    centre = move.centre[:, None]
    deviation, shocks = fold(one_shock, mean - centre, (move.kernel, scale.T, normals))
    return Moved(centre + deviation, shocks, total((normals - shocks) * (normals + shocks)) / 2)


def draw_one(
    tilt: Quadratic,
    centre: Float[Array, " m"],
    scale: Float[Array, "m r"],
    mean: Float[Array, " m"],
    normals: Float[Array, " r"],
) -> Moved:
    """One draw with a kernel of its own. Its `log_ratio` is the whole of log p / q."""
    normaliser, kernel = integrate(tilt.shifted(mean - centre), scale, guarded=True)
    drawn = draw(Move(mean, kernel, normaliser), scale, mean[:, None], normals[:, None])
    states, shocks, log_ratio = (column[..., 0] for column in drawn)
    return Moved(states, shocks, log_ratio - total(log1p(kernel.precision - 1)) / 2)


def normal_step(
    system: System,
    period: Period,
    move: Move,
    states: Float[Array, "m draws"],
    normals: Float[Array, "r draws"],
) -> Moved:
    """The next states, with the shocks taken to be normal."""
    means = over_draws(system.mean_at)(states, period)
    if system.moving_scale is None:
        return draw(move, system.scale_at(period), means, normals)
    return _draw_each(move, over_draws(system.scale_of)(states, period), means, normals)


def step(
    system: System,
    period: Period,
    move: Move,
    states: Float[Array, "m draws"],
    normals: Float[Array, "normals draws"],
    gammas: Gammas | None = None,
) -> Moved:
    """The next states. The normals are those of the shocks, and then the `extra_normals`.

    Without `gammas` for the precisions of t shocks, each draw tilts their prior for itself.
    """
    scale = system.scale_at(period)
    normals, extra = normals[: scale.shape[1]], normals[scale.shape[1] :]
    if system.tails is None:
        drawn = normal_step(system, period, move, states, normals)
    else:
        law = system.tails(system.params, period.row)
        means, count = over_draws(system.mean_at)(states, period), len(law.shape)
        if gammas is None and system.tilts_variances:
            gammas = law.tilted(pull_of(move, scale, means, count))
        sds, log_ratio = law.draw(extra[:count], gammas or law.prior)
        sds = jnp.concatenate([sds, jnp.ones_like(normals[count:])])
        drawn = _draw_each(move, scale[..., None] * sds[None], means, normals)
        drawn = drawn._replace(log_ratio=drawn.log_ratio + log_ratio)
    if system.disturb is None:
        return drawn
    shift, log_weight = system.disturb(system.params, drawn.shocks, extra, period.row)
    return Moved(drawn.states + shift, drawn.shocks, drawn.log_ratio + log_weight)


def _draw_each(
    move: Move, scales: Float[Array, "m r draws"], means: Array, normals: Array
) -> Moved:
    each = jax.vmap(draw_one, (None, None, -1, -1, -1), -1)
    drawn = each(move.tilt, move.centre, scales, means, normals)
    return drawn._replace(log_ratio=drawn.log_ratio + total(jnp.log(move.kernel.precision)) / 2)


def pull_of(move: Move, scale: Array, means: Float[Array, "m draws"], count: int) -> Pull:
    size = scale.shape[1]
    expected = draw(move, scale, means, jnp.zeros((size, 1))).shocks
    centred = move._replace(kernel=move.kernel._replace(offset=jnp.zeros(size)))
    root = draw(centred, scale, outer(move.centre, jnp.ones(size)), jnp.eye(size)).shocks
    return Pull(expected[:count], total(root.T**2)[:count, None])
