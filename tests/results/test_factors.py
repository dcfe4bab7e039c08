"""All that follows a fit with several grouping factors, against dense algebra and quadrature."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from numpyro.distributions import Uniform
from scipy import linalg, special, stats
from typer.testing import CliRunner

import isjax
from isjax import models, plots
from isjax.cli.main import app
from isjax.cli.pictures import pictures_of

pytestmark = pytest.mark.unoptimised

FORMULA = "y ~ year + (year | a) + (1 | b)"
ORIGIN, DRAWS = 2000, 4096
NEW = pd.DataFrame({"a": [0, 9, 0, 9], "b": ["p", "p", "z", "z"], "year": 2003.0})


def simulate_marks():
    rng = np.random.default_rng(0)
    a, b, x = rng.integers(6, size=48), rng.integers(4, size=48), rng.uniform(-2, 2, 48)
    y = 1 + x * (1 + rng.normal(size=6)[a]) + rng.normal(size=6)[a] + 2 * rng.normal(size=4)[b]
    y += 0.7 * rng.normal(size=48)
    y[5] = np.nan
    return pd.DataFrame({"a": a, "b": np.array(list("pqrs"))[b], "year": ORIGIN + x, "y": y})


MARKS = simulate_marks()
SEEN = MARKS.dropna()


class Dense:
    """The effects are a's intercepts at the origin, its slopes, and b's. Each ends in a new level.

    With `flat`, the two coefficients follow them, under a flat prior.
    """

    def __init__(self, params, flat=False):
        sd, corr, shift = params["sd"], params["corr"][0], np.array([[1, ORIGIN], [0, 1]])
        of_a = shift @ (np.outer(sd[:2], sd[:2]) * [[1, corr], [corr, 1]]) @ shift.T
        self.params, self.noise = params, params["scale"] ** 2
        blocks = np.kron(of_a, np.eye(7)), sd[2] ** 2 * np.eye(5), 1e7 * flat * np.eye(2)
        self.prior, z = linalg.block_diag(*blocks), self.design(SEEN)
        self.marginal = z @ self.prior @ z.T + self.noise * np.eye(len(z))
        gain = np.linalg.solve(self.marginal, z @ self.prior).T
        self.mean = gain @ (SEEN["y"] - self.known(SEEN))
        self.covariance = self.prior - gain @ z @ self.prior

    def known(self, rows):
        return self.params["intercept"] + self.params["year"] * rows["year"].to_numpy()

    def design(self, rows):
        a, x = np.eye(7)[np.minimum(rows["a"], 6)], rows[["year"]].to_numpy() - ORIGIN
        b = np.eye(5)[pd.Index(list("pqrs")).get_indexer(rows["b"])]
        return np.hstack([a, a * x, b, np.ones_like(x), x])

    def signals(self, rows, given_data=True):
        z = self.design(rows)
        if not given_data:
            return self.known(rows), z @ self.prior @ z.T
        return self.known(rows) + z @ self.mean, z @ self.covariance @ z.T


def assert_normal(table, mean, covariance):
    """Antithetic pairs make the mean exact, and count once for the sd."""
    assert_allclose(table["mean"], mean, atol=1e-5)
    assert_allclose(table["sd"], np.sqrt(np.diag(covariance)), rtol=4 / DRAWS**0.5)


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(models.glmm(FORMULA, MARKS), reml=True)


def test_effects_are_those_of_dense_algebra(fit):
    dense, table = Dense(fit.params), fit.effects()
    assert table.index.tolist() == [*(("a", i) for i in range(6)), *(("b", k) for k in "pqrs")]
    rows = np.eye(len(dense.mean))
    for factor, effect, picked in [
        ("a", "intercept", rows[:6] - ORIGIN * rows[7:13]),
        ("a", "year", rows[7:13]),
        ("b", "intercept", rows[14:18]),
    ]:
        moments = picked @ dense.mean, picked @ dense.covariance @ picked.T
        assert_normal(table.loc[factor, effect], *moments)
    assert table.loc["b", "year"].isna().all(axis=None)


def test_predictions_take_each_factor_as_known_or_new(fit):
    dense = Dense(fit.params)
    assert_normal(fit.predict(), *dense.signals(MARKS))
    assert_normal(fit.predict(NEW), *dense.signals(NEW))
    assert_normal(fit.predict(NEW, population=True), *dense.signals(NEW, given_data=False))
    assert_normal(fit.predict(NEW[["a", "year"]]), *dense.signals(NEW.assign(b="z")))


@pytest.mark.parametrize("conditional", [False, True])
def test_simulated_responses_have_the_joint_law(fit, conditional):
    dense, count = Dense(fit.params), 2000
    mean, covariance = dense.signals(MARKS, conditional)
    root = np.linalg.cholesky(covariance + dense.noise * np.eye(len(MARKS)))
    table = fit.simulate(count, conditional=conditional, seed=1)
    white = np.linalg.solve(root, table.to_numpy() - mean[:, None])
    assert abs(white.mean(axis=1)).max() < 4 / count**0.5
    # The largest of 1,176 entries, of which those on the diagonal have twice the variance.
    assert abs(white @ white.T / count - np.eye(len(MARKS))).max() < 5 / count**0.5


def test_residuals_are_at_one_draw_of_all_the_effects(fit):
    mean, covariance = Dense(fit.params).signals(MARKS)
    tables = [fit.residuals(seed=seed) for seed in range(20)]
    first = tables[0]
    assert_allclose(first["normal"], (MARKS["y"] - first["fitted"]) / fit.params["scale"])
    assert_allclose(first["pit"], special.ndtr(first["normal"]))
    gaps = np.array([table["fitted"] - mean for table in tables])[:, SEEN.index]
    precision = np.linalg.pinv(covariance[np.ix_(SEEN.index, SEEN.index)], 1e-9, hermitian=True)
    # Each draw has 16 effects, of which the rows tell 15 combinations apart.
    assert np.sum(gaps @ precision * gaps) == pytest.approx(20 * 15, abs=4 * (2 * 20 * 15) ** 0.5)


@pytest.mark.slow
def test_uncertain_coefficients_give_hendersons_bands(fit):
    held = {name: fit.params[name] for name in ("sd", "corr", "scale")}
    known = isjax.fit(fit.model, fixed=held)
    expected = Dense(known.params, flat=True).signals(NEW)
    for each in (known, known.extend(NEW[:1].assign(y=np.nan))):
        table = each.predict(NEW, uncertainty=True)
        assert (abs(table["mean"] - expected[0]) < 4 * table["mc_error"] + 1e-4).all()
        assert_allclose(table["sd"], np.sqrt(np.diag(expected[1])), rtol=4 / DRAWS**0.5)
    assert fit.predict(NEW, uncertainty=True)["sd"][3] > table["sd"][3]


@pytest.mark.slow
def test_a_posterior_has_the_evidence_and_the_effects_of_a_grid(fit):
    held, label = fit.params, "sd[intercept | b]"
    held |= dict(zip(fit.model.parameters[2].labels[:2], held.pop("sd"), strict=False))
    posterior = isjax.sample(fit.model, 1000, {label: Uniform(0.2, 6.0)}, fixed=held)
    grid = 0.2 + 5.8 * (np.arange(100) + 0.5) / 100
    laws = [Dense(held | {"sd": [*fit.params["sd"][:2], sd]}) for sd in grid]
    logs = [stats.multivariate_normal(x.known(SEEN), x.marginal).logpdf(SEEN["y"]) for x in laws]
    evidence = special.logsumexp(logs) - np.log(len(grid))
    assert posterior.log_evidence == pytest.approx(evidence, abs=4 * posterior.log_evidence_error)
    means = special.softmax(logs) @ np.array([x.mean[14:18] for x in laws])
    table = posterior.effects().loc["b", "intercept"]
    assert (abs(table["mean"] - means) < 4 * table["mc_error"]).all()


@pytest.mark.slow
def test_binary_effects_and_predictions_are_those_of_dense_quadrature():
    a, b, y = [0, 0, 1, 1, 2, 2, 2, 0], [0, 1, 0, 1, 0, 1, 1, 0], np.array([1, 0, 1, 1, 0, 0, 0, 1])
    model = models.glmm("y ~ (1 | a) + (1 | b)", {"a": a, "b": b, "y": y}, "bernoulli")
    fit = isjax.fit(model, fixed={"intercept": 0.5, "sd": [2.0, 1.0]})
    nodes, weights = special.roots_hermitenorm(14)
    places = np.indices([14] * 5).reshape(5, -1)
    effects = nodes[places] * np.array([2, 2, 2, 1, 1])[:, None]
    signals = 0.5 + effects[a] + effects[3:][b]
    shares = weights[places].prod(axis=0) * special.expit((2 * y - 1)[:, None] * signals).prod(0)
    shares /= shares.sum()
    new_b = special.expit(0.5 + effects[2, :, None] + nodes[None]) @ weights / weights.sum()
    for table, values in [
        (fit.effects()["intercept"], effects),
        (fit.predict(), special.expit(signals)),
        (fit.predict({"a": [2], "b": [7]}), new_b[None]),
    ]:
        assert (abs(table["mean"] - values @ shares) < 4 * table["mc_error"]).all()
    assert_allclose(
        fit.effects()["intercept", "sd"] ** 2,
        effects**2 @ shares - (effects @ shares) ** 2,
        rtol=4 * (4 / DRAWS) ** 0.5,
    )


def test_plots_have_a_panel_for_each_effect_of_each_factor(fit):
    axes = plots.effects(fit, figure=Figure())
    assert [ax.get_title("left") for ax in axes] == ["intercept | a", "year | a", "intercept | b"]
    means = fit.effects().loc["b", ("intercept", "mean")].sort_values()
    assert [label.get_text() for label in axes[2].get_yticklabels()] == list(means.index)
    against, _ = plots.residuals(fit, figure=Figure()).axes
    points = fit.residuals().dropna()[["fitted", "normal"]]
    assert_allclose(against.lines[0].get_xydata(), points)
    titles = [picture.title for picture in pictures_of(fit, 0.9, None)]
    assert titles == ["Random effects", "Quantile residuals"]


def test_a_crossed_design_has_no_robust_errors(fit):
    with pytest.raises(ValueError, match="shared levels join all the rows into one"):
        fit.robust()


@pytest.mark.slow
def test_many_fits_may_be_restricted(fit):
    assert isjax.fit_many([fit.model], reml=True)["loglik"][0] == fit.loglik


def run(*flags):
    MARKS.to_csv("marks.csv", index=False)
    arguments = ["fit", "glmm", "marks.csv", "--formula", FORMULA, "--quiet", *flags]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.slow
def test_the_command_saves_a_restricted_fit_and_its_tables(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run("--reml", "--json", "--effects=e.csv", "--residuals-csv=r.csv", "--save=f.isjax")
    record, loaded = json.loads(result.stdout), isjax.load("f.isjax")
    assert (record["reml"], record["levels"], loaded.is_reml) == (True, {"a": 6, "b": 4}, True)
    assert record["loglik"] == loaded.loglik == pytest.approx(fit.loglik, abs=1e-5)
    effects, residuals = pd.read_csv("e.csv"), pd.read_csv("r.csv")
    assert effects.columns[:3].tolist() == ["factor", "level", "intercept_mean"]
    assert_allclose(effects["year_mean"], loaded.effects()["year", "mean"])
    assert_allclose(residuals["normal"], loaded.residuals()["normal"])
    assert residuals["b"].tolist() == MARKS["b"].tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--robust"], "Leave out --robust"),
        (["--family=t", "--reml"], "--reml is for the family gaussian"),
        (["--family=t", "--nodes=7"], "--nodes is for one grouping factor"),
    ],
)
def test_the_command_refuses_flags_that_do_not_suit(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(*flags)
    assert result.exit_code == 1
    assert message in result.stderr
