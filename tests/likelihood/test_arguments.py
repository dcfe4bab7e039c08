"""Errors before tracing, statuses after it, and what the transformations preserve."""

from functools import partial

import chex
import jax
import numpy as np
import pandas as pd
import pytest

import isjax
from isjax import Status, models
from isjax.likelihood import settings
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, MEDIUM, PLAIN, SHORT, model_for

Y = simulate_returns(PLAIN, SHORT)
MODEL = models.sv(Y)


@jax.jit
def traced(y, params):
    return isjax.estimate(models.sv(y), params, KEY)


@pytest.mark.parametrize(
    ("name", "value"), [("sigma", -0.1), ("sigma", np.nan), ("phi", 1.0), ("c", np.inf)]
)
def test_a_bad_parameter_is_named_or_becomes_a_status(name, value):
    with pytest.raises(ValueError, match=f"parameter {name} must be"):
        isjax.loglik(MODEL, PLAIN | {name: value}, KEY)
    result = traced(Y, PLAIN | {name: value})
    assert result.status == Status.INVALID_PARAMETERS
    assert np.isnan(result.loglik)


def test_infinite_data_are_named_or_become_a_status():
    y = np.where(np.arange(SHORT) == 7, np.inf, Y)
    with pytest.raises(ValueError, match="7"):
        models.sv(y)
    result = traced(y, PLAIN)
    assert result.status == Status.INVALID_DATA
    assert np.isnan(result.loglik)


def test_an_overflow_is_a_status():
    assert traced(Y, PLAIN | {"c": -2000.0, "sigma": 0.0}).status == Status.NOT_FINITE


def test_an_unsettled_proposal_is_a_status_beside_a_usable_value():
    result = isjax.estimate(MODEL, PLAIN, KEY, isjax.NAIS(max_iterations=1))
    assert result.status is Status.PROPOSAL_NOT_CONVERGED
    assert "max_iterations" in result.status.message
    assert abs(result.loglik - Grid(PLAIN).loglik(Y)) < 4 * result.std_error < 0.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: isjax.loglik(MODEL, {"c": 0, "phi": 0.9}, KEY), "lacks sigma"),
        (lambda: isjax.loglik(MODEL, PLAIN | {"rho": 0}, KEY), "no use for rho"),
        (lambda: isjax.loglik(MODEL, PLAIN | {"phi": [0.9, 0.5]}, KEY), "phi takes one value"),
        (lambda: isjax.loglik(MODEL, PLAIN | {"c": "low"}, KEY), "c must be numeric"),
        (lambda: isjax.loglik(MODEL, PLAIN, 0), "jax.random.key"),
        (lambda: isjax.loglik(MODEL, PLAIN, jax.random.split(KEY)), "jax.vmap"),
        (lambda: isjax.loglik(Y, PLAIN, KEY), "isjax.models"),
        (lambda: isjax.loglik(MODEL, PLAIN, KEY, isjax.NAIS), "method must be"),
        (lambda: isjax.loglik(MODEL, PLAIN, KEY, isjax.EIS(fit_draws=4)), "at least 6"),
        (
            lambda: isjax.loglik(
                models.sv(Y, leverage=True), PLAIN | {"rho": 0}, KEY, isjax.NAIS()
            ),
            "Use QuadratureEIS",
        ),
        (lambda: isjax.SPDK(draws=5), "must be even"),
        (lambda: isjax.SPDK(draws=0), "at least 2"),
        (lambda: isjax.ParticleEIS(threshold=2), "between 0 and 1"),
        (lambda: isjax.ParticleEIS(proposal=isjax.ParticleEIS()), "does not resample"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_twenty_data_sets_compile_once_and_each_gets_its_own_result():
    chex.clear_trace_counter()
    estimate = jax.jit(chex.assert_max_traces(isjax.estimate, n=1))
    for seed in range(20):
        y = simulate_returns(PLAIN, SHORT, seed)
        y[seed] = np.nan
        model = models.sv(pd.Series(y, pd.bdate_range(f"{2000 + seed}-01-01", periods=SHORT)))
        result = estimate(model, PLAIN, jax.random.key(seed))
        assert abs(result.loglik - Grid(PLAIN).loglik(y)) < 4 * result.std_error < 0.5


@pytest.mark.slow
def test_vmap_over_models_parameters_and_keys_equals_a_loop():
    each = [
        (
            model_for(simulate_returns(PLAIN, MEDIUM, i), PLAIN),
            PLAIN | {"sigma": 0.2 * i},
            jax.random.key(i),
        )
        for i in range(3)
    ]
    stacked = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *each)
    expected = [isjax.estimate(*own).loglik for own in each]
    np.testing.assert_allclose(jax.vmap(isjax.loglik)(*stacked), expected, rtol=1e-10)


@pytest.mark.slow
def test_float32_warns_once_and_stays_close():
    settings._warn_once.cache_clear()
    y = simulate_returns(PLAIN, MEDIUM)
    with jax.enable_x64(False):
        with pytest.warns(UserWarning, match="float32"):
            isjax.estimate(models.sv(y), PLAIN, KEY)
        result = isjax.estimate(models.sv(y), PLAIN, jax.random.PRNGKey(1))
    assert result.loglik.dtype == np.float32
    assert result.status is Status.OK
    assert abs(float(result.loglik) - Grid(PLAIN).loglik(y)) < 4 * float(result.std_error) < 0.3


def _drawn(model, params):
    return isjax.eis.draw(model, params, isjax.eis.propose(model, params, KEY), KEY, 2).log_weights


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:JAX is set to float32")
@pytest.mark.parametrize(
    "function",
    [
        lambda model, params: isjax.loglik(model, params, KEY),
        lambda model, params: isjax.estimate(model, params, KEY, isjax.Hermite(8)).loglik,
        _drawn,
    ],
    ids=["loglik", "estimate", "draw"],
)
def test_a_model_that_was_traced_in_float32_can_be_traced_in_float64(function):
    herds = models.glmm("incidence ~ (1 | herd)", isjax.data.cbpp(), "binomial", trials="size")
    series = models.sv(simulate_returns(PLAIN, MEDIUM))
    kept = []
    for model, params in (series, PLAIN), (herds, {"intercept": -1.0, "sd": [0.5]}):
        for dtype in np.float32, np.float64:
            with jax.enable_x64(dtype is np.float64):
                kept.append(jax.jit(partial(function, model)).trace(params))
                assert kept[-1].lower().out_info.dtype == dtype
