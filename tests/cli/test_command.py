import json
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import isjax
from isjax.cli.main import app
from isjax.cli.messages import plain_messages
from tests.oracles.simulate import simulate_returns
from tests.support import MEDIUM, PLAIN

RETURNS = simulate_returns(PLAIN, MEDIUM, 2)


def run(*arguments):
    return CliRunner().invoke(app, ["fit", "sv", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def file(tmp_path):
    returns = np.append(np.nan, RETURNS)
    table = pd.DataFrame(
        {"close": 50 * np.exp(np.nancumsum(returns) / 100), "return": returns},
        pd.bdate_range("2020-01-01", periods=MEDIUM + 1, name="date"),
    )
    table.to_csv(tmp_path / "prices.csv")
    table[1:].to_csv(tmp_path / "returns.csv")
    return tmp_path / "returns.csv"


def test_json_is_the_library_s_fit_whether_from_returns_or_prices(file):
    fit = isjax.fit(isjax.models.sv(RETURNS), fixed={"phi": 0.95})
    for source in (
        (file, "--column=return"),
        (file.with_stem("prices"), "--column=close", "--prices"),
    ):
        result = run(*source, "--json", "--fixed", "phi=0.95")
        record = json.loads(result.stdout)
        assert result.exit_code == 0
        assert record["params"] == pytest.approx(fit.params)
        assert record["loglik"] == pytest.approx(fit.loglik)
        assert (record["fixed"], record["std_errors"]["phi"]) == (["phi"], None)


def test_nodes_choose_the_order_or_draws(file):
    flags = file, "--column=return", "--json", "--fix=phi=0.95"
    usual, chosen, drawn = (
        json.loads(run(*flags, *more).stdout) for more in ([], ["--nodes=16"], ["--nodes=0"])
    )
    assert (usual["nodes"] > 0, usual["draws"], chosen["nodes"]) == (True, 0, 16)
    assert (drawn["nodes"], drawn["draws"] > 0) == (0, True)
    assert drawn["loglik"] == pytest.approx(usual["loglik"], abs=4 * drawn["loglik_mc_error"])


def test_the_volatility_is_saved_and_forecast_on_trading_days(file):
    path = file.with_stem("smoothed")
    flags = "--fixed", "phi=0.95", "--forecast", 2, "--smoothed-csv", path
    record = json.loads(run(file, "--column=return", "--json", *flags).stdout)
    smoothed = pd.read_csv(path)
    assert smoothed["return"].to_numpy() == pytest.approx(RETURNS)
    assert np.mean((RETURNS / smoothed["volatility_median"]) ** 2) == pytest.approx(1, abs=0.15)
    assert [row["date"] for row in record["forecast"]] == ["2021-12-02", "2021-12-03"]
    for row in record["forecast"]:
        variance = row["volatility_mean"] ** 2 + row["volatility_sd"] ** 2
        assert row["sd"] ** 2 == pytest.approx(variance, rel=0.05)


@pytest.mark.slow
def test_the_demo_model_prints_a_table_and_saves_a_plot(tmp_path):
    isjax.data.sp500().to_csv(tmp_path / "sp500.csv")
    flags = "--factors", 2, "--leverage", "--errors", "t", "--plot", tmp_path / "v.png"
    result = run(tmp_path / "sp500.csv", *flags)
    rows = {words[0]: words[1:] for words in map(str.split, result.stdout.splitlines()) if words}
    assert result.exit_code == 0
    assert "5,797 observations, 1990-01-02 to 2012-12-31" in result.stdout
    assert "Maximising" in result.stderr
    # A point near the maximum, at which the exact log-likelihood is -7703.641.
    for label, near in {"phi[0]": 0.994, "phi[1]": 0.871, "rho[0]": -0.49}.items():
        assert float(rows[label][0]) == pytest.approx(near, abs=float(rows[label][1]) / 2)
    assert -7703.641 < float(rows["Log-likelihood"][0]) < -7700
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")


def test_a_fit_that_does_not_converge_has_its_own_exit_status(tmp_path):
    np.savetxt(tmp_path / "y.csv", np.where(np.arange(MEDIUM) % 3, RETURNS, 0))
    result = run(tmp_path / "y.csv", "--json", "--quiet")
    assert result.exit_code == 3
    assert json.loads(result.stdout)["converged"] is False
    assert "exactly zero" in result.stderr


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([], 1, "--column"),
        (["--column", "volume"], 1, "volume"),
        (["--column", "return", "--prices"], 1, "Prices must be positive"),
        (["--column", "close", "--fixed", "nu=5"], 1, "--prices"),
        (["--column", "return", "--plot", "absent/v.png"], 1, "no folder absent"),
        (["--column", "return", "--plot", "v.doc"], 1, ".png"),
        (["--fixed", "phi"], 2, "nu=8"),
    ],
)
def test_mistakes_end_in_a_sentence(file, flags, status, message):
    result = run(file, *flags)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("fit sv", "leverage"),
        ("fit structural", "formula"),
        ("fit glmm", "robust"),
        ("fit mixed-logit", "shares"),
        ("sample sv", "HalfCauchy"),
    ],
)
def test_help_does_not_load_jax(words, flag):
    command = [sys.executable, "-X", "importtime", "-m", "isjax", *words.split(), "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert flag in result.stdout
    assert "typer" in loaded
    assert not loaded & {"jax", "pandas", "scipy"}


def test_a_librarys_deprecation_is_not_shown(capsys):
    class Deprecated(UserWarning, DeprecationWarning):
        pass

    with plain_messages():
        warnings.warn("use another name", Deprecated, stacklevel=1)
        warnings.warn("the data look like prices", stacklevel=1)
    assert capsys.readouterr().err == "Warning: the data look like prices\n"
