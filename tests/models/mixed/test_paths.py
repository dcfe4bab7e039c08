"""Panels with a latent AR(1), against a grid filter and dense algebra."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import isjax
from isjax import models
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, KEY, assert_calibrated, assert_unbiased, differences

pytestmark = pytest.mark.unoptimised

SERIES = [simulate_ar1("poisson", AR1, length, length) for length in (1, 4, 12, 40)]
SERIES[2][[3, 4, 8]] = np.nan
# Absent periods have no row, and the rows are in no order.
DATA = (
    pd.concat(
        pd.DataFrame({"g": name, "t": 1990 + np.arange(len(y)), "y": y})
        for name, y in zip("dacb", SERIES, strict=True)
    )
    .dropna()
    .sample(frac=1, random_state=0)
    .reset_index(drop=True)
)
MODEL = models.glmm("y ~ ar1(t | g)", DATA, "poisson")


def exact(params):
    return sum(SignalGrid("poisson", params, y).loglik for y in SERIES)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_constrained_mixture_matches_the_grid_filter():
    assert_calibrated(MODEL, AR1, isjax.SPDK(moments=2), exact(AR1), 0.02)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_short_paths_are_drawn_from_the_mixture_that_dense_algebra_gives():
    method, sd = isjax.SPDK(moments=2, clamp_periods=9), 0.4 / 0.6
    proposal = isjax.eis.propose(MODEL, AR1, KEY, method)
    drawn, sites = jax.device_get((isjax.eis.draw(MODEL, AR1, proposal, KEY, 2000), proposal.sites))
    table = DATA.sort_values(["g", "t"]).reset_index(drop=True)
    for logs, (name, unit) in zip(drawn.log_weights, table.groupby("g"), strict=True):
        grid = SignalGrid("poisson", AR1, SERIES["dacb".index(name)])
        assert_unbiased(np.logaddexp(*logs.reshape(2, -1)) - np.log(2), grid.loglik, 0.1)
        if len(unit) > method.clamp_periods:
            continue
        x, times = drawn.latent[unit.index, :, 0].T, unit["t"].to_numpy()
        centre, slope, curvature = (part[unit.index].ravel() for part in sites)
        prior = np.linalg.inv(AR1["phi"] ** abs(times[:, None] - times))
        main = prior + np.diag(curvature)
        wide = np.asarray(isjax.moments.constrained(prior, np.diag(curvature)))
        mean = np.linalg.solve(main, slope + curvature * centre)
        parts = [stats.multivariate_normal(mean, np.linalg.inv(own)).pdf(x) for own in (main, wide)]
        joint = stats.poisson.pmf(unit["y"], np.exp(AR1["intercept"] + sd * x)).prod(axis=1)
        joint *= stats.multivariate_normal(cov=np.linalg.inv(prior)).pdf(x)
        np.testing.assert_allclose(logs, np.log(joint / ([0.9, 0.1] @ np.array(parts))), atol=1e-8)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_each_unit_is_constrained_just_enough():
    table = isjax.diagnostics.diagnose(MODEL, AR1, KEY, isjax.SPDK(moments=2))
    assert table.index.tolist() == list("abcd")
    assert (table["moment"] > 2).all()
    assert table.loc["b", "moment"] < 2.01


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_fit_its_paths_and_its_forecasts_match_the_grid():
    fit = isjax.fit(MODEL)
    assert abs(fit.loglik - exact(fit.params)) < 4 * fit.loglik_mc_error < 0.02
    slope = pd.Series(differences(exact, fit.params))
    assert (abs(fit.covariance @ slope) < 4 * fit.table()["mc_error"]).all()
    grid = SignalGrid("poisson", fit.params, np.append(SERIES[2], [np.nan] * 3))
    table = fit.predict({"g": ["c"] * 15, "t": 1990 + np.arange(15)}, of="signal")
    masses = grid.smoothed()
    means = masses @ grid.signals
    assert (abs(table["mean"] - means) < 4.5 * table["mc_error"]).all()
    np.testing.assert_allclose(table["sd"], np.sqrt(masses @ grid.signals**2 - means**2), rtol=0.06)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_length_of_a_period_does_not_change_the_maximum():
    yearly = isjax.fit(MODEL)
    daily = isjax.fit(models.glmm("y ~ ar1(t | g)", DATA.assign(t=365 * DATA["t"]), "poisson"))
    assert daily.loglik == pytest.approx(yearly.loglik, abs=0.01)
    assert daily.params["phi"] ** 365 == pytest.approx(yearly.params["phi"], abs=0.01)
    variance = daily.params["sigma"] ** 2 / (1 - daily.params["phi"] ** 2)
    mean = np.exp(daily.params["intercept"] + variance / 2)
    assert daily.predict({"t": [0]}).loc[0, "mean"] == pytest.approx(mean)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_with_constant_effects_and_repeated_periods_a_gaussian_model_is_dense_algebra():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(5, size=60), "t": rng.integers(15, size=60)})
    data = data.assign(x=rng.normal(size=60), y=rng.normal(size=60))
    params = {
        "intercept": 0.2,
        "sd": [0.7, 0.3],
        "corr": 0.5,
        "phi": -0.6,
        "sigma": 0.5,
        "scale": 0.4,
    }
    model = models.glmm("y ~ (x | g) + ar1(factor(t) + 0 | g)", data)
    z = np.column_stack([np.ones(60), data["x"]])
    g, t = data["g"].to_numpy(), data["t"].to_numpy()

    def covariances(phi):
        constant = (g[:, None] == g) * (z @ [[0.49, 0.105], [0.105, 0.09]] @ z.T)
        path = (g[:, None] == g) * phi ** abs(t[:, None] - t) * 0.25 / (1 - phi**2)
        return constant + path + 0.16 * np.eye(60)

    def dense(own):
        return stats.multivariate_normal(np.full(60, 0.2), covariances(own["phi"])).logpdf(
            data["y"]
        )

    ours = jax.jit(jax.value_and_grad(lambda phi: isjax.loglik(model, params | {"phi": phi}, KEY)))
    for phi in -0.6, 0.0:
        expected = dense({"phi": phi}), differences(dense, {"phi": phi}, 1e-6)["phi"]
        assert jax.device_get(ours(phi)) == pytest.approx(expected, abs=1e-6)
    pulls = z * np.linalg.solve(covariances(-0.6), data["y"] - 0.2)[:, None]
    means = pd.DataFrame(pulls).groupby(g).sum() @ np.array([[0.49, 0.105], [0.105, 0.09]])
    effects = isjax.fit(model, fixed=params).effects().xs("mean", axis=1, level=1)
    np.testing.assert_allclose(effects, means, atol=1e-7)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("phi", [-0.6, 0.0, 0.9])
def test_without_noise_a_gaussian_model_is_dense_algebra(phi):
    rng = np.random.default_rng(0)
    data = DATA.assign(x=rng.normal(size=len(DATA)), y=rng.normal(size=len(DATA)))
    data.loc[[1, 2, 30], "y"] = np.nan
    params = {"intercept": 0.2, "sd": 0.7, "phi": phi, "sigma": 0.5, "scale": 0}
    fit = isjax.fit(models.glmm("y ~ (0 + x | g) + ar1(t | g)", data), fixed=params)
    g, t, x, y = (data[name].to_numpy() for name in "gtxy")
    path = 0.25 / (1 - phi**2) * phi ** abs(t[:, None] - t)
    covariance, seen = (g[:, None] == g) * (0.49 * np.outer(x, x) + path), ~np.isnan(y)
    law = stats.multivariate_normal(np.full(seen.sum(), 0.2), covariance[seen][:, seen])
    assert fit.loglik == pytest.approx(law.logpdf(y[seen]), abs=1e-8)
    gain = np.linalg.solve(law.cov, covariance[seen]).T
    table, means = fit.predict(), 0.2 + gain @ (y[seen] - 0.2)
    assert (abs(table["mean"] - means) < 4.5 * table["mc_error"] + 1e-9).all()
    variances = np.diag(covariance - gain @ covariance[seen])
    np.testing.assert_allclose(table["sd"] ** 2, variances, rtol=4.5 * (2 / 4096) ** 0.5, atol=1e-9)
    with pytest.raises(ValueError, match="scale and sigma both 0"):
        isjax.fit(fit.model, fixed=params | {"sigma": 0})
    twice = models.glmm("y ~ (0 + x | g) + ar1(t | g)", data.assign(t=t // 2))
    with pytest.raises(ValueError, match="singular: a unit has two responses in one period"):
        isjax.fit(twice, fixed=params)
