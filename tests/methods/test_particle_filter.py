"""The baseline filters, the fall-back, backward sampling, and one-step predictions of returns."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import isjax
from isjax import models
from isjax.latent.markov.proposal import widened
from isjax.results.states.particles import ParticleRuns
from isjax.results.states.risk import checked_weights
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, SHORT, assert_unbiased, counts, differences, many, model_for, propose

ROUGH = {"c": 0.3, "phi": 0.7, "sigma": 0.8}
LEVERAGED = ROUGH | {"rho": -0.6, "nu": 5.0, "mean": 0.1}


@pytest.mark.parametrize("kind", ["bootstrap", "auxiliary", "second_order"])
@pytest.mark.slow
def test_the_likelihood_is_unbiased(kind):
    y = simulate_returns(LEVERAGED, 12, seed=3)
    y[5] = np.nan
    exact, method = (
        Grid(LEVERAGED, reach=12).loglik(y),
        isjax.ParticleFilter(6, kind=kind, threshold=0.8),
    )
    logliks = many(model_for(y, LEVERAGED), LEVERAGED, method, 20_000)
    assert_unbiased(logliks, exact, resolution=exact - logliks.mean())


@pytest.mark.slow
def test_the_bootstrap_filter_s_gradient_estimates_the_score():
    y = simulate_returns(ROUGH, 12, seed=3)
    score = jax.vmap(jax.grad(isjax.loglik, argnums=1), (None, None, 0, None))
    runs = score(model_for(y, ROUGH), ROUGH, jax.random.split(KEY, 200), isjax.ParticleFilter(2048))
    for name, exact in differences(lambda own: Grid(own).loglik(y), ROUGH).items():
        assert abs(runs[name].mean() - exact) < 4 * stats.sem(runs[name]) < 0.1


def test_what_the_filters_cannot_serve_is_refused():
    panel = models.glmm("y ~ (1 | g)", {"y": [1, 2, 3, 0], "g": [1, 1, 2, 2]}, "poisson")
    for model, other in ((counts([1, 2, 3], "level()"), "ParticleEIS"), (panel, "Natural")):
        with pytest.raises(ValueError, match=other):
            isjax.loglik(model, model.starts()[0], KEY, isjax.ParticleFilter())


@pytest.mark.slow
def test_early_states_stay_distinct_where_their_ancestors_do_not():
    """The bootstrap proposal resamples so often that all its paths would have one first state."""
    y = simulate_returns(ROUGH, 3000)
    islands = ParticleRuns(model_for(y, ROUGH), ROUGH, isjax.Natural(), seed=0)
    paths = islands.paths(islands.propose(), 128, 0)[:, 0]
    assert len(np.unique(paths[0])) > 50
    grid = Grid(ROUGH, 101)
    masses, states = grid.smoothed(y), grid.states[:, 0]
    means = masses @ states
    ratios = (paths - means[:, None]) ** 2 / (masses @ states**2 - means**2)[:, None]
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert np.sqrt(np.mean((paths.mean(axis=1) - means) ** 2)) < 0.15


@pytest.mark.slow
@pytest.mark.long
def test_value_at_risk_and_predictive_densities_match_the_grid():
    y = simulate_returns(LEVERAGED, SHORT)
    y[5] = np.nan
    fit, grid = isjax.fit(model_for(y, LEVERAGED), fixed=LEVERAGED), Grid(LEVERAGED, reach=10)
    risk, masses = fit.value_at_risk(0.05, weights=[2]), grid.predicted(y)
    assert risk.index.tolist() == list(range(SHORT + 1))
    np.testing.assert_array_equal(risk["loss"], np.append(-2 * y, np.nan))

    def exact_loss(mass):
        return -optimize.brentq(
            lambda x: mass @ grid.errors.cdf((x - 0.1) / grid.sd) - 0.05, -99, 0
        )

    losses = np.array([exact_loss(mass) for mass in masses])
    errors = (risk["value_at_risk"] - 2 * losses) / risk["mc_error"]
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.5
    assert (risk["mc_error"] < 0.02 * risk["value_at_risk"]).all()
    beyond = losses[-1] + np.geomspace(1e-6, 1e3, 2000)
    tail = grid.errors.cdf((-beyond[:, None] - 0.1) / grid.sd) @ masses[-1]
    shortfall = 2 * (losses[-1] + np.trapezoid(tail, beyond) / 0.05)
    assert risk["expected_shortfall"].iloc[-1] == pytest.approx(shortfall, rel=0.04)
    densities = fit.log_densities()
    exact = np.log((masses[:-1] * grid.errors.pdf((y[:, None] - 0.1) / grid.sd) / grid.sd).sum(1))
    errors = ((densities["log_density"] - exact) / densities["mc_error"]).dropna()
    assert (len(errors), 0.6 < np.sqrt(np.mean(errors**2)) < 1.5) == (SHORT - 1, True)
    with pytest.raises(ValueError, match=r"such as 0\.01"):
        fit.value_at_risk(0.99)


def test_a_gaussian_model_s_predictive_densities_sum_to_its_likelihood():
    y = np.random.default_rng(0).normal(size=20)
    y[3] = np.nan
    params = {"intercept": 0.2, "phi": 0.5, "sigma": 0.7, "scale": 0.6}
    fit = isjax.fit(models.structural("y ~ ar(1)", {"y": y}), fixed=params)
    densities = fit.log_densities()["log_density"]
    assert (densities.count(), densities.sum()) == (19, pytest.approx(fit.loglik, abs=1e-10))
    with pytest.raises(ValueError, match="forecast"):
        fit.value_at_risk()


@pytest.mark.slow
def test_a_proposal_that_fails_falls_back_says_so_and_stays_unbiased():
    params = {"c": 0.3, "phi": 0.7, "sigma": 1.5}
    y, method = simulate_returns(params, 12, seed=3), isjax.SPDK(8, max_iterations=1)
    run = jax.vmap(lambda key: isjax.estimate(model_for(y, params), params, key, method))
    runs = jax.jit(run)(jax.random.split(KEY, 20_000))
    assert (runs.status == isjax.Status.PROPOSAL_NOT_CONVERGED).all()
    exact = Grid(params, reach=12).loglik(y)
    assert_unbiased(runs.loglik, exact, resolution=exact - runs.loglik.mean())


@pytest.mark.slow
def test_a_broken_tilt_gives_way_to_the_model_s_own_transition():
    system = model_for(simulate_returns(ROUGH, 12), ROUGH).system(ROUGH)
    sampler = jax.jit(propose, static_argnums=1)(system, isjax.SPDK(), KEY).law
    change, later = jax.tree.map(np.zeros_like, sampler), jax.tree.map(np.array, sampler.later)
    later.kernel.offset[2], later.kernel.precision[4], change.later.kernel.offset[6] = np.nan, -1, 5
    after = jax.jit(widened)(system, sampler._replace(later=later), change).later.kernel.precision
    strengths = np.array((after - 1) / (sampler.later.kernel.precision - 1))[:-1, 0]
    assert strengths == pytest.approx([1, 1, 0, 1, 0, 1, 0.51, 1, 1, 1, 1], abs=0.01)


def test_a_portfolio_with_labels_is_never_taken_by_position():
    names = "stocks", "bonds"
    assert checked_weights(pd.Series({"bonds": 0.9, "stocks": 0.1}), names).tolist() == [0.1, 0.9]
    for wrong in {"bonds": 0.9, "Stocks": 0.1}, {"bonds": 1, "stocks": 1, "gold": 1}:
        with pytest.raises(ValueError, match="each of stocks, bonds"):
            checked_weights(pd.Series(wrong), names)
