"""Independent draws, for the papers that have no antithetic pairs.

Draw i of a run is the partner of draw i + pairs, so either half is a run of independent draws.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import isjax


def halves(model, params, key, method, blocks=1):
    """The log weights of two runs, by run, unit and draw. Blocks keep a long run in the cache."""

    def of_part(latent, key):
        proposal = method.propose(latent, key, method.search(latent, key))

        def block(key):
            return latent.draw(method, proposal, method.noise(latent, key)).log_weights

        return jax.lax.map(block, jax.random.split(key, blocks)).swapaxes(0, 1)

    log_weights = model.map_parts(of_part, params, model.keys_of_parts(key))
    return jnp.stack(jnp.split(log_weights, 2, axis=-1)).reshape(2, len(log_weights), -1)


class _FirstHalf(NamedTuple):
    """Each draw is its own partner, so that the errors, which count pairs, stay right."""

    latent: Any

    def draw(self, *arguments):
        draws = self.latent.draw(*arguments)
        return draws._replace(log_weights=jnp.tile(jnp.split(draws.log_weights, 2, axis=1)[0], 2))

    def squared_errors(self, *arguments):
        return self.latent.squared_errors(*arguments)


class _Plain:
    """A method of twice the draws that it uses."""

    def weigh(self, latent, proposal, noise):
        return super().weigh(_FirstHalf(latent), proposal, noise)


@jax.tree_util.register_static
@dataclass(frozen=True)
class PlainSPDK(_Plain, isjax.SPDK):
    pass


@jax.tree_util.register_static
@dataclass(frozen=True)
class PlainEIS(_Plain, isjax.EIS):
    pass


@jax.tree_util.register_static
@dataclass(frozen=True)
class PlainMEIS(_Plain, isjax.MEIS):
    pass
