"""Bad input gets an error that names its cause, or NaN and a status under jit."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from isjax import kalman
from isjax.kalman.checks import _warn_of_float32
from isjax.status import Status
from tests.kalman import cases

MONTHS = np.arange(192)
traced_smooth = jax.jit(kalman.smooth)


def assert_refused(model, y, message, status):
    with pytest.raises(ValueError, match=message):
        kalman.smooth(model, y)
    if status is not None:
        *arrays, code = traced_smooth(model, y)
        assert code == status
        assert all(np.isnan(array).all() for array in arrays)


@pytest.mark.parametrize(
    ("dummy", "states"), [(np.zeros(192), r"\[2\]"), (np.full(192, 0.3), r"\[0, 2\]")]
)
def test_unidentified_states_are_named(dummy, states):
    assert_refused(*cases.regression(np.cos(MONTHS), dummy), f"identify .* {states}", None)


def test_collinearity_is_found_behind_large_terms_that_cancel():
    model, y = cases.regression(np.zeros(192), 1e7 + 0.37 * MONTHS)
    trend = replace(model, transition=[[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    assert_refused(trend, y, "identify", None)


@pytest.mark.parametrize(
    ("sd", "noise", "message", "status"),
    [
        (1, -1e-20, "noise_covariance has a negative variance", Status.INVALID_PARAMETERS),
        (1, np.nan, "noise_covariance holds a NaN", Status.INVALID_PARAMETERS),
        (np.nan, 1, "loading holds a NaN", Status.INVALID_PARAMETERS),
        (0, 0, r"y\[1, 0\] has zero variance", Status.INVALID_DATA),
        (1e200, 1, "overflowed", Status.NOT_FINITE),
    ],
)
def test_bad_variances(sd, noise, message, status):
    assert_refused(cases.local_level(sd, noise), cases.nile()[1], message, status)


@pytest.mark.parametrize(("value", "message"), [(np.inf, "infinite"), (np.nan, "identify")])
def test_bad_data(value, message):
    assert_refused(cases.nile()[0], np.full(100, value), message, Status.INVALID_DATA)


@pytest.mark.parametrize("noise", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[0, 1], [1, 1]]])
def test_matrices_that_are_no_covariances(noise):
    model, y = cases.general()
    model = replace(model, noise_covariance=np.broadcast_to(noise, (12, 2, 2)))
    assert_refused(model, y, "noise_covariance .* semi-definite", None)


def test_a_regressor_may_be_missing_only_where_its_observation_is():
    model, y = cases.regression(np.cos(MONTHS), MONTHS >= 169)
    holed = replace(model, design=model.design.at[5, 0, 1].set(np.nan))
    assert_refused(holed, y, "design holds a NaN", None)
    y[5] = np.nan
    result = kalman.smooth(holed, y)
    np.testing.assert_array_equal(result.state_mean, kalman.smooth(model, y).state_mean)
    assert np.flatnonzero(np.isnan(result.signal_mean)).tolist() == [5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": np.ones((3, 2))}, "transition has shape"),
        ({"design": np.ones(3)}, r"design has shape \(3,\), but needs \(series, states=3\)"),
        ({"noise_covariance": 1.0}, "noise_covariance has shape"),
        ({"initial_mean": np.ones((12, 3))}, "initial_mean has shape"),
        ({"initial_covariance": None}, "initial_covariance is needed"),
        ({"diffuse": [0, 1, 2]}, "one boolean"),
        ({"drift": np.ones((11, 3))}, "drift varies over 11 periods, but y has 12"),
    ],
)
def test_bad_shapes(change, message):
    model, y = cases.general()
    with pytest.raises(ValueError, match=message):
        kalman.loglik(replace(model, **change), y)


def test_float32_warns_once_at_the_callers_line():
    def trace():
        jax.eval_shape(lambda: kalman.loglik(cases.local_level(1, 1), np.ones(3)))

    _warn_of_float32.cache_clear()
    with jax.enable_x64(False):
        with pytest.warns(UserWarning, match="float32") as caught:
            trace()
        trace()
    assert [warning.filename for warning in caught] == [__file__]


def test_bad_arguments():
    model, y = cases.general()
    with pytest.raises(ValueError, match="y has shape"):
        kalman.filter(model, y.T)
    with pytest.raises(ValueError, match="draws must be"):
        kalman.simulation_smoother(model, y, jax.random.key(0), 0)
