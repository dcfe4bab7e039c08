"""Agreement with dense algebra and with statsmodels."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from isjax import kalman
from isjax.kalman.products import sandwich
from tests.kalman import cases, dense

pytestmark = pytest.mark.unoptimised

close = partial(np.testing.assert_allclose, rtol=1e-8, atol=1e-8)
MONTHS = np.arange(192)


def assert_smooths_as_dense(model, y):
    loglik, mean, covariance = dense.posterior(model, y)
    covariance, design = dense.marginals(covariance, mean.shape[1]), np.asarray(model.design)
    result = kalman.smooth(model, y)
    close(result.loglik, loglik)
    close(result.state_mean, mean)
    close(result.state_covariance, covariance)
    close(result.signal_mean, np.asarray(model.intercept) + (design @ mean[..., None])[..., 0])
    close(result.signal_covariance, design @ covariance @ design.mT)


@pytest.mark.parametrize(
    "noise", [None, np.zeros((2, 2)), np.diag([0.0, 1]), np.outer([0.3, 0.7], [0.3, 0.7])]
)
def test_smoother_with_any_rank_of_noise(noise):
    model, y = cases.general()
    if noise is not None:
        model = replace(model, noise_covariance=np.broadcast_to(noise, (12, 2, 2)))
    assert_smooths_as_dense(model, y)


@pytest.mark.parametrize(
    "gaps", [[np.s_[::2, 0], np.s_[1::2, 1]], [np.s_[:5]], [np.s_[:, 1]]], ids=str
)
def test_series_in_turn_late_or_wholly_missing(gaps):
    model, y = cases.general()
    for gap in gaps:
        y[gap] = np.nan
    assert_smooths_as_dense(model, y)


@pytest.mark.parametrize("variance", [1e12, 1e20])
def test_a_huge_initial_variance_smooths_as_a_diffuse_one(variance):
    model, y = cases.general(diffuse=False)
    loglik, mean, covariance = dense.posterior(replace(model, diffuse=True), y)
    result = kalman.smooth(replace(model, initial_covariance=variance * np.eye(3)), y)
    close(result.loglik, loglik - 3 * np.log(2 * np.pi * variance) / 2)
    close(result.state_mean, mean)
    close(result.state_covariance, dense.marginals(covariance, 3))


@pytest.mark.parametrize("size", [3, 13, 16, 25])
def test_each_way_to_multiply(size):
    bread, root = np.random.default_rng(size).normal(size=(2, size, size))
    close(jax.jit(sandwich)(bread, root @ root.T), bread.T @ root @ root.T @ bread)


def test_diffuse_filter_is_the_smoother_of_the_data_so_far():
    model, y = cases.general()
    result = kalman.filter(model, y)
    assert np.isinf(result.predicted_covariance[0].diagonal()).tolist() == [True, False, True]
    assert np.isnan(result.innovation[:2]).all()
    for t in range(1, 11):
        _, mean, covariance = dense.posterior(model, np.where(MONTHS[:12, None] <= t, y, np.nan))
        covariance, z = dense.marginals(covariance, 3), model.design[t + 1]
        close(result.filtered_mean[t], mean[t])
        close(result.filtered_covariance[t], covariance[t])
        close(result.predicted_mean[t + 1], mean[t + 1])
        close(result.predicted_covariance[t + 1], covariance[t + 1])
        close(result.innovation[t + 1], y[t + 1] - model.intercept[t + 1] - z @ mean[t + 1])
        spread = z @ covariance[t + 1] @ z.T + model.noise_covariance[t + 1]
        close(result.innovation_covariance[t + 1], spread)


def statsmodels_result(model, y):
    states, shocks = model.loading.shape[-2:]
    peer = KalmanSmoother(model.design.shape[-2], states, shocks, tolerance=0)
    peer.bind(np.array(y))
    peer["state_cov"] = np.eye(shocks)
    names = {"transition": "transition", "selection": "loading", "design": "design"}
    names |= {"obs_cov": "noise_covariance", "state_intercept": "drift"}
    for theirs, ours in (names | {"obs_intercept": "intercept"}).items():
        array = np.array(getattr(model, ours))
        peer[theirs] = np.moveaxis(array, 0, -1) if len(array) == len(y) else array
    if all(model.diffuse):
        peer.initialize_diffuse()
    else:
        peer.initialize_known(np.array(model.initial_mean), np.array(model.initial_covariance))
    return peer.smooth()


def test_proper_filter_equals_statsmodels():
    model, y = cases.general(diffuse=False)
    ours, theirs = kalman.filter(model, y), statsmodels_result(model, y)
    close(ours.loglik, theirs.llf)
    close(ours.predicted_mean, theirs.predicted_state.T[:-1])
    close(ours.filtered_covariance, theirs.filtered_state_cov.T)
    close(ours.innovation, theirs.forecasts_error.T)
    close(ours.innovation_covariance, theirs.forecasts_error_cov.T)


def test_nile():
    model, y = cases.nile()
    ours, theirs = kalman.smooth(model, y), statsmodels_result(model, y)
    assert kalman.loglik(model, y) == pytest.approx(-632.545625, abs=1e-6)
    close(ours.loglik, theirs.llf + np.log(2 * np.pi) / 2)
    close(ours.state_mean, theirs.smoothed_state.T)
    close(ours.state_covariance, theirs.smoothed_state_cov.T)


def test_a_dummy_that_starts_late():
    model, y = cases.regression(np.cos(MONTHS), MONTHS >= 169)
    assert_smooths_as_dense(model, y)
    ours, theirs = kalman.filter(model, y), statsmodels_result(model, y)
    close(ours.loglik, theirs.llf + 3 * np.log(2 * np.pi) / 2)
    usual = ~np.isin(MONTHS, [0, 1, 169])
    assert (np.isfinite(ours.innovation[:, 0]) == usual).all()
    assert (np.isinf(ours.filtered_covariance[:, 2, 2]) == (MONTHS < 169)).all()
    assert np.isfinite(ours.filtered_covariance[1:, :2, :2]).all()
    close(ours.innovation[usual], theirs.forecasts_error.T[usual])
    close(ours.innovation_covariance[usual], theirs.forecasts_error_cov.T[usual])


def test_regressors_that_are_collinear_at_first():
    assert_smooths_as_dense(*cases.regression((MONTHS / 192) ** 4, (MONTHS / 192) ** 5))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_a_regressor_only_shifts_the_likelihood(unit):
    plain = kalman.smooth(*cases.regression(np.cos(MONTHS), MONTHS >= 169))
    scaled = kalman.smooth(*cases.regression(unit * np.cos(MONTHS), MONTHS >= 169))
    close(scaled.loglik, plain.loglik - np.log(unit))
    close(scaled.signal_mean, plain.signal_mean)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_gradient_of_every_array_equals_finite_differences():
    model, y = cases.general()
    gradient = jax.jit(jax.grad(kalman.loglik))(model, y)
    rng = np.random.default_rng(2)
    for (key,), array in jax.tree.leaves_with_path(model):
        step = 1e-6 * rng.normal(size=array.shape)
        step = step + step.mT if "covariance" in key.name else step
        up, down = (
            dense.posterior(replace(model, **{key.name: np.asarray(array) + s}), y)[0]
            for s in (step, -step)
        )
        slope = (np.asarray(getattr(gradient, key.name)) * step).sum()
        assert slope == pytest.approx((up - down) / 2, rel=1e-5), key.name


def test_padding_changes_neither_value_nor_gradient():
    y = cases.nile()[1][:20]
    both = jax.value_and_grad(lambda p, y: kalman.loglik(cases.local_level(*p), y))
    params = np.array([38.0, 15000])
    padded = np.stack([np.pad(y, ends, constant_values=np.nan) for ends in [(0, 30), (9, 21)]])
    value, gradient = jax.jit(both)(params, y)
    values, gradients = jax.jit(jax.vmap(both, in_axes=(None, 0)))(params, padded)
    close(values, [value, value])
    close(gradients, [gradient, gradient], atol=0)


@pytest.mark.parametrize("variance", [1e12, 1e20])
def test_a_huge_initial_variance_filters_and_draws_as_a_diffuse_one(variance):
    model, y = cases.general(diffuse=False)
    flat, wide = (
        replace(model, diffuse=True),
        replace(model, initial_covariance=variance * np.eye(3)),
    )
    loglik, mean, covariance = dense.posterior(flat, y)
    close(kalman.loglik(wide, y), loglik - 3 * np.log(2 * np.pi * variance) / 2)
    result = kalman.filter(wide, y)
    for t in 2, 11:
        _, means, joint = dense.posterior(flat, np.where(MONTHS[:12, None] <= t, y, np.nan))
        close(result.filtered_mean[t], means[t])
        close(result.filtered_covariance[t], dense.marginals(joint, 3)[t])
    paths = kalman.simulation_smoother(wide, y, jax.random.key(0), 2000).states
    scores = (np.asarray(paths) - mean) / np.sqrt(covariance.diagonal()).reshape(12, 3)
    assert abs(scores.mean(axis=0)).max() < 4.5 / 2000**0.5
    assert abs(scores.std(axis=0) - 1).max() < 4.5 / 4000**0.5
