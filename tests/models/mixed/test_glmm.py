"""Mixed models with constant effects, against quadrature and dense algebra."""

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import isjax
from isjax import models
from tests.oracles.panel import Grid, effects_of, mixed_model, signals_of, simulate_groups
from tests.support import KEY, assert_calibrated, assert_unbiased, differences, repeated

pytestmark = pytest.mark.unoptimised

LINE, PLANE = Grid(1, 8001), Grid(2, 141)
WIDE = {"intercept": 3.0, "sd": 2.0}
SLOPES = {"intercept": 0.3, "x": 0.5, "sd": np.array([0.8, 0.4]), "corr": np.array([-0.4])}
RAGGED = simulate_groups("poisson", [1, 4, 12] * 20, SLOPES)


def with_slopes(data, family="poisson"):
    return models.glmm("y ~ x + (x | g)", data, family)


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(with_slopes(RAGGED))


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("method", "resolution"),
    [
        (None, 0.005),
        (isjax.SPDK(moments=2), 0.03),
        (isjax.QuadratureEIS(), 0.03),
        (isjax.MEIS(), 0.005),
        (isjax.EIS(prior_share=0.5, sobol=False), 0.03),
        (isjax.SPDK(t_dof=5), 0.02),
        (isjax.SPDK(logistic=True, sobol=False), 0.04),
        (isjax.Natural(8192), 0.01),
    ],
    ids=repr,
)
@pytest.mark.long
def test_every_method_agrees_with_quadrature_on_large_counts(method, resolution):
    data = simulate_groups("poisson", [10] * 10, WIDE)
    exact = mixed_model("poisson", data, WIDE, LINE)[0].sum()
    model = models.glmm("y ~ (1 | g)", data, "poisson")
    assert_unbiased(
        [isjax.loglik(model, WIDE, k, method) for k in jax.random.split(KEY, 300)],
        exact,
        resolution,
    )


@pytest.mark.slow
@pytest.mark.unoptimised
def test_particle_eis_says_that_it_runs_its_proposal():
    model = models.glmm("y ~ (1 | g)", simulate_groups("poisson", [10] * 10, WIDE), "poisson")
    with pytest.warns(UserWarning, match=r"runs as QuadratureEIS\(128\)"):
        value = isjax.loglik(model, WIDE, KEY, isjax.ParticleEIS())
    assert value == isjax.loglik(model, WIDE, KEY, isjax.QuadratureEIS())


@pytest.mark.slow
@pytest.mark.unoptimised
def test_few_binary_outcomes_match_quadrature_where_laplace_does_not():
    params = {"intercept": 0.0, "sd": 3.0}
    data = simulate_groups("bernoulli", [1, 2, 3, 4, 2] * 6, params)
    exact = mixed_model("bernoulli", data, params, LINE)[0].sum()
    model = models.glmm("y ~ (1 | g)", data, "binomial")
    runs = assert_calibrated(model, params, None, exact, 0.03)
    assert (runs.status == isjax.Status.OK).all()
    known = isjax.fit(model, fixed=params)
    assert abs(known.loglik - exact) < 4 * known.loglik_mc_error < 0.02
    assert abs(known.laplace_loglik - exact) > 0.5

    masses = mixed_model("bernoulli", data, params, LINE)[1]
    chances = known.predict(of="probability")
    exact = (masses @ stats.logistic.cdf(3 * LINE.normals[0]))[data["g"]]
    assert (abs(chances["mean"] - exact) < 5 * chances["mc_error"] + 1e-12).all()

    def laplace(y):
        def loss(z):
            return np.logaddexp(0, (1 - 2 * y) * 3 * z).sum() + z**2 / 2

        best = optimize.minimize_scalar(loss, tol=1e-12)
        return -best.fun - np.log1p(9 * len(y) * stats.logistic.pdf(3 * best.x)) / 2

    assert known.laplace_loglik == pytest.approx(data.groupby("g")["y"].apply(laplace).sum())


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("family", "own"),
    [("t", {"scale": 0.3, "nu": 3.0}), ("negative_binomial", {"dispersion": 2.0})],
)
def test_families_with_parameters_match_quadrature(family, own):
    data = simulate_groups(family, [5] * 12, SLOPES | own)
    exact = mixed_model(family, data, SLOPES | own, Grid(2, 301))[0].sum()
    runs = repeated(with_slopes(data, family), SLOPES | own, None, 200)
    assert (runs.status == isjax.Status.OK).all()
    assert_unbiased(runs.loglik, exact, 0.04)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_gaussian_model_is_exact_whatever_the_lengths_and_the_missing_rows():
    params = SLOPES | {"scale": 0.5}
    data = simulate_groups("gaussian", [1, 4, 700] * 9, params)
    data.loc[[0, 3, 50], "y"] = np.nan
    model, exact = with_slopes(data, "gaussian"), 0
    for _, own in data.dropna().groupby("g"):
        means = signals_of(own, params, np.zeros((2, 1)))
        root = signals_of(own, params, np.eye(2)) - means
        law = stats.multivariate_normal(means[:, 0], root @ root.T + 0.25 * np.eye(len(own)))
        exact += law.logpdf(own["y"])
    result = isjax.estimate(model, params, KEY)
    assert model.chunk_count > 1
    assert (float(result.loglik), float(result.std_error)) == (pytest.approx(exact, abs=1e-7), 0)
    assert result.verdict == "The log-likelihood is exact."


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_derivatives_match_differences_where_the_clamp_is_on_for_some_units_only():
    model, params = with_slopes(RAGGED), {"intercept": 0.3, "a": 0.5, "b": 0.4}

    def loglik(own):
        varied = {"intercept": own["intercept"], "sd": jax.numpy.array([own["a"], own["b"]])}
        return isjax.loglik(model, SLOPES | varied, KEY, isjax.SPDK(16, moments=2))

    @jax.jit
    def expansion(own):
        def gradient(own):
            value, slope = jax.value_and_grad(loglik)(own)
            return slope, (value, slope)

        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(own)
        return value, slope, hessian

    _, slope, hessian = expansion(params)
    chex.assert_trees_all_close(
        slope, differences(lambda p: expansion(p)[0], params, 1e-6), atol=1e-5
    )
    chex.assert_trees_all_close(
        hessian, differences(lambda p: expansion(p)[1], params, 1e-6), atol=1e-4
    )

    # On this path the clamp switches on, unit after unit. A jump would spoil the trapezoids.
    path = np.linspace(0.0, 0.6, 601)
    values, slopes = np.array(
        [(v, s["a"]) for v, s, _ in (expansion(params | {"a": a}) for a in path)]
    ).T
    np.testing.assert_allclose(np.diff(values), (slopes[1:] + slopes[:-1]) / 2000, atol=2e-5)
    assert np.abs(np.diff(slopes, 2)).max() < 0.2


def test_the_fit_is_the_maximum_of_quadrature_with_its_errors_and_sandwich(fit):
    labels, best = fit.table().index, fit.table()["estimate"].to_numpy()
    assert labels.tolist() == ["intercept", "x", "sd[intercept]", "sd[x]", "corr[intercept,x]"]

    def logliks(v):
        params = {"intercept": v[0], "x": v[1], "sd": v[2:4], "corr": v[4]}
        return mixed_model("poisson", RAGGED, params, Grid(2, 71, 6))[0]

    def scores(v):
        return np.array([logliks(v + step) - logliks(v - step) for step in 1e-4 * np.eye(5)]) / 2e-4

    own = scores(best)
    hessian = [(scores(best + step) - own).sum(axis=1) / 1e-4 for step in 1e-4 * np.eye(5)]
    covariance = -np.linalg.inv(hessian)
    assert (abs(covariance @ own.sum(axis=1)) < 4 * fit.table()["mc_error"] + 1e-3).all()
    assert abs(fit.loglik - logliks(best).sum()) < 4 * fit.loglik_mc_error < 0.02
    np.testing.assert_allclose(fit.table()["std_error"], np.diag(covariance) ** 0.5, rtol=0.02)
    sandwich = np.diag(covariance @ own @ own.T @ covariance) * 60 / 59
    np.testing.assert_allclose(fit.robust().table()["std_error"], sandwich**0.5, rtol=0.03)
    assert fit.notes == ()
    assert fit.verdict == "The errors are numerical, not Monte Carlo, and can be trusted."
    assert "clustered by unit" in fit.robust().summary()


def test_effects_and_predictions_are_those_of_quadrature(fit):
    masses = mixed_model("poisson", RAGGED, fit.params, PLANE)[1]
    for name, values in zip(("intercept", "x"), effects_of(fit.params, PLANE.normals), strict=True):
        table, means = fit.effects()[name], masses @ values
        assert (abs(table["mean"] - means) < 5 * table["mc_error"]).all()
        assert (table["mc_error"] < 0.02 * table["sd"]).all()
        np.testing.assert_allclose(table["sd"], np.sqrt(masses @ values**2 - means**2), rtol=0.03)
    new = pd.DataFrame({"g": [2, 77, 5], "x": [0.5, 0.5, np.nan]}, ["known", "new", "lacking"])
    rates = np.exp(signals_of(new, fit.params, PLANE.normals))
    table, exact = fit.predict(new), [masses[2] @ rates[0], np.exp(PLANE.log_prior) @ rates[1]]
    assert abs(table.loc["known", "mean"] - exact[0]) < 4 * table.loc["known", "mc_error"]
    assert table.loc["new", "mean"] == pytest.approx(exact[1], rel=1e-7)
    assert table.loc["lacking"].isna().all()
    unconditional = fit.predict(new, population=True).loc["known", "mean"]
    assert unconditional == pytest.approx(table.loc["new", "mean"], rel=1e-14)
    assert fit.predict().index.equals(RAGGED.index)


def test_under_the_log_link_the_population_is_exactly_lognormal(fit):
    x, (first, second), corr = 8.0, fit.params["sd"], fit.params["corr"][0]
    sd = np.sqrt(first**2 + 2 * corr * first * second * x + (second * x) ** 2)
    law = stats.lognorm(sd, scale=np.exp(fit.params["intercept"] + fit.params["x"] * x))
    table = fit.predict({"x": [x, np.nan]}, level=0.8)
    expected = [law.mean(), law.std(), *law.ppf([0.5, 0.1, 0.9]), 0, 0, 0]
    np.testing.assert_allclose(table, [expected, [np.nan] * 8], rtol=1e-9)


def test_a_known_id_in_another_type_is_not_taken_for_a_new_unit(fit):
    with pytest.raises(ValueError, match="group '2' is 2 in the original data"):
        fit.predict({"g": ["new", "2"], "x": [0, 0]})
    assert fit.predict({"g": ["new"], "x": [0]}).equals(fit.predict({"x": [0]}))


def test_any_ids_any_order_and_any_scale_give_the_same_fit(fit):
    names = np.array([f"unit {7 * i % 60:02}" for i in range(60)])
    shuffled = RAGGED.sample(frac=1, random_state=0)
    same = isjax.fit(with_slopes(shuffled.assign(g=[f"u{g:02}" for g in shuffled["g"]])))
    np.testing.assert_allclose(same.table()["estimate"], fit.table()["estimate"], rtol=1e-6)
    other = isjax.fit(with_slopes(shuffled.assign(g=names[shuffled["g"]], x=shuffled["x"] * 3e4)))
    gaps = other.table()["estimate"] * [1, 3e4, 1, 3e4, 1] - fit.table()["estimate"]
    assert (abs(gaps) < 0.1 * fit.table()["std_error"]).all()
    assert other.loglik == pytest.approx(fit.loglik, abs=0.02)
    means = other.effects()["intercept"]["mean"][names]
    np.testing.assert_allclose(means, fit.effects()["intercept"]["mean"], atol=0.03)


def test_a_variance_of_zero_is_said_to_be_on_the_boundary():
    # Every group has the same counts, so they vary less than chance would have it.
    data = RAGGED.assign(y=2.0)
    fit = isjax.fit(with_slopes(data))
    assert fit.converged
    assert "sd[intercept] ended on the boundary" in fit.notes[0]
    assert np.isnan(fit.std_errors["sd"]).all()
    assert fit.loglik == pytest.approx(len(data) * stats.poisson.logpmf(2, 2), abs=0.01)


@pytest.mark.parametrize(
    ("rows", "unbounded"),
    [
        ("year == 2002", ["year[2002]"]),
        ("one == 1", ["one"]),
        ("year == 2000", ["intercept", "year[2001]", "year[2002]"]),
    ],
)
def test_an_unbounded_coefficient_is_named_and_gets_no_error(rows, unbounded):
    data = RAGGED.assign(year=2000 + np.arange(len(RAGGED)) % 3, one=1.0 * (RAGGED.index == 7))
    data.loc[7, "y"] = 3
    data.loc[data.eval(rows), "y"] = 0
    fit = isjax.fit(models.glmm("y ~ x + one + C(year) + (1 | g)", data, "poisson"))
    errors = fit.table()["std_error"]
    assert errors.index[errors.isna()].tolist() == unbounded
    assert len(fit.notes) == 1
    assert f"{', '.join(unbounded)} is unbounded" in fit.notes[0]


def test_data_sets_of_one_shape_map_with_one_compilation():
    sets = [simulate_groups("poisson", [10] * 10, WIDE, seed) for seed in range(3)]
    columns = {"g": sets[0]["g"].to_numpy()}

    @jax.jit
    @chex.assert_max_traces(1)
    def mapped(ys):
        return jax.vmap(
            lambda y: isjax.loglik(
                models.glmm("y ~ (1 | g)", columns | {"y": y}, "poisson"), WIDE, KEY
            )
        )(ys)

    ys = np.stack([own["y"] for own in sets])
    alone = [isjax.loglik(models.glmm("y ~ (1 | g)", own, "poisson"), WIDE, KEY) for own in sets]
    np.testing.assert_allclose(mapped(ys), alone, rtol=1e-12)
    ys[1, 0] = -1
    assert np.isnan(mapped(ys)).tolist() == [False, True, False]
