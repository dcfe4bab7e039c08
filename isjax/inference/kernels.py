"""Pseudo-marginal Metropolis-Hastings (Andrieu and Roberts 2009), as blackjax algorithms.

A chain keeps the estimate of its current position, and makes a new one only for a proposal. Its
positions then follow the exact posterior, however noisy the estimates are.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from isjax._messages import shown
from isjax.inference.deferred import blackjax

if TYPE_CHECKING:
    from blackjax import SamplingAlgorithm
    from blackjax.mcmc.random_walk import RWState

# The warm-up revises its steps this often. Its first guess counts as so many draws per dimension.
WINDOW, GUESS_DRAWS = 50, 10


class LogDensityEstimator(Protocol):
    """log p(position) + log L, where L is an unbiased estimate of the likelihood, and not negative.

    `noise` decides all its draws: a key or, for `correlated`, an array of standard normals.
    """

    def __call__(self, position: PyTree, noise: Any, /) -> Float[Array, ""]: ...


class State(NamedTuple):
    position: PyTree
    # The estimate that was made when the position was proposed.
    logdensity: Float[Array, ""]
    # Those behind that estimate. Only `correlated` keeps them.
    normals: Float[Array, "..."] | None = None


class Info(NamedTuple):
    acceptance_rate: Float[Array, ""]
    is_accepted: Bool[Array, ""]


def random_walk(estimator: LogDensityEstimator, scale: Any) -> "SamplingAlgorithm":
    """Particle marginal Metropolis-Hastings with the steps `scale @ e`, for standard normal e.

    This is PMMH: section 2.4.2 of Andrieu, Doucet and Holenstein (2010).

    Args:
        estimator: `estimator(position, key)` is the logarithm of an unbiased estimate of the prior
            times the likelihood. A position is an array, or any pytree of them.
        scale: A number, or of shape (d,) or (d, d) for a position with d entries.

    Returns:
        A `blackjax.SamplingAlgorithm`, whose `init` takes a position and a key.
    """
    return _algorithm(estimator, _walk(scale))


def independent(
    estimator: LogDensityEstimator,
    draw: Callable[[PRNGKeyArray], PyTree],
    log_density: Callable[[PyTree], Float[Array, ""]],
) -> "SamplingAlgorithm":
    """Pseudo-marginal Metropolis-Hastings with proposals that ignore the position.

    With particle EIS, this is the sampler of section 5.4 of Scharth and Kohn (2013).

    Args:
        estimator: As in `random_walk`, and so is what it returns.
        draw: `draw(key)` gives a proposal.
        log_density: That of the proposals, as a function of a position.
    """
    return _algorithm(
        estimator, lambda key, _: draw(key), lambda _, to: log_density(to.position[0])
    )


def correlated(
    estimator: LogDensityEstimator, shape: tuple[int, ...], scale: Any, correlation: float = 0.99
) -> "SamplingAlgorithm":
    """A random walk whose estimator takes standard normals u of this shape, in place of a key.

    They move to correlation u + sqrt(1 - correlation^2) e, so that most of the noise cancels in the
    acceptance ratio (Deligiannidis, Doucet and Pitt 2018). The estimator should be smooth in them.

    Args:
        estimator: `estimator(position, normals)`, such as `Target.log_density_of_normals`.
        shape: That of the normals.
        scale: As in `random_walk`, and so is what it returns.
        correlation: That of each normal from one step to the next.
    """
    if not 0 <= correlation < 1:
        raise ValueError(f"correlation must be from 0 to below 1; got {shown(correlation)}.")

    def renew(key: PRNGKeyArray, normals: Array | None) -> Array:
        fresh = jax.random.normal(key, shape)
        if normals is None:
            return fresh
        # This move keeps the normals' law, so their density is in neither side of the ratio.
        return correlation * normals + math.sqrt(1 - correlation**2) * fresh

    return _algorithm(estimator, _walk(scale), renew=renew)


def warm_up(
    algorithm: Callable[[Array], "SamplingAlgorithm"],
    key: PRNGKeyArray,
    position: PyTree,
    steps: int = 1000,
    scale: Any = 0.1,
) -> tuple[State, Float[Array, "d d"]]:
    """Run `algorithm(scale)` while its scale follows the chain.

    The scale tends to 2.5 / sqrt(d) times the root of the chain's covariance. It does not aim at
    an acceptance rate, since noise caps that rate whatever the steps are.

    Args:
        algorithm: It gives a kernel for a scale, as `partial(random_walk, estimator)` does.
        key: It decides all the draws.
        position: Where the chain starts.
        steps: How many it takes.
        scale: The first one.

    Returns:
        The state from which the chain goes on, and a scale of shape (d, d).
    """
    flat, _ = ravel_pytree(position)
    size, scale = flat.size, jnp.asarray(scale, flat.dtype)
    root = scale if scale.ndim == 2 else jnp.diag(jnp.broadcast_to(scale, size))
    stretch, (first_key, key) = 2.5 / math.sqrt(size), jax.random.split(key)

    def window(carry: tuple, item: tuple[Array, PRNGKeyArray]) -> tuple[tuple, None]:
        (state, mean, covariance), (number, key) = carry, item
        step = algorithm(stretch * jnp.linalg.cholesky(covariance)).step

        def one(state: State, key: PRNGKeyArray) -> tuple[State, Array]:
            state, _ = step(key, state)
            return state, ravel_pytree(state.position)[0]

        state, positions = jax.lax.scan(one, state, jax.random.split(key, WINDOW))
        # Later windows count for more, so that the way in from the start is forgotten.
        share = WINDOW / (WINDOW * (1 + number / 3) + GUESS_DRAWS * size)
        of_window = jnp.atleast_2d(jnp.cov(positions.T, bias=True))
        shift = positions.mean(axis=0) - mean
        covariance = (1 - share) * (
            covariance + share * jnp.outer(shift, shift)
        ) + share * of_window
        return (state, mean + share * shift, covariance), None

    count = math.ceil(steps / WINDOW)
    first = algorithm(root).init(position, first_key), flat, root @ root.T / stretch**2
    items = jnp.arange(count), jax.random.split(key, count)
    (state, _, covariance), _ = jax.lax.scan(window, first, items)
    return state, stretch * jnp.linalg.cholesky(covariance)


def usable(log_density: Array) -> Array:
    """NaN would freeze a chain, and plus infinity would be accepted for ever."""
    return jnp.where(log_density < jnp.inf, log_density, -jnp.inf)


def _walk(scale: Any) -> Callable[[PRNGKeyArray, PyTree], PyTree]:
    step = blackjax.mcmc.random_walk.normal(jnp.asarray(scale))
    return lambda key, position: jax.tree.map(jnp.add, position, step(key, position))


def _algorithm(
    estimator: LogDensityEstimator,
    propose: Callable[[PRNGKeyArray, PyTree], PyTree],
    log_proposal: Callable[["RWState", "RWState"], Array] | None = None,
    renew: Callable[[PRNGKeyArray, Array | None], Array] | None = None,
) -> "SamplingAlgorithm":
    """blackjax's own step, on the position and its noise together."""
    walks = blackjax.mcmc.random_walk
    metropolis = walks.build_rmh()

    def log_density(pair: tuple[PyTree, Any]) -> Array:
        return usable(estimator(*pair))

    def generate(key: PRNGKeyArray, pair: tuple[PyTree, Any]) -> tuple[PyTree, Any]:
        move_key, noise_key = jax.random.split(key)
        return propose(move_key, pair[0]), renew(noise_key, pair[1]) if renew else noise_key

    def init(position: PyTree, rng_key: PRNGKeyArray | None = None) -> State:
        if rng_key is None:
            raise TypeError("init needs a key for its first estimate: init(position, key).")
        position = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), position)
        noise = renew(rng_key, None) if renew else rng_key
        value = log_density((position, noise))
        if not isinstance(value, jax.core.Tracer) and value == -jnp.inf:
            raise ValueError(
                "The estimate at the starting position is not finite. Start elsewhere."
            )
        return State(position, value, noise if renew else None)

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Info]:
        # Without `renew` the old noise is never read, so any key stands in for it.
        pair = state.position, state.normals if renew else rng_key
        moved, info = metropolis(
            rng_key, walks.RWState(pair, state.logdensity), log_density, generate, log_proposal
        )
        position, noise = moved.position
        state = State(position, moved.logdensity, noise if renew else None)
        return state, Info(info.acceptance_rate, info.is_accepted)

    return blackjax.SamplingAlgorithm(init, step)
