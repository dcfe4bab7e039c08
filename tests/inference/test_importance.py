"""Proposals, weighted estimates and tempering, on densities that are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import optimize, stats

from isjax._numerics import sobol
from isjax._numerics.programs import Program
from isjax.inference import mitisem
from isjax.inference.mixture import Mixture
from isjax.inference.tempering import Tempering
from isjax.inference.weighted import Weighted, effective_share
from isjax.likelihood.unbiased import best_particles

UNIT = Mixture.single(np.zeros(2), np.eye(2), 5)
PAIR = UNIT.joined(Mixture.single(np.array([1.0, -1]), np.array([[2, 0], [1, 0.5]]), 3), 0.3)


def normal(x):
    return stats.norm.logpdf(x, 0.2, 0.9).sum(axis=1)


def banana(x):
    return stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1], x[:, 0] ** 2 / 2, 0.5)


@pytest.mark.parametrize(("sobol", "antithetic"), [(True, False), (True, True), (False, True)])
def test_errors_are_the_spread_over_repeated_runs(sobol, antithetic):
    rng, runs = np.random.default_rng(0), []
    for _ in range(150):
        x = np.concatenate([PAIR.draw(rng, 50, sobol, antithetic) for _ in range(16)])
        own = Weighted(normal(x) - PAIR.log_density(x), np.arange(800) // (50 if sobol else 2))
        quantile = own.quantile(x, 0.9)[0] - stats.norm.ppf(0.9, 0.2, 0.9)
        mean = own.mean(x)[0] - 0.2, own.error(x)[0]
        runs.append([mean, own.log_mean_weight(), (quantile, own.quantile_error(x, 0.9)[0])])
    actual, reported = np.sqrt(np.mean(np.square(runs), axis=0)).T
    # A root mean square of 150 has a relative error of 0.06.
    np.testing.assert_allclose(reported, actual, rtol=0.22)
    assert own.bootstrap_error(lambda w: w.mean(x)) == pytest.approx(own.error(x), rel=0.15)


@pytest.mark.parametrize("variance", [0.25, 1.0])
def test_noise_divides_the_effective_size_by_the_exponential_of_its_variance(variance):
    rng = np.random.default_rng(0)
    x = UNIT.draw(rng, 2**18)
    exact = normal(x) - UNIT.log_density(x)
    noisy = exact + rng.normal(-variance / 2, variance**0.5, len(x))
    loss = effective_share(exact) / effective_share(noisy)
    assert loss == pytest.approx(np.exp(variance), rel=0.04)


@given(st.floats(0.01, 100), st.floats(0, 1000))
def test_the_number_of_particles_minimises_the_time(variance, overhead):
    best = optimize.minimize_scalar(lambda x: variance / np.exp(x) + np.log(overhead + np.exp(x)))
    assert best_particles(variance, overhead) == pytest.approx(np.exp(best.x), rel=1e-3)


def test_the_mixture_follows_a_banana():
    rng = np.random.default_rng(0)
    trained = mitisem.train(banana, UNIT, rng).mixture
    first, x = UNIT.draw(rng, 2**14), trained.draw(rng, 2**14)
    assert effective_share(banana(first) - UNIT.log_density(first)) < 0.45
    assert effective_share(banana(x) - trained.log_density(x)) > 0.75
    expected = stats.multivariate_t(PAIR.means[1], PAIR.roots[1] @ PAIR.roots[1].T, 3).logpdf(x)
    np.testing.assert_allclose(PAIR.log_parts(x)[:, 1], np.log(0.3) + expected)
    both = 0.7 * stats.multivariate_t(np.zeros(2), df=5).pdf(x) + 0.3 * np.exp(expected)
    np.testing.assert_allclose(PAIR.log_density(x), np.log(both))


def test_a_proposal_for_the_means_serves_a_funnel_s_mean_better():
    def funnel(x):
        return stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1], 0, np.exp(0.6 * x[:, 0]))

    sizes = []
    for figures in None, lambda x: x:
        rng = np.random.default_rng(0)
        trained = mitisem.train(funnel, UNIT, rng, figures).mixture
        x = trained.draw(rng, 2**15)
        weighted = Weighted(funnel(x) - trained.log_density(x), np.arange(len(x)))
        sizes.append(weighted.effective_sizes(x).min())
    assert sizes[1] > 1.1 * sizes[0]


def test_the_sobol_points_are_scipy_s_and_stay_even_when_scrambled():
    np.testing.assert_array_equal(sobol._directions(60), sobol._directions_of_points(60))
    cells = (16 * sobol.scrambled_points(np.random.default_rng(0), 256, 2)).astype(int)
    assert len(np.unique(cells, axis=0)) == 256


@pytest.mark.slow
def test_annealing_finds_two_narrow_modes_and_their_evidence():
    start = Mixture.single(np.zeros(2), 4 * np.eye(2), 3)

    def factors(x, key, first, last):
        left, right = norm.logpdf(x, -3, 0.1).sum(), norm.logpdf(x, 3, 0.1).sum()
        ratio = jnp.logaddexp(left, jnp.log(3) + right) - start.log_density_of_one(x)
        return jnp.where(last > first, ratio, 0)

    tempering, rng = Tempering(start, factors, 1, Program), np.random.default_rng(0)
    positions, logs = zip(*(tempering.run(rng, 2000) for _ in range(20)), strict=True)
    x = np.concatenate(positions)
    own, is_right = Weighted(np.repeat(logs, 2000), np.arange(len(x)) // 2000), 1.0 * (x > 0)
    log_evidence, error = own.log_mean_weight()
    assert abs(log_evidence - np.log(4)) < 4 * error < 0.2
    assert abs(own.mean(is_right)[0] - 0.75) < 4 * own.error(is_right)[0] < 0.1
    assert np.std(abs(x) - 3) == pytest.approx(0.1, rel=0.05)
    assert np.ptp(mitisem.fitted_to(x[:2000]).means[:, 0]) == pytest.approx(6, abs=0.3)


def test_wider_tails_cover_the_thin_arms_of_a_funnel():
    def corner(x):
        """Of two log sds, when only the sum of their squares is known: its log is normal."""
        total = np.logaddexp(*(2 * x.T))
        return x.sum(axis=1) - total + np.log(4 / np.pi) + stats.norm.logpdf(total, 0, 1.5)

    rng = np.random.default_rng(0)
    first = Mixture.single(np.full(2, -0.7), 1.1 * np.eye(2), 10)
    x = first.draw(rng, 4096)
    before = corner(x) - first.log_density(x)
    assert effective_share(before) > mitisem.FAIR_SHARE
    second = mitisem.with_wider_tails(first, x, before)
    x = second.draw(rng, 4096, sobol=False)
    after = corner(x) - second.log_density(x)
    assert after.max() < np.log(8) < before.max()
    log_total, error = Weighted(after, np.arange(4096)).log_mean_weight()
    assert abs(log_total) < 4 * error < 0.1
