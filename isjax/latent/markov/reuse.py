"""A proposal's sites, carried to a system with other parameters."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from isjax._numerics.quadratic import Quadratic
from isjax._numerics.small import matmul, root_and_whitener
from isjax.latent.markov.system import Period, System, linearise


def carried(
    old: System, new: System, centre: Float[Array, "time m"], sites: Quadratic
) -> Quadratic:
    """The same functions of the signals, since those are what the observations see."""

    def one(site: Quadratic, centre: Array, before: Period, now: Period) -> Quadratic:
        signal, loading = linearise(old.signal_at, centre, before)
        moved, other = linearise(new.signal_at, centre, now)
        _, whitener = root_and_whitener(matmul(loading, loading.T))
        inverse = matmul(loading.T, matmul(whitener.T, whitener))
        stretch = jnp.eye(len(centre)) + matmul(inverse, other - loading)
        shift = jnp.where(now.observed, matmul(inverse, moved - signal), 0)
        return site.shifted(shift).composed(stretch)

    return jax.vmap(one)(sites, centre, old.periods, new.periods)
