import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import stats
from typer.testing import CliRunner

import isjax
from isjax.bayes.request import SAMPLERS
from isjax.bayes.samplers import IS2
from isjax.cli.estimation import SamplerName
from isjax.cli.main import app
from isjax.cli.parameter_flags import read_priors
from isjax.cli.tables import STATISTICS

N, FORMULA, MIXED = 40, "y ~ x + level()", "y ~ x + (1 | g)"
SERIES = "structural", "data.csv", "--formula", FORMULA
PANEL = "glmm", "data.csv", "--formula", MIXED
LOGIT = "mixed-logit", "data.csv", "--choice=y", "--task=g", "--alternative=x"
_noise = np.random.default_rng(0).normal(size=(3, N))
DATA = pd.DataFrame(
    {"y": 2 * _noise[0] + _noise[1].cumsum() + _noise[2], "x": _noise[0], "g": np.arange(N) // 4}
).round(3)
FUTURE = pd.DataFrame({"x": [0.5, -1.0]})


def run(*arguments):
    return CliRunner().invoke(app, ["sample", *arguments], catch_exceptions=False)


def record_of(result):
    return json.loads(result.stdout, parse_constant=pytest.fail)


def assert_same(path, prefix, expected):
    assert_allclose(pd.read_csv(path)[[prefix + k for k in STATISTICS]], expected[STATISTICS])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    FUTURE.to_csv("future.csv", index=False)


@pytest.mark.slow
def test_every_output_of_a_series_is_the_library_s(monkeypatch):
    smoothed = isjax.SeriesPosterior.smoothed
    monkeypatch.setitem(smoothed.__kwdefaults__, "draws", 256)
    monkeypatch.setitem(isjax.SeriesPosterior.forecast.__kwdefaults__, "draws", 1024)
    result = run(
        *SERIES,
        *("--draws=400", "--seed=3", "--fix=scale=1", "--pareto-smoothing", "--level=0.8"),
        *("--prior=x=Normal(1, 2)", "--prior=sigma^2=InverseGamma(2.5,0.5)", "--json"),
        *("--future=future.csv", "--forecast-csv=f.csv", "--smoothed-csv=s.csv"),
        "--draws-csv=d.csv",
    )
    root = dist.TransformedDistribution(
        dist.InverseGamma(2.5, 0.5), dist.transforms.PowerTransform(0.5)
    )
    priors = {"x": dist.Normal(1.0, 2.0), "sigma": root}
    model = isjax.models.structural(FORMULA, DATA)
    posterior = isjax.sample(model, 400, priors, fixed={"scale": 1}, seed=3).pareto_smoothed()
    record, draws = record_of(result), pd.read_csv("d.csv")
    assert (result.exit_code, record["converged"]) == (0, True)
    assert "Sampling" in result.stderr
    for key in ("mean", "sd", "mc_errors", "log_evidence", "log_evidence_error", "pareto_k"):
        assert record[key] == pytest.approx(getattr(posterior, key))
    assert record["priors"] == posterior.priors
    assert (record["ess"]["scale"], record["rhat"]["x"], record["particles"]) == (None, None, 0)
    assert record["intervals"]["x"] == pytest.approx(
        [posterior.quantile(p).value["x"] for p in (0.1, 0.9)]
    )
    assert_allclose(draws["weight"], posterior.weights)
    assert_allclose(draws["sigma"], posterior.draws["sigma"])
    assert_same("f.csv", "", posterior.forecast(future=FUTURE, level=0.8))
    assert_same("s.csv", "mean_", posterior.smoothed("mean", 0.8))
    assert_same("s.csv", "signal_", posterior.smoothed("signal", 0.8))
    assert_same("s.csv", "level_", posterior.smoothed("components", 0.8)["level"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effective sample size")
def test_a_short_run_on_a_panel_is_the_library_s_and_ends_with_status_3(monkeypatch):
    monkeypatch.setitem(isjax.PanelPosterior.effects.__kwdefaults__, "draws", 256)
    result = run(*PANEL, "--draws=100", "--quiet", "--effects=e.csv")
    model = isjax.models.glmm(MIXED, DATA)
    posterior = isjax.sample(model, 100)
    assert (result.exit_code, result.stdout) == (3, posterior.summary() + "\n")
    assert "Sampling" not in result.stderr
    assert_same("e.csv", "intercept_", posterior.effects()["intercept"])


def test_an_interrupted_run_is_reported_and_goes_on_as_if_it_was_not(monkeypatch):
    pieces = IS2.pieces

    def interrupted(self, kept):
        for piece in pieces(self, kept):
            yield piece
            if self.count(piece) == 100:
                raise KeyboardInterrupt

    command = *SERIES, "--fix=scale=1", "--draws=320"
    with monkeypatch.context() as patch:
        patch.setattr(IS2, "pieces", interrupted)
        cut = run(*command, "--checkpoint=run.npz", "--draws-csv=d.csv")
    assert (cut.exit_code, len(pd.read_csv("d.csv"))) == (130, 100)
    for text in (cut.stdout, cut.stderr):
        assert (text.count("interrupted after 100 draws"), text.count("--checkpoint")) == (1, 1)
    whole = isjax.sample(isjax.models.structural(FORMULA, DATA), 320, fixed={"scale": 1})
    record = record_of(run(*command, "--checkpoint=run.npz", "--json"))
    assert (record["mean"], record["log_evidence"]) == (whole.mean, whole.log_evidence)


def test_the_flags_reach_the_library_and_an_early_interrupt_is_a_plain_message(monkeypatch):
    calls = []

    def sample(*arguments, **options):
        calls.append((*arguments, options))
        raise KeyboardInterrupt

    monkeypatch.setattr(isjax, "sample", sample)
    flags = "--column=x", "--leverage", "--paper-priors", "--particles=8", "--start=phi=0.9"
    result = run("sv", "data.csv", *flags, "--sampler=random-walk", "--chains=2", "--warmup=60")
    [(model, draws, priors, options)] = calls
    assert (result.exit_code, result.stdout, result.stderr) == (130, "", "Interrupted.\n")
    assert "rho" in [p.name for p in model.parameters]
    assert (draws, priors, options["particles"]) == (10_000, "paper", 8)
    assert options["start"] == {"phi": [0.9]}
    assert (options["sampler"], options["chains"], options["warmup"]) == ("random_walk", 2, 60)


def test_the_samplers_are_the_library_s():
    assert [sampler.name for sampler in SamplerName] == list(SAMPLERS)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("Normal(1,2)", stats.norm(1, 2)),
        ("student_t(3, -1, 2)", stats.t(3, -1, 2)),
        ("Cauchy(1,2)", stats.cauchy(1, 2)),
        ("Laplace(1,2)", stats.laplace(1, 2)),
        ("TruncatedNormal(1,2,0,3)", stats.truncnorm(-0.5, 1, 1, 2)),
        ("Uniform(-1,2)", stats.uniform(-1, 3)),
        ("Beta(20,1.5)", stats.beta(20, 1.5)),
        ("HalfNormal(2)", stats.halfnorm(0, 2)),
        ("HalfCauchy(2)", stats.halfcauchy(0, 2)),
        ("Exponential(2)", stats.expon(0, 0.5)),
        ("Gamma(3,2)", stats.gamma(3, 0, 0.5)),
        ("InverseGamma(2.5,3.5e-2)", stats.invgamma(2.5, 0, 0.035)),
        ("LogNormal(1,2)", stats.lognorm(2, 0, np.e)),
    ],
)
def test_each_law_takes_its_arguments_in_the_documented_order(law, expected):
    [prior] = read_priors([f"C(g, levels=2)[a] = {law}"])
    assert prior.name == "C(g, levels=2)[a]"
    assert prior.distribution().log_prob(0.3) == pytest.approx(expected.logpdf(0.3))


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([*SERIES, "--prior=x"], 2, "expected a name and a law"),
        ([*SERIES, "--prior=x=Normel(0,1)"], 2, "no law Normel"),
        ([*SERIES, "--prior=x=Normal(0,-1)"], 2, "scale must be positive"),
        ([*SERIES, "--prior=x=Normal(nan,1)"], 2, "loc must be finite"),
        ([*SERIES, "--prior=x=Normal(0)"], 2, "takes 2 plain"),
        ([*SERIES, "--prior=x=Normal(0,1+1)"], 2, "takes 2 plain"),
        ([*SERIES, "--prior=x=Uniform(1,0)"], 2, "low must be below high"),
        ([*SERIES, "--prior=sigma^2=Normal(0,1)"], 2, "without negative values"),
        ([*SERIES, "--prior=sigma^2=Gamma(1,1)", "--prior=sigma=Gamma(1,1)"], 2, "twice"),
        ([*SERIES, "--prior=z=Normal(0,1)"], 1, "--prior names 'z'"),
        ([*SERIES, "--prior=x=Normal(0,1)", "--fix=x=1"], 1, "x is fixed"),
        ([*SERIES, "--prior=x=Normal(0,1)", "--paper-priors"], 2, "not both"),
        ([*SERIES, "--paper-priors"], 1, "volatility and mixed-logit"),
        ([*SERIES, "--particles=7"], 2, "even"),
        ([*SERIES, "--nodes=2"], 2, "at least 3"),
        ([*SERIES, "--nodes=8", "--particles=8"], 2, "not both"),
        ([*PANEL, "--nodes=8", "--sampler=smc2"], 2, "--nodes"),
        ([*SERIES, "--chains=2"], 2, "needs a --sampler"),
        ([*SERIES, "--sampler=annealing", "--pareto-smoothing"], 2, "is2, nuts"),
        ([*SERIES, "--sampler=smc2"], 1, "needs a panel"),
        ([*SERIES, "--forecast=2"], 1, "--future FILE"),
        ([*SERIES, "--checkpoint=data.csv"], 1, "is the data file"),
        ([*SERIES, "--checkpoint=future.csv", "--future=future.csv"], 1, "file of --future"),
        ([*SERIES, "--checkpoint=a", "--smoothed-csv=a"], 1, "file of --checkpoint"),
        ([*PANEL, "--checkpoint=a", "--draws-csv=./a"], 1, "file of --checkpoint"),
        ([*LOGIT, "--fix=x"], 2, "use --fixed"),
    ],
)
def test_mistakes_end_in_a_sentence_before_any_computation(flags, status, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(*flags)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in " ".join(result.stderr.replace("│", " ").split())
    assert "Finding the mode" not in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
