"""The latent class logit, against its likelihood written out in full."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from typer.testing import CliRunner

import isjax
from isjax import models
from isjax.cli.main import app
from isjax.inference.batch import climb_together
from tests.models.choice.cases import (
    BORN,
    DATA,
    WIDE,
    class_joints,
    class_priors,
    logit,
    person_logliks,
)
from tests.oracles import reference
from tests.oracles.panel import choice_probabilities, simulate_choices

pytestmark = pytest.mark.unoptimised


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(logit(classes=2, membership=["born"]))


def test_a_batch_of_searches_ends_at_the_nearest_maxima():
    def function(positions):
        return -((positions**2 - 1) ** 2).sum(axis=1), -4 * positions * (positions**2 - 1)

    starts = np.array([[0.8, -1.1], [-1.3, 0.7], [1.0, 1.0]])
    assert_allclose(climb_together(function, starts, np.full(2, 8))[0], np.sign(starts), atol=1e-3)


def test_the_fit_is_a_maximum_with_the_largest_class_first(fit):
    def loglik(params):
        return np.log(class_joints(params).sum(axis=1)).sum()

    assert (fit.loglik, fit.notes) == (pytest.approx(loglik(fit.params)), ())
    for step in np.linalg.cholesky(fit.covariance).T / 10:
        moves = (fit._coordinates.unflatten(fit._entries + side * step) for side in (-1, 1))
        assert_allclose([fit.loglik - loglik(moved) for moved in moves], 0.005, rtol=0.1)
    assert class_priors(fit.params).mean(axis=0)[0] > 0.5
    assert 4 <= fit.starts[0] <= fit.starts[1]
    assert "{} of {} random starts".format(*fit.starts) in fit.summary()


def test_people_s_classes_coefficients_and_choices_follow_bayes_rule(fit):
    joints, tastes = class_joints(fit.params), np.array([fit.params["a"], fit.params["b"]])
    posterior, chances = joints / joints.sum(axis=1)[:, None], choice_probabilities(DATA, tastes)
    assert_allclose(fit.class_probabilities()[[1, 2]], posterior, rtol=1e-6)
    assert_allclose(fit.effects()["a"]["mean"], posterior @ tastes[0], rtol=1e-6)
    assert_allclose(fit.predict()["mean"], (chances * posterior[DATA["person"]]).sum(axis=1))
    unseen = (chances * class_priors(fit.params)[DATA["person"]]).sum(axis=1)
    assert_allclose(fit.predict(DATA.drop(columns="person"))["mean"], unseen)
    assert_allclose(fit.shares()["share"], unseen.reshape(-1, 3).mean(axis=0))


def test_a_saved_fit_is_the_same(fit, tmp_path):
    isjax.save(fit, tmp_path / "fit")
    loaded = isjax.load(tmp_path / "fit")
    assert (loaded.summary(), loaded.starts) == (fit.summary(), fit.starts)
    pd.testing.assert_frame_equal(loaded.class_probabilities(), fit.class_probabilities())


def test_held_entries_and_a_start_keep_their_classes(fit):
    held = isjax.fit(fit.model, fixed={"a[1]": fit.params["a"][1]})
    started = isjax.fit(fit.model, start={"a": fit.params["a"][::-1], "b": fit.params["b"][::-1]})
    for swapped in held, started:
        assert swapped.loglik == pytest.approx(fit.loglik)
        assert_allclose(swapped.params["b"], fit.params["b"][::-1], rtol=1e-3)
    assert started.starts is None


def test_classes_in_money_have_the_same_maximum(fit):
    model = logit(classes=2, membership=["born"], price="b")
    ratios = -fit.params["a"] / fit.params["b"]
    for fixed in None, {"a[2]": ratios[1]}:
        money = isjax.fit(model, fixed=fixed)
        assert money.loglik == pytest.approx(fit.loglik)
        assert_allclose(money.params["a"], ratios, rtol=1e-3)


def test_numbers_of_classes_are_compared_without_a_test(fit):
    table = isjax.compare(isjax.fit(logit()), fit)
    assert np.isnan(table["p"].iloc[1])
    assert "use bic" in table["note"].iloc[1]


def test_the_command_reads_a_wide_file(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WIDE.assign(born=BORN[WIDE["person"]]).to_csv("wide.csv", index=False)
    flags = "--choice=pick --person=person --alternatives=bus,car,tram --fixed=a,b --classes=2"
    outputs = "--class-probabilities=c.csv --predictions=p.csv --elasticities=e.csv --json"
    command = f"fit mixed-logit wide.csv {flags} --membership=born {outputs}"
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    printed = json.loads(result.stdout)
    assert printed["loglik"] == pytest.approx(fit.loglik)
    assert printed["starts"] == {"reached": fit.starts[0], "tried": fit.starts[1]}
    assert_allclose(pd.read_csv("c.csv")["class_2"], fit.class_probabilities()[2], rtol=1e-5)
    predictions = pd.read_csv("p.csv")
    assert predictions["alternative"].tolist() == DATA["alt"].tolist()
    assert_allclose(predictions["mean"], fit.predict()["mean"], rtol=1e-5)
    elasticities = pd.read_csv("e.csv").query("attribute == 'b'")["elasticity"]
    assert_allclose(elasticities, fit.elasticities("b").stack(), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 0}, "whole number of at least 1; got 0"),
        ({"classes": 2.5}, "whole number"),
        ({"classes": 60}, "do not support 60 classes: they have 60 people"),
        ({"classes": 10**9}, "do not support 1,000,000,000 classes"),
        ({"classes": 2, "random": ["a:b"]}, "neither random nor scale"),
        ({"membership": ["born"]}, "only with two or more classes"),
        ({"classes": 2, "membership": ["a"]}, "In membership, a varies within a person"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        logit(**options)


def test_a_covariate_of_membership_that_never_varies_is_said_to_be_unidentified():
    with pytest.warns(UserWarning, match="coefficient of born in membership"):
        logit(DATA.assign(born=1970), classes=2, membership=["born"])


@pytest.mark.parametrize("count", [3, 5])
def test_more_classes_than_the_data_support_are_refused(count):
    alike = simulate_choices([6] * 40, np.outer([1, -1], np.ones(40)))
    with pytest.raises(ValueError, match=f"do not support {count} classes: at the maximum"):
        isjax.fit(logit(alike, classes=count))


@pytest.mark.slow
def test_the_evidence_is_that_of_both_numberings_and_the_draws_keep_to_one(tmp_path):
    held = {"b": [-0.8, -0.8], "membership: intercept": 0}
    posterior = isjax.sample(logit(classes=2), 2000, "paper", fixed=held)
    line = np.linspace(-3, 3, 241)
    each = np.exp(person_logliks([line, np.full_like(line, -0.8)]))
    priors = stats.norm.logpdf(line, 0, 10) + np.log(line[1] - line[0])
    logs = np.log((each[:, None] + each[..., None]) / 2).sum(axis=0) + priors + priors[:, None]
    assert posterior.log_evidence == pytest.approx(special.logsumexp(logs), abs=0.02)
    masses = special.softmax(logs)
    means = [(masses * end.outer(line, line)).sum() for end in (np.maximum, np.minimum)]
    assert (abs(posterior.mean["a"] - means) < 4.5 * posterior.mc_errors["a"]).all()
    larger = each[:, np.maximum.outer(*[np.arange(241)] * 2)]
    first = (masses * larger / (each[:, None] + each[..., None])).sum(axis=(1, 2))
    isjax.save(posterior, tmp_path / "posterior")
    assert_allclose(isjax.load(tmp_path / "posterior").class_probabilities()[1], first, atol=0.02)


@pytest.mark.slow
def test_a_posterior_with_a_covariate_far_from_zero_has_no_false_doubts(fit):
    posterior = isjax.sample(fit.model, 1000)
    assert posterior.notes == ()
    assert_allclose(posterior.class_probabilities(), fit.class_probabilities(), atol=0.15)


@pytest.mark.slow
def test_electricity_suppliers_reach_the_known_maximum():
    columns = {"choice": "choice", "person": "id", "task": "chid", "alternative": "alt"}
    data, names = reference.table("electricity_long"), ["pf", "cl", "loc", "wk", "tod", "seas"]
    fit = isjax.fit(models.mixed_logit(data, **columns, fixed=names, classes=3))
    assert fit.loglik == pytest.approx(-4298.02753, abs=1e-3)
    assert_allclose(fit.class_probabilities().mean(), [0.39406, 0.31454, 0.29140], atol=1e-4)


def test_a_function_of_the_parameters_may_use_the_table_s_labels(fit):
    table = fit.table()
    derived = fit.derived(lambda p: {label: p[label] for label in table.index})
    assert_allclose(derived[["estimate", "std_error"]], table[["estimate", "std_error"]], 1e-6)
