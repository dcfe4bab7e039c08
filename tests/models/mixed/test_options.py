"""Zeros, dispersion, weights, thresholds, dropped rows, and models without random effects."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import isjax
from isjax import models
from isjax.storage.formulas import unsafe_text
from tests.oracles.panel import Grid
from tests.oracles.series import Ordinal, law_of
from tests.support import KEY

pytestmark = pytest.mark.unoptimised

GRADES = ["poor", "fair", "good"]


def simulate():
    rng = np.random.default_rng(0)
    g, (x, z) = np.repeat(range(12), 5), rng.normal(size=(2, 60))
    signal = 1 + 0.5 * x + 0.6 * rng.normal(size=12)[g]
    y = rng.poisson(np.exp(signal)) * (rng.logistic(size=60) > z - 1)
    grade = np.digitize(signal + rng.logistic(size=60), [0, 2])
    data = pd.DataFrame({"g": g, "x": x, "z": z, "y": y, "w": rng.choice([0.5, 1, 3], 60)})
    return data.assign(
        year=2000 + x, grade=pd.Categorical.from_codes(grade, GRADES, ordered=True), rank=grade + 1
    )


DATA = simulate()
OPTIONS = {"zero": "~ z", "dispersion": "~ x + offset(z / 4)", "weights": "w"}
PARAMS = {"intercept": 0.9, "x": 0.4, "zero: intercept": -1.0, "zero: z": 0.8}
PARAMS |= {"dispersion: intercept": 1.0, "dispersion: x": -0.3}


def log_densities(data, params, effects):
    """Of the model with `OPTIONS`, with a column for each value of the effects."""
    x, z, y, w = (data[name].to_numpy()[:, None] for name in "xzyw")
    own = {
        "zero: intercept": params["zero: intercept"] + params["zero: z"] * z,
        "dispersion": np.exp(params["dispersion: intercept"] + params["dispersion: x"] * x + z / 4),
    }
    signals = params["intercept"] + params["x"] * x + effects
    return w * law_of("negative_binomial", signals, own).logpmf(y)


def test_a_glm_is_exact_under_jit_vmap_and_grad():
    """The rows that do not count have regressors that would overflow."""
    idle = DATA[:2].assign(y=[np.nan, 1], w=[np.nan, 0], x=[np.nan, 1e4])
    data = pd.concat([idle, DATA], ignore_index=True)

    def loglik(params, y):
        columns = {name: data[name].to_numpy() for name in "xz"} | {"w": data["w"].fillna(1).values}
        columns = {name: np.nan_to_num(values) for name, values in columns.items()} | {"y": y}
        return isjax.loglik(models.glmm("y ~ x", columns, "negbin", **OPTIONS), params, KEY)

    responses = np.array([data["y"], [np.nan, 0, *DATA["y"][::-1]]])
    each = jax.jit(jax.vmap(jax.value_and_grad(loglik), (None, 0)))
    values, gradients = each(PARAMS, responses)
    for i, y in enumerate(responses):

        def exact(name, step, y=y):
            moved = PARAMS | {name: PARAMS[name] + step}
            return log_densities(DATA.assign(y=y[2:]), moved, 0).sum()

        assert values[i] == pytest.approx(exact("x", 0), abs=1e-9)
        for name in PARAMS:
            slope = (exact(name, 1e-5) - exact(name, -1e-5)) / 2e-5
            assert gradients[name][i] == pytest.approx(slope, abs=1e-6)
    assert models.glmm("y ~ x", data, "negbin", **OPTIONS).observation_count == len(DATA)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_mixed_model_with_every_option_matches_its_grid():
    model, grid = models.glmm("y ~ x + (1 | g)", DATA, "negbin", **OPTIONS), Grid(1, 401)
    logliks, masses = grid.integrate(log_densities(DATA, PARAMS, 0.6 * grid.normals), DATA["g"])
    fit = isjax.fit(model, fixed=PARAMS | {"sd": 0.6})
    assert fit.loglik == pytest.approx(logliks.sum(), abs=1e-4)
    kept = special.expit(1 - 0.8 * DATA["z"]) * np.exp(0.9 + 0.4 * DATA["x"])
    factors = masses @ np.exp(0.6 * grid.normals[0])
    assert_allclose(fit.predict()["mean"], kept * factors[DATA["g"]], rtol=2e-3)
    new = DATA[["x", "z"]]
    assert_allclose(fit.predict(new)["mean"], kept * np.exp(0.6**2 / 2))


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ year + (1 | g)", "negbin", {"zero": "~ year + z", "dispersion": "~ year"}),
        ("grade ~ year + z + (1 | g)", "ordinal", {}),
    ],
)
def test_the_standardised_form_has_the_same_predictors(formula, family, options):
    model = models.glmm(formula, DATA, family, **options)
    standard, rng = model.standardised({}), np.random.default_rng(0)
    inner = {p.name: np.sort(rng.random(p.shape or 1)).reshape(p.shape) for p in model.parameters}
    user = standard.to_user(inner)
    for role, names in model.equations.law.names:
        ours, theirs = (each.table.design.predictors[role] for each in (standard.model, model))
        assert abs(ours.columns).max() < 5
        gaps = inner.get("cut", 0) - ours.at(names, inner)[:, None]
        assert_allclose(user.get("cut", 0) - theirs.at(names, user)[:, None], gaps, atol=1e-9)
    back = standard.from_user(user)
    assert all(np.allclose(back[name], inner[name], atol=1e-9) for name in inner)
    differing = [p for p in model.parameters if not np.allclose(user[p.name], inner[p.name])]
    assert standard.changed == {label for p in differing for label in p.labels}


def test_thresholds_take_up_the_origin_of_a_series_regressor():
    model = models.structural("grade ~ year + ar(1)", DATA, "ordinal")
    standard, inner = model.standardised({}), {"year": np.float64(0.5), "cut": np.array([0, 1.0])}
    assert [p.name for p in model.parameters] == ["year", "phi", "sigma", "cut"]
    assert_allclose(standard.model.regressors[:, 0], DATA["year"] - DATA["year"].mean(), atol=1e-9)
    assert_allclose(standard.to_user(inner)["cut"], inner["cut"] + 0.5 * DATA["year"].mean())
    assert_allclose(model.standardised({"cut[poor|fair]"}).model.regressors[:, 0], DATA["year"])
    with_level = models.structural("grade ~ level()", DATA, "ordinal")
    assert (model.bases({}), with_level.bases({})) == ({}, {"cut[poor|fair]": 0})


def test_regressors_do_not_decide_the_program():
    def shape(**options):
        compact = models.glmm("y ~ x + (1 | g)", DATA, "negbin", **options).compact()
        count = compact.regressors[0].shape[-1]
        leaves, tree = jax.tree.flatten(compact.inputs(0, np.zeros(count + 1)))
        return tree, [leaf.shape for leaf in leaves]

    assert shape(zero="~ 1", dispersion="~ x") == shape(zero="~ x + z", dispersion="~ C(w)")


HERDS = "cbind(incidence, size - incidence) ~ period"


@pytest.fixture(scope="module")
def herds():
    return isjax.data.cbpp().astype({"period": float})


@pytest.fixture(scope="module")
def glm(herds):
    gaps = herds[:2].assign(period=np.nan)
    data = pd.concat([herds, gaps], ignore_index=True)
    return isjax.fit(models.glmm(HERDS, data, "binomial", missing="drop"))


def test_a_glm_is_r_s(glm):
    table = glm.table()
    assert (glm.converged, glm.notes, glm.draws, glm.nodes) == (True, (), 0, 0)
    assert glm.loglik == pytest.approx(-101.10228, abs=1e-5)
    assert_allclose(table["estimate"], [-0.7157611, -0.6546898], atol=1e-6)
    assert_allclose(table["std_error"], [0.2322046, 0.1185640], rtol=1e-4)
    assert_allclose(table["z"], [-3.082459, -5.521828], rtol=1e-4)
    assert_allclose(table["p"], 2 * stats.norm.sf(abs(table["z"])))
    lines = glm.summary().splitlines()
    assert lines[1] == "56 observations"
    assert [line.split()[-2:] for line in lines[3:6]] == [
        ["z", "p"],
        ["-3.08", "0.0021"],
        ["-5.52", "<0.0001"],
    ]
    assert "Dropped 2 rows with a missing input." in lines


def test_a_glm_s_predictions_and_robust_errors(glm, herds):
    columns = np.column_stack([np.ones(len(herds)), herds["period"]])
    means = herds["size"] * special.expit(columns @ glm.table()["estimate"])
    assert_allclose(glm.predict()[["mean", "upper", "sd"]].T, [means, means, 0 * means])
    scores = columns * (herds["incidence"] - means).to_numpy()[:, None] @ glm.covariance.to_numpy()
    assert_allclose(glm.robust().covariance, scores.T @ scores * 56 / 55, rtol=1e-3)
    with pytest.raises(ValueError, match="no random effects"):
        glm.effects()


def test_a_glm_is_extended_saved_and_loaded(glm, herds, tmp_path):
    more = herds[:3].assign(period=[1, np.nan, 4])
    longer = glm.extend(more)
    shares = special.expit(glm.params["intercept"] + glm.params["period"] * more["period"])
    gain = np.nansum(stats.binom.logpmf(more["incidence"], more["size"], shares))
    assert longer.loglik == pytest.approx(glm.loglik + gain)
    assert "Dropped 3 rows" in longer.summary()
    isjax.save(longer, tmp_path / "fit")
    loaded = isjax.load(tmp_path / "fit")
    assert loaded.summary() == longer.summary()
    pd.testing.assert_frame_equal(loaded.predict(), longer.predict())


def test_an_ordinal_fit_with_labels_and_raw_years(tmp_path):
    fit = isjax.fit(models.glmm("grade ~ year", DATA, "ordinal"))
    assert fit.table().index.tolist() == ["year", "cut[poor|fair]", "cut[fair|good]"]
    law = Ordinal(fit.params["year"] * DATA["year"], fit.params["cut"])
    assert (fit.converged, fit.notes) == (True, ())
    assert fit.loglik == pytest.approx(law.logpmf(DATA["rank"]).sum())
    isjax.save(fit, tmp_path / "fit")
    table = isjax.load(tmp_path / "fit").predict(DATA[["year"]], of="probability")
    shares = np.exp([law.logpmf(rank) for rank in (1, 2, 3)])
    assert_allclose([table[grade]["mean"] for grade in GRADES], shares)
    assert_allclose(fit.predict()["mean"], [1, 2, 3] @ shares)
    with pytest.raises(ValueError, match="category 'superb' in row 60, but the original data"):
        fit.extend(DATA[:1].assign(grade="superb"))
    with pytest.raises(ValueError, match="cut must increase"):
        isjax.loglik(fit.model, {"year": 0, "cut": [1, 0]}, KEY)
    with pytest.raises(ValueError, match=r"cut\[poor\|fair\] must be below cut\[fair\|good\]"):
        isjax.fit(fit.model, fixed={"cut[poor|fair]": 1, "cut[fair|good]": 0})


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_posterior_of_thresholds_matches_its_grid():
    posterior = isjax.sample(models.glmm("rank ~ 1", DATA, "ordinal"), 2000)
    line = np.linspace(-4, 4, 401)
    cuts = np.array([line[places] for places in np.triu_indices(len(line), 1)])
    shares = np.diff(special.expit(cuts), axis=0, prepend=0, append=1)
    # Each of the two orders is as likely.
    prior = 2 * stats.norm(0, 5 * np.hypot(1, abs(posterior.model.starts()[0]["cut"]).max())).pdf(
        cuts
    ).prod(axis=0)
    masses = prior * np.exp(np.bincount(DATA["rank"])[1:] @ np.log(shares)) * 0.02**2
    assert abs(posterior.log_evidence - np.log(masses.sum())) < 4 * posterior.log_evidence_error
    gaps = posterior.mean["cut"] - cuts @ masses / masses.sum()
    assert (abs(gaps) < 4 * posterior.mc_errors["cut"]).all()
    first = posterior.predict(DATA[:1], of="probability")["1"].iloc[0]
    assert abs(first["mean"] - shares[0] @ masses / masses.sum()) < 4 * first["mc_error"]


def test_a_category_of_dropped_rows_gets_no_coefficient():
    data = DATA.assign(kind=["rare", *["a", "b"] * 29, "a"], z=[np.nan, *DATA["z"][1:]])
    data.loc[5, "g"], data.loc[6, "w"], data.loc[7, "y"] = np.nan, np.nan, np.nan
    model = models.glmm(
        "y ~ kind + (1 | g)", data, "poisson", zero="z", weights="w", missing="drop"
    )
    assert model.tested == ("intercept", "kind[b]", "zero: intercept", "zero: z")
    assert DATA.index.difference(model.observations().index).tolist() == [0, 5, 6]


def test_a_group_without_zeros_has_an_unbounded_coefficient():
    model = models.glmm("y ~ 1", DATA.assign(rich=DATA["y"] > 4), "poisson", zero="~ rich")
    assert model.regression().separated({}, np.eye(3)) == ["zero: rich"]


def test_weights_that_let_a_path_spike_are_blamed():
    model = models.glmm("x ~ ar1(t | g)", DATA.assign(t=range(60)), weights="w")
    assert "with weights above 1" in model.cautions({}, {}, converged=False)[0]
    assert model.cautions({}, {}, converged=True) == []


def test_a_skipped_rating_and_a_repeated_regressor_are_named():
    with pytest.warns(UserWarning, match="category 3 of y is never seen"):
        models.glmm("y ~ 1", {"y": [1, 2, 4, 2]}, "ordinal")
    with pytest.warns(UserWarning, match="coefficient of zero: year"):
        models.glmm("y ~ 1", DATA, "poisson", zero="~ x + year")


@pytest.mark.parametrize(
    "option",
    [
        {"zero": "~ I(x.cumsum() * 0 + z)"},
        {"dispersion": "~ offset(x.cumsum())"},
        {"weights": "w.cumsum()"},
    ],
)
def test_code_in_an_option_is_not_run_from_a_file(option):
    recipe = vars(models.glmm("y ~ x", DATA, "negbin", **OPTIONS))["_recipe"]
    assert unsafe_text(recipe) is None
    assert "cumsum" in unsafe_text(recipe._replace(arguments=recipe.arguments | option))


UNUSED = pd.Categorical(DATA["grade"], [*GRADES, "superb"], ordered=True)


@pytest.mark.parametrize(
    ("family", "changes", "options", "message"),
    [
        ("ordinal", {"y": UNUSED}, {}, "category 'superb' of y is never seen"),
        (
            "ordinal",
            {"y": DATA["rank"], "w": DATA["rank"] - 1},
            {"weights": "w"},
            "'1' of y is never",
        ),
        ("ordinal", {"y": DATA["grade"].astype(str)}, {}, "labels whose order is unknown"),
        ("ordinal", {"y": DATA["grade"].cat.as_unordered()}, {}, "ordered=True"),
        ("ordinal", {"y": 2}, {}, "2 to 100 categories, and 'y' has 1"),
        ("ordinal", {"y": DATA["rank"]}, {"zero": "~ 1"}, "does not suit the family ordinal"),
        ("gaussian", {}, {"zero": "~ 1"}, "does not suit the family gaussian"),
        ("binomial", {"y": DATA["y"] > 0}, {"zero": "~ 1"}, "does not suit the family bernoulli"),
        ("poisson", {"y": DATA["y"] + 1}, {"zero": "~ 1"}, "y has no zeros"),
        ("gamma", {"y": 0}, {"zero": "~ 1"}, "y has only zeros"),
        ("gamma", {"y": DATA["x"]}, {"zero": "~ 1"}, "must be 0, or above 0"),
        ("truncated_poisson", {}, {}, "1 or more .with zero=, zeros are a hurdle"),
        ("poisson", {}, {"zero": "~ (1 | g)"}, "In zero, .* only the main formula"),
        ("poisson", {}, {"zero": "y ~ x"}, "zero takes terms and no response"),
        ("poisson", {}, {"zero": "~ 0"}, "has no term"),
        ("poisson", {}, {"zero": True}, 'zero must be a formula, such as "~ 1"'),
        ("poisson", {"z": DATA["z"].shift()}, {"zero": "~ z"}, 'z is missing in row 0.*"drop"'),
        ("poisson", {}, {"dispersion": "~ x"}, "poisson has none"),
        ("negbin", {"z": np.nan}, {"dispersion": "~ offset(z)"}, "offset z is missing in row 0"),
        ("poisson", {}, {"weights": "x"}, "weights must not be negative; got -0.13.* in row 1"),
        ("poisson", {"w": DATA["w"].shift()}, {"weights": "w"}, "weight w is missing in row 0"),
        ("poisson", {"w": np.inf}, {"weights": "w"}, "inf"),
        ("poisson", {"w": 0}, {"weights": "w"}, "zero in every row"),
        ("poisson", {}, {"weights": np.ones(60)}, "weights must be a column's name"),
        ("poisson", {}, {"link": "probit"}, "poisson has only its own"),
        ("ordinal", {"y": DATA["rank"]}, {"link": "cauchit"}, "one of logit, probit, cloglog"),
        ("poisson", {}, {"missing": "omit"}, 'missing must be "error" or "drop"'),
        ("poisson", {"x": np.nan}, {"missing": "drop"}, "none is left: x is missing in 60 of 60"),
    ],
)
def test_faults_are_named(family, changes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        models.glmm("y ~ x + (1 | g)", DATA.assign(**changes), family, **options)


@pytest.mark.parametrize(
    ("family", "changes", "options", "message"),
    [
        ("poisson", {}, {"zero": "~ x"}, "constant"),
        ("poisson", {"y": DATA["y"] + 1}, {"zero": "~ 1"}, "y has no zeros"),
        ("gaussian", {}, {"zero": "~ 1"}, "does not suit"),
        ("ordinal", {"y": UNUSED}, {}, "never seen"),
    ],
)
def test_faults_of_a_series_are_named(family, changes, options, message):
    with pytest.raises(ValueError, match=message):
        models.structural("y ~ ar(1)", DATA.assign(**changes), family, **options)
