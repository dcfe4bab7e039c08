import jax
import numpy as np
import pytest

import isjax
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, PLAIN, SHORT, differences, model_for

pytestmark = pytest.mark.slow

FULL = PLAIN | {"rho": -0.6, "nu": 7.0, "mean": 0.1}


def with_gaps(params):
    y = simulate_returns(params, SHORT, seed=1)
    y[[0, 20, 21]], y[30] = np.nan, 0
    return y


def flat(tree):
    return np.array(jax.tree.leaves(tree))


@pytest.mark.parametrize(
    ("params", "method"),
    [
        (FULL, isjax.QuadratureEIS(16)),
        (PLAIN, isjax.SPDK(16)),
        (PLAIN, isjax.MEIS(16, fit_draws=32, bias_correction=True)),
    ],
)
@pytest.mark.unoptimised
def test_gradient_and_hessian_match_finite_differences(params, method):
    model = model_for(with_gaps(params), params)

    def gradient(params):
        value, slope = jax.value_and_grad(isjax.loglik, 1)(model, params, KEY, method)
        return slope, (value, slope)

    # One program gives all three, as `jax.hessian` would give the first.
    everything = jax.jit(jax.jacfwd(gradient, has_aux=True))
    hessian, (_, slope) = everything(params)
    values = differences(lambda p: everything(p)[1][0], params)
    slopes = differences(lambda p: everything(p)[1][1], params)
    np.testing.assert_allclose(flat(slope), flat(values), rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(flat(hessian), flat(slopes), rtol=1e-3, atol=1e-3)


@pytest.mark.long
def test_the_mean_gradient_approaches_the_score_as_particles_grow():
    params = {"c": 0.3, "phi": 0.8, "sigma": 0.7}
    y = with_gaps(params)
    score = flat(differences(lambda p: Grid(p).loglik(y), params))

    def bias_and_error(draws, count):
        method = isjax.ParticleEIS(draws, threshold=1.0, check_every=2)
        gradient = jax.jit(jax.grad(lambda p, key: isjax.loglik(model_for(y, p), p, key, method)))
        runs = np.array([flat(gradient(params, key)) for key in jax.random.split(KEY, count)])
        return abs(runs.mean(axis=0) - score), runs.std(axis=0) / np.sqrt(count)

    few, few_error = bias_and_error(2, 4000)
    bias, error = bias_and_error(256, 2000)
    assert (few > 4 * few_error).any()
    assert (bias < 4 * error).all()
    assert 4 * error.max() < few.max() / 2


@pytest.mark.long
def test_the_mean_hessian_with_resampling_is_the_exact_one():
    y = with_gaps(PLAIN)
    exact = flat(differences(lambda p: differences(lambda q: Grid(q).loglik(y), p, 1e-4), PLAIN))
    method = isjax.ParticleEIS(512, threshold=0.99)
    hessian = jax.jit(jax.hessian(lambda p, key: isjax.loglik(model_for(y, p), p, key, method)))
    runs = np.array([flat(hessian(PLAIN, key)) for key in jax.random.split(KEY, 300)])
    error = runs.std(axis=0) / np.sqrt(len(runs))
    assert (abs(runs.mean(axis=0) - exact) < 4 * error).all()
    assert 4 * error.max() < 0.02 * abs(exact).max()


@pytest.mark.parametrize("method", [isjax.NAIS(16), isjax.ParticleEIS(16, threshold=1.0)])
@pytest.mark.unoptimised
def test_padding_with_nan_changes_neither_value_nor_gradient(method):
    y = simulate_returns(PLAIN, SHORT)
    padded = np.array([np.where(np.arange(SHORT) < n, y, np.nan) for n in (5, 20, SHORT)])
    both = jax.value_and_grad(lambda p, y: isjax.loglik(model_for(y, p), p, KEY, method))
    mapped = flat(jax.jit(jax.vmap(both, (None, 0)))(PLAIN, padded))
    np.testing.assert_allclose(mapped[:, 1], flat(jax.jit(both)(PLAIN, y[:20])), rtol=1e-7)
