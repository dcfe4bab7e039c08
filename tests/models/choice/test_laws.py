"""Random coefficients that are bounded, in money or weighted, against grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import isjax
from tests.models.choice.cases import DATA, MODES, WEIGHTS, logit
from tests.oracles.panel import Grid, mixed_logit
from tests.support import KEY

PLANE, LINE = Grid(2, 121, 6), Grid(1, 801)


def test_bounded_coefficients_have_the_quantiles_of_their_laws():
    model = logit(fixed=[], random={"a": "uniform", "b": "triangular"}, correlated=True)
    params = {"a": 1.0, "b": -1.0, "sd": np.array([0.5, 2.0]), "corr": np.array([0.6])}
    normals = np.array([[-30, -1, 0, 0.3, 2], [-30, 0.5, 0, -2, 30]])
    levels = stats.norm.cdf([normals[0], 0.6 * normals[0] + 0.8 * normals[1]])
    laws = stats.uniform(1 - 0.5 * 3**0.5, 3**0.5), stats.triang(0.5, -1 - 24**0.5, 96**0.5)
    assert_allclose([law.std() for law in laws], params["sd"])
    quantiles = [law.ppf(level) for law, level in zip(laws, levels, strict=True)]
    assert_allclose(model.effects(params, normals), quantiles)


@pytest.mark.slow
@pytest.mark.long
def test_a_weighted_fit_in_money_matches_a_grid_by_quadrature():
    model = logit(fixed=[], random={"a": "normal", "b": "lognormal"}, price="b", weights="w")
    fit, weights = isjax.fit(model), WEIGHTS / WEIGHTS.mean()

    def on_grid(a, b, sd_a, sd_b):
        worth, price = a + sd_a * PLANE.normals[0], -np.exp(b + sd_b * PLANE.normals[1])
        logliks, masses = mixed_logit(DATA, np.array([-price * worth, price]), PLANE)
        return weights @ logliks, masses @ worth

    best = fit.table()["estimate"].to_numpy()
    exact, worths = on_grid(*best)
    assert (fit.loglik, fit.converged) == (pytest.approx(exact, abs=0.01), True)
    assert all(on_grid(*best + step)[0] < exact for step in np.kron([[1], [-1]], np.eye(4)) / 30)
    people = fit.effects()["a"]
    assert (abs(people["mean"] - worths) < 5 * people["mc_error"] + 1e-3).all()

    def log_shares(step):
        moved = DATA.assign(b=DATA["b"] * np.exp(step * (DATA["alt"] == MODES[1])))
        return np.log(fit.shares(moved, draws=1024)["share"])

    slopes = (log_shares(1e-4) - log_shares(-1e-4)) / 2e-4
    assert_allclose(fit.elasticities("b")[MODES[1]], slopes, rtol=1e-4)
    with pytest.raises(ValueError, match="With weights, draws estimate the likelihood with a bias"):
        isjax.sample(model, particles=16)


@pytest.mark.slow
@pytest.mark.long
def test_a_weighted_fit_of_a_triangular_coefficient_matches_a_grid_by_draws():
    model = logit(fixed=["b"], random={"a": "triangular"}, weights="w")
    fit = isjax.fit(model, method=isjax.SPDK(logistic=True))
    standard = stats.triang(0.5, -(6**0.5), 24**0.5).ppf(stats.norm.cdf(LINE.normals[0]))

    def on_grid(a, b, sd):
        tastes = np.array([a + sd * standard, np.full_like(standard, b)])
        return WEIGHTS / WEIGHTS.mean() @ mixed_logit(DATA, tastes, LINE)[0]

    best = fit.table()["estimate"].to_numpy()
    assert abs(fit.loglik - on_grid(*best)) < 4 * fit.loglik_mc_error < 0.02
    assert all(on_grid(*best + s) < on_grid(*best) for s in np.kron([[1], [-1]], np.eye(3)) / 50)
    run = isjax.estimate(model, fit.params, KEY)
    assert abs(run.loglik - on_grid(*best)) < 4 * run.std_error < 0.3
