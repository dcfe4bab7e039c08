"""The simulation smoother, and long series with little noise."""

import jax
import numpy as np
import pytest

from isjax import kalman
from tests.kalman import cases, dense

pytestmark = pytest.mark.unoptimised


def test_joint_moments_lie_within_their_monte_carlo_error():
    model, y = cases.general()
    _, mean, covariance = dense.posterior(model, y)
    count = 20_000
    states, signals, _ = kalman.simulation_smoother(model, y, jax.random.key(0), count)
    errors, variances = (np.asarray(states) - mean).reshape(count, -1), covariance.diagonal()
    assert (np.abs(errors.mean(axis=0)) < 4 * np.sqrt(variances / count)).all()
    error = np.sqrt((np.outer(variances, variances) + covariance**2) / count)
    assert (np.abs(errors.T @ errors / count - covariance) < 4.5 * error).all()
    expected = np.asarray(model.intercept) + np.einsum("tpm,ktm->ktp", model.design, states)
    np.testing.assert_allclose(signals, expected, atol=1e-10)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_long_quiet_series_keeps_covariances_valid_and_fixed_states_fixed():
    rng, n = np.random.default_rng(3), 5000
    model = kalman.Model(
        transition=[[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, -1, 0]],
        loading=1e-4 * np.diag([1, 0, 1, 1]),
        design=[[1, 0, 1, 0]],
        noise_covariance=1e-4,
        diffuse=True,
    )
    y = 0.01 * np.arange(n) + 0.01 * rng.normal(size=n)
    filtered, smoothed = kalman.filter(model, y), kalman.smooth(model, y)
    for covariance in filtered.filtered_covariance[3:], smoothed.state_covariance:
        np.testing.assert_array_equal(covariance, covariance.mT)
        assert np.linalg.eigvalsh(covariance).min() > 0
    states = np.asarray(kalman.simulation_smoother(model, y, jax.random.key(0), 4).states)
    assert np.isfinite(states).all()
    assert np.ptp(states[..., 1], axis=1).max() < 1e-8 * states[:, 0, 1].std()
