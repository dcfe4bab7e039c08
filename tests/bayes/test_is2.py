"""`is2` on estimators that are none of ours, of densities whose integrals are known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from isjax import bayes
from tests.support import KEY

pytestmark = pytest.mark.unoptimised


class Point(NamedTuple):
    far: float
    wide: list


def noisy(log_density, sd=0.7):
    return lambda position, key: log_density(position) + sd * jax.random.normal(key) - sd**2 / 2


def assert_known(result, log_evidence, function, mean):
    assert result.notes == ()
    assert abs(result.log_evidence - log_evidence) < 4 * result.log_evidence_error < 0.2
    value, error = result.expectation(function)
    assert abs(value - mean) < 4 * error < 0.25 * abs(mean)


def test_a_distant_density_of_a_pytree_and_its_proposal_again():
    @noisy
    def estimator(point):
        return 7 + norm.logpdf(point.far, 500, 0.01) + norm.logpdf(point.wide, 0, 30).sum()

    result = bayes.is2(estimator, Point(0, [0, 0]), KEY, 2000)
    assert_known(result, 7, lambda draws: (draws.far - 500) ** 2, 1e-4)
    # 24 variances from 6 values each have a relative error of 0.13.
    assert result.loglik_variance == pytest.approx(0.49, rel=4 * 0.13)
    again = bayes.is2(estimator, Point(500, [0, 0]), KEY, 2000, result.proposal)
    assert again.log_evidence == result.log_evidence


def test_an_estimate_that_is_mostly_zero():
    def estimator(x, key):
        return norm.logpdf(x) + jnp.log((abs(x + jax.random.normal(key, (5,))) < 0.05).mean())

    exact = np.log(0.1 / np.sqrt(4 * np.pi))
    assert_known(bayes.is2(estimator, 0, KEY, 16_000), exact, np.square, 0.5)


def test_an_estimator_in_numpy_under_a_given_proposal():
    def estimator(x, key):
        x[0] -= 1
        return -x @ x / 2 + np.random.default_rng(jax.random.key_data(key).tolist()).normal(
            -0.02, 0.2
        )

    result = bayes.is2(estimator, [0, 0], KEY, 600, ([1, 0], np.eye(2)))
    assert_known(result, np.log(2 * np.pi), lambda x: x[:, 0], 1)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_start_in_a_corner_of_the_support_and_two_modes():
    corner = noisy(lambda x: jnp.where((x >= 0).all(), -x.sum(), -jnp.inf))
    assert_known(bayes.is2(corner, np.zeros(4), KEY, 3000), 0, lambda x: x[:, 0], 1)
    modes = noisy(lambda x: jnp.logaddexp(norm.logpdf(x, -3), norm.logpdf(x, 3)))
    assert_known(bayes.is2(modes, 1, KEY, 2000), np.log(2), lambda x: x > 0, 0.5)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_what_cannot_be_trusted_says_so():
    with pytest.raises(ValueError, match="Check that it is proper"):
        bayes.is2(lambda x, _: 0 * x, 1, KEY)
    with pytest.raises(ValueError, match="Start elsewhere"):
        bayes.is2(lambda x, _: jnp.log(x), -1, KEY)
    with pytest.warns(UserWarning, match="Use more particles"):
        assert not bayes.is2(noisy(norm.logpdf, 3), 0, KEY, 1000, (0, 1)).converged
    with pytest.warns(UserWarning, match="minus infinity and not NaN"):
        bayes.is2(lambda x, _: jnp.log(x) - x, 1, KEY, 1000, (1, 2))
