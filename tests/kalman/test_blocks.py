"""The likelihood by blocks of periods, against dense algebra and the filter by single periods."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from isjax import kalman
from isjax.kalman import blocks, diffuse, filtering
from isjax.kalman.scalars import as_scalars
from isjax.kalman.start import first_moments
from tests.kalman import dense

pytestmark = pytest.mark.unoptimised


def seasonal(sds, states=52):
    transition = np.eye(states, k=-1)
    transition[1], transition[:, 0] = -1, np.eye(states)[0]
    selection = np.eye(states, 2)
    return kalman.Model(
        transition=transition,
        loading=selection * sds[None, 1:],
        design=selection.sum(axis=1)[None],
        noise_covariance=sds[0] ** 2,
        diffuse=True,
    )


@jax.jit
def by_blocks(model, y):
    scalars = as_scalars(model, y)
    start = first_moments(model, scalars, ~jax.numpy.isnan(y), model.initial_mean[:, None], False)
    updates, is_accurate = blocks.in_blocks(model, y, start)
    return filtering._likelihood(model, y, scalars, updates)[1], is_accurate


def test_two_series_with_gaps_and_all_else_varying():
    rng, n, m = np.random.default_rng(0), 37, 8
    noise = rng.normal(size=(n, 2, 3))
    model = kalman.Model(
        transition=0.3 * rng.normal(size=(m, m)),
        loading=rng.normal(size=(m, 3)),
        design=rng.normal(size=(n, 2, m)),
        noise_covariance=noise @ noise.mT,
        drift=rng.normal(size=(n, m)),
        intercept=rng.normal(size=(n, 2)),
        initial_mean=rng.normal(size=m),
        initial_covariance=np.eye(m),
        diffuse=np.arange(m) < 3,
    )
    y = rng.normal(size=(n, 2))
    y[0, 0] = y[15:18] = y[20, 1] = np.nan
    value, is_accurate = by_blocks(model, y)
    assert is_accurate
    assert value == pytest.approx(dense.posterior(model, y)[0], abs=1e-8)
    assert not by_blocks(replace(model, transition=3 * np.eye(m)), y)[1]


@pytest.mark.slow
def test_a_long_seasonal_has_the_value_and_gradient_of_single_periods():
    y = np.random.default_rng(0).normal(size=(130, 1)).cumsum(axis=0)
    y[[3, 64]] = np.nan

    def by_periods(sds, model):
        model = replace(seasonal(sds), transition=model.transition)
        return filtering.solve_one(model, y, as_scalars(model, y)).loglik

    def chosen(sds, model):
        return kalman.loglik(replace(seasonal(sds), transition=model.transition), y)

    sds = np.array([1.0, 0.3, 0.1])
    usual = seasonal(sds)
    explosive = replace(usual, transition=usual.transition.at[0, 0].set(1.6))
    assert blocks.pays(usual, y)
    programs = [jax.jit(jax.value_and_grad(loglik)) for loglik in (chosen, by_periods)]
    for model in usual, explosive:
        assert by_blocks(model, y)[1] == (model is usual)
        ours, expected = (np.hstack(program(sds, model)) for program in programs)
        np.testing.assert_allclose(ours, expected, rtol=1e-9, equal_nan=False)


@pytest.mark.parametrize("gap", [1, 1e-3, 1e-9])
def test_many_nearly_collinear_regressors_keep_their_triangle(gap):
    regressors = np.random.default_rng(0).normal(size=(2000, 12))
    regressors[:, 5] = regressors[:, 4] + gap * regressors[:, 5]
    ours, theirs = jax.jit(diffuse._triangle)(regressors), np.linalg.qr(regressors, "r")
    np.testing.assert_allclose(abs(np.diag(ours)), abs(np.diag(theirs)), rtol=1e-6)
