"""Student t state shocks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import isjax
from isjax.latent.markov.t_shocks import Pull, StudentShocks
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import (
    KEY,
    SHORT,
    assert_unbiased,
    differences,
    logliks_of,
    many,
    model_for,
    repeated,
)

HEAVY = {"c": 0.3, "phi": 0.7, "sigma": 0.7, "nu_state": 4.5}
NORMALS = np.linspace(-12, 12, 4001)


@jax.jit
def variances(dof, mean, variance):
    pull = Pull(jnp.full((1, 1), mean), jnp.full((1, 1), variance))
    law = StudentShocks.of(jnp.array([dof]))
    return law.draw(jnp.array(NORMALS)[None], law.tilted(pull))


@given(st.floats(2.05, 1e3) | st.floats(1e3, 1e12), st.floats(-20, 20), st.floats(0.01, 3))
def test_weighted_variances_give_the_t_density_whatever_the_pull(dof, mean, variance):
    (sds,), log_weights = jax.device_get(variances(dof, mean, variance))
    masses = np.exp(log_weights + stats.norm.logpdf(NORMALS)) * (NORMALS[1] - NORMALS[0])
    kept = masses > 0
    for x in (0.0, 1.0, 3.0):
        exact = stats.t(dof, scale=np.sqrt(1 - 2 / dof)).pdf(x)
        assert masses[kept] @ stats.norm.pdf(x, 0, sds[kept]) == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "method"),
    [
        (HEAVY, isjax.NAIS(4, partial=True)),
        (HEAVY | {"rho": -0.6, "nu": 5.0}, isjax.ParticleEIS(2, threshold=1.0, check_every=3)),
    ],
)
def test_the_likelihood_is_unbiased(params, method):
    y = simulate_returns(params, 12, seed=3)
    y[5] = np.nan
    exact = Grid(params, 301, reach=16).loglik(y)
    logliks = many(model_for(y, params), params, method, 20_000)
    assert_unbiased(logliks, exact, resolution=exact - logliks.mean())


@pytest.mark.slow
@pytest.mark.unoptimised
def test_every_law_of_the_variances_is_unbiased_and_the_fitted_one_expects_a_jump():
    params, keys = HEAVY | {"phi": 0.9, "sigma": 0.2}, jax.random.split(jax.random.key(1), 8000)
    calm, spreads = simulate_returns(params, 12, seed=3), {}
    # After one period a jump has only one place, so the posterior has only one mode.
    jumping = np.r_[calm[0], 30, np.full(10, np.nan)]
    search = jax.jit(lambda y: isjax.ParticleEIS().search(model_for(y, params).latent(params), KEY))

    @jax.jit
    def runs(y, found, method):
        latent = model_for(y, params).latent(params)
        proposal = method.propose(latent, KEY, found)
        return jax.vmap(lambda k: method.weigh(latent, proposal, method.noise(latent, k)))(keys)

    def logliks(y, name):
        return np.asarray(runs(y, search(y), isjax.ParticleEIS(16, variances=name)).loglik[:, 0])

    grid = Grid(params, 401, reach=24)
    for name in "fitted", "regressed", "tilted":
        assert_unbiased(logliks(calm, name), grid.loglik(calm), 0.02)
        spreads[name] = logliks(jumping, name).var()
    assert_unbiased(logliks(jumping, "fitted"), grid.loglik(jumping), 0.02)
    assert spreads["fitted"] < 0.7 * spreads["tilted"]


@pytest.mark.slow
@pytest.mark.long
def test_pound_dollar_and_the_gain_of_the_full_method(pound_dollar):
    params = {"c": -0.9054, "phi": 0.975, "sigma": 0.1643, "nu_state": 10.0}
    methods = [isjax.ParticleEIS(proposal=isjax.NAIS(partial=own)) for own in (False, True)]
    model = model_for(pound_dollar, params)
    full, partial = (logliks_of(model, params, method, 200) for method in methods)
    assert_unbiased(full, -923.367285, resolution=0.02)
    assert_unbiased(partial, -923.367285, resolution=0.05)
    assert full.var() < partial.var() / 3
    errors = repeated(model, params, methods[0], 8).std_error
    assert 0.67 < np.sqrt(np.mean(errors**2) / full.var()) < 1.5


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_gradient_is_that_of_the_value_and_padding_changes_neither():
    y = simulate_returns(HEAVY, SHORT)
    y[40:] = np.nan

    @jax.jit
    @jax.value_and_grad
    def run(params, y):
        return isjax.loglik(model_for(y, HEAVY), params, KEY, isjax.NAIS(16))

    value, gradient = run(HEAVY, y)
    for name, slope in differences(lambda own: run(own, y)[0], HEAVY).items():
        assert gradient[name] == pytest.approx(float(slope), rel=1e-4, abs=1e-5)
    short = isjax.loglik(model_for(y[:40], HEAVY), HEAVY, KEY, isjax.NAIS(16))
    assert short == pytest.approx(float(value), abs=1e-8)


def test_what_needs_normal_shocks_says_so_and_names_another_method():
    model = model_for(simulate_returns(HEAVY, 12), HEAVY)
    for method in (isjax.NAIS(moments=2), isjax.ParticleFilter(kind="second_order")):
        with pytest.raises(ValueError, match=r"shocks.*ParticleEIS"):
            isjax.loglik(model, HEAVY, KEY, method)
