"""No result may depend on a regressor's origin or unit, where the model itself does not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import isjax
from isjax import models

pytestmark = pytest.mark.unoptimised
GROUPS, SIZE = 24, 6


def visits():
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"g": np.arange(GROUPS).repeat(SIZE), "x": np.tile(range(SIZE), GROUPS)})
    table["x"] -= 2.5
    table["w"] = rng.normal(size=len(table))
    level, slope = rng.normal([[1.5], [0.1]], [[0.5], [0.2]], (2, GROUPS)).repeat(SIZE, axis=1)
    signal = level + slope * table["x"] + 0.2 * table["w"]
    return table.assign(n=rng.poisson(np.exp(signal)), z=rng.normal(signal, 0.2))


def series():
    rng = np.random.default_rng(6)
    x, w, level = *rng.normal(size=(2, 50)), 0.2 * rng.normal(size=50).cumsum()
    signal = 2 + level + 0.3 * x - 0.2 * w
    other = rng.normal(1 - 0.8 * level + 0.5 * x, 0.2)
    columns = {"n": rng.poisson(np.exp(signal)), "z": rng.normal(signal, 0.2), "v": other}
    return pd.DataFrame(columns | {"x": x, "w": w})


def choices():
    rng = np.random.default_rng(7)
    index = pd.MultiIndex.from_product([range(40), range(6), [*"ab"]], names=["id", "task", "alt"])
    table = index.to_frame(index=False)
    table["w"], table["x"] = rng.normal(size=480), rng.normal(size=40).repeat(12)
    table["b"] = 1.0 * (table["alt"] == "b")
    taste = rng.normal(-1, 0.8, 40).repeat(12)
    utility = taste * table["w"] + 0.7 * table["x"] * table["b"] + rng.gumbel(size=480)
    return table.assign(y=utility == utility.groupby([table["id"], table["task"]]).transform("max"))


def logit(table):
    names = {"choice": "y", "person": "id", "task": "task", "alternative": "alt"}
    return models.mixed_logit(table, **names, random=["w"], fixed=["b", "x:b"])


# Each has its data, its model, and the entries whose units are one over those of x.
CASES = {
    "slopes": (visits, lambda d: models.glmm("z ~ x + w + (x | g)", d), ["x", "sd[x]"]),
    "counts": (visits, lambda d: models.glmm("n ~ x * w + (x | g)", d, "poisson"), ["x", "x:w"]),
    "level": (series, lambda d: models.structural("z ~ x + w + level()", d), ["x"]),
    "ar": (series, lambda d: models.structural("n ~ x + w + ar(1)", d, "poisson"), ["x"]),
    "shared": (
        series,
        lambda d: models.structural("z + v ~ x + level(shared=True)", d),
        ["x_z", "x_v"],
    ),
    "choices": (choices, logit, ["x:b"]),
}


@cache
def fitted(case, origin=0.0, unit=1.0):
    make, build, _ = CASES[case]
    table = make()
    return isjax.fit(build(table.assign(x=origin + unit * table["x"])))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=3)
@given(origin=st.floats(-1e6, 1e6), power=st.floats(-3, 3))
@example(origin=1e6, power=-3)
@example(origin=2015.0, power=0)
@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_moved_and_rescaled_regressor_gives_the_same_fit(case, origin, power):
    plain, moved = fitted(case), fitted(case, origin, 10**power)
    assert moved.converged
    assert moved.notes == plain.notes == ()
    assert moved.loglik == pytest.approx(plain.loglik, abs=1e-3)
    expected, found = (fit.table().loc[CASES[case][2]].iloc[:, :2] for fit in (plain, moved))
    np.testing.assert_allclose(found * 10**power, expected, rtol=2e-3)


@pytest.mark.parametrize("case", ["slopes", "shared", "choices"])
def test_the_reported_parameters_are_those_of_the_users_model(case):
    fit = fitted(case, 50.0, 2.0)
    assert isjax.fit(fit.model, fixed=fit.params).loglik == pytest.approx(fit.loglik, abs=1e-3)
    again = isjax.fit(fit.model, start=fit.params)
    np.testing.assert_allclose(again.table()["std_error"], fit.table()["std_error"], rtol=0.02)


def test_effects_and_predictions_keep_their_digits_also_in_a_file(tmp_path):
    plain, moved = fitted("slopes"), fitted("slopes", 1e6, 1e-3)
    isjax.save(moved, tmp_path / "fit")
    slopes = plain.effects()["x", "mean"]
    for fit in moved, isjax.load(tmp_path / "fit"):
        effects = fit.effects()
        np.testing.assert_allclose(effects["x", "mean"] / 1e3, slopes, atol=1e-4)
        np.testing.assert_allclose(effects["intercept", "mean"] / -1e9, slopes, atol=1e-4)
        np.testing.assert_allclose(fit.predict()["mean"], plain.predict()["mean"], atol=1e-4)


def dense_loglik(table, log_sds):
    """Of `z ~ x + (x || g)`, with the coefficients profiled out."""
    x, (level, slope, scale) = table["x"].to_numpy()[:SIZE], np.exp(log_sds)
    covariance = level**2 + slope**2 * np.outer(x, x) + scale**2 * np.eye(SIZE)
    whitener, z = np.linalg.inv(np.linalg.cholesky(covariance)), table["z"].to_numpy()
    design, z = np.column_stack([np.ones(SIZE), x - x.mean()]), z.reshape(GROUPS, SIZE)
    mean = design @ np.linalg.lstsq(whitener @ design, whitener @ z.mean(axis=0))[0]
    return (
        stats.norm.logpdf((z - mean) @ whitener.T).sum() + GROUPS * np.log(np.diag(whitener)).sum()
    )


@pytest.mark.parametrize(("origin", "spread"), [(2015, 0.0), (2015, 3.0), (30, 0.0)])
def test_independent_effects_reach_the_maximum_of_the_model_with_that_origin(origin, spread):
    """Widely spread slopes are worth an enormous variance of the intercept."""
    table = visits()
    table["z"] += spread * table["x"] * np.random.default_rng(0).normal(size=GROUPS).repeat(SIZE)
    table["x"] += origin
    best = max(
        -optimize.minimize(lambda v: -dense_loglik(table, v), start, method="Nelder-Mead").fun
        for start in np.log([[1, 1e-5, 1], [1e-2, 1 / origin, 1], [origin, 1, 1]])
    )
    fit = isjax.fit(models.glmm("z ~ x + (x || g)", table))
    assert fit.converged
    assert fit.loglik == pytest.approx(best, abs=0.005)
    assert np.isfinite([fit.std_errors["intercept"], fit.std_errors["x"]]).all()


def test_a_fixed_entry_keeps_its_meaning():
    fit = fitted("slopes", 50.0, 2.0)
    for label in ("intercept", "x", "sd[intercept]", "sd[x]", "corr[intercept,x]"):
        held = isjax.fit(fit.model, fixed={label: fit.table()["estimate"][label]})
        assert held.loglik == pytest.approx(fit.loglik, abs=1e-3), label


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_default_priors_ignore_the_origin_and_the_unit():
    plain, moved = (
        isjax.sample(fitted("slopes", *change).model, 2000) for change in [(), (2015.0, 10.0)]
    )
    assert plain.notes == moved.notes == ()
    error = np.hypot(moved.log_evidence_error, plain.log_evidence_error)
    assert abs(moved.log_evidence - plain.log_evidence) < 4.5 * error < 0.1
    error = np.hypot(10 * moved.mc_errors["sd"][1], plain.mc_errors["sd"][1])
    assert abs(10 * moved.mean["sd"][1] - plain.mean["sd"][1]) < 4.5 * error < 0.01
    assert 10 * moved.sd["x"] == pytest.approx(plain.sd["x"], rel=4.5 / plain.ess["x"] ** 0.5)
    expected, error = plain.expectation(lambda draws: draws["intercept"] - 201.5 * draws["x"])
    error = np.hypot(error, moved.mc_errors["intercept"])
    assert abs(moved.mean["intercept"] - expected) < 4.5 * error < 0.2 * moved.sd["intercept"]


def test_a_variance_whose_maximum_is_zero_is_zero_and_serves_as_a_start():
    table = visits()
    table["z"] -= table.groupby("g")["z"].transform("mean")
    fit = isjax.fit(model := models.glmm("z ~ x + (1 | g)", table))
    assert fit.params["sd"][0] == 0
    assert fit.notes[0].startswith("sd[intercept] ended on the boundary")
    residuals = table["z"] - np.polyval(np.polyfit(table["x"], table["z"], 1), table["x"])
    exact = stats.norm(0, residuals.std(ddof=0)).logpdf(residuals).sum()
    assert fit.loglik == pytest.approx(exact, abs=1e-4)
    assert isjax.fit(model, start=fit.params).loglik == pytest.approx(exact, abs=1e-4)


def test_a_dummy_over_zero_counts_in_a_series_is_named_as_unbounded():
    table = series().assign(w=1.0 * (np.arange(50) % 10 == 0), x=lambda d: d["x"] + 2015)
    table["n"] *= 1 - table["w"]
    fit = isjax.fit(CASES["ar"][1](table))
    assert len(fit.notes) == 1
    assert fit.notes[0].startswith("The estimate of w is unbounded")
    assert fit.table()["std_error"].isna().tolist() == [False, False, True, False, False]


def test_noise_beside_a_moving_average_is_blamed_on_scale():
    model = models.structural("z ~ arma(1, 1)", series())
    fit, cured = isjax.fit(model), isjax.fit(model, fixed={"scale": 0})
    [note] = fit.notes
    assert note.startswith("No data can identify scale")
    assert 'fixed={"scale": 0}' in note
    assert cured.notes == ()
    assert cured.loglik == pytest.approx(fit.loglik, abs=1e-3)
