"""The likelihood itself is unbiased with very few draws, where its logarithm is clearly not."""

import jax
import numpy as np
import pytest

import isjax
from isjax.latent.markov.paths import Noise, Tilted, draw_paths
from isjax.latent.markov.structure import MarkovPaths
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import (
    KEY,
    MEDIUM,
    PLAIN,
    SHORT,
    assert_unbiased,
    logliks_of,
    many,
    model_for,
    propose,
    repeated,
)

ROUGH = {"c": 0.3, "phi": 0.7, "sigma": 0.8}
LEVERAGED = ROUGH | {"rho": -0.6, "nu": 5.0}


@pytest.mark.parametrize(
    ("params", "method"),
    [
        (ROUGH, isjax.SPDK(2)),
        (ROUGH, isjax.NAIS(2)),
        pytest.param(ROUGH, isjax.EIS(2, fit_draws=12), marks=pytest.mark.slow),
        pytest.param(
            ROUGH, isjax.MEIS(2, fit_draws=12), marks=[pytest.mark.slow, pytest.mark.long]
        ),
        (ROUGH, isjax.ParticleEIS(4, proposal=isjax.SPDK(), threshold=1.0, check_every=1)),
        (LEVERAGED, isjax.ParticleEIS(2, threshold=1.0, check_every=3, skewed=True)),
    ],
)
def test_the_likelihood_is_unbiased(params, method):
    y = simulate_returns(params, 12, seed=3)
    y[5] = np.nan
    exact = Grid(params, reach=12).loglik(y)
    # A smaller variance leaves the logarithm a smaller bias, which takes more runs to resolve.
    count = 100_000 if getattr(method, "skewed", False) else 30_000
    logliks = many(model_for(y, params), params, method, count)
    assert_unbiased(logliks, exact, resolution=exact - logliks.mean())


@pytest.mark.slow
def test_the_drift_cuts_the_variance_for_a_persistent_state():
    params = PLAIN | {"sigma": 0.2}
    model = model_for(simulate_returns(params, MEDIUM), params)
    skewed, plain = (logliks_of(model, params, each, 200) for each in (None, isjax.ParticleEIS()))
    assert skewed.var() < 0.4 * plain.var()


@pytest.mark.slow
def test_two_draws_still_get_an_honest_error():
    y = simulate_returns(ROUGH, 12, seed=3)
    runs = repeated(model_for(y, ROUGH), ROUGH, isjax.ParticleEIS(2), 2000)
    errors = runs.loglik - Grid(ROUGH).loglik(y)
    assert np.sqrt((runs.std_error**2).mean() / (errors**2).mean()) == pytest.approx(1, abs=0.2)


def test_the_bias_correction_is_half_the_relative_variance_of_the_mean_weight():
    model = model_for(simulate_returns(PLAIN, SHORT), PLAIN)
    method = isjax.MEIS(16, fit_draws=16, bias_correction=True)

    @jax.jit
    def value_and_weights(params):
        system = model.system(params)
        proposal, noise = (
            propose(system, method, KEY),
            Noise.from_key(jax.random.key(1), system, 16),
        )
        log_weights, _ = draw_paths(Tilted(system, proposal.law), noise)
        return method.weigh(MarkovPaths(system), proposal, noise).loglik[0], log_weights

    value, log_weights = jax.device_get(value_and_weights(PLAIN))
    pairs = np.exp(log_weights).reshape(2, 8).mean(axis=0)
    expected = np.log(pairs.mean()) + pairs.var(ddof=1) / (2 * 8 * pairs.mean() ** 2)
    assert value == pytest.approx(expected, abs=1e-10)
