import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import isjax
from isjax import Status, models
from isjax.results.states.particles import ParticleRuns
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import (
    AR1,
    KEY,
    SHORT,
    assert_unbiased,
    counts,
    differences,
    logliks_of,
)

pytestmark = pytest.mark.unoptimised

Y = simulate_ar1("poisson", AR1, SHORT)


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
@pytest.mark.slow
def test_two_early_ones_under_a_nearly_unit_root(family):
    y = np.isin(np.arange(SHORT), [1, 4]) * 1.0
    params = {"intercept": 0.0, "phi": 0.99, "sigma": np.sqrt(3 * (1 - 0.99**2))}
    exact = SignalGrid(family, params, y).loglik
    logliks = logliks_of(models.structural("y ~ ar(1)", {"y": y}, family), params, None, 200)
    assert (logliks < 0).all()
    assert_unbiased(logliks, exact, resolution=0.01)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_all_zeros_under_a_diffuse_level_have_no_mode():
    with pytest.raises(ValueError, match=r"no mode.*level"):
        counts(np.zeros(SHORT), "level()")
    traced = jax.jit(lambda y: isjax.estimate(counts(y, "level()"), {"sigma": 0.1}, KEY))
    result = traced(np.zeros(SHORT))
    assert (result.status, np.isnan(result.loglik)) == (Status.NO_MODE, True)
    exact = SignalGrid("poisson", {"sigma": 0.1}, Y, np.linspace(-3, 4, 401)).loglik
    assert abs(traced(Y).loglik - exact) < 4 * traced(Y).std_error < 0.03


@pytest.mark.slow
def test_a_growing_initial_variance_settles_on_the_diffuse_value():
    def trend(params, _):
        return {
            "transition": np.array([[1, 1], [0, 1]]),
            "loading": np.diag([0.05, 0.002]),
            "design": np.eye(1, 2),
            "initial_covariance": params["variance"] * jnp.eye(2),
        }

    y, method = np.random.default_rng(0).poisson(np.linspace(3, 20, 400)), isjax.NAIS()
    shocks = {"sigma_level": 0.05, "sigma_slope": 0.002}
    diffuse = isjax.loglik(counts(y, "trend()"), shocks, KEY, method)
    model = models.state_space(trend, {"y": y}, "y", "poisson", start={"variance": 1.0})
    for variance in 1e4, 1e8, 1e12, 1e15:
        value = isjax.loglik(model, {"variance": variance}, KEY, method)
        assert abs(value + np.log(2 * np.pi * variance) - diffuse) < 2 / variance + 1e-7
    with pytest.raises(ValueError, match=r"variance=-1.0, initial_covariance is not positive"):
        isjax.loglik(model, {"variance": -1.0}, KEY, method)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_fixed_states_stay_fixed_and_derivatives_match_finite_differences():
    formula = "y ~ x + trend(stochastic_slope=False) + seasonal(3) + ar(2)"
    model = models.structural(formula, {"y": Y, "x": np.cos(np.arange(SHORT))}, "poisson")

    def as_params(own):
        shocks = {"sigma_level": own["sigma"], "sigma_ar": 0.3}
        return shocks | {"x": own["x"], "phi": jnp.array([0.5, own["phi"]])}

    @jax.jit
    def derivatives(own):
        def value_and_gradient(own):
            both = jax.value_and_grad(
                lambda p: isjax.loglik(model, as_params(p), KEY, isjax.NAIS(16))
            )(own)
            return both[1], both

        return jax.jacfwd(value_and_gradient, has_aux=True)(own)

    point = {"x": 0.2, "sigma": 0.1, "phi": 0.2}
    hessian, (_, gradient) = derivatives(point)
    numerical = jax.device_get(differences(lambda p: derivatives(p)[1], point))
    for name, (slope, row) in numerical.items():
        assert gradient[name] == pytest.approx(slope, rel=1e-4, abs=1e-5)
        for other in point:
            assert hessian[other][name] == pytest.approx(row[other], rel=1e-3, abs=1e-4)

    islands = ParticleRuns(model, as_params(point), isjax.SPDK(), 0, 16)
    paths = islands.paths(islands.propose(), 8, 0).swapaxes(0, 1)
    states = dict(zip(model.layout.state_names, paths, strict=True))
    assert states["slope"].std(axis=1).min() > 1e-3
    np.testing.assert_allclose(np.diff(states["slope"], axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(states["seasonal"][3:], states["seasonal"][:-3], atol=1e-12)
    np.testing.assert_allclose(states["ar_lag1"][1:], states["ar"][:-1], atol=1e-12)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_padded_series_map_to_their_own_values_and_gradients():
    def both(y):
        return jax.value_and_grad(isjax.loglik, 1)(counts(y), AR1, KEY, isjax.SPDK(16))

    padded = np.where(np.arange(SHORT) < np.array([[5], [20], [SHORT]]), Y, np.nan)
    mapped = jax.jit(jax.vmap(both))(padded)
    alone = jax.jit(both)(Y[:20])
    np.testing.assert_allclose([own[1] for own in jax.tree.leaves(mapped)], jax.tree.leaves(alone))
    for value, length in zip(mapped[0], (5, 20, SHORT), strict=True):
        assert value == pytest.approx(SignalGrid("poisson", AR1, Y[:length]).loglik, abs=0.3)


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("size", [1e4, 1e7, 1e10])
def test_huge_counts_have_their_normal_limit(size, kind):
    params = AR1 | {"intercept": np.log(size)}
    y = simulate_ar1("poisson", params, SHORT)
    lags = abs(np.subtract.outer(*[np.arange(SHORT)] * 2))
    covariance = 0.16 / 0.36 * 0.8**lags + np.diag(1 / y)
    limit = stats.multivariate_normal(cov=covariance).logpdf(np.log(y / size)) - np.log(y).sum()
    result = isjax.estimate(counts(y.astype(kind)), params, KEY)
    assert abs(result.loglik - limit) < 4 * result.std_error + 100 / size + 1e-8
    assert result.std_error < 100 / size + 1e-8


@pytest.mark.parametrize("sigma", [-0.1, np.nan])
def test_a_bad_variance_is_named_or_becomes_a_status(sigma):
    with pytest.raises(ValueError, match="sigma must be"):
        isjax.loglik(counts(Y), AR1 | {"sigma": sigma}, KEY)
    result = traced_estimate(Y, AR1 | {"sigma": sigma})
    assert (result.status, np.isnan(result.loglik)) == (Status.INVALID_PARAMETERS, True)


@pytest.mark.parametrize("value", [-1.0, 0.5, np.inf])
def test_a_value_that_is_no_count_is_named_or_becomes_a_status(value):
    y = np.where(np.arange(SHORT) == 7, value, Y)
    with pytest.raises(ValueError, match="row 7"):
        counts(y)
    result = traced_estimate(y, AR1)
    assert (result.status, np.isnan(result.loglik)) == (Status.INVALID_DATA, True)


@jax.jit
def traced_estimate(y, params):
    return isjax.estimate(counts(y), params, KEY, isjax.SPDK())


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.slow
@pytest.mark.long
def test_meis_is_unbiased_with_two_draws_under_a_diffuse_level(weighted):
    model, method = counts(Y[:12], "level()"), isjax.MEIS(2, fit_draws=16, weighted=weighted)
    run = jax.vmap(lambda key: isjax.loglik(model, {"sigma": 0.7}, key, method))
    logliks = np.asarray(jax.jit(run)(jax.random.split(KEY, 20_000)))
    exact = SignalGrid("poisson", {"sigma": 0.7}, Y[:12], np.linspace(-12, 6, 401)).loglik
    assert_unbiased(logliks, exact, resolution=exact - logliks.mean())
