"""`Target` as a pytree: it keeps its values through JAX, and like targets share a compilation."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist

from isjax import bayes, models
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, PLAIN

pytestmark = pytest.mark.unoptimised


def panel(seed):
    rng = np.random.default_rng(seed)
    data = {"g": np.arange(12) // 3, "x": rng.normal(10 * seed, seed, 12), "y": rng.poisson(3, 12)}
    return models.glmm("y ~ x + (1 | g)", data, "poisson")


def stacked(targets):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *targets)


@pytest.mark.parametrize(
    "options",
    [
        lambda i: {},
        lambda i: {"priors": {"sd": dist.Gamma(2.0, float(i))}, "fixed": {"x": i / 20}},
        lambda i: {"priors": lambda params: -((params["x"] - i) ** 2)},
    ],
    ids=["default", "given and fixed", "joint"],
)
def test_each_target_keeps_its_own_numbers_in_one_compilation(options):
    targets, traces = [bayes.Target(panel(i), **options(i)) for i in (2, 3)], []

    def values(target, position):
        return target.log_prior(position), target.params(position)

    @jax.jit
    def run(target):
        traces.append(target)
        return values(target, target.position() + 0.1)

    for target in targets:
        alone = jax.jit(lambda position, own=target: values(own, position))
        chex.assert_trees_all_close(run(target), alone(target.position() + 0.1), rtol=1e-12)
    assert len(traces) == 1
    with pytest.raises(ValueError, match="stack of targets"):
        stacked(targets).log_prior(targets[0].position())


def test_a_traced_model_has_the_same_prior_or_asks_for_one():
    def log_prior(y):
        target = bayes.Target(models.sv(y))
        return target.log_prior(target.position(PLAIN))

    y = simulate_returns(PLAIN, 12)
    assert jax.jit(log_prior)(y) == pytest.approx(float(jax.jit(lambda: log_prior(y))()))
    with pytest.raises(ValueError, match="Give it in priors"):
        jax.jit(bayes.Target)(panel(1))


@pytest.mark.slow
def test_chains_for_100_data_sets_run_under_one_vmap_and_match_their_closed_forms():
    rng, g, traces = np.random.default_rng(0), np.arange(12) // 3, []
    ys = rng.normal(size=(100, 1)) + rng.normal(size=(100, 4))[:, g] + rng.normal(size=(100, 12))
    options = {"priors": {"intercept": dist.Normal()}, "fixed": {"sd": 1.0, "scale": 1.0}}
    targets = [bayes.Target(models.glmm("y ~ (1 | g)", {"g": g, "y": y}), **options) for y in ys]

    def chain(target, key):
        traces.append(target)
        walk = bayes.random_walk(target.log_density, 1 / target.params(jnp.ones(1))["intercept"])

        def step(state, key):
            state, _ = walk.step(key, state)
            return state, target.params(state.position)["intercept"]

        return jax.lax.scan(step, walk.init(target.position(), key), jax.random.split(key, 700))[1]

    draws = np.asarray(jax.jit(jax.vmap(chain))(stacked(targets), jax.random.split(KEY, 100)))
    # The mean of the data has the variance 1 / 3, so the posterior has 1 / 4.
    scores = 2 * (draws[:, 100:] - 0.75 * ys.mean(axis=1, keepdims=True))
    for each, exact in (scores.mean(axis=1), 0), ((scores**2).mean(axis=1), 1):
        assert abs(each.mean() - exact) < 4 * each.std() / 10 < 0.06
    assert len(traces) == 1
