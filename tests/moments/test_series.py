"""Heavier-tailed proposals for a series, against a grid filter."""

import jax
import numpy as np
import pytest

import isjax
from isjax import models
from isjax.diagnostics import diagnose
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, KEY, PLAIN, SHORT, assert_unbiased, counts

pytestmark = pytest.mark.unoptimised

Y = simulate_ar1("poisson", AR1, SHORT, seed=1)
Y[[0, 20]] = np.nan
MODEL, MIXTURE = counts(Y), isjax.SPDK(moments=2)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("method", [isjax.SPDK(4, moments=2), isjax.SPDK(4, t_dof=5)], ids=repr)
def test_the_likelihood_is_unbiased_with_one_pair_from_each_part(method):
    keys = jax.random.split(KEY, 20_000)
    logliks = jax.vmap(isjax.loglik, (None, None, 0, None))(MODEL, AR1, keys, method)
    assert_unbiased(logliks, SignalGrid("poisson", AR1, Y).loglik, 0.03)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_value_and_gradient_are_continuous_where_the_constraint_switches_on():
    def loglik(sigma):
        return isjax.loglik(MODEL, AR1 | {"sigma": sigma}, KEY, MIXTURE)

    path, both = np.linspace(0.1, 0.3, 801), jax.jit(jax.value_and_grad(loglik))
    low, high = (diagnose(MODEL, AR1 | {"sigma": s}, KEY, MIXTURE)["moment"][0] for s in (0.1, 0.3))
    assert low > 2.5
    assert 2 < high < 2.01
    values, slopes = np.array([both(sigma) for sigma in path]).T
    np.testing.assert_allclose(np.diff(values), (slopes[1:] + slopes[:-1]) / 8000, atol=1e-6)
    assert np.abs(np.diff(slopes, 2)).max() < 0.01


@pytest.mark.slow
@pytest.mark.unoptimised
def test_no_moment_is_established_where_the_theorem_does_not_apply():
    def density(y, signal, params):
        return y * signal - jax.numpy.exp(signal)

    def own(**promise):
        return models.structural("y ~ ar(1)", {"y": Y}, models.family(density, **promise))

    assert (own().has_linear_bound, own(linear_bound=True).has_linear_bound) == (False, True)
    assert np.isnan(diagnose(counts(Y, "level()"), {"sigma": 0.2}, KEY, isjax.SPDK())["moment"][0])
    with pytest.raises(ValueError, match="this model has diffuse states"):
        isjax.loglik(counts(Y, "level()"), {"sigma": 0.2}, KEY, MIXTURE)
    with pytest.raises(ValueError, match="do not move linearly"):
        isjax.loglik(models.sv(Y - 1, leverage=True), PLAIN | {"rho": -0.5}, KEY, MIXTURE)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: isjax.NAIS(moments=1), "above 1"),
        (lambda: isjax.NAIS(2, moments=2), "at least 4 draws"),
        (lambda: isjax.NAIS(moments=2, t_dof=5), "at most one"),
        (lambda: isjax.NAIS(prior_share=1), "below 1"),
        (lambda: isjax.ParticleEIS(proposal=MIXTURE), "do not go with resampling"),
    ],
)
def test_options_that_do_not_fit_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
