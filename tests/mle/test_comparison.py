import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from tests.oracles.reference import table
from tests.oracles.simulate import simulate_returns
from tests.support import MEDIUM, PLAIN, SHORT

pytestmark = pytest.mark.unoptimised

GROUPS, SIZE = 40, 4


def groups(seed, sd=0.0):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(GROUPS), SIZE)
    y, x, w = rng.normal(size=(3, len(ids)))
    return pd.DataFrame({"y": y + sd * rng.normal(size=GROUPS)[ids], "x": x, "w": w, "g": ids})


def fitted(right, data, **options):
    return isjax.fit(models.glmm(f"y ~ {right}", data), **options)


def variance_test(data):
    return isjax.compare(fitted("1", data), fitted("1 + (1 | g)", data)).iloc[1]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.2, 0.5]))
def test_a_variance_has_the_statistic_of_balanced_groups_and_half_the_tail(seed, sd):
    data = groups(seed, sd)
    cells = data["y"].to_numpy().reshape(GROUPS, SIZE)
    within, between = cells.var(axis=1, ddof=1).mean(), SIZE * cells.mean(axis=1).var()
    logs = SIZE * np.log(cells.var()) - (SIZE - 1) * np.log(within) - np.log(between)
    statistic = GROUPS * logs * (between > within)
    row = variance_test(data)
    assert (row["statistic"], row["df"]) == (pytest.approx(statistic, abs=2e-3), 1)
    assert row["p"] == pytest.approx(stats.chi2.sf(statistic, 1) / 2 if statistic else 1, abs=0.005)
    assert row["note"] == "sd[intercept] on the boundary"


@pytest.mark.slow
@pytest.mark.long
def test_a_test_at_the_boundary_has_its_stated_size():
    # The plain chi-squared law would reject under half as many.
    count, size = 200, 0.3
    share = np.mean([variance_test(groups(seed))["p"] < size for seed in range(count)])
    assert abs(share - size) < 3 * np.sqrt(size * (1 - size) / count)


@pytest.mark.slow
def test_the_table_is_that_of_lme4s_anova():
    data = table("sleepstudy").rename(columns=str.lower).rename(columns={"reaction": "y"})
    terms = "days + (days | subject)", "(1 | subject)", "days + (days || subject)"
    result = isjax.compare({k: fitted(k, data) for k in (*terms, "days + (1 | subject)")})
    assert list(result.index) == [terms[1], "days + (1 | subject)", terms[2], terms[0]]
    assert result["parameters"].tolist() == [3, 4, 5, 6]
    assert_allclose(result["loglik"], [-955.2705, -897.0393, -876.0016, -875.9697], atol=1e-3)
    assert_allclose(result["bic"], 5.192957 * result["parameters"] - 2 * result["loglik"])
    assert_allclose(result["statistic"][1:], [116.46242, 42.07539, 0.06391], atol=1e-3)
    assert_allclose(result["p"][2:], [8.7822e-11 / 2, 0.80042], rtol=2e-3)


def test_coefficients_have_the_plain_test_however_they_are_coded():
    data = groups(1).assign(year=lambda rows: 2000 + rows["g"] % 4)
    row = isjax.compare(fitted("C(year)", data), fitted("year", data)).iloc[1]
    line = np.polyfit(data["year"] - 2000, data["y"], 1, full=True)[1][0]
    cells = ((data["y"] - data.groupby("year")["y"].transform("mean")) ** 2).sum()
    statistic = len(data) * np.log(line / cells)
    assert_allclose(list(row[["statistic", "df"]]), [statistic, 2], atol=1e-3)
    assert (row["p"], row["note"]) == (pytest.approx(stats.chi2.sf(statistic, 2), abs=1e-3), "")


@pytest.mark.slow
def test_a_normal_is_on_the_boundary_of_a_t_and_a_held_value_is_not():
    y = simulate_returns(PLAIN | {"nu": 5.0}, MEDIUM, 2)
    held, normal = (isjax.fit(models.sv(y), fixed=fixed) for fixed in ({"phi": 0.9}, {}))
    result = isjax.compare(held, normal, isjax.fit(models.sv(y, errors="t")))
    assert result["note"].tolist() == ["", "", "nu on the boundary"]
    assert_allclose(result["p"][1:], stats.chi2.sf(result["statistic"][1:], 1) * [1, 0.5])


def test_fits_that_are_not_nested_have_criteria_but_no_test():
    data = groups(2)
    for other in "w", "w + I(w ** 2)":
        fits = fitted("x", data), fitted(other, data)
        with pytest.raises(ValueError, match=r"are not nested.*test=False"):
            isjax.compare(*fits)
        result = isjax.compare(*fits, test=False)
        assert "p" not in result
        assert_allclose(result[["aic", "bic"]], [[fit.aic, fit.bic] for fit in fits])


def test_likelihoods_of_different_things_are_refused():
    data = groups(2, 0.5)
    whole = fitted("x", data)
    with pytest.raises(ValueError, match=r"different data \(160 and 159 observations\)"):
        isjax.compare(whole, fitted("x + w", data[1:]))
    with pytest.raises(ValueError, match="different data, "):
        isjax.compare(whole, fitted("x + w", data.assign(y=2 * data["y"])))
    with pytest.raises(ValueError, match="robust"):
        isjax.compare(whole, fitted("x + (1 | g)", data).robust())
    for given_results in (whole,), (whole, "a fit"):
        with pytest.raises(TypeError, match="compare takes"):
            isjax.compare(*given_results)


@pytest.mark.slow
def test_restricted_and_diffuse_likelihoods_need_the_same_flat_priors():
    data = groups(2, 0.5)
    smaller, larger = (fitted(f"{k} + (1 | g)", data, reml=True) for k in ("x", "x + w"))
    with pytest.raises(ValueError, match="different fixed effects"):
        isjax.compare(smaller, larger)
    with pytest.raises(ValueError, match=r"Only one of .* by REML"):
        isjax.compare(fitted("x", data), smaller)
    row = isjax.compare(fitted("x", data, reml=True), smaller).iloc[1]
    assert row["note"] == "sd[intercept] on the boundary"
    series = data[:SHORT].assign(y=data["y"].cumsum() + data["x"])
    level, trend = (isjax.fit(models.structural(f"y ~ {k}()", series)) for k in ("level", "trend"))
    with pytest.raises(ValueError, match="different diffuse states"):
        isjax.compare(level, trend, test=False)


@pytest.mark.slow
def test_posteriors_have_their_bayes_factors():
    data = groups(3)
    posteriors = {k: isjax.sample(models.glmm(f"y ~ {k}", data), 500) for k in ("1", "x")}
    pd.testing.assert_frame_equal(isjax.compare(posteriors), isjax.bayes.compare(posteriors))
    with pytest.raises(TypeError, match="not both"):
        isjax.compare(posteriors["1"], fitted("x", data))


def test_the_command_compares_saved_fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits = {name: fitted(name, groups(4)) for name in ("1", "x", "w")}
    for name, fit in fits.items():
        isjax.save(fit, f"{name}.isjax")

    def run(*arguments):
        return CliRunner().invoke(app, ["compare", *arguments], catch_exceptions=False)

    rows = json.loads(run("x.isjax", "1.isjax", "--json").stdout)
    assert [row["model"] for row in rows] == ["1.isjax", "x.isjax"]
    assert rows[1]["statistic"] == pytest.approx(2 * (fits["x"].loglik - fits["1"].loglik))
    refused = run("x.isjax", "w.isjax")
    assert (refused.exit_code, "not nested" in refused.stderr) == (1, True)
    assert f"{fits['w'].aic:.3f}" in run("x.isjax", "w.isjax", "--no-test").stdout
