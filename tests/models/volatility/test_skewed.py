"""Skewed t errors, against another form of their law and a grid filter."""

import jax
import numpy as np
import pytest
from scipy import stats

import isjax
from isjax import models
from isjax.models.return_laws import UnitLaw
from isjax.models.volatility.errors import SkewedT
from isjax.results.states.risk import risk_table
from tests.oracles.grid import Grid, TwoPieceT
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, PLAIN, SHORT, assert_unbiased, logliks_of

SKEWED = PLAIN | {"rho": -0.7, "nu": 6.0, "skew": -0.4}


@pytest.mark.parametrize(("nu", "skew"), [(4.0, -0.6), (30.0, 0.3), (8.0, 0.0)])
def test_the_law_is_the_two_piece_t(nu, skew):
    exact, law = TwoPieceT(nu, skew), UnitLaw(nu, skew)
    nodes = np.linspace(-10, 10, 40_001)
    x, widths = np.sinh(nodes), np.cosh(nodes) * (nodes[1] - nodes[0])
    masses = exact.pdf(x) * widths
    np.testing.assert_allclose(law.pdf(x), exact.pdf(x), rtol=1e-6)
    np.testing.assert_allclose(law.cdf(x), masses.cumsum() - masses / 2, atol=1e-6)
    moments = (x * masses)[::-1]
    np.testing.assert_allclose(law.upper_mean(x), (moments.cumsum() - moments / 2)[::-1], atol=1e-6)
    shares = np.array([1e-6, 0.01, 0.4, 0.9])
    np.testing.assert_allclose(law.sf(law.isf(shares)), shares, rtol=1e-7)
    assert stats.kstest(law.draw(np.random.default_rng(0), (20_000,)), law.cdf).pvalue > 0.01


@jax.jit
def drawn(nu, skew, normals):
    law = SkewedT.with_unit_variance(nu, skew)
    slopes = jax.vmap(jax.grad(lambda z: law.from_normal(z)[0]))(normals)
    draws, log_weights = law.from_normal(normals)
    return draws, log_weights, slopes, law.log_density(draws)


@pytest.mark.unoptimised
@pytest.mark.parametrize(("nu", "skew"), [(4.0, -0.6), (100.0, 0.3)])
def test_unseen_errors_are_drawn_with_exact_and_even_weights(nu, skew):
    normals = np.linspace(-5, 5, 201)
    draws, log_weights, slopes, logs = map(np.asarray, drawn(nu, skew, normals))
    exact = np.log(TwoPieceT(nu, skew).pdf(draws))
    np.testing.assert_allclose(logs, exact, atol=1e-6)
    expected = exact + np.log(slopes) - stats.norm.logpdf(normals)
    np.testing.assert_allclose(log_weights, expected, atol=1e-6)
    assert np.exp(log_weights).max() < 1.5


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_likelihood_with_leverage_and_gaps_matches_the_grid():
    y = simulate_returns(SKEWED, SHORT)
    y[[0, 20, 21, 35]] = np.nan
    model, exact = models.sv(y, 1, True, "skew_t"), Grid(SKEWED, 101).loglik(y)
    assert isjax.loglik(model, SKEWED, KEY, isjax.Hermite()) == pytest.approx(exact, abs=2e-3)
    assert_unbiased(logliks_of(model, SKEWED, isjax.QuadratureEIS(), 100), exact, 0.02)


@pytest.mark.parametrize("weight", [1.0, -2.0])
def test_long_and_short_positions_lose_in_their_own_tails(weight):
    process = models.sv([0.1, -0.2], 1, True, "skew_t", mean=True).process(SKEWED | {"mean": 0.3})
    signals = np.random.default_rng(0).normal(size=(1, 1, 64))
    part = slice(1), process.portfolio(signals, np.array([weight])), np.full((1, 64), 1 / 64)
    loss, shortfall, _ = risk_table([part], 1, 0.02)[0]
    sds, losses = np.exp(signals[0] / 2), loss + np.expm1(np.linspace(0, 8, 4001))
    errors = (-losses[:, None] / weight - 0.3) / sds
    density = (TwoPieceT(6.0, -0.4).pdf(errors) / (abs(weight) * sds)).mean(axis=1)
    assert np.trapezoid(density, losses) == pytest.approx(0.02, rel=2e-3)
    assert np.trapezoid(density * losses, losses) / 0.02 == pytest.approx(shortfall, rel=2e-3)
