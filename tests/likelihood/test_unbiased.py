"""The likelihood itself is unbiased with very few draws, where its logarithm is clearly not."""

import jax
import numpy as np
import pytest

import isjax
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, assert_unbiased, model_for, repeated

ROUGH = {"c": 0.3, "phi": 0.7, "sigma": 0.8}
LEVERAGED = ROUGH | {"rho": -0.6, "nu": 5.0}


def many(model, params, method, count):
    run = jax.vmap(lambda key: isjax.loglik(model, params, key, method))
    return np.asarray(jax.jit(run)(jax.random.split(KEY, count)))


@pytest.mark.parametrize(
    ("params", "method"),
    [
        (ROUGH, isjax.SPDK(2)),
        (ROUGH, isjax.NAIS(2)),
        (ROUGH, isjax.EIS(4, fit_draws=16)),
        (ROUGH, isjax.ParticleEIS(4, proposal=isjax.SPDK(), threshold=1.0, check_every=1)),
        (LEVERAGED, isjax.ParticleEIS(2, threshold=1.0, check_every=3)),
    ],
)
def test_the_likelihood_is_unbiased(params, method):
    y = simulate_returns(params, 12, seed=3)
    y[5] = np.nan
    exact = Grid(params, reach=12).loglik(y)
    logliks = many(model_for(y, params), params, method, 100_000)
    assert_unbiased(logliks, exact, resolution=exact - logliks.mean())


def test_two_draws_still_get_an_honest_error():
    y = simulate_returns(ROUGH, 12, seed=3)
    runs = repeated(model_for(y, ROUGH), ROUGH, isjax.ParticleEIS(2), 2000)
    errors = runs.loglik - Grid(ROUGH).loglik(y)
    assert np.sqrt((runs.std_error**2).mean() / (errors**2).mean()) == pytest.approx(1, abs=0.2)
