import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from tests.mle.test_comparison import fitted, groups
from tests.oracles.reference import table
from tests.oracles.simulate import simulate_returns
from tests.support import MEDIUM, PLAIN

pytestmark = pytest.mark.unoptimised

# The ends that lme4 1.1.31 gives with confint(method = "profile").
LME4 = {
    "sleepstudy": (
        "reaction ~ days + (days | subject)",
        {
            "intercept": [237.680695, 265.129515],
            "days": [7.358653, 13.575919],
            "scale": [22.898266, 28.857997],
            "sd": [[14.381481, 37.716019], [3.801165, 8.753367]],
            "corr": [[-0.481500, 0.684986]],
        },
    ),
    "penicillin": (
        "diameter ~ (1 | plate) + (1 | sample)",
        {
            "intercept": [21.266627, 24.677818],
            "scale": [0.485845, 0.629453],
            "sd": [[0.633566, 1.182104], [1.095789, 3.556292]],
        },
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LME4)
def test_the_ends_are_lme4s(name):
    formula, expected = LME4[name]
    fit = isjax.fit(models.glmm(formula, table(name).rename(columns=str.lower)))
    intervals = fit.intervals(profile=True)
    assert set(intervals) == set(expected)
    for key, ends in expected.items():
        assert (abs(intervals[key] - ends) < 1e-3 * np.diff(ends)).all()


def test_a_regression_has_the_ends_of_its_closed_form():
    data = groups(5)
    fit, rows = fitted("x", data), len(data)
    line, fall = stats.linregress(data["x"], data["y"]), stats.chi2.ppf(0.9, 1)
    reach = line.stderr * np.sqrt((rows - 2) * np.expm1(fall / rows))
    intervals = fit.intervals(0.9, profile="x")
    assert_allclose(intervals["x"], [line.slope - reach, line.slope + reach], atol=2e-3 * reach)
    assert_allclose(intervals["scale"], fit.intervals(0.9)["scale"])
    with pytest.raises(ValueError, match="slope"):
        fit.intervals(profile="slope")


def test_a_variance_on_its_boundary_has_an_interval_from_zero(tmp_path):
    data = groups(5)
    data["y"] -= 0.3 * data.groupby("g")["y"].transform("mean")
    cells = data["y"].to_numpy().reshape(data["g"].nunique(), -1)
    count, size = cells.shape

    def deviance(log_variance, sd):
        within, between = np.exp(log_variance), np.exp(log_variance) + size * sd**2
        logs = (size - 1) * log_variance + np.log(between)
        return count * (
            logs + size * (cells.var(1).mean() / within + cells.mean(1).var() / between)
        )

    def least(sd):
        return optimize.minimize_scalar(deviance, args=(sd,)).fun

    upper = optimize.brentq(lambda sd: least(sd) - least(0) - stats.chi2.ppf(0.95, 1), 0, 2)
    data.to_csv(file := tmp_path / "groups.csv", index=False)
    flags = "--formula", "y ~ (1 | g)", "--profile", "--json"
    record = json.loads(CliRunner().invoke(app, ["fit", "glmm", str(file), *flags]).stdout)
    assert record["std_errors"]["sd"] in (None, [None])
    assert_allclose(np.ravel(record["profile_intervals"]["sd"]), [0, upper], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, isjax.EIS(64)])
def test_a_fit_held_at_an_end_has_fallen_by_half_the_quantile(method):
    model = models.sv(simulate_returns(PLAIN, MEDIUM, 2))
    top = isjax.fit(model).loglik
    for end in isjax.fit(model, method=method).intervals(profile="phi")["phi"]:
        fall = top - isjax.fit(model, fixed={"phi": end}).loglik
        assert fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.1 if method else 0.01)


def test_derived_errors_are_those_of_the_delta_method():
    data = groups(6).assign(year=lambda rows: 2000 + rows["g"])
    fit = fitted("year", data)
    result = fit.derived(
        lambda p: {"at": p["intercept"] + np.array([2000, 2020]) * p["year"], "v": p["scale"] ** 2}
    )
    assert list(result.index) == ["at[0]", "at[1]", "v"]
    variance, years = float(fit.params["scale"]) ** 2, data["year"]
    leverages = (1 + (np.array([2000, 2020]) - years.mean()) ** 2 / years.var(ddof=0)) / len(data)
    errors = [*np.sqrt(variance * leverages), variance * np.sqrt(2 / len(data))]
    assert_allclose(result["std_error"], errors, rtol=1e-3)
    assert_allclose(result["upper"] - result["estimate"], 1.959964 * result["std_error"], rtol=1e-6)
    for function, message in (2, "must take the parameters"), (str, "must return a number"):
        with pytest.raises(TypeError, match=message):
            fit.derived(function)


def test_what_depends_on_a_parameter_without_an_error_has_none():
    data = groups(5)
    data["y"] -= 0.3 * data.groupby("g")["y"].transform("mean")
    fit = fitted("(1 | g)", data)
    with pytest.warns(UserWarning, match=r"sd\[intercept\] has no standard error"):
        result = fit.derived(lambda p: {"a": p["scale"] + p["sd"][0], "b": 2 * p["scale"]})
    assert_allclose(result["std_error"], [np.nan, 2 * fit.std_errors["scale"]], rtol=1e-6)
