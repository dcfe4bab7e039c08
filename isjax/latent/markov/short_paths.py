"""The eigenvalue clamp for the short paths of a panel: section 4.3 of Pitt, Tran, Scharth and Kohn.

A unit's shocks are one standard normal vector, so its proposal's precision is a small dense matrix,
and the clamp of their section 3.1 applies as it does to constant effects.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from isjax._numerics import clamp
from isjax._numerics.normals import Shocks, with_antithetics
from isjax._numerics.quadratic import Quadratic
from isjax._numerics.small import by_period, one_by_one, root_and_whitener
from isjax.latent.heavy_tails import joined, log_mixture
from isjax.latent.markov.backward import PathProposal, sites_of
from isjax.latent.markov.system import UnitPaths, linearise, over_draws
from isjax.latent.protocol import Sampling


def clamped_draws(
    paths: UnitPaths, method: Sampling, proposal: PathProposal, normals: Shocks
) -> tuple[Float[Array, "units draws"], Float[Array, "time m draws"], Bool[Array, " units"]]:
    """The log weights, the states, and which units are short enough for them to be right.

    The states must have a prior mean of zero.
    """
    system, cut = paths.system, -method.defensive_pairs
    length = min(method.clamp_periods, system.length)
    size, every = system.guess.shape[1], jnp.arange(paths.count)
    firsts, ends = (jnp.searchsorted(paths.owners, every, side) for side in ("left", "right"))
    rows = firsts[:, None] + jnp.arange(length)[None]
    is_inside, rows = rows < ends[:, None], jnp.minimum(rows, system.length - 1)
    later = jax.vmap(lambda x, period: linearise(system.mean_at, x, period)[1])
    transitions = by_period(jnp.zeros((size, size)), later(system.guess, system.periods))
    scales = by_period(system.initial_scale, jax.vmap(system.scale_at)(system.periods))
    sites = jax.vmap(Quadratic.shifted)(sites_of(system, proposal), -proposal.centre)

    def of_unit(unit: tuple[Array, tuple]) -> tuple[Array, Array]:
        is_inside, (transitions, scales, (slopes, curvatures), normals, periods) = unit
        used = jnp.repeat(is_inside, size)
        design = _loadings(transitions, scales) * is_inside[:, None, None]
        precision = jnp.einsum("tia,tij,tjb->ab", design, curvatures, design) + jnp.eye(len(used))
        wide = clamp.constrained(precision, method.moments or 1)
        wide = jnp.where(used[:, None] & used[None], wide, jnp.eye(len(used)))
        roots, whiteners = jax.vmap(root_and_whitener)(jnp.stack([precision, wide]))
        mean = whiteners[0].T @ (whiteners[0] @ jnp.einsum("tia,ti->a", design, slopes))
        normals = normals.reshape(len(used), -1) * used[:, None]
        parts = zip(whiteners, (normals[:, :cut], normals[:, cut:]), strict=True)
        gaps = joined(*(whitener.T @ with_antithetics(part) for whitener, part in parts))
        logs = [jnp.log(jnp.diag(r)).sum() - ((r.T @ gaps) ** 2).sum(axis=0) / 2 for r in roots]
        states = design @ (shocks := mean[:, None] + gaps)
        terms = jax.vmap(over_draws(system.log_density_at))(states, periods)
        log_joint = (
            jnp.where(is_inside[:, None], terms, 0).sum(axis=0) - (shocks**2).sum(axis=0) / 2
        )
        return log_joint - log_mixture(logs[0], logs[1], method), states

    tables = transitions, scales, sites, by_period(*normals), system.periods
    units = is_inside, jax.tree.map(lambda x: x[rows], tables)
    log_weights, states = one_by_one(of_unit, units)
    within = jnp.minimum(jnp.arange(system.length) - firsts[paths.owners], length - 1)
    return log_weights, states[paths.owners, within], ends - firsts <= length


def _loadings(
    transitions: Float[Array, "time m m"], scales: Float[Array, "time m m"]
) -> Float[Array, "time m shocks"]:
    """Of each period's state on all the unit's shocks."""
    length, size, _ = scales.shape

    def step(loading: Array, item: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        transition, scale, place = item
        loading = transition @ loading + jnp.kron(place[None], scale)
        return loading, loading

    first = jnp.zeros((size, length * size))
    return jax.lax.scan(step, first, (transitions, scales, jnp.eye(length)))[1]
