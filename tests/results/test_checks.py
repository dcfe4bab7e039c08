"""Simulated responses, quantile residuals and uncertain parameters, with one factor or none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import isjax
from isjax import models
from isjax.mle.asymptotic import WIDEST, parameter_draws
from isjax.results.checks import quantile_residuals, simulated
from isjax.results.effects import UnitTables

pytestmark = pytest.mark.unoptimised

ROWS = 1200
_rng = np.random.default_rng(0)
DATA = pd.DataFrame({"g": _rng.integers(400, size=ROWS), "x": _rng.normal(size=ROWS), "n": 4})
DATA["t"] = 2 * DATA.groupby("g").cumcount() + _rng.integers(2, size=ROWS)
DATA["y"] = np.arange(ROWS) % 3
LINE = {"intercept": 0.3, "x": 0.5}
PATH = LINE | {"sd": [1.0], "phi": -0.8, "sigma": 0.5}


def at(params, formula, data, *family, **options):
    """The tables of a fit at these parameters, without the cost of its likelihood."""
    model = models.glmm(formula, data, *family, **options)
    standard = model.standardised([label for p in model.parameters for label in p.labels])
    return UnitTables(standard, {name: np.array(value) for name, value in params.items()}, 0)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("terms", "family", "params", "options"),
    [
        ("x", "ordinal", {"x": 1.0, "cut": [-1.0, 1.0]}, {}),
        ("x", "beta_binomial", LINE | {"precision": 3.0}, {"trials": "n"}),
        ("x", "truncated_poisson", LINE | {"zero: intercept": -1.0}, {"zero": "~ 1"}),
        (
            "x",
            "gamma",
            LINE | {"zero: intercept": -1.0, "dispersion: intercept": 1.0, "dispersion: x": 0.5},
            {"zero": "~ 1", "dispersion": "~ x"},
        ),
        slow("x + (1 | g)", "poisson", LINE | {"sd": [1.0]}, {}),
        slow("x + (1 | g) + ar1(t | g)", "gaussian", PATH | {"scale": 0.5}, {}),
        slow("x + (1 | g) + ar1(t | g)", "gaussian", PATH | {"scale": 0.0}, {}),
    ],
)
def test_residuals_of_simulated_data_are_independent_normals(terms, family, params, options):
    y = simulated(at(params, f"y ~ {terms}", DATA, family, **options), 1, False, 0)[0]
    table = quantile_residuals(at(params, f"y ~ {terms}", DATA.assign(y=y), family, **options), 0)
    normal = table["normal"]
    assert stats.kstest(table["pit"], "uniform").pvalue > 0.001
    assert normal.var() == pytest.approx(1, abs=4 * (2 / ROWS) ** 0.5)
    assert abs(normal.corr(table["fitted"].rank())) < 4 / ROWS**0.5
    groups = normal.groupby(DATA["g"])
    squares = groups.sum() ** 2 / groups.size()
    assert squares.mean() == pytest.approx(1, abs=4 * (2 / len(squares)) ** 0.5)


def test_simulated_paths_have_their_covariance_across_gaps_and_ties():
    g, t = np.array([[0, 1, 0, 0, 0, 1, 0, 0], [4, 2, 0, 1, 4, 1, 5, 6]])
    data, count = {"g": g, "t": t, "x": t / 2, "y": g + t}, 40_000
    y = simulated(at(PATH | {"scale": 0.5}, "y ~ x + (1 | g) + ar1(t | g)", data), count, False, 0)
    path = 0.25 / 0.36 * (-0.8) ** abs(t[:, None] - t)
    root = np.linalg.cholesky((g[:, None] == g) * (1 + path) + 0.25 * np.eye(8))
    white = np.linalg.solve(root, y.to_numpy() - (0.3 + t / 4)[:, None])
    assert abs(white @ white.T / count - np.eye(8)).max() < 4 * (2 / count) ** 0.5


def test_a_missing_response_is_simulated_unless_an_input_is_missing_too():
    data = pd.DataFrame({"x": [0, 1, np.nan, 2, 3], "y": [1, np.nan, np.nan, 0, 400]}, [*"abcde"])
    tables = at(LINE, "y ~ x", data, "poisson")
    y, residuals = simulated(tables, 2, False, 0), quantile_residuals(tables, 0)
    assert y.isna().sum(axis=1).to_dict() == {"a": 0, "b": 0, "c": 2, "d": 0, "e": 0}
    assert residuals["normal"].isna().tolist() == [False, True, True, False, False]
    assert residuals["normal"]["e"] > 30
    assert y.equals(simulated(tables, 2, False, 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, False, 0), "draws must be a whole number"),
        ((1, "yes", 0), "conditional must be True or False"),
        ((1, False, -1), "seed must be a whole number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulated(at(LINE, "y ~ x", DATA, "poisson"), *arguments)


def test_uncertain_bands_of_a_glm_are_walds_at_any_origin():
    fit = isjax.fit(models.glmm("y ~ x", DATA.assign(x=DATA["x"] + 2000), "poisson"))
    columns = np.array([[1, 2000], [1, 2003]])
    table = fit.predict({"x": columns[:, 1]}, of="signal", uncertainty=True)
    assert_allclose(table["mean"], columns @ fit.table()["estimate"], atol=1e-9)
    assert_allclose(
        table["sd"] ** 2, np.diag(columns @ fit.covariance.to_numpy() @ columns.T), 1e-6
    )


def test_parameters_near_a_bound_stay_near_it_and_those_without_errors_are_held():
    tables = at(PATH | {"sd": [0.01], "scale": 0.0}, "y ~ x + (1 | g) + ar1(t | g)", DATA)
    covariance = np.diag([0.01, 0.01, 4, 0.0036, 0.01, np.nan])
    with pytest.warns(UserWarning, match="take scale as known"):
        chosen = parameter_draws(tables.standard, tables.params, {}, covariance, 4096, 0)
    drawn = {name: np.ravel([params[name] for params, _ in chosen]) for name in tables.params}
    assert np.log(drawn["sd"]).std() == pytest.approx(WIDEST)
    assert special.logit((1 + drawn["phi"]) / 2).std() == pytest.approx(0.06 * 2 / 0.36)
    assert not drawn["scale"].any()
