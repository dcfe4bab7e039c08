"""Mixed logit and the generalised multinomial logit, against quadrature."""

import jax
import numpy as np
import pandas as pd
import pytest

import isjax
from isjax import models
from tests.oracles.panel import (
    Grid,
    choice_probabilities,
    effects_of,
    mixed_logit,
    simulate_choices,
)
from tests.support import KEY, assert_calibrated, assert_unbiased, logliks_of

PLANE = Grid(2, 101)
SIZES = [1, 4, 12] * 14
TASTES = np.array([[1.0], [-0.5]]) + np.random.default_rng(1).normal(size=(2, len(SIZES)))
DATA = simulate_choices(SIZES, TASTES)
# The tram is absent from every other task in which it was not chosen.
IS_ABSENT = (DATA["alt"] == "tram") & (DATA["task"] % 2 == 0) & (DATA["chosen"] == 0)
UNEQUAL = DATA[~IS_ABSENT]


def logit(data, **options):
    columns = {"choice": "chosen", "person": "person", "task": "task", "alternative": "alt"}
    return models.mixed_logit(data, **columns | {"random": ["a", "b"]} | options)


def normal_tastes(params):
    return np.array([[params["a"]], [params["b"]]]) + effects_of(params, PLANE.normals)


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(logit(UNEQUAL, correlated=True))


@pytest.mark.slow
def test_a_correlated_and_a_log_normal_coefficient_match_quadrature():
    params = {"a": 1.0, "b": -0.7, "sd": [0.9, 0.6], "corr": 0.5}
    tastes = normal_tastes(params)
    exact = mixed_logit(UNEQUAL, np.array([tastes[0], -np.exp(tastes[1])]), PLANE)[0].sum()
    model = logit(UNEQUAL, random={"a": "normal", "b": "negative_lognormal"}, correlated=True)
    assert_calibrated(model, params, None, exact, 0.03)


@pytest.mark.slow
def test_scale_heterogeneity_matches_quadrature():
    params = {"a": 1.0, "b": -0.5, "sd": 0.8, "delta": 0.7, "gamma": 0.3}
    eta, scale = 0.8 * PLANE.normals[0], np.exp(0.7 * PLANE.normals[1] - 0.245)
    tastes = np.array([scale + 0.3 * eta + 0.7 * scale * eta, -0.5 * scale])
    model = logit(DATA, random=["a"], fixed=["b"], scale=True)
    runs = assert_calibrated(model, params, None, mixed_logit(DATA, tastes, PLANE)[0].sum(), 0.04)
    assert (runs.status == isjax.Status.OK).all()


@pytest.mark.slow
def test_a_regression_is_not_led_astray_by_a_cliff_in_the_scale():
    params = {"a": 6.0, "b": -4.0, "sd": 2.0, "delta": 1.5, "gamma": 0.3}
    model = logit(DATA, random=["a"], fixed=["b"], scale=True)
    laplace, eis = (
        logliks_of(model, params, method, 30) for method in (None, isjax.EIS(logistic=True))
    )
    assert abs(eis.mean() - laplace.mean()) < 4 * np.hypot(eis.std(), laplace.std()) / 30**0.5 < 0.5


def test_constants_are_not_scaled():
    model = logit(DATA, random=["a"], fixed=["C(alt)"], scale=True)
    params = {"a": 1.0, "alt[car]": 2.0, "alt[tram]": 3.0, "sd": np.ones(1), "delta": 1, "gamma": 0}
    effects = model.effects(params, np.array([[0.0], [1.5]]))
    np.testing.assert_allclose(effects[:, 0], [np.e, 2, 3])


@pytest.mark.slow
def test_one_person_with_2000_tasks_pads_no_one_and_does_not_underflow():
    params, line = {"a": 1.0, "b": -0.5, "sd": 1.0}, Grid(1, 1201, 6)
    data = simulate_choices([*SIZES[:-1], 2000], np.array([TASTES[0], np.full(len(SIZES), -0.5)]))
    model = logit(data, random=["a"], fixed=["b"])
    assert model.chunks.rows.is_open.size < 1.5 * 2 * data["task"].nunique()
    tastes = np.array([1 + line.normals[0], np.full(1201, -0.5)])
    exact = mixed_logit(data, tastes, line)[0].sum()
    assert_unbiased(logliks_of(model, params, None, 50), exact, 0.02)


def test_the_fit_its_people_and_its_shares_match_quadrature(fit):
    tastes = normal_tastes(fit.params)
    logliks, masses = mixed_logit(UNEQUAL, tastes, PLANE)
    assert abs(fit.loglik - logliks.sum()) < 4 * fit.loglik_mc_error < 0.02
    assert (fit.converged, fit.notes, fit.nobs) == (True, (), sum(SIZES))
    people = fit.effects()["b"]
    assert (abs(people["mean"] - masses @ tastes[1]) < 5 * people["mc_error"]).all()
    chances = choice_probabilities(UNEQUAL, tastes)
    own = (chances * masses[UNEQUAL["person"]]).sum(axis=1)
    np.testing.assert_allclose(fit.predict()["mean"], own, atol=0.005)
    assert fit.predict(of="probability").equals(fit.predict())
    exact = pd.Series(chances @ np.exp(PLANE.log_prior)).groupby(UNEQUAL["alt"].to_numpy()).sum()
    shares = fit.shares()
    assert (abs(shares["share"] - exact / sum(SIZES)) < 4 * shares["mc_error"]).all()
    assert shares["mc_error"].max() < 1e-3
    assert shares.loc["car", "observed"] == DATA.query("alt == 'car'")["chosen"].mean()
    dearer = DATA.assign(a=DATA["a"] - 50 * (DATA["alt"] == "car")).drop(columns="person")
    assert fit.shares(dearer).loc["car", "share"] < 0.3


def test_a_mask_other_codings_and_shuffled_rows_give_the_same_model(fit):
    masked = DATA.assign(on_offer=~IS_ABSENT, a=DATA["a"].mask(IS_ABSENT))
    picks = UNEQUAL["task"].map(UNEQUAL.query("chosen == 1").set_index("task")["alt"])
    restarted = UNEQUAL.groupby("person")["task"].rank(method="dense")
    for data, options in [
        (masked, {"available": "on_offer"}),
        (UNEQUAL.assign(chosen=UNEQUAL["chosen"].map({0: "no", 1: "yes"})), {}),
        (UNEQUAL.assign(chosen=UNEQUAL["chosen"].map({0: "FALSE", 1: "TRUE"})), {}),
        (UNEQUAL.assign(chosen=UNEQUAL["chosen"].map({0: "N", 1: "Y"})), {}),
        (UNEQUAL.assign(chosen=UNEQUAL["chosen"].map({0: "left", 1: "bought"})), {}),
        (UNEQUAL.assign(chosen=picks), {}),
        (UNEQUAL.assign(task=restarted).sample(frac=1, random_state=0), {}),
    ]:
        model = logit(data, correlated=True, **options)
        jax.tree.map(np.testing.assert_array_equal, model, fit.model)
    same = isjax.fit(logit(masked, correlated=True, available="on_offer"))
    assert same.loglik == fit.loglik
    assert (same.predict().loc[IS_ABSENT, "mean"] == 0).all()


def test_an_attribute_in_the_tens_of_thousands_gives_the_same_maximum(fit):
    other = isjax.fit(logit(UNEQUAL.assign(a=4e4 + 2e4 * UNEQUAL["a"]), correlated=True))
    estimates = other.table()["estimate"] * [2e4, 1, 2e4, 1, 1]
    np.testing.assert_allclose(estimates, fit.table()["estimate"], rtol=1e-5)


def test_the_natural_sampler_is_told_apart_from_a_sound_one(fit):
    model, params = fit.model, fit.params | {"sd": np.array([8.0, 8.0])}
    assert "Use" in isjax.estimate(model, params, KEY, isjax.Natural()).verdict


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            DATA.assign(ok=DATA["chosen"] == 0),
            {"available": "ok"},
            r"chosen in row \d+, where it is",
        ),
        (DATA.assign(chosen=0), {}, "starts in row 0 has 0 chosen"),
        (DATA.assign(chosen=DATA["chosen"] * 2), {}, "must be 0 or 1"),
        (DATA.assign(a=DATA["a"].mask(DATA.index == 4)), {}, "a is missing in row 4"),
        (DATA.assign(person=DATA["person"].mask(DATA.index == 5)), {}, "missing in row 5"),
        (DATA.assign(task=0), {}, "in one task twice"),
        (DATA.query("chosen == 1"), {}, "more than one alternative"),
        (DATA, {"person": "who"}, "person 'who' is not among"),
        (DATA, {"fixed": ["a"]}, "a is named twice"),
        (DATA, {"random": []}, "at least one attribute"),
        (DATA, {"random": {"a": "cauchy"}}, "The law of a must be"),
        (DATA, {"unscaled": ["a"]}, "only with scale"),
    ],
)
def test_faults_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        logit(data, **options)


def test_an_attribute_of_the_person_alone_is_said_to_be_unidentified():
    with pytest.warns(UserWarning, match="do not identify the coefficient of income"):
        logit(DATA.assign(income=DATA["person"] ** 2), fixed=["income"])


def test_the_chosen_label_is_named_and_doubted_where_nothing_tells():
    pairs = DATA[
        DATA["alt"] != DATA["task"].map(DATA.query("chosen == 0").groupby("task")["alt"].min())
    ]
    plain = logit(pairs.assign(chosen=pairs["chosen"].map({0: "not taken", 1: "bought"})))
    assert plain.codings() == ["The chosen row is chosen = bought, as against not taken."]
    with pytest.warns(UserWarning, match="'b' is taken to mark the chosen row"):
        logit(pairs.assign(chosen=pairs["chosen"].map({0: "a", 1: "b"})))


PEOPLE = DATA.assign(
    income=20 + DATA["person"] % 7, sex=np.where(DATA["person"] % 2, "f", "m"), trip=DATA["task"]
).assign(is_bus=DATA["alt"] == "bus", is_car=DATA["alt"] == "car")


@pytest.mark.parametrize(
    ("options", "given", "bases"),
    [
        ({"fixed": ["income:C(alt)"]}, [], ["income:alt[bus]"]),
        ({"fixed": ["alt", "alt:log(trip + 1)"]}, [], ["alt[bus]:log(trip + 1)"]),
        ({"fixed": ["C(alt, Treatment('car'))", "income:alt"]}, [], ["income:alt[car]"]),
        ({"fixed": ["is_bus", "is_car", "income:alt"]}, [], ["income:alt[tram]"]),
        ({"fixed": ["income*C(alt)"]}, [], ["income"]),
        ({"fixed": ["C(alt)", "sex:C(alt)"]}, [], ["sex[m]:alt[bus]"]),
        (
            {"fixed": ["C(alt)", "C(alt):sex"]},
            [],
            ["alt[tram]:sex[f]", "alt[car]:sex[f]", "sex[m]"],
        ),
        ({"fixed": ["income:C(alt)"]}, ["income:alt[tram]"], []),
        ({"random": ["a"], "fixed": ["b:C(alt)"]}, [], []),
        (
            {"random": ["income:alt"], "correlated": True},
            ["corr[income:alt[bus],income:alt[car]]"],
            ["income:alt[bus]", "sd[income:alt[bus]]", "corr[income:alt[bus],income:alt[tram]]"],
        ),
    ],
)
def test_a_covariate_that_a_task_shares_has_the_base_of_the_constants(options, given, bases):
    assert logit(PEOPLE, **options).bases(given) == dict.fromkeys(bases, 0)


@pytest.mark.slow
def test_a_covariate_by_alternative_is_fitted_as_dummies_made_by_hand():
    dummies = {name: PEOPLE["income"] * (PEOPLE["alt"] == name) for name in ("car", "tram")}
    by_hand = isjax.fit(logit(PEOPLE.assign(**dummies), random=["a"], fixed=["alt", *dummies]))
    model = logit(PEOPLE, random=["a"], fixed=["alt", "income:alt"])
    fit = isjax.fit(model, start={"income:alt[bus]": 0.1})
    table = fit.table()
    assert table.loc["income:alt[bus]", ["estimate", "fixed"]].tolist() == [0, True]
    free = table[~table["fixed"]].iloc[:, :2]
    np.testing.assert_allclose(free, by_hand.table().iloc[:, :2], rtol=0.01, atol=1e-3)
    assert (fit.aic, fit.notes) == (pytest.approx(by_hand.aic, abs=0.01), ())


def test_a_log_normal_law_of_the_wrong_sign_is_named():
    columns = {"choice": "chosen", "person": "person", "task": "task", "alternative": "ticket"}
    tickets = isjax.data.train_tickets()
    wrong, right = (
        isjax.models.mixed_logit(tickets, **columns, random={"price": law})
        for law in ("lognormal", "negative_lognormal")
    )
    [note] = wrong.cautions({}, (), True)
    assert 'Did you mean "negative_lognormal"?' in note
    assert right.cautions({}, (), True) == []
    assert right.title == "Mixed logit, negative log-normal in price"
