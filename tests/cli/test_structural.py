import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from isjax.cli.main import app

pytestmark = pytest.mark.unoptimised

N, MISSING, FORMULA = 40, 7, "y ~ x + level()"
_noise = np.random.default_rng(0).normal(size=(3, N + 2))
X = _noise[0]
Y = (10 + 2 * X + _noise[1].cumsum() + _noise[2])[:N]
SEEN = np.delete(np.arange(N), MISSING)


def run(*flags, formula=FORMULA, file="data.csv"):
    arguments = ["fit", "structural", file, "--formula", formula, *map(str, flags)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months = pd.period_range("2020-01", periods=N + 2, freq="M", name="month")
    table = pd.DataFrame({"y": pd.Series(Y[SEEN], months[SEEN]), "x": X}, months)
    table[:N].to_csv("data.csv")
    table[N:].to_csv("future.csv")


def test_a_link_and_zeros_go_to_the_series_that_can_take_them(monkeypatch):
    models = []
    monkeypatch.setattr(
        "isjax.cli.series_report.fit_and_report", lambda model, *_: models.append(model)
    )
    pd.DataFrame({"a": [0, 3, 1, 0], "b": [1, 3, 2, 2]}).to_csv("two.csv", index=False)
    flags = "--family=poisson,ordinal", "--link=probit", "--zero=~1"
    assert run(*flags, formula="a + b ~ ar(1)", file="two.csv").exit_code == 0
    assert models[0].title.endswith("(zero-inflated poisson, ordinal, probit link)")


def level_given(rows, params):
    """The mean and variance of each period's level given these rows, with a flat prior."""
    differences = np.diff(np.eye(N + 2), axis=0)
    weights = np.isin(np.arange(N + 2), rows) / params["scale"] ** 2
    covariance = np.linalg.inv(
        differences.T @ differences / params["sigma"] ** 2 + np.diag(weights)
    )
    return covariance @ (weights * (np.append(Y, [0, 0]) - params["x"] * X)), np.diag(covariance)


def test_every_output_agrees_with_dense_algebra():
    kinds = "forecast", "smoothed", "filtered", "residuals"
    flags = [f"--{kind}-csv={kind}.csv" for kind in kinds]
    result = run(*flags, "--json", "--future=future.csv", "--level=0.8", "--plot=fit.svg")
    record = json.loads(result.stdout)
    params, reach = record["params"], stats.norm.ppf(0.9)
    forecast, smoothed, filtered, residuals = (pd.read_csv(f"{kind}.csv") for kind in kinds)
    assert (result.exit_code, record["nobs"], record["converged"]) == (0, N - 1, True)

    change = np.diff(np.eye(N - 1), axis=0)
    covariance = np.diag(np.diff(SEEN)) * params["sigma"] ** 2
    law = stats.multivariate_normal(cov=covariance + change @ change.T * params["scale"] ** 2)
    assert record["loglik"] == pytest.approx(law.logpdf(np.diff((Y - params["x"] * X[:N])[SEEN])))

    mean, variance = level_given(SEEN, params)
    signal = mean + params["x"] * X
    assert smoothed.loc[MISSING, ["month", "y"]].fillna("").tolist() == ["2020-08", ""]
    assert smoothed["mean_mean"].to_numpy() == pytest.approx(signal[:N])
    assert smoothed["level_upper"].to_numpy() == pytest.approx((mean + reach * variance**0.5)[:N])
    lower = signal - reach * np.sqrt(variance + params["scale"] ** 2)
    assert list(forecast) == ["month", "mean", "sd", "median", "lower", "upper", "mc_error"]
    for table in forecast, pd.DataFrame(record["forecast"]):
        assert table["month"].tolist() == ["2023-05", "2023-06"]
        assert table["lower"].to_numpy() == pytest.approx(lower[N:])

    mean, variance = level_given(SEEN[SEEN < 20], params)
    assert filtered["level_mean"][19] == pytest.approx(mean[19])
    error = Y[20] - params["x"] * X[20] - mean[20]
    spread = np.sqrt(variance[20] + params["scale"] ** 2)
    assert residuals["normal"][20] == pytest.approx(error / spread)
    assert np.flatnonzero(residuals["pit"].isna()).tolist() == [0, MISSING]
    assert "80% band" in Path("fit.svg").read_text()


def test_a_failed_write_costs_neither_the_old_file_nor_the_other_outputs(monkeypatch):
    def fill_the_disk(fit, level, suffix, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("isjax.cli.formats.write_plot", fill_the_disk)
    Path("fit.png").write_text("old")
    result = run("--plot=fit.png", "--residuals-csv=r.csv", "--future=future.csv", "--forecast=1")
    assert result.exit_code == 1
    assert "Could not save the plot: fit.png: No space left" in result.stderr
    assert result.stdout.splitlines()[-1].split()[0] == "2023-05"
    assert Path("fit.png").read_text() == "old"
    assert {p.name for p in Path().iterdir()} == {"data.csv", "future.csv", "fit.png", "r.csv"}


@pytest.mark.slow
@pytest.mark.unoptimised
def test_several_series_have_their_own_families_trials_and_exposures():
    Path("counts.csv").write_text("a,b,n,pop\n" + "3,1,10,2\n9,4,20,4\n5,0,5,1\n7,5,15,3\n" * 5)
    Path("future.csv").write_text("n,pop\n100,50\n10,5\n")
    flags = "--family=poisson,binomial", "--trials=n", "--exposure=pop", "--future=future.csv"
    held = f"--fixed=intercept_a={np.log(2.4)}", f"--fixed=intercept_b={np.log(0.2 / 0.8)}"
    record = json.loads(run(*flags, *held, "--json", formula="a + b ~ 1", file="counts.csv").stdout)
    a, b, n, pop = pd.read_csv("counts.csv").to_numpy().T
    exact = stats.poisson.logpmf(a, 2.4 * pop) + stats.binom.logpmf(b, n, 0.2)
    assert record["loglik"] == pytest.approx(exact.sum())
    row = record["forecast"][0]
    assert (row["period"], row["a_mean"], row["b_mean"]) == pytest.approx((21, 120, 20), rel=0.01)


@pytest.mark.parametrize(
    ("formula", "flags", "status", "message"),
    [
        ("y", [], 1, "needs one '~'"),
        ("yy ~ level()", [], 1, "Did you mean 'y'?"),
        ("y ~ levle()", [], 1, "Did you mean level()?"),
        (FORMULA, ["--family=poison"], 1, "got 'poison'"),
        (FORMULA, ["--family=Negative binomial"], 1, "whole number"),
        (FORMULA, ["--family=binomial"], 1, "--trials"),
        (FORMULA, ["--fixed=phi=0.5"], 1, "this model has x, sigma, scale"),
        (FORMULA, ["--forecast=2"], 1, "--future FILE"),
        (FORMULA, ["--future=data.csv"], 1, "from 2023-05-01"),
        (FORMULA, ["--future=future.csv", "--forecast=3"], 1, "only 2 rows"),
        (FORMULA, ["--smoothed-csv=./data.csv"], 1, "is the data file"),
        (FORMULA, ["--future=future.csv", "--forecast-csv=future.csv"], 1, "file of --future"),
        (FORMULA, ["--smoothed-csv=a.csv", "--filtered-csv=a.csv"], 1, "file of --smoothed-csv"),
        (FORMULA, ["--smoothed-csv=."], 1, "is a folder"),
        (FORMULA, ["--smoothed-csv=a.xlsx"], 1, "writes CSV"),
        (FORMULA, ["--forecast-csv=a.csv"], 2, "how far ahead"),
        (FORMULA, ["--level=90"], 2, "between 0 and 1"),
    ],
)
def test_mistakes_are_named_before_the_fit(formula, flags, status, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(*flags, formula=formula)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr
    assert "Maximising" not in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
