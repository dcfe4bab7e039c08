"""Two returns with a stochastic correlation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from tests.oracles.grid import PairGrid
from tests.oracles.reference import table
from tests.oracles.simulate import simulate_pair
from tests.support import SHORT, assert_calibrated, assert_unbiased, logliks_of

pytestmark = pytest.mark.unoptimised

PARAMS = {"c": [0.5, -0.3, 1.0], "phi": [0.8, 0.6, 0.7], "sigma": [0.4, 0.5, 0.5]}
Y = simulate_pair(PARAMS, SHORT)
Y[[4, 9], 0] = Y[[9, 20], 1] = np.nan
Y[30] = 0


@pytest.fixture(scope="module")
def grid():
    return PairGrid(PARAMS, Y)


@pytest.mark.slow
@pytest.mark.long
def test_gaps_in_either_series_and_zeros_match_the_grid(grid):
    assert_calibrated(models.bivariate_sv(Y), PARAMS, isjax.ParticleEIS(), grid.loglik, 0.03)


@pytest.mark.slow
def test_ibm_and_general_electric():
    params = {"c": [0.9, 0.5, 0.8], "phi": [0.95, 0.97, 0.97], "sigma": [0.2, 0.13, 0.1]}
    logliks = logliks_of(
        models.bivariate_sv(table("ibm_ge_returns")[["ibm", "ge"]]), params, None, 100
    )
    assert_unbiased(logliks, -8849.15394, resolution=0.04)


@pytest.mark.slow
@pytest.mark.long
def test_the_command_s_correlations_and_risk_match_the_grid(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"a": Y[:, 0], "other": 1.5, "b": Y[:, 1]}).to_csv("y.csv", index=False)
    held = [f"--fix={name}={','.join(map(str, own))}" for name, own in PARAMS.items()]
    command = ["fit", "bivariate-sv", "y.csv", *held, "--json", "--forecast=1"]
    assert "--column" in CliRunner().invoke(app, command).stderr
    outputs = ["--column=a", "--column=b", "--filtered-csv=f.csv", "--risk-csv=r.csv"]
    record = json.loads(CliRunner().invoke(app, command + outputs).stdout)
    assert abs(record["loglik"] - grid.loglik) < 4 * record["loglik_mc_error"] < 0.05
    ahead, exact = record["forecast"][0], (grid.predicted[-1] * grid.rho).sum()
    assert abs(ahead["correlation_mean"] - exact) < 4 * ahead["correlation_mc_error"] < 0.02
    filtered = pd.read_csv("f.csv")
    for name, values in (("correlation", grid.rho), ("volatility_b", grid.sds[1])):
        errors = filtered[f"{name}_mean"] - [(mass * values).sum() for mass in grid.filtered]
        assert 0.6 < (errors / filtered[f"{name}_mc_error"]).std() < 1.5
    sds = np.sqrt((grid.sds**2).sum(axis=0) + 2 * grid.rho * grid.sds.prod(axis=0)) / 2
    losses = zip(grid.predicted, pd.read_csv("r.csv")["value_at_risk"], strict=True)
    chances = [(mass * stats.norm.sf(loss / sds)).sum() for mass, loss in losses]
    assert abs(np.mean(chances) - 0.01) < 4 * stats.sem(chances) < 2e-4


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (Y[:, 0], "two columns"),
        (np.ones((9, 3)), "two columns"),
        ({"a": [1, -1], "b": [2, -2], "c": [0, 1]}, "'a', 'b', 'c'"),
        ({"a": [1, -1], "b": [2, np.inf]}, "b has an infinite"),
        ({"a": [1, -1], "b": [np.nan] * 2}, "b has no values"),
        ({"a": Y[:, 0], "b": -2 * Y[:, 0]}, "multiple"),
    ],
)
def test_bad_returns_are_named(y, words):
    with pytest.raises(ValueError, match=words):
        isjax.fit(models.bivariate_sv(y))
