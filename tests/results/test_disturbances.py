"""Smoothed disturbances against dense algebra, and the Nile's break and outlier."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import nile
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from isjax.kalman.disturbances import smooth_disturbances
from isjax.results.states.disturbances import disturbances_table
from tests.kalman import cases, dense
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, SHORT, counts

pytestmark = pytest.mark.unoptimised

NILE = nile.load().data.astype(int)


def test_correlated_series_with_gaps_and_a_diffuse_start():
    model, y = cases.general()
    _, mean, covariance = dense.posterior(model, y)
    noise, shocks, _ = jax.device_get(jax.jit(smooth_disturbances)(model, y))
    model, seen = jax.device_get(model), ~np.isnan(y)

    def check(scores, where, means, variances):
        variance, score, information = (part[where] for part in scores)
        np.testing.assert_allclose(variance * score, means, atol=1e-8)
        np.testing.assert_allclose(variance - variance**2 * information, variances, atol=1e-8)

    spreads = np.einsum(
        "tij,tjk,tik->ti", model.design, dense.marginals(covariance, 3), model.design
    )
    errors = y - model.intercept - np.einsum("tij,tj->ti", model.design, mean)
    check(noise, seen, errors[seen], spreads[seen])
    for t in range(len(y) - 1):
        change = np.eye(3, 36, 3 * t + 3) - model.transition[t] @ np.eye(3, 36, 3 * t)
        moved = change @ mean.ravel() - model.drift[t]
        check(shocks, t, moved, np.diag(change @ covariance @ change.T))


def test_the_command_finds_the_nile_s_break_and_outlier(tmp_path):
    NILE.to_csv(data := tmp_path / "nile.csv", index=False)
    flags = "--formula", "volume ~ level()", "--disturbances-csv", tmp_path / "out.csv"
    assert (
        CliRunner().invoke(app, list(map(str, ["fit", "structural", data, *flags]))).exit_code == 0
    )
    table = pd.read_csv(tmp_path / "out.csv", index_col="year")
    # The flow fell between 1898 and 1899. The values are those of KFAS's rstandard.
    for name, year, value in ("observation", 1913, -3.039), ("level", 1899, -3.234):
        assert table[f"{name}_auxiliary"].abs().idxmax() == year
        assert table[f"{name}_auxiliary"][year] == pytest.approx(value, abs=2e-3)
    assert table["level_mean"].isna().tolist() == [True] + [False] * 99


def test_without_shocks_the_residual_is_the_t_statistic_of_a_step():
    y = NILE["volume"].to_numpy(float, copy=True)
    y[10] = np.nan
    model = models.structural("y ~ level()", {"y": y})
    table = isjax.fit(model, fixed={"sigma": 0.0, "scale": 150.0}).disturbances()
    step = np.nanmean(y[28:]) - np.nanmean(y[:28])
    assert table["level", "auxiliary"][28] == pytest.approx(step / 150 / (1 / 27 + 1 / 72) ** 0.5)
    assert (table["level"][["mean", "sd"]][1:] == 0).all(axis=None)
    assert table["observation"].isna().any(axis=1).tolist() == [t == 10 for t in range(100)]


@pytest.mark.slow
def test_a_count_s_residual_is_near_its_quantile_given_the_other_counts():
    params = AR1 | {"intercept": 2.5}
    y = simulate_ar1("poisson", params, SHORT, seed=1)
    y[20] = 4 * y[19:22].max()
    table = disturbances_table(counts(y), params)
    assert table["observation", "auxiliary"].idxmax() == 20
    for t in 5, 20:
        grid = SignalGrid("poisson", params, np.where(np.arange(SHORT) == t, np.nan, y))
        rates = np.exp(grid.signals)
        above = grid.smoothed()[t] @ stats.poisson.sf([[y[t] - 1], [y[t]]], rates[None]).mean(0)
        assert table["observation", "auxiliary"][t] == pytest.approx(
            stats.norm.isf(above), abs=0.15
        )
    grid = SignalGrid("poisson", params, y)
    deviations = grid.smoothed() @ grid.signals - params["intercept"]
    shocks = deviations[1:] - params["phi"] * deviations[:-1]
    np.testing.assert_allclose(table["ar", "mean"][1:], shocks, atol=0.03)


def test_a_volatility_model_has_none():
    model = models.sv(np.random.default_rng(0).normal(size=SHORT))
    with pytest.raises(ValueError, match="whose states are linear"):
        disturbances_table(model, {"c": 0.0, "phi": 0.9, "sigma": 0.2})
