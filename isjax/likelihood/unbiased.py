"""The forms of the likelihood that Bayesian samplers take. Those with draws are unbiased."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from isjax._numerics.views import viewed
from isjax.latent.protocol import Sampled, Structure
from isjax.likelihood.evaluate import unchecked_loglik
from isjax.methods.base import Method
from isjax.parameters.declaration import Params

MOST_BLOCKS = 256


class Estimator(NamedTuple):
    """With `blocks`, chunk c of a panel takes `blocks[c]` times the method's draws.

    With `limits`, each part takes its pilot's `unevenness` over its limit in their place. The
    pilot's draws are not used again, so the estimate stays unbiased.
    """

    model: Any
    method: Method
    blocks: Int[Array | np.ndarray, " chunks"] | None = None
    limits: Float[Array | np.ndarray, "*chunks"] | None = None

    def __call__(self, params: Params, key: PRNGKeyArray) -> Float[Array, ""]:
        if self.limits is not None:
            return self.model.by_unit(self._after_pilot(params, key, self.limits)[1]).sum()
        if self.blocks is None:
            return unchecked_loglik(viewed(self.model), params, key, self.method)
        return self.by_unit(params, key, 0, len(self.blocks)).sum()

    def unevenness(self, params: Params, key: PRNGKeyArray) -> Float[Array, "*chunks"]:
        """Of one block's weights in each part. The variance of log L is about in proportion."""
        return self._after_pilot(params, key, None)[0]

    def _after_pilot(self, params: Params, key: PRNGKeyArray, limits: Any) -> tuple[Array, Array]:
        method, (noise_key, proposal_key) = self.method, jax.random.split(key)

        def of_part(part: Any, inputs: tuple[PRNGKeyArray, Any]) -> tuple[Array, Array]:
            latent, (pilot_key, key) = part.latent(params), jax.random.split(inputs[0])
            proposal = method.propose(latent, proposal_key, method.search(latent, proposal_key))
            pilot = method.weigh(latent, proposal, method.noise(latent, pilot_key))
            unevenness = jnp.maximum(pilot.squared_error, 1 / pilot.ess - 1 / method.draws).sum()
            if limits is None:
                return unevenness, pilot.loglik
            wanted = jnp.nan_to_num(unevenness / inputs[1])
            count = jnp.clip(jnp.round(wanted), 1, MOST_BLOCKS).astype(int)
            return unevenness, _pooled(method, latent, proposal, key, count, pilot.loglik.shape)

        return self.model.over_parts(of_part, (self.model.keys_of_parts(noise_key), limits))

    def by_unit(
        self, params: Params, key: PRNGKeyArray, first: Array | int, last: Array | int
    ) -> Float[Array, " units"]:
        """Units outside the chunks from `first` to before `last` get zero. It has no gradient."""
        model, method, counts = self.model, self.method, jnp.asarray(self.blocks)
        noise_key, proposal_key = jax.random.split(key)

        def add_chunk(number: Array, values: Array) -> Array:
            latent = model.chunk(number).latent(params)
            proposal = method.propose(latent, proposal_key, method.search(latent, proposal_key))
            chunk_key = jax.random.fold_in(noise_key, number)
            mean = _pooled(method, latent, proposal, chunk_key, counts[number], values.shape[1:])
            return values.at[number].set(mean)

        values = jax.lax.fori_loop(first, last, add_chunk, jnp.zeros(model.chunks.units.shape))
        return model.weighted(values.ravel()[model.places])


def _pooled(
    method: Method, latent: Any, proposal: Any, key: PRNGKeyArray, count: Array, shape: tuple
) -> Float[Array, " units"]:
    """The logarithm of the mean of so many blocks' estimates."""

    def add_block(block: Array, sums: Array) -> Array:
        # A series has one block to a key.
        is_series = method.draws and latent.structure == Structure.SERIES
        own = jax.random.fold_in(key, block) if is_series else key
        return jnp.logaddexp(
            sums, method.weigh(latent, proposal, method.noise(latent, own, block)).loglik
        )

    return jax.lax.fori_loop(0, count, add_block, jnp.full(shape, -jnp.inf)) - jnp.log(1.0 * count)


def require_unbiased(method: Method) -> None:
    if getattr(method.proposer, "corrects_bias", False):
        raise ValueError(
            "bias_correction biases the likelihood, and the posterior with it. Leave it out."
        )


def require_unweighted(model: Any, method: Method) -> None:
    if method.draws and model.unit_weights is not None:
        raise ValueError(
            "With weights, draws estimate the likelihood with a bias, so the posterior would not "
            "be exact. Use quadrature, by method=isjax.Hermite() (in the command, --nodes), or fit."
        )


def normals_shape(model: Any, params: Params, method: Any) -> tuple[int, ...]:
    """Of the array that `loglik_of_normals` takes."""
    if not method.draws:
        return (0,)
    if method.t_dof:
        raise ValueError("t_dof does not go with given normals. Leave it out.")
    return model.noise_shape(params, method)


def loglik_of_normals(
    model: Any, params: Params, normals: Float[Array, "..."], method: Method
) -> Float[Array, ""]:
    """Smooth in the normals. A proposal that is fitted on draws always takes the same ones."""
    key = jax.random.key(0)
    if not method.draws:
        return unchecked_loglik(model, params, key, method)

    def of_part(latent: Sampled, normals: Array) -> Array:
        proposal = method.propose(latent, key, method.search(latent, key))
        return method.weigh(latent, proposal, latent.noise_from(normals)).loglik

    return model.map_parts(of_part, params, normals).sum()


def best_particles(variance: float, overhead: float) -> float:
    """The N that minimises exp(variance / N) (overhead + N): equation 19 of Tran et al. (2016).

    `variance` is that of the log-likelihood times N, and `overhead` the fixed cost of an estimate
    over the cost of a particle.
    """
    return (variance + math.sqrt(variance**2 + 4 * variance * overhead)) / 2
