"""The volatility model on the inputs that trip such models, against a grid filter."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import isjax
from isjax import models
from isjax.likelihood.evaluate import checked_arguments, loglik_and_status
from isjax.models.volatility.errors import StandardisedT
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, MEDIUM, PLAIN, assert_unbiased, model_for

LEVERAGE = PLAIN | {"rho": -0.7}
FULL = LEVERAGE | {"nu": 5.0, "mean": 0.2}


def assert_matches_grid(y, params, grid, resolution, method=None, count=60):
    model = model_for(y, params)
    runs = [
        loglik_and_status(model, *checked_arguments(model, params, key, method))
        for key in jax.random.split(KEY, count)
    ]
    logliks, statuses = np.array(runs).T
    assert (statuses == isjax.Status.OK).all()
    assert_unbiased(logliks, grid.loglik(y), resolution)


@pytest.mark.slow
@pytest.mark.parametrize("params", [PLAIN, LEVERAGE, FULL])
def test_missing_returns_match_the_grid(params):
    y = simulate_returns(params, MEDIUM)
    y[np.random.default_rng(0).random(MEDIUM) < 0.1] = np.nan
    y[[0, 1, 100, 101, 102, 103, -1]] = np.nan
    assert_matches_grid(y, params, Grid(params, 201, reach=9), resolution=0.03)


@pytest.mark.slow
def test_missing_returns_with_two_factors_and_heavy_tails_match_the_grid():
    params = {"c": 0.0, "phi": [0.9, 0.4], "sigma": [0.4, 0.6], "rho": [-0.8, 0.6], "nu": 3.5}
    y = np.array([0.5, np.nan, 6.0, -3.0, np.nan, np.nan, 0.01, 0.02, np.nan, -4.0])
    grid = Grid(params, 121, reach=12)
    assert_matches_grid(y, params, grid, 0.01, isjax.ParticleEIS(2048), count=300)


@pytest.mark.parametrize("params", [PLAIN, LEVERAGE, FULL])
@pytest.mark.parametrize("size", [-20, 20])
@pytest.mark.slow
def test_a_return_of_twenty_standard_deviations_matches_the_grid(params, size):
    y = simulate_returns(params, MEDIUM)
    y[250] = size * y.std()
    assert_matches_grid(y, params, Grid(params, 251, reach=12), resolution=0.03)


@pytest.mark.slow
def test_zeros_need_no_offset():
    y = simulate_returns(PLAIN, MEDIUM)
    y[np.random.default_rng(0).random(MEDIUM) < 0.05] = 0
    y[200:205] = 0
    assert_matches_grid(y, PLAIN, Grid(PLAIN), resolution=0.03)
    gradient = jax.grad(isjax.loglik, 1)(models.sv(y), PLAIN, KEY)
    assert np.isfinite(list(gradient.values())).all()


def test_a_single_zero_has_its_closed_form():
    variance = PLAIN["sigma"] ** 2 / (1 - PLAIN["phi"] ** 2)
    exact = -np.log(2 * np.pi) / 2 - PLAIN["c"] / 2 + variance / 8
    assert isjax.loglik(models.sv([0.0]), PLAIN, KEY) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("unit", [0.01, 1e-40, 1e40])
@pytest.mark.slow
def test_another_unit_only_shifts_c_and_the_loglik(unit):
    y = simulate_returns(LEVERAGE, MEDIUM)
    rescaled = LEVERAGE | {"c": LEVERAGE["c"] + 2 * np.log(unit)}
    own = isjax.estimate(model_for(y, LEVERAGE), LEVERAGE, KEY)
    other = isjax.estimate(model_for(y * unit, LEVERAGE), rescaled, KEY)
    assert other.loglik + MEDIUM * np.log(unit) == pytest.approx(float(own.loglik), abs=1e-7)


@pytest.mark.slow
def test_without_shocks_the_returns_are_independent():
    y = simulate_returns(FULL, MEDIUM)
    result = isjax.estimate(model_for(y, FULL), FULL | {"sigma": 0.0}, KEY)
    exact = stats.t(5, 0.2, np.exp(0.15) * np.sqrt(3 / 5)).logpdf(y).sum()
    assert result.loglik == pytest.approx(exact, abs=1e-9)
    assert result.std_error == pytest.approx(0, abs=1e-9)


def test_prices_get_a_warning_that_names_the_option_and_the_option_converts_them():
    returns = isjax.data.sp500()[:100]
    prices = 350 * np.exp(returns.cumsum() / 100)
    with pytest.warns(UserWarning, match="prices=True.*--prices"):
        models.sv(prices)
    pd.testing.assert_series_equal(
        models.sv(prices, prices=True).observations()["return"], returns[1:]
    )
    traced = jax.jit(lambda p: models.sv(p, prices=True))(prices.to_numpy())
    np.testing.assert_allclose(traced.returns, returns[1:], atol=1e-10)
    with pytest.raises(ValueError, match="positive, but the value at 1990-01-03"):
        models.sv(returns, prices=True)


@pytest.mark.parametrize(
    "options", [{"factors": 3}, {"errors": "laplace"}, {"state_errors": "x"}, {"mean": 0.5}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} "):
        models.sv([0.1, -0.2], **options)


@pytest.mark.parametrize("nu", [2.1, 5.0, 39.0, 41.0, 1e5])
def test_student_density_and_draws(nu):
    student, exact = StandardisedT.with_unit_variance(nu), stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    normals = np.linspace(-9, 9, 2001)
    np.testing.assert_allclose(student.log_density(normals), exact.logpdf(normals), atol=1e-9)
    draws, log_weights = student.from_normal(normals)
    slopes = jax.vmap(jax.grad(lambda z: student.from_normal(z)[0]))(normals)
    expected = exact.logpdf(draws) + np.log(slopes) - stats.norm.logpdf(normals)
    np.testing.assert_allclose(log_weights, expected, atol=1e-8)
