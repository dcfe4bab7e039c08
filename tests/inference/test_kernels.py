"""The pseudo-marginal kernels, with an estimator that is not ours and whose log has sd 1.2."""

from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from isjax import bayes
from tests.oracles import level
from tests.support import KEY

NOISE, CHAINS = 1.2, 256
START = {"sigma": 0.0, "scale": 0.0}


def of_normals(logs, normals):
    sds = jnp.sqrt(jnp.exp(2 * logs["sigma"]) + level.ROOTS * jnp.exp(2 * logs["scale"]))
    exact = norm.logpdf(level.ROTATED, 0, sds).sum() + sum(map(norm.logpdf, logs.values()))
    # The noise varies with the position, or a kernel that drew it anew might pass.
    sd = NOISE * (1 + 0.3 * jnp.tanh(logs["scale"] + 0.5))
    return exact + sd * normals.sum() / 2 - sd**2 / 2


def of_key(logs, key):
    return of_normals(logs, jax.random.normal(key, (4,)))


def draw(key):
    return dict(zip(START, 0.3 + 1.2 * jax.random.normal(key, (2,)), strict=True))


def log_proposal(logs):
    return sum(norm.logpdf(own, 0.3, 1.2) for own in logs.values())


ALGORITHMS = {
    "random_walk": partial(bayes.random_walk, of_key),
    "independent": lambda scale: bayes.independent(of_key, draw, log_proposal),
    "correlated": partial(bayes.correlated, of_normals, (4,), correlation=0.8),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ALGORITHMS)
def test_chains_have_the_exact_mean_and_spread_and_keep_their_estimate(name):
    def chain(key):
        first, second = jax.random.split(key)
        # The first steps are a hundred times too short.
        state, scale = bayes.warm_up(ALGORITHMS[name], first, START, 2000, 0.01)
        algorithm = ALGORITHMS[name](scale)
        assert isinstance(algorithm, blackjax.SamplingAlgorithm)
        return scale, blackjax.util.run_inference_algorithm(second, algorithm, 8000, state)[1]

    scales, (states, info) = jax.device_get(jax.jit(jax.vmap(chain))(jax.random.split(KEY, CHAINS)))
    logs = np.stack([states.position[k] for k in START], axis=-1)
    mean, sd = level.mean_and_sd(level.LOGS)
    for values, exact in (logs, mean), ((logs - mean) ** 2, sd**2):
        means = values.mean(axis=1)
        error = means.std(axis=0, ddof=1) / CHAINS**0.5
        assert (abs(means.mean(axis=0) - exact) < 4 * error).all()
        assert (error < 0.02 * np.minimum(sd, sd**2)).all()
    np.testing.assert_array_equal(np.diff(states.logdensity) != 0, info.is_accepted[:, 1:])
    # A dict's leaves are in the order of its sorted keys.
    steps = np.median(np.linalg.norm(scales, axis=2), axis=0)[::-1]
    np.testing.assert_allclose(steps, 2.5 / 2**0.5 * sd, rtol=0.3)


@pytest.mark.parametrize("bad", [jnp.nan, jnp.inf])
def test_a_bad_estimate_is_never_accepted_and_does_not_freeze_a_chain(bad):
    algorithm = bayes.random_walk(lambda x, key: jnp.where(x > 0, bad, -(x**2) / 2), 1.0)
    with pytest.raises(ValueError, match="starting position is not finite"):
        algorithm.init(0.5, KEY)
    state = jax.jit(algorithm.init)(0.5, KEY)
    states, _ = blackjax.util.run_inference_algorithm(KEY, algorithm, 500, state)[1]
    assert (states.position[50:] < 0).all()
    assert len(np.unique(states.position)) > 100
