"""The plain logit, and what all logits share: prices, weights, wide tables and elasticities."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import isjax
from isjax import models
from tests.models.choice.cases import DATA, MODES, WEIGHTS, WIDE, logit, person_logliks
from tests.oracles.panel import choice_probabilities
from tests.support import KEY

pytestmark = pytest.mark.unoptimised


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(logit())


def wide_logit(data=WIDE, **options):
    usual = {"choice": "pick", "alternatives": MODES, "person": "person", "fixed": ["a", "b"]}
    return models.mixed_logit(data, **usual | {"task": None, "alternative": "mode"} | options)


def test_it_matches_statsmodels(fit):
    peer = ConditionalLogit(DATA["chosen"], DATA[["a", "b"]], groups=DATA["task"])
    peer = peer.fit(method="newton")
    assert_allclose(fit.table()[["estimate", "std_error"]].T, [peer.params, peer.bse], rtol=1e-3)
    assert (fit.loglik, fit.loglik_mc_error, fit.notes) == (pytest.approx(peer.llf), 0, ())
    chances = choice_probabilities(DATA, fit.table()[["estimate"]].to_numpy())[:, 0]
    assert_allclose(fit.predict()["mean"], chances)
    assert_allclose(fit.shares()["share"], chances.reshape(-1, 3).mean(axis=0))
    for table, message in (fit.effects, "no effects"), (fit.class_probabilities, "no latent"):
        with pytest.raises(ValueError, match=message):
            table()


def test_willingness_to_pay_is_a_ratio_of_coefficients_in_any_unit_of_money(fit):
    money = isjax.fit(logit(DATA.assign(b=5e4 + 1e3 * DATA["b"]), fixed=["a"], price="b"))
    ratio = fit.derived(lambda params: -1e3 * params["a"] / params["b"]).iloc[0, :2]
    assert money.loglik == pytest.approx(fit.loglik)
    assert_allclose(money.table().loc["a"].iloc[:2].astype(float), ratio, rtol=5e-3)
    assert_allclose(money.predict()["mean"], fit.predict()["mean"], atol=1e-5)
    assert "not negated" in isjax.fit(logit(DATA.assign(b=-DATA["b"]), price="b")).notes[0]


def test_weights_multiply_each_person_s_log_likelihood_and_make_the_errors_robust():
    fit, weights = isjax.fit(logit(weights="w")), WEIGHTS / WEIGHTS.mean()

    def terms(tastes):
        return weights * person_logliks(tastes)[:, 0]

    best = optimize.minimize(lambda tastes: -terms(tastes).sum(), np.zeros(2))
    hessian = approx_hess(best.x, lambda tastes: terms(tastes).sum())
    scores = approx_fprime(best.x, terms) @ np.linalg.inv(hessian)
    assert (fit.loglik, fit.is_robust) == (pytest.approx(-best.fun), True)
    assert_allclose(fit.covariance, scores.T @ scores * 60 / 59, rtol=2e-3)
    assert isjax.loglik(fit.model, fit.params, KEY) == pytest.approx(fit.loglik)
    repeated = DATA.loc[DATA.index.repeat(DATA["w"])]
    observed = repeated.groupby("alt")["chosen"].mean()
    assert_allclose(fit.shares()["observed"], observed)


def test_elasticities_are_the_slopes_of_the_shares_through_every_term():
    data = DATA.assign(a=np.exp(DATA["a"]))[(DATA.index % 7 > 0) | (DATA["chosen"] == 1)]
    fit = isjax.fit(logit(data, fixed=["log(a)", "a:b"]))

    def log_shares(mode, step):
        moved = data.assign(a=data["a"] * np.exp(step * (data["alt"] == mode)))
        return np.log(fit.shares(moved)["share"])

    slopes = [(log_shares(mode, 1e-4) - log_shares(mode, -1e-4)) / 2e-4 for mode in MODES]
    assert_allclose(fit.elasticities("a"), np.transpose(slopes), rtol=1e-5)
    with pytest.raises(ValueError, match=r"attributes use \(a, b\); got 'born'"):
        fit.elasticities("born")


def test_a_wide_table_gives_the_same_model_and_is_saved_and_extended(fit, tmp_path):
    prefixed = WIDE.rename(columns={f"a_{mode}": f"{mode.upper()}.a" for mode in MODES})
    for table in WIDE, prefixed:
        jax.tree.map(np.testing.assert_array_equal, wide_logit(table), fit.model)
    first = isjax.fit(wide_logit(WIDE[:-8]))
    isjax.save(first.extend(WIDE[-8:]), tmp_path / "fit")
    whole = isjax.load(tmp_path / "fit")
    tastes = [[first.params["a"]], [first.params["b"]]]
    assert whole.loglik == pytest.approx(person_logliks(tastes).sum())
    chances = whole.predict(WIDE.drop(columns=["pick", "person"]))["mean"].unstack()
    assert_allclose(chances[MODES], choice_probabilities(DATA, tastes).reshape(-1, 3))


def test_a_wide_table_has_constants_covariates_and_alternatives_that_are_not_on_offer():
    table = WIDE.assign(on_bus=1, on_car=1, on_tram=WIDE["pick"] != "bus")
    table["a_tram"] = table["a_tram"].where(table["on_tram"])
    model = wide_logit(table, fixed=["a", "mode", "w:mode"], available="on")
    assert model.tastes.names[:3] == ("a", "mode[car]", "mode[tram]")
    assert model.bases(()) == {"w:mode[bus]": 0}
    assert len(model.gaps) == len(table) + table["on_tram"].sum()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(cost=3.0), {"price": "cost"}, "the price cost never varies"),
        (DATA, {"price": "born"}, "the price born never varies"),
        (DATA.assign(cost=DATA["a"] - DATA["b"]), {"price": "cost"}, "only with the other"),
        (DATA, {"price": "alt"}, "one column of numbers"),
        (DATA, {"price": "cots"}, "cots"),
        (DATA, {"price": "b", "scale": True}, "its coefficient is the scale"),
        (DATA, {"correlated": True}, "only with attributes in random"),
        (DATA.assign(w=-1), {"weights": "w"}, "at least 0; w is -1 in row 0"),
        (DATA.assign(w=0), {"weights": "w"}, "Every weight in w is zero"),
        (DATA.assign(w=DATA["w"].mask(DATA.index == 4)), {"weights": "w"}, "missing in row 4"),
        (DATA, {"weights": "task"}, "varies within a person: person 0"),
    ],
)
def test_faults_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        logit(data, **options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WIDE.drop(columns="a_car"), {}, "no column of a for the alternative car"),
        (WIDE.assign(a_car=np.nan), {}, r"a is missing in row \(0, car\)"),
        (WIDE.assign(bus_a=1), {}, "could be the column 'a_bus' or 'bus_a'"),
        (WIDE.assign(pick="boat"), {}, "'boat' in row 0, which is not among the alternatives"),
        (WIDE, {"alternatives": "bus"}, "at least two different ones"),
        (DATA, {"choice": "chosen", "alternative": "alt"}, "leave out alternatives"),
    ],
)
def test_faults_of_a_wide_table_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        wide_logit(data, **options)


def test_a_table_needs_ids_or_alternatives():
    with pytest.raises(TypeError, match="list the alternatives' labels"):
        wide_logit(alternatives=None)


def test_an_attribute_that_is_never_chosen_is_said_to_be_unbounded():
    fit = isjax.fit(logit(DATA.assign(b=(DATA["chosen"] == 0) & (DATA.index % 9 == 0))))
    assert "The estimate of b is unbounded" in fit.notes[0]


@pytest.mark.slow
def test_a_weighted_posterior_matches_a_grid():
    posterior = isjax.sample(logit(weights="w"), 2000, "paper")
    line = np.linspace(-1.5, 1.5, 121)
    tastes = np.array(np.meshgrid(line, line)).reshape(2, -1)
    logs = WEIGHTS / WEIGHTS.mean() @ person_logliks(tastes)
    logs += stats.norm.logpdf(tastes, 0, 10).sum(axis=0) + 2 * np.log(line[1] - line[0])
    table = posterior.table()
    assert (abs(table["mean"] - tastes @ special.softmax(logs)) < 4.5 * table["mc_error"]).all()
    assert posterior.log_evidence == pytest.approx(special.logsumexp(logs), abs=0.02)
    chances = choice_probabilities(DATA, tastes) @ special.softmax(logs)
    assert_allclose(posterior.predict()["mean"], chances, atol=0.01)
