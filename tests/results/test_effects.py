"""Formulas, ids and the layout of units. Nothing here compiles a likelihood."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from isjax import models
from isjax._numerics.sobol import sobol_normals
from isjax.models.columns import Regression
from isjax.models.panel.base import UnitDraws
from isjax.models.panel.packing import CHUNK_SIZE, pack
from tests.support import KEY

DATA = pd.DataFrame(
    {
        "y": [0, 1, 3, 2, 1, 0],
        "n": [4, 4, 5, 2, 3, 1],
        "x": [0.5, 1, -1, 2, 0, 0.3],
        "w": [1, 0, 2, 5, 1, 3],
        "g": [13, 1, 8, 13, 1, 8],
        "h": list("aabbab"),
    }
)


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("x + (1 | g)", "intercept x sd[intercept]"),
        ("(x || g) + 0", "sd[intercept] sd[x]"),
        ("h + (1 | g) + (0 + x | g)", "intercept h[b] sd[intercept] sd[x]"),
        ("(1 | g) + (x + w - 1 | g)", "intercept sd[intercept] sd[x] sd[w] corr[x,w]"),
        ("(0 + h | g)", "intercept sd[h[a]] sd[h[b]] corr[h[a],h[b]]"),
        ("offset(log(n)) + ar1(w | g:h)", "intercept phi sigma"),
    ],
)
def test_formulas_give_these_parameters(terms, labels):
    model = models.glmm(f"y ~ {terms}", DATA, "poisson")
    assert [label for p in model.parameters for label in p.labels] == labels.split()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (("cbind(y, n - y) ~ (1|g)", "binomial", {}), ("y ~ (1|g)", "binomial", {"trials": "n"})),
        (
            ("y ~ offset(log(n)) + (1|g)", "poisson", {}),
            ("y ~ (1|g)", "poisson", {"exposure": "n"}),
        ),
    ],
)
def test_two_spellings_give_one_model(one, other):
    built = [models.glmm(formula, DATA, family, **own) for formula, family, own in (one, other)]
    jax.tree.map(np.testing.assert_array_equal, *built)


@pytest.mark.parametrize(
    "answers",
    [
        ("no", "yes"),
        ("FALSE", "TRUE"),
        (False, True),
        ("N", "Y"),
        ("nein", "ja"),
        ("alive", "Dead"),
    ],
)
def test_answers_in_words_are_zeros_and_ones(answers):
    coded = DATA.assign(y=DATA["y"].clip(upper=1))
    worded = coded.assign(y=coded["y"].map(dict(enumerate(answers))))
    built = [models.glmm("y ~ x + (1 | g)", own, "bernoulli") for own in (coded, worded)]
    jax.tree.map(np.testing.assert_array_equal, *built)


@pytest.mark.parametrize(
    ("labels", "success"),
    [
        (["N", "Y", "y ", None, "n", "Y"], "Y"),
        (pd.Categorical(["ill", "well", "well", None, "ill", "well"], ["well", "ill"]), "ill"),
        (pd.Categorical([1, 2, 2, None, 1, 2]), "2"),
    ],
)
def test_the_success_among_two_labels_is_named(labels, success):
    data = DATA.assign(y=labels)
    expected = np.array([0, 1, 1, np.nan, 0, 1])
    for model in (
        models.glmm("y ~ (1 | g)", data, "binomial"),
        models.structural("y ~ ar(1)", data, "bernoulli"),
    ):
        assert model.codings()[0].startswith(f"A success is y = {success}, as against ")
        np.testing.assert_array_equal(model.observations()["y"], abs(expected - (success == "ill")))


@pytest.mark.parametrize(
    ("labels", "family", "message"),
    [
        ("abcabc", "bernoulli", "two labels, but has 3: 'a', 'b', 'c'"),
        ("aaaaaa", "bernoulli", "only the label 'a'"),
        ("a?a?aa", "bernoulli", "Use NaN if that is a missing value"),
        ("YNYNYN", "poisson", 'use the family "bernoulli"'),
    ],
)
def test_labels_that_are_not_two_outcomes_are_refused(labels, family, message):
    with pytest.raises(ValueError, match=message):
        models.glmm("y ~ (1 | g)", DATA.assign(y=list(labels)), family)


PERIODS = pd.DataFrame({"g": [0, 0, 0, 1, 1, 1], "t": [0, 1, 5, 2, 2, 13], "y": DATA["y"]})


def dated(frequency, start="2021-01-31", **options):
    return pd.date_range(start, periods=20, freq=frequency, **options)


@pytest.mark.parametrize(
    ("dates", "length"),
    [
        (dated("D", "2021-03-25", tz="Europe/Paris"), "1 day"),
        (dated("h", "2021-03-28", tz="Europe/Paris"), "1 hour"),
        (dated("W").date, "1 week"),
        (dated("28D").strftime("%Y-%m-%d"), "4 weeks"),
        (dated("MS"), "1 month"),
        (dated("ME"), "1 month"),
        (dated("BME"), "1 month"),
        (dated("QS"), "1 quarter"),
        (dated("YE"), "1 year"),
        (dated("ME").to_period(), "1 period of period[M]"),
    ],
)
def test_dates_count_as_periods_and_so_do_new_ones(dates, length):
    model = models.glmm("y ~ ar1(t | g)", PERIODS.assign(t=dates[PERIODS["t"]]))
    jax.tree.map(np.testing.assert_array_equal, model, models.glmm("y ~ ar1(t | g)", PERIODS))
    assert model.codings() == [f"A period of ar1() is {length}."]
    new = {"g": [0, 1, 7], "t": dates[[19, 3, 14]]}
    assert model.cases(new, {}, "mean", 0).design.times.tolist() == [19, 3, 14]


def test_units_may_differ_in_their_weekday_but_a_date_may_not_fall_between_periods():
    dates = dated("W")[PERIODS["t"]] + pd.to_timedelta(3 * PERIODS["g"].to_numpy(), "D")
    model = models.glmm("y ~ ar1(t | g)", PERIODS.assign(t=dates))
    jax.tree.map(np.testing.assert_array_equal, model, models.glmm("y ~ ar1(t | g)", PERIODS))
    with pytest.raises(ValueError, match=r"not a whole number of periods.*A period is 1 week"):
        model.cases({"g": [1], "t": dates[:1]}, {}, "mean", 0)
    with pytest.raises(ValueError, match="must hold dates"):
        model.cases({"g": [1], "t": [3]}, {}, "mean", 0)


@pytest.mark.parametrize("term", ["x", "C(number)", "w:x", "C(tens):C(ones)"])
def test_a_regressor_of_ids_is_refused(term):
    number = np.arange(900)
    data = {"y": number % 3, "g": number % 5, "w": number, "x": [f"n{i}" for i in number]}
    data |= {"number": number, "tens": number // 30, "ones": number % 30}
    with pytest.raises(ValueError, match=r"900 categories in 900 rows.*with \(1 \| "):
        models.glmm(f"y ~ {term} + (1 | g)", data)
    models.glmm("y ~ I(x == 'n1') + C(number % 3) + (1 | g)", data)


def test_numbers_among_words_are_the_same_categories_in_any_table():
    model = models.glmm("y ~ C(w) + (1 | g)", DATA.assign(w=["0", "1", "3+"] * 2), "poisson")
    assert model.equations.coefficients == ("intercept", "w[1]", "w[3+]")
    design = model.cases({"w": [1, 0]}, {}, "mean", 0).design
    assert design.predictors["mean"].columns[:, 1].tolist() == [1, 0]


def test_ids_may_be_the_index_and_keep_their_labels():
    model = models.glmm("y ~ (1 | g)", DATA.set_index(["g", "w"]), "poisson")
    assert (model.ids.tolist(), model.ids.name) == ([1, 8, 13], "g")


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        ("x | g", {}, "needs parentheses"),
        ("(0 | g)", {}, "has no effect in it"),
        ("(1 | g) + (x | g)", {}, "Two terms give a random effect to intercept"),
        ("(1 | group)", {}, "group 'group' is not among"),
        ("ar1(x | g)", {}, "whole numbers.*got 0.5 in row 0"),
        ("ar1(1 | g)", {}, "one column of period numbers"),
        ("x + (1 | g)", {"x": [1, 2, np.nan, 0, 1, 2]}, "x is missing in row 2"),
        ("(1 | g)", {"g": [1, None, 2, 2, 1, 1]}, "'g' is missing in row 1"),
        ("(1 | g)", {"y": [1, 2, 0, -1, 1, 1]}, "got -1 in row 3"),
        ("sd + (1 | g)", {"sd": DATA["x"]}, "both be called sd"),
    ],
)
def test_faults_are_named(terms, changes, message):
    with pytest.raises(ValueError, match=message):
        models.glmm(f"y ~ {terms}", DATA.assign(**changes), "poisson")


def test_a_factor_whose_levels_skip_periods_is_warned_of():
    with pytest.warns(UserWarning, match="w goes from 3 to 5.*glmmTMB"):
        models.glmm("y ~ ar1(factor(w) + 0 | g)", DATA, "poisson")


def test_the_signal_of_new_rows_needs_no_trials():
    model = models.glmm("cbind(y, n - y) ~ x + (1 | g)", DATA, "binomial")
    assert model.cases(DATA[["x", "g"]], {}, "signal", 0).units.tolist() == [2, 0, 1] * 2


def test_a_binomial_mean_is_a_count_and_its_probability_needs_no_trials():
    model = models.glmm("y ~ x + (1 | g)", DATA, "binomial", trials="n")
    params, rows = {"intercept": 0.2, "x": 1.0}, np.arange(6)
    drawn = UnitDraws(np.array([-1]), np.ones((1, 1)), np.full((1, 1, 1), 0.5))
    chances = stats.logistic.cdf(0.7 + DATA["x"])
    for of, data, exact in (
        ("mean", DATA, DATA["n"] * chances),
        ("probability", DATA[["x"]], chances),
    ):
        values = model.cases(data, params, of, 0).expected(rows, drawn, 0 * rows)[1]
        np.testing.assert_allclose(values.ravel(), exact)


def test_gaussian_units_of_one_row_cannot_split_their_variance():
    singles = models.glmm("y ~ (1 | w)", DATA.drop_duplicates("w"))
    assert "more than one observation" in singles.cautions({}, (), True)[0]
    assert not singles.cautions({}, ["scale"], True)
    assert not models.glmm("y ~ (1 | w)", DATA).cautions({}, (), True)


@given(
    st.lists(st.sampled_from([1, 2, 4, 12, 13, 300, 5000]), min_size=1, max_size=60),
    st.integers(1, 5),
)
def test_packing_places_every_row_once_with_its_unit_and_wastes_little(sizes, width):
    units = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    packing = pack(units, np.argsort(units, kind="stable"), width)
    rows, is_real = packing.rows, packing.rows >= 0
    assert sorted(rows[is_real]) == list(range(len(units)))
    owners = packing.units
    if packing.owners is not None:
        assert (np.diff(packing.owners) >= 0).all()
        owners = np.take_along_axis(packing.units, packing.owners, axis=1)
    assert (np.broadcast_to(owners[..., None], rows.shape)[is_real] == units[rows[is_real]]).all()
    assert packing.units.ravel()[packing.places].tolist() == list(range(len(sizes)))
    assert rows[0].size <= 2.1 * max(CHUNK_SIZE / width, *sizes)
    assert rows.size <= 5 * len(units)


def test_sobol_blocks_continue_one_stratified_sequence_of_standard_normals():
    blocks = jax.jit(jax.vmap(lambda block: sobol_normals(KEY, (4000, 3, 16), block), out_axes=2))
    points = stats.norm.cdf(blocks(np.arange(4))).reshape(4000, 3, 64)
    assert (np.sort((points * 64).astype(int)) == np.arange(64)).all()
    squares = (points[:, 0] * 8).astype(int) * 8 + (points[:, 1] * 8).astype(int)
    assert (np.sort(squares) == np.arange(64)).all()
    assert stats.kstest(points[..., 5].ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(points[..., 5].T) - np.eye(3)).max() < 4 / 4000**0.5


def test_separation_is_told_from_overlap():
    rows = np.column_stack([np.ones(4), [-2, -1, 1, 2]])
    for separation, expected in ([-1.0, -1, 1, 1], ["a", "b"]), ([-1.0, 1, -1, 1], []):
        assert (
            Regression(["a", "b"], rows, np.array(separation)).separated((), np.eye(2)) == expected
        )
