import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import isjax
from isjax.cli.attributes import random_attributes
from isjax.cli.main import app
from isjax.cli.tables import STATISTICS

FORMULA = "y ~ trt + (1 | subject)"
GLMM = "glmm", "visits.csv", "--formula", FORMULA, "--family", "poisson"
LOGIT = "mixed-logit", "choices.csv", "--choice=choice", "--task=chid", "--alternative=alt"


def simulate_visits():
    rng = np.random.default_rng(0)
    names = np.array(["007", "7", "=1+1", *(f"s{n}" for n in range(17))])
    unit = rng.permutation(np.repeat(np.arange(20), 4))
    days = rng.integers(1, 4, 80)
    y = rng.poisson(days * np.exp(0.5 * (unit % 2) + rng.normal(0, 0.7, 20)[unit])).astype(float)
    y[5] = np.nan
    trt = np.where(unit % 2, "drug", "control")
    return pd.DataFrame({"subject": names[unit], "y": y, "days": days, "trt": trt})


def simulate_choices():
    rng = np.random.default_rng(1)
    person, task, alternative = np.indices((30, 6, 3))
    pf, loc = rng.normal(size=(2, 30, 6, 3)).round(2)
    is_open = (alternative < 2) | (task > 0)
    utility = -np.exp(rng.normal(0, 0.7, (30, 1, 1))) * pf + loc + rng.gumbel(size=pf.shape)
    best = np.where(is_open, utility, -np.inf).argmax(axis=2, keepdims=True)
    columns = {
        "id": person + 1,
        "chid": task + 1,
        "alt": np.array(["bus", "car", "none"])[alternative],
        "choice": (alternative == best).astype(int),
        "open": is_open.astype(int),
        "pf": pf,
        "loc": loc,
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.sample(frac=1, random_state=0, ignore_index=True)


VISITS, CHOICES = simulate_visits(), simulate_choices()


def run(*arguments):
    return CliRunner().invoke(app, ["fit", *arguments], catch_exceptions=False)


def saved(name):
    return pd.read_csv(name, dtype={"subject": str}, keep_default_na=False, na_values=[""])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    VISITS.assign(date="2020-01-01", junk=["#REF!", *range(79)]).to_csv("visits.csv", index=False)
    CHOICES.to_csv("choices.csv", index=False)


@pytest.fixture
def built(monkeypatch):
    """The model that the flags describe, without the cost of fitting it."""

    def built(*arguments):
        models = []
        monkeypatch.setattr(
            "isjax.cli.panel_report.fit_and_report", lambda model, *_: models.append(model)
        )
        assert run(*arguments).exit_code == 0
        return models[0]

    return built


def assert_is_the_fit(result, fit):
    record = json.loads(result.stdout)
    assert result.exit_code == 0
    assert (record["verdict"], record["robust"]) == (fit.verdict, fit.is_robust)
    assert (record["nobs"], record["units"]) == (fit.nobs, len(fit.model.ids))
    for key in ("loglik", "laplace_loglik"):
        assert record[key] == pytest.approx(getattr(fit, key))
    for key in ("params", "std_errors"):
        for name, value in getattr(fit, key).items():
            assert_allclose(np.array(record[key][name], float), value, rtol=1e-6)


def assert_has_the_tables(fit, data, level):
    effects, predictions = saved("e.csv"), saved("p.csv")
    for (name, statistic), values in fit.effects(level).items():
        if statistic in STATISTICS:
            assert_allclose(effects[f"{name}_{statistic}"], values, atol=1e-8)
    assert_allclose(predictions[STATISTICS], fit.predict(level=level)[STATISTICS], atol=1e-8)
    assert predictions["row"].tolist() == list(range(1, len(data) + 1))
    assert predictions.columns[1 : -len(STATISTICS)].tolist() == data.columns.tolist()
    assert_allclose(predictions[data.select_dtypes("number").columns], data.select_dtypes("number"))


def test_a_mixed_model_is_the_library_s():
    outputs = "--effects=e.csv", "--predictions=p.csv", "--level=0.8", "--json"
    result = run(*GLMM, "--exposure=days", "--robust", "--seed=3", *outputs)
    fit = isjax.fit(isjax.models.glmm(FORMULA, VISITS, "poisson", exposure="days"), seed=3).robust()
    assert_is_the_fit(result, fit)
    assert_has_the_tables(fit, VISITS, 0.8)
    assert saved("e.csv")["subject"].tolist()[:4] == ["007", "7", "'=1+1", "s0"]
    assert saved("p.csv")["subject"].tolist() == VISITS["subject"].replace("=1+1", "'=1+1").tolist()


@pytest.mark.slow
def test_a_mixed_logit_is_the_library_s():
    flags = "--person=id", "--random=pf:negative_lognormal", "--fixed=loc", "--available=open"
    outputs = "--effects=e.csv", "--predictions=p.csv", "--shares=s.csv", "--json"
    result = run(*LOGIT, *flags, "--fix=loc=1", *outputs)
    model = isjax.models.mixed_logit(
        CHOICES,
        choice="choice",
        person="id",
        task="chid",
        alternative="alt",
        random={"pf": "negative_lognormal"},
        fixed=["loc"],
        available="open",
    )
    fit = isjax.fit(model, fixed={"loc": 1})
    assert_is_the_fit(result, fit)
    assert_has_the_tables(fit, CHOICES, 0.9)
    assert saved("e.csv")["id"].tolist() == list(range(1, 31))
    pd.testing.assert_frame_equal(saved("s.csv"), fit.shares().reset_index())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--random=pf,loc", "--correlated"], {"random": ["pf", "loc"], "correlated": True}),
        (["--random=pf", "--random=pf:loc:lognormal"], {"random": {"pf": "n", "pf:loc": "ln"}}),
        (["--random=pf:uniform,loc:triangular"], {"random": {"pf": "u", "loc": "t"}}),
        (
            ["--random=pf", "--fixed=loc", "--price=PF"],
            {"random": ["pf"], "fixed": ["loc"], "price": "pf"},
        ),
        (["--fixed=pf, C(alt)", "--scale"], {"fixed": ["pf", "C(alt)"], "scale": True}),
        (
            ["--fixed=pf,C(alt)", "--scale", "--alternative=ALT"],
            {"fixed": ["pf", "C(alt)"], "scale": True},
        ),
        (
            ["--fixed=pf,C(alt)", "--scale", "--unscaled=pf"],
            {"fixed": ["pf", "C(alt)"], "scale": True, "unscaled": ["pf"]},
        ),
    ],
)
def test_flags_give_the_library_s_tastes(built, flags, options):
    model = isjax.models.mixed_logit(
        CHOICES, choice="choice", person="id", task="chid", alternative="alt", **options
    )
    assert built(*LOGIT, "--person=id", *flags).tastes == model.tastes


def test_commas_and_colons_may_belong_to_an_attribute():
    texts = ["cost, net:lognormal", "driver's age", "poly(x, 2),x:y"]
    assert random_attributes(texts, ["cost, net", "driver's age", "x", "y"]) == {
        "cost, net": "lognormal",
        "driver's age": "normal",
        "poly(x, 2)": "normal",
        "x:y": "normal",
    }


@pytest.mark.parametrize(
    "flags",
    [
        ["--formula=cured ~ (1 | herd_no)", "--trials=n"],
        ["--formula=cbind(cured, n - cured) ~ (1 | herd_no)"],
    ],
)
def test_trials_and_loose_names(built, flags):
    Path("herds.csv").write_text("Herd No;Cured;N\n10;1;5\n9;2;6\n10;3;7\n")
    model = built("glmm", "herds.csv", "--family=Binomial", *flags)
    assert model.ids.tolist() == [9, 10]
    assert model.table.observed.trials.ravel().tolist() == [5, 6, 7]


def test_zeros_dispersion_weights_and_dropped_rows(built):
    Path("plots.csv").write_text("n,k,Rain,soil,w\n5,0,1,a,1\n6,2,,b,2\n7,3,2,b,1\n7,1,4,a,3\n")
    options = {"link": "probit", "zero": "~ rain", "dispersion": "~ soil", "weights": "w"}
    flags = [f"--{name}={value}" for name, value in options.items()]
    flags += ["--formula=k ~ 1", "--family=beta-binomial", "--trials=n", "--missing=drop"]
    model = built("glmm", "plots.csv", *flags)
    assert model.title == "k ~ 1 (zero-inflated beta binomial, probit link)"
    assert [p.name for p in model.parameters][2::2] == ["zero: rain", "dispersion: soil[b]"]
    assert model.table.weights.tolist() == [1, 1, 3]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([*GLMM, "--formula=y ~ trt", "--effects=e.csv"], 1, "needs a term such as (1 | group)"),
        ([*GLMM, "--zero=y ~ trt"], 1, "--zero takes terms and no response"),
        ([*GLMM, "--link=probit"], 1, "poisson has only its own"),
        ([*GLMM, "--missing=omit"], 2, "'drop'"),
        ([*GLMM, "--formula=y ~ (1 | subjet)"], 1, "Did you mean 'subject'?"),
        ([*GLMM, "--formula=y ~ junk + (1 | subject)"], 1, "line 2, column 'junk'"),
        ([*GLMM, "--formula=days ~ y + (1 | subject)"], 1, "missing in row 6"),
        ([*GLMM, "--formula=y ~ (1 | date)", "--robust"], 1, "only one"),
        ([*GLMM, "--formula=y ~ ar1(days | subject)", "--effects=e.csv"], 1, "--predictions"),
        ([*GLMM, "--effects=visits.csv"], 1, "is the data file"),
        ([*GLMM, "--effects=a.csv", "--predictions=a.csv"], 1, "file of --effects"),
        ([*GLMM, "--fixed=sd=1", "--start=sd=1"], 1, "both --fix and --start"),
        ([*LOGIT], 2, "at least one attribute"),
        ([*LOGIT[:3], "--fixed=pf"], 2, "or give --alternatives"),
        ([*LOGIT, "--fixed=pf", "--person=id", "--effects=e.csv"], 1, "needs --random"),
        ([*LOGIT, "--fixed=pf", "--person=id", "--class-probabilities=c.csv"], 1, "--classes 2"),
        ([*LOGIT, "--fixed=pf", "--person=id", "--classes=30"], 1, "do not support 30 classes"),
        ([*LOGIT, "--fixed=pf", "--person=id", "--price=id"], 1, "never varies"),
        ([*LOGIT, "--random=pf"], 1, "in one task twice"),
        ([*LOGIT, "--random=pf", "--person=idd"], 1, "Did you mean 'id'?"),
        ([*LOGIT, "--random=pf", "--fixed=loc=1"], 2, "use --fix loc=1"),
        ([*LOGIT, "--random=pf", "--fix=loc"], 2, "use --fixed"),
        ([*LOGIT, "--random=pf", "--person=id", "--fix=loc=1"], 1, "--fix names 'loc'"),
        ([*LOGIT, "--random=pf:lognormel"], 1, "neither a law"),
        ([*LOGIT, "--random=pf=lognormal"], 2, "--random pf:lognormal"),
        ([*LOGIT, "--random=pf", "--person="], 2, "name a column"),
        ([*LOGIT, "--random=pf,pf:lognormal"], 2, "given twice"),
        ([*LOGIT, "--random=pf", "--fixed=loc:normal"], 2, "only in --random"),
        ([*LOGIT, "--random=pf", "--unscaled=pf"], 2, "needs --scale"),
        ([*LOGIT, "--random=pf", "--shares=s.xlsx"], 1, "writes CSV"),
    ],
)
def test_mistakes_are_named_before_the_fit(arguments, status, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (status, "")
    # Typer wraps its messages in a box.
    assert message in re.sub(r"[\s│]+", " ", result.stderr)
    assert sorted(path.name for path in Path().iterdir()) == ["choices.csv", "visits.csv"]
