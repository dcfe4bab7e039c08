"""Seasonal ARIMA against statsmodels' SARIMAX."""

import json

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import signal, stats
from statsmodels.tsa.api import SARIMAX
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from tests.support import KEY

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore:::statsmodels")]

RNG, N = np.random.default_rng(0), 120
QUARTERS = pd.period_range("1990", periods=N + 6, freq="Q", name="quarter")
WHOLE = pd.DataFrame({"price": 5000 + 300 * RNG.normal(size=N + 6).cumsum()}, QUARTERS)
DATA, FUTURE = WHOLE[:N].copy(), WHOLE[N:]
_errors = signal.lfilter(
    np.convolve([1, 0.3], [1, 0, 0, 0, -0.6]),
    np.convolve([1, -1.5, 0.5], [1, 0, 0, 0, -1]),
    20 * RNG.normal(size=N),
)
DATA["y"] = 10_000 + _errors - 0.1 * DATA["price"]
DATA.loc[QUARTERS[[2, 50, 51, 90]], "y"] = np.nan
FORMULA = "y ~ price + arima(1, 1, 1, seasonal=(0, 1, 1, 4))"


def sarimax(order, seasonal, exog=DATA[["price"]]):
    return SARIMAX(DATA["y"], exog, order, seasonal, use_exact_diffuse=True)


def offset(diffuse):
    return diffuse * np.log(2 * np.pi) / 2


@pytest.mark.parametrize(
    ("order", "seasonal", "params"),
    [
        ((0, 2, 0), (0, 0, 0, 0), {}),
        (
            (2, 0, 1),
            (2, 0, 1, 3),
            {"phi": [1.2, -0.3], "theta": 0.4, "seasonal_phi": [0.3, 0.2], "seasonal_theta": -0.5},
        ),
    ],
)
def test_likelihood_is_that_of_sarimax(order, seasonal, params):
    term = f"arima({str(order)[1:-1]}, seasonal={seasonal if seasonal[3] else None})"
    model = models.structural(f"y ~ 0 + price + {term}", DATA)
    assert [p.name for p in model.parameters] == ["price", *params, "sigma"]
    theirs = sarimax(order, seasonal).loglike(np.hstack([0.2, *params.values(), 900.0**2]))
    ours = isjax.loglik(model, {"price": 0.2, "sigma": 900.0} | params, KEY)
    assert ours == pytest.approx(theirs + offset(order[1]), abs=1e-6)


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(models.structural(FORMULA, DATA))


def test_estimates_forecasts_and_residuals_are_those_of_sarimax(fit, tmp_path):
    peer, names = sarimax((1, 1, 1), (0, 1, 1, 4)), ["price", "phi", "theta", "seasonal_theta"]
    best = peer.fit(disp=False, method="bfgs", gtol=1e-8, maxiter=200)
    assert fit.converged
    assert fit.loglik == pytest.approx(best.llf + offset(5), abs=1e-4)
    ours = [*(fit.params[name] for name in names), fit.params["sigma"] ** 2]
    np.testing.assert_allclose(ours, best.params, rtol=5e-3)

    there = peer.smooth(ours)
    isjax.save(fit, tmp_path / "fit.isjax")
    forecast = isjax.load(tmp_path / "fit.isjax").forecast(future=FUTURE)
    expected = there.get_forecast(6, exog=FUTURE)
    np.testing.assert_allclose(forecast["mean"], expected.predicted_mean, rtol=1e-8)
    np.testing.assert_allclose(forecast["sd"], expected.se_mean, rtol=1e-7)
    residuals = fit.residuals()["normal"].dropna()
    assert len(residuals) == N - 4 - 5
    theirs = pd.Series(there.standardized_forecasts_error[0], DATA.index)
    np.testing.assert_allclose(residuals, theirs[residuals.index], atol=1e-6)
    smoothed, seen = fit.smoothed(), DATA["y"].notna()
    np.testing.assert_allclose(smoothed["mean"][seen], DATA["y"][seen], rtol=1e-9)
    np.testing.assert_allclose(smoothed["mean"], there.smoother_results.smoothed_forecasts[0])


@pytest.mark.slow
def test_the_command_gives_the_same_fit(fit, tmp_path):
    DATA.to_csv(file := tmp_path / "data.csv")
    result = CliRunner().invoke(
        app, ["fit", "structural", str(file), "--formula", FORMULA, "--json"]
    )
    assert json.loads(result.stdout)["loglik"] == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.slow
def test_the_posterior_of_a_random_walk_is_conjugate():
    y = np.random.default_rng(1).normal(size=30).cumsum()
    model = models.structural("y ~ arima(0, 1, 0)", {"y": y})
    root = dist.transforms.PowerTransform(0.5)
    prior = dist.TransformedDistribution(dist.InverseGamma(2.0, 1.0), root)
    posterior = isjax.sample(model, 2000, {"sigma": prior})
    exact = stats.invgamma(2 + 29 / 2, scale=1 + (np.diff(y) ** 2).sum() / 2)
    assert abs(posterior.mean["sigma"] - exact.expect(np.sqrt)) < 4 * posterior.mc_errors["sigma"]
    forecast = posterior.forecast(2)
    np.testing.assert_allclose(forecast["sd"], np.sqrt(exact.mean() * np.array([1, 2])), rtol=0.05)


def test_other_families_keep_their_parameters_and_noise_can_be_added():
    def names(terms, family="gaussian"):
        return [p.name for p in models.structural(f"y ~ {terms}", DATA, family).parameters]

    assert names("arima(1, 0, 0)") == ["intercept", "phi", "sigma"]
    assert names("arima(0, 1, 0)", "t") == ["sigma", "scale", "nu"]
    assert names("arima(0, 1, 0) + noise()") == ["sigma_arima", "sigma_noise"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("arima(1, -1, 0)", "d must be a whole number"),
        ("arima(1, 0.5, 0)", "d must be a whole number"),
        ("arima(seasonal=(0, 1, 1))", r"seasonal must be \(P, D, Q, period\)"),
        ("arima(seasonal=(0, 1, 1, 1))", "seasonal period must be a whole number from 2"),
        ("arima(0, 1, 1, seasonal=(0, 1, 1, 365))", "733 states, over the limit"),
        ("arima(0, 1, 1) + level()", "do not identify the initial value of arima_lag1, level"),
        ("arima(seasonal=(0, 1, 0, 130))", "do not identify the initial value"),
    ],
)
def test_bad_orders_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        models.structural(f"y ~ {terms}", DATA)
