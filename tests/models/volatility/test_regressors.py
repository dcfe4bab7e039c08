"""Regressors and lags in the mean, and regressors in the log variance."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from isjax.models.recipe import recipe_of
from isjax.storage.formulas import unsafe_text
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, MEDIUM, PLAIN

IN_MEAN = {"mean": 0.2, "x": 0.7, "lag1": -0.4}
TRUTH = IN_MEAN | {"variance: z": 0.5} | PLAIN
AHEAD = 3


def simulated():
    rng, length = np.random.default_rng(1), MEDIUM + AHEAD
    x, z = rng.normal(size=(2, length))
    y = 0.2 + 0.7 * x + np.exp(0.25 * z) * simulate_returns(PLAIN, length)
    for t in range(1, length):
        y[t] -= 0.4 * y[t - 1]
    dates = pd.bdate_range("2020-01-01", periods=length, name="date")
    return pd.DataFrame({"y": y, "x": x, "z": z}, dates)


WHOLE = simulated()
DATA, FUTURE = WHOLE[:MEDIUM], WHOLE[MEDIUM:]


def model_of(data=DATA, **options):
    return models.sv(data["y"], mean=data[["x"]], lags=1, variance=data["z"], **options)


def means_of(data, params):
    return params["mean"] + params["x"] * data["x"] + params["lag1"] * data["y"].shift()


def errors_and_scales(data, params):
    """Less its mean and over its known scale, a return follows the plain model."""
    scales = np.exp(params["variance: z"] * data["z"] / 2)
    return ((data["y"] - means_of(data, params)) / scales).to_numpy()[1:], scales.to_numpy()[1:]


def grid_of(params, points=101):
    return Grid({k: v for k, v in params.items() if k in (*PLAIN, "rho")}, points, reach=7)


def exact_loglik(data, params, points=101):
    errors, scales = errors_and_scales(data, params)
    return grid_of(params, points).loglik(errors) - np.log(scales[~np.isnan(errors)]).sum()


@pytest.fixture(scope="module")
def known():
    return isjax.fit(model_of(), fixed=TRUTH)


@pytest.mark.slow
def test_the_fit_is_the_maximum_of_the_grid():
    fit = isjax.fit(model_of())
    assert list(fit.params) == list(TRUTH)
    assert (fit.converged, fit.nobs) == (True, MEDIUM - 1)
    assert fit.loglik == pytest.approx(exact_loglik(DATA, fit.params), abs=1e-3)
    for name in (*IN_MEAN, "variance: z"):
        step = fit.std_errors[name] / 10
        up, down = (
            exact_loglik(DATA, fit.params | {name: fit.params[name] + by}) for by in (step, -step)
        )
        assert abs(up - down) < 0.2 * 0.02


def test_the_origin_and_unit_of_a_regressor_do_not_matter():
    fit = isjax.fit(model_of())
    other = isjax.fit(model_of(DATA.assign(x=1e6 + 1e3 * DATA["x"], z=2000 + DATA["z"])))
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert other.std_errors["x"] == pytest.approx(fit.std_errors["x"] / 1e3, rel=1e-3)
    # Coefficients with priors of their own are not standardised, so the intercepts follow them.
    moves = other.model.preconditioner()
    assert (moves["mean", "x"], moves["c", "variance: z"]) == pytest.approx((-1e6, -2000), rel=1e-3)
    assert other.params["c"] + 2000 * other.params["variance: z"] == pytest.approx(fit.params["c"])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_gaps_and_leverage_match_the_grid():
    data, params = DATA[:60].copy(), TRUTH | {"rho": -0.6}
    data.iloc[[10, 30, 31]] = np.nan
    model, exact = model_of(data, leverage=True), exact_loglik(data, params, 201)
    # The return after a gap lacks its lag, so it is only a lag itself.
    assert model.observation_count == 59 - 3 - 2
    assert isjax.loglik(model, params, KEY, isjax.Hermite()) == pytest.approx(exact, abs=1e-4)


def test_all_the_ways_to_give_regressors_agree():
    design = model_of().design
    shuffled = WHOLE.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="sort|order"):
        by_date = models.sv(DATA["y"], mean=shuffled["x"], lags=1, variance=WHOLE[["z"]])
    prices = DATA.assign(y=np.exp(DATA["y"].cumsum() / 100))
    first = pd.DataFrame({"y": [1.0]}, pd.DatetimeIndex(["2019-12-31"], name="date"))
    y, x, z = DATA.to_numpy().T
    for model in (
        by_date,
        models.sv(DATA, mean=["x"], lags=1, variance="~ z"),
        models.sv(y, mean=x, lags=1, variance=z[:, None]),
        models.sv(pd.concat([first, prices]), mean="x", lags=1, variance=["z"], prices=True),
    ):
        np.testing.assert_allclose(model.returns, y[1:], atol=1e-9)
        np.testing.assert_allclose(model.design.in_mean, design.in_mean, atol=1e-9)
        np.testing.assert_allclose(model.design.in_variance, design.in_variance)
    assert models.sv(DATA[["y", "x"]], mean="~ 0 + x", lags=2).design.names == ("x", "lag1", "lag2")


def test_regressors_in_the_mean_need_no_program_of_their_own():
    def form(model):
        leaves, tree = jax.tree.flatten(model.compact().parts)
        return tree, [leaf.shape for leaf in leaves]

    one, other = models.sv(DATA["y"], lags=2), models.sv(DATA["y"], mean=DATA[["x", "z"]])
    assert form(one) == form(other) == form(models.sv(DATA["y"]))


def test_traced_returns_have_the_same_design_and_their_faults_are_a_status():
    y = DATA["y"].to_numpy()
    build = jax.jit(lambda y: models.sv(y, mean=DATA["x"].to_numpy(), lags=1))
    np.testing.assert_allclose(build(y).design.in_mean, model_of().design.in_mean)
    x = DATA["x"].mask(DATA.index == DATA.index[5]).to_numpy()
    is_valid = jax.jit(lambda y: models.sv(y, mean=x).has_valid_data())
    assert (is_valid(y), is_valid(np.where(np.isnan(x), np.nan, y))) == (False, True)


@pytest.mark.slow
def test_forecasts_and_risk_match_the_grid(known):
    errors, scales = errors_and_scales(DATA, TRUTH)
    grid = grid_of(TRUTH)
    masses = list(grid.predicted(np.append(errors, [np.nan] * (AHEAD - 1))))
    forecast = known.forecast(future=FUTURE[["x", "z"]], draws=65_536)
    assert forecast.index.equals(FUTURE.index)
    mean, variance = DATA["y"].iloc[-1], 0.0
    for mass, (date, row) in zip(masses[-AHEAD:], FUTURE.iterrows(), strict=True):
        mean = 0.2 + 0.7 * row["x"] - 0.4 * mean
        variance = 0.4**2 * variance + np.exp(0.5 * row["z"]) * mass @ grid.sd**2
        assert abs(forecast["mean"][date] - mean) < 4 * forecast["mc_error"][date]
        assert forecast["sd"][date] == pytest.approx(variance**0.5, rel=0.025)

    means, scales = means_of(WHOLE, TRUTH)[1:], np.exp(0.25 * WHOLE["z"][1:])
    risk = known.value_at_risk(0.05, future=FUTURE)["value_at_risk"]
    below = [
        mass @ stats.norm.cdf(-loss, means[date], scales[date] * grid.sd)
        for mass, (date, loss) in zip(masses, risk.items(), strict=False)
    ]
    np.testing.assert_allclose(below, 0.05, atol=0.006)
    assert known.value_at_risk(0.05, draws=256)["value_at_risk"].isna().tolist()[-2:] == [0, 1]
    pits = [m @ stats.norm.cdf(e / grid.sd) for m, e in zip(masses, errors, strict=False)]
    np.testing.assert_allclose(known.residuals()["pit"], pits, atol=0.02)
    volatility = known.smoothed()["mean"] / scales[: MEDIUM - 1]
    np.testing.assert_allclose(volatility, grid.smoothed(errors) @ grid.sd, rtol=0.04)


def test_simulated_series_have_their_own_lags(known):
    draws = known.simulate(400)
    left = draws.sub(0.2 + 0.7 * DATA["x"][1:], axis=0) + 0.4 * draws.shift()
    errors = left.div(np.exp(0.25 * DATA["z"][1:]), axis=0).to_numpy()[1:]
    assert abs(np.corrcoef(errors[1:].ravel(), errors[:-1].ravel())[0, 1]) < 0.015
    variance = PLAIN["sigma"] ** 2 / (1 - PLAIN["phi"] ** 2)
    assert (errors**2).mean() == pytest.approx(np.exp(PLAIN["c"] + variance / 2), rel=0.05)
    assert abs(errors.mean()) < 0.015


def test_extending_and_saving_keep_the_regressors(known, tmp_path):
    longer = known.extend(FUTURE)
    assert longer.loglik == pytest.approx(exact_loglik(WHOLE, TRUTH), abs=1e-3)
    isjax.save(longer, tmp_path / "fit.isjax")
    loaded = isjax.load(tmp_path / "fit.isjax")
    np.testing.assert_array_equal(loaded.model.design.in_mean, model_of(WHOLE).design.in_mean)
    with pytest.raises(ValueError, match=r"more_data.*'z' is not among"):
        known.extend(FUTURE[["y", "x"]])


def test_prices_and_codings_survive_extending_and_saving(tmp_path):
    table = WHOLE.assign(y=np.exp(WHOLE["y"].cumsum() / 100), z=np.where(WHOLE["z"] > 0, "a", "b"))
    fit = isjax.fit(models.sv(table[:MEDIUM], mean="~ scale(x) + z", prices=True))
    isjax.save(fit.extend(table[MEDIUM:-1]), tmp_path / "fit.isjax")
    model = isjax.load(tmp_path / "fit.isjax").extend(table[-1:]).model
    np.testing.assert_allclose(model.returns, WHOLE["y"][1:], atol=1e-9)
    np.testing.assert_allclose(model.design.in_mean[: MEDIUM - 1], fit.model.design.in_mean)


def test_a_saved_formula_is_checked_before_it_runs():
    recipe = recipe_of(model_of())
    assert unsafe_text(recipe) is None
    for given in ("~ x.to_csv('a')", ["np.load('a')"], {"w": [1.0]}):
        assert unsafe_text(recipe._replace(arguments=recipe.arguments | {"variance": given}))


def test_any_consecutive_rows_give_a_model():
    recipe = recipe_of(model_of())
    model = recipe.build(recipe.data.iloc[100:200], False)
    assert model.observations().index.equals(DATA.index[101:200])
    np.testing.assert_array_equal(model.design.in_mean, model_of().design.in_mean[100:199])


@pytest.mark.slow
def test_the_posterior_of_a_coefficient_is_that_of_the_grid():
    fixed = {k: v for k, v in TRUTH.items() if k != "x"}
    posterior = isjax.sample(model_of(), 1000, fixed=fixed, priors=lambda params: 0 * params["x"])
    values = posterior.mean["x"] + np.linspace(-0.25, 0.25, 21)
    logs = np.array([exact_loglik(DATA, TRUTH | {"x": value}) for value in values])
    masses = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = masses @ values
    assert abs(posterior.mean["x"] - mean) < 4 * posterior.table()["mc_error"]["x"]
    assert posterior.sd["x"] == pytest.approx(np.sqrt(masses @ (values - mean) ** 2), rel=0.1)


GAP = DATA["x"].mask(DATA.index == "2020-01-08")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": DATA["x"].shift(1000, "B")}, "mean is on other dates"),
        ({"variance": DATA["x"].shift(5, "B")}, "'x' is missing in row 2020-01-01.*dates of y"),
        ({"mean": GAP}, "'x' is missing in row 2020-01-08"),
        ({"mean": GAP.fillna(np.inf)}, "'x' is infinite in row 2020-01-08"),
        ({"mean": np.ones(10)}, "mean has 10 rows, and y has 500"),
        ({"mean": np.ones(MEDIUM)}, "'x_0'.*constant, and 'mean' is the intercept"),
        ({"variance": np.ones(MEDIUM)}, "constant, and 'c' is the intercept"),
        ({"mean": DATA[["x"]].assign(w=2 * DATA["x"])}, "'w'.*combination of the other"),
        ({"mean": DATA}, "exact combination"),
        ({"mean": DATA["x"].rename("phi")}, "'phi' has the name of a parameter"),
        ({"mean": DATA["x"].rename("lag1"), "lags": 1}, "'lag1' has the name of a parameter"),
        ({"mean": DATA["x"].rename("a`b")}, "backtick"),
        ({"mean": DATA["x"], "variance": DATA["z"].rename("x")}, "Two different columns"),
        ({"y": DATA, "mean": ["x"]}, "must have one column, for the returns; it has 'y', 'z'"),
        ({"y": DATA[["y", "x"]], "mean": ["w"]}, "'w' is not among the columns"),
        ({"y": DATA[["y", "z"]], "variance": "~ 0 + z"}, "always has the level c"),
        ({"variance": True}, "variance must be a table"),
        ({"lags": -1}, "lags must be a whole number"),
        ({"lags": True}, "lags must be a whole number"),
        ({"lags": MEDIUM}, "lags must be fewer than the 500 returns"),
        ({"y": [1.0, np.nan, -1.0], "lags": 1}, "every return is missing or has a missing lag"),
    ],
)
def test_bad_regressors_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        models.sv(**{"y": DATA["y"]} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 2}, "'x' has no values.*as future"),
        ({"future": FUTURE[["x"]]}, "'z' is not among the columns"),
        ({"future": FUTURE.assign(x=[0, np.nan, 0])}, "'x' is missing in row 2021-12-02 of future"),
        ({"future": FUTURE.shift(30, "B")}, "future must go on from the data"),
    ],
)
def test_a_bad_future_is_named(known, options, message):
    for call in (known.forecast, known.simulate):
        with pytest.raises(ValueError, match=message):
            call(**options)


def test_a_forecast_needs_its_lags(known):
    with pytest.raises(ValueError, match=r"lags=1.*up to 2021-12-01 is missing"):
        known.extend(FUTURE[:1].assign(y=np.nan)).forecast(future=FUTURE[1:])


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    DATA.assign(note="unread").to_csv(tmp_path / "data.csv")
    FUTURE[["x", "z"]].to_csv(tmp_path / "future.csv")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_command_fits_saves_and_forecasts(folder):
    flags = "--column=2 --regressor=x --lags=1 --variance-regressor=z --save=fit.isjax"
    both = "--json", "--future=future.csv"
    record = json.loads(run("fit", "sv", "data.csv", *flags.split(), *both).stdout)
    fit = isjax.fit(model_of())
    assert record["params"] == pytest.approx(fit.params)
    means = [row["mean"] for row in record["forecast"]]
    assert means == pytest.approx(fit.forecast(future=FUTURE)["mean"].tolist())
    again = json.loads(run("forecast", "fit.isjax", *both).stdout)
    assert [row["mean"] for row in again["forecast"]] == pytest.approx(means)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--regressor=x", "name the column of returns with --column"),
        ("--column=y --regressor=notes", "Did you mean 'note'"),
        ("--column=w --regressor=x", "--column 'w' is not among"),
        ("--column=y --regressor=Y", "use --lags"),
        ("--column=y --regressor=x --forecast=2", "Give them in --future"),
        ("--column=y --future=future.csv", "no regressors"),
        ("--column=x --regressor=y --future=future.csv", "'y' is not among the columns"),
    ],
)
def test_the_command_names_a_mistake(folder, flags, message):
    result = run("fit", "sv", "data.csv", *flags.split())
    assert result.exit_code == 1
    assert message in " ".join(result.stderr.split())
