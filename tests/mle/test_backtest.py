import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from isjax.results.backtest import Backtest
from tests.oracles.grid import Grid, LineGrid
from tests.oracles.simulate import simulate_returns
from tests.support import AR1, MEDIUM, PLAIN, SHORT, counts

pytestmark = pytest.mark.unoptimised


def months():
    shocks, noise, x = np.random.default_rng(0).normal(size=(3, SHORT))
    index = pd.period_range("2020-01", periods=SHORT, freq="M", name="month")
    return pd.DataFrame({"y": 10 + 2 * x + shocks.cumsum() + noise, "x": x}, index)


def level(data):
    return models.structural("y ~ x + level()", data)


@pytest.mark.parametrize(("window", "steps"), [(None, 1), (40, 3)])
def test_each_forecast_is_that_of_a_fit_to_the_earlier_periods(window, steps):
    data = months()
    data.iloc[-2, 0] = np.nan
    result = isjax.backtest(level(data), 4, window=window, steps=steps)
    assert result.forecasts.index.equals(data.index[-4:])
    assert result.value_at_risk is None
    for row, label in enumerate(data.index[-4:], SHORT - 4):
        end = row + 1 - steps
        fit = isjax.fit(level(data[end - (window or end) : end]))
        estimates = fit.table()
        gaps = result.estimates.loc[label, estimates.index] - estimates["estimate"]
        assert (abs(gaps) < 0.02 * estimates["std_error"]).all()
        forecast = fit.forecast(future=data[["x"]][end : row + 1]).iloc[-1]
        assert_allclose(result.forecasts.loc[label, forecast.index], forecast, atol=0.02)
        mean, lower, upper = result.forecasts.loc[label, ["mean", "lower", "upper"]]
        score = stats.norm.logpdf(data["y"][label], mean, (upper - lower) / 2 / 1.644854)
        assert_allclose(result.log_scores.loc[label], [score, 0 * score], atol=1e-5)


def test_periods_between_refits_keep_the_estimates():
    estimates = isjax.backtest(level(months()), 5, every=3).estimates
    assert estimates.duplicated().tolist() == [False, True, True, False, True]


@pytest.mark.slow
def test_scores_and_values_at_risk_are_those_of_a_grid_filter():
    y = simulate_returns(PLAIN | {"rho": -0.5}, MEDIUM + 6, 2)
    y[-3] = -12.0
    result = isjax.backtest(models.sv(y, leverage=True), window=MEDIUM, probability=0.05)
    assert result.estimates.pop("converged").all()
    for first, (label, params) in enumerate(result.estimates.iterrows()):
        grid, known = Grid(params.to_dict(), 151), y[first : first + MEDIUM]
        masses = grid.predicted(known)[-1]
        score = np.log(masses @ stats.norm.pdf(y[first + MEDIUM], 0, grid.sd))
        assert result.log_scores.loc[label, "log_score"] == pytest.approx(score, abs=2e-3)
        risk = result.value_at_risk.loc[label]
        ends = risk["value_at_risk"] + np.array([[4], [-4]]) * risk["mc_error"]
        least, most = stats.norm.cdf(-ends / grid.sd) @ masses
        assert 0.04 < least < 0.05 < most < 0.06
        assert risk["loss"] == -y[first + MEDIUM]
    last = isjax.fit(models.sv(known, leverage=True)).table()
    assert (abs(params - last["estimate"]) < 0.02 * last["std_error"]).all()


@pytest.mark.slow
def test_scores_of_counts_two_steps_ahead_are_those_of_a_grid_filter():
    y = np.random.default_rng(1).poisson(2.0, SHORT).astype(float)
    scores = isjax.backtest(counts(y), 4, steps=2, fixed=AR1).log_scores
    for row, (score, error) in enumerate(scores.to_numpy(), SHORT - 4):
        grid = LineGrid(
            np.linspace(-5, 5, 201),
            (0, AR1["sigma"] / np.sqrt(1 - AR1["phi"] ** 2)),
            lambda x, _: (AR1["phi"] * x, AR1["sigma"]),
            lambda x, count: stats.poisson.logpmf(count, np.exp(AR1["intercept"] + x)),
            [*y[: row - 1], np.nan, y[row]],
        )
        assert abs(score - grid.log_densities[-1]) < 4.5 * error < 0.1


@pytest.mark.slow
def test_a_score_knows_none_of_the_lags_in_between():
    y = simulate_returns(PLAIN, MEDIUM, 2)
    # With a constant variance this is a Gaussian autoregression.
    fixed = {"c": 0.0, "phi": 0.5, "sigma": 1e-4, "mean": 0.2, "lag1": 0.6, "lag2": -0.3}
    scores = isjax.backtest(models.sv(y, mean=True, lags=2), 3, steps=3, fixed=fixed).log_scores
    for row, (score, error) in enumerate(scores.to_numpy(), MEDIUM - 3):
        path = list(y[: row - 2])
        for _ in range(3):
            path.append(0.2 + 0.6 * path[-1] - 0.3 * path[-2])
        exact = stats.norm.logpdf(y[row], path[-1], np.hypot(1, np.hypot(0.6, 0.6**2 - 0.3)))
        assert abs(score - exact) < 4.5 * error < 0.2


@pytest.mark.slow
def test_further_refits_compile_nothing(caplog):
    model = models.sv(simulate_returns(PLAIN, 390, 2), leverage=True)
    isjax.backtest(model, 2)
    with jax.log_compiles():
        # By themselves, the windows of up to 384 returns would be padded to a shorter length.
        isjax.backtest(model, 12, every=3)
    assert not [record for record in caplog.messages if "Compiling" in record]


def test_the_tests_of_a_value_at_risk():
    is_beyond = np.isin(np.arange(101), [3, 4, 5, 50, 70, 71])
    losses = pd.DataFrame({"loss": 2.0 * is_beyond, "value_at_risk": 1.0})
    tests = Backtest(None, None, losses, None, (), (), (), 0.9, 0.01).risk_tests()
    coverage = stats.power_divergence([6, 95], [1.01, 99.99], lambda_=0).statistic
    independence = stats.chi2_contingency([[91, 3], [3, 3]], False, 0).statistic
    statistics = [coverage, independence, coverage + independence]
    assert_allclose(tests[["statistic", "p"]].T, [statistics, stats.chi2.sf(statistics, [1, 1, 2])])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give periods"),
        ({"periods": 20, "window": 40}, "at most 10 can be forecast"),
        ({"window": SHORT}, "window must be"),
        ({"periods": 2, "every": 0}, "every must be"),
        ({"periods": 48}, "The first fit, to the 2 periods up to 2020-02, failed"),
        ({"periods": 2, "weights": [1]}, "weights are for the value at risk"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        isjax.backtest(level(months()), **options)


def test_a_panel_is_refused():
    with pytest.raises(ValueError, match="this one is of a panel"):
        isjax.backtest(models.glmm("y ~ x", months()), 2)


def test_the_command_gives_the_librarys_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months().to_csv("data.csv")
    command = ["backtest", "structural", "data.csv", "--formula", "y ~ x + level()", "--periods=3"]
    files = "--forecast-csv=forecast.csv", "--estimates-csv=estimates.csv"
    done = CliRunner().invoke(app, [*command, *files, "--json"], catch_exceptions=False)
    result, saved = isjax.backtest(level(months()), 3), pd.read_csv("forecast.csv", index_col=0)
    assert done.exit_code == 0
    assert json.loads(done.stdout)["mean_log_score"] == pytest.approx(saved["log_score"].mean())
    assert list(saved.index) == ["2023-12", "2024-01", "2024-02"]
    columns = ["observed", "mean", "lower", "upper"]
    assert_allclose(saved[columns], result.forecasts[columns], atol=1e-5)
    assert_allclose(pd.read_csv("estimates.csv")["x"], result.estimates["x"], atol=1e-5)
    assert result.summary().splitlines()[-1] in CliRunner().invoke(app, command).stdout
