"""Posteriors by quadrature and by particles: volatility, counts, a mixed model, a mixed logit."""

import jax
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import special, stats

import isjax
from isjax import bayes, models
from isjax.bayes import evaluator, request
from isjax.bayes import sample as sampling
from isjax.likelihood.unbiased import Estimator
from isjax.models.panel.regrouping import in_order
from tests.oracles.panel import Grid, mixed_logit, mixed_model, simulate_choices, simulate_groups
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, KEY, SHORT, assert_posterior, assert_unbiased, counts

LINE = Grid(1, 201)
GROUPS = simulate_groups("bernoulli", [1, 4, 12] * 6, {"intercept": 0.0, "sd": 2.0})
GLMM = models.glmm("y ~ 0 + (1 | g)", GROUPS, "bernoulli")
SDS = np.exp(np.linspace(-4, 3, 71))


def on_the_grid(logliks):
    """The mean, sd and evidence of an `sd` with a standard log-normal prior, and its masses."""
    joint = logliks + stats.norm.logpdf(np.log(SDS)) + np.log(0.1)
    masses = special.softmax(joint)
    mean = masses @ SDS
    return (mean, (masses @ SDS**2 - mean**2) ** 0.5, special.logsumexp(joint)), masses


@pytest.fixture(scope="module")
def groups():
    runs = [mixed_model("bernoulli", GROUPS, {"intercept": 0, "sd": sd}, LINE) for sd in SDS]
    exact, masses = on_the_grid(np.array([logliks.sum() for logliks, _ in runs]))
    chances = [
        own @ special.expit(sd * LINE.normals[0]) for sd, (_, own) in zip(SDS, runs, strict=True)
    ]
    return exact, (masses * SDS) @ [own @ LINE.normals[0] for _, own in runs], masses @ chances


@pytest.fixture(scope="module")
def by_quadrature():
    return isjax.sample(GLMM, 1000, {"sd": dist.LogNormal()})


@pytest.mark.slow
@pytest.mark.parametrize("particles", [None, pytest.param(16, marks=pytest.mark.slow)])
def test_the_pound_dollar_posterior(pound_dollar, particles):
    posterior = isjax.sample(models.sv(pound_dollar), 3000, "paper", particles=particles)
    assert posterior.particles == (particles or 0)
    means, sds = [-0.78522083, 0.979314028, 0.15334071], [0.337894358, 0.0110170744, 0.0307298764]
    assert_posterior(posterior, means, sds, -930.074945, resolution=0.02)


@pytest.mark.slow
def test_fractions_and_percentages_with_zeros_have_one_posterior(pound_dollar):
    y = np.where(np.arange(945) % 20 == 0, 0, pound_dollar)
    y[100:105] = 0
    percent = isjax.sample(models.sv(y), 500, particles=16)
    compiled = len(evaluator._estimates._program._executables)
    fraction = isjax.sample(models.sv(y / 100), 500, particles=percent.particles)
    assert len(evaluator._estimates._program._executables) == compiled
    gaps = percent.table()["mean"] - fraction.table()["mean"] - [2 * np.log(100), 0, 0]
    assert (abs(gaps) < 5 * percent.table()["mc_error"]).all()
    gap = fraction.log_evidence - percent.log_evidence - 945 * np.log(100)
    assert abs(gap) < 5 * percent.log_evidence_error
    assert percent.notes == fraction.notes == ()


@pytest.mark.slow
def test_a_mixed_model_its_effects_and_its_particles(groups, monkeypatch):
    # As for a model with more effects, a pilot chooses each unit's particles.
    monkeypatch.setattr(request, "MOST_DIMENSIONS", 0)
    posterior = isjax.sample(GLMM, 1000, {"sd": dist.LogNormal()})
    assert posterior.particles.min() >= 32
    assert_posterior(posterior, *groups[0], resolution=0.02)
    effects = posterior.effects()["intercept"]
    assert (abs(effects["mean"] - groups[1]) < 5 * effects["mc_error"] + 1e-12).all()
    table = posterior.predict(of="probability")
    assert (abs(table["mean"] - groups[2][GROUPS["g"]]) < 5 * table["mc_error"] + 1e-12).all()
    signals = posterior.predict({"g": [0, 99]}, of="signal")
    assert signals.loc[0, "mean"] == pytest.approx(effects["mean"].iloc[0])
    assert signals.loc[1, "sd"] == pytest.approx(
        np.hypot(*groups[0][:2]), rel=4 * (2 / 2048) ** 0.5
    )
    again = isjax.sample(GLMM, 1000, {"sd": dist.LogNormal()}, particles=posterior.particles[::-1])
    assert again.table().equals(posterior.table())


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "smc2", "draws": 2000},
        {"sampler": "correlated", "draws": 20_000, "method": isjax.SPDK(4, logistic=True)},
    ],
    ids=lambda options: options["sampler"],
)
@pytest.mark.slow
@pytest.mark.long
def test_other_samplers_of_a_mixed_model(groups, options):
    posterior = isjax.sample(GLMM, priors={"sd": dist.LogNormal()}, **options)
    assert_posterior(posterior, *groups[0], resolution=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("most_dimensions", [0, 2], ids=["particles", "quadrature"])
def test_a_mixed_logit(most_dimensions, monkeypatch):
    monkeypatch.setattr(request, "MOST_DIMENSIONS", most_dimensions)
    tastes = np.array([1 + np.random.default_rng(0).normal(size=40), np.zeros(40)])
    data, columns = simulate_choices([2, 9] * 20, tastes), ("chosen", "task", "alt", "person")
    named = dict(zip(("choice", "task", "alternative", "person"), columns, strict=True))
    model = models.mixed_logit(data, **named, random=["a"])
    grids = (np.array([1 + sd * LINE.normals[0], 0 * LINE.normals[0]]) for sd in SDS)
    exact, _ = on_the_grid(np.array([mixed_logit(data, own, LINE)[0].sum() for own in grids]))
    posterior = isjax.sample(model, 1000, {"sd": dist.LogNormal()}, fixed={"a": 1})
    assert_posterior(posterior, *exact, resolution=0.02)


@pytest.mark.slow
@pytest.mark.long
def test_nuts_is_weighed_back_from_the_posterior_of_its_fixed_draws(groups):
    options = {"sampler": "nuts", "method": isjax.SPDK(4, logistic=True), "chains": 2, "seed": 1}
    posterior = isjax.sample(GLMM, 6000, {"sd": dist.LogNormal()}, **options)
    assert_posterior(posterior, *groups[0], resolution=0.06)
    # Otherwise the weights would not matter here.
    assert abs(posterior.draws["sd"].mean() - groups[0][0]) > 6 * posterior.mc_errors["sd"]


@pytest.mark.slow
@pytest.mark.long
def test_pmmh_is_exact_with_few_particles():
    fixed = {"intercept": -1.0, "phi": 0.8}
    y = simulate_ar1("poisson", fixed | {"sigma": 1.5}, SHORT)
    # The largest count is over a thousand, so its density is narrow.
    logliks = [
        SignalGrid("poisson", fixed | {"sigma": sd}, y, points=1501).loglik
        if 0.7 < sd < 4
        else -np.inf
        for sd in SDS
    ]
    method = isjax.ParticleEIS(2, check_every=2)
    options = {"sampler": "independent", "method": method, "chains": 2, "fixed": fixed}
    posterior = isjax.sample(counts(y), 16_000, {"sigma": dist.LogNormal()}, **options)
    assert posterior.loglik_variance > 0.15
    assert_posterior(posterior, *on_the_grid(np.array(logliks))[0], resolution=0.03)


def test_quadrature_is_the_default_and_matches_the_grid(groups, by_quadrature):
    assert_posterior(by_quadrature, *groups[0], resolution=0.01)
    assert "Likelihood: quadrature on" in by_quadrature.summary()
    assert (by_quadrature.particles, by_quadrature.loglik_variance) == (0, 0)
    again = isjax.sample(GLMM, 1000, {"sd": dist.LogNormal()}, particles=by_quadrature.particles)
    assert again.table().equals(by_quadrature.table())


def test_a_run_by_quadrature_goes_on_as_if_it_was_never_cut(by_quadrature, monkeypatch, tmp_path):
    options = {"priors": {"sd": dist.LogNormal()}, "checkpoint": tmp_path / "run.npz"}
    keep, calls = sampling._Keeper.keep, []

    def interrupted(keeper, kept, at_once=False):
        calls.append(keep(keeper, kept, at_once))
        if len(calls) == 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sampling._Keeper, "keep", interrupted)
        with pytest.warns(UserWarning, match="interrupted after"):
            part = isjax.sample(GLMM, 1000, **options)
    isjax.save(part, tmp_path / "part.isjax")
    for whole in isjax.load(tmp_path / "part.isjax").resume(), isjax.sample(GLMM, 1000, **options):
        assert whole.table().equals(by_quadrature.table())
        assert whole.summary() == by_quadrature.summary()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_hermite_gives_way_to_particles_with_t_state_shocks(pound_dollar):
    model = models.sv(pound_dollar[:SHORT], state_errors="t")
    fixed = {"phi": 0.9, "sigma": 0.2, "nu_state": 8}
    posterior = isjax.sample(model, 400, fixed=fixed, method=isjax.Hermite())
    assert posterior.particles >= 16
    assert "Quadrature needs normal state shocks" in posterior.notes[0]
    assert "quadrature on" not in posterior.summary()


def test_units_with_different_numbers_of_particles_stay_unbiased():
    params = {"sd": np.array([2.0])}
    model = in_order(GLMM, np.random.default_rng(0).permutation(18), 3)
    estimator = Estimator(model, isjax.SPDK(4, logistic=True), np.array([1, 4, 2]))
    runs = jax.jit(jax.vmap(lambda key: estimator.by_unit(params, key, 0, 3)))
    exact = mixed_model("bernoulli", GROUPS, params | {"intercept": 0}, LINE)[0]
    logliks = np.asarray(runs(jax.random.split(KEY, 10_000)))
    np.testing.assert_allclose(np.exp(logliks - exact).mean(axis=0), 1, atol=0.02)
    assert_unbiased(logliks.sum(axis=1), exact.sum(), 0.05)


@pytest.mark.slow
def test_given_normals_make_an_unbiased_estimate_that_moves_smoothly_with_them():
    y = simulate_ar1("poisson", AR1, SHORT)
    target = bayes.Target(counts(y), method=isjax.SPDK(4))
    position = target.position(AR1)
    run = jax.jit(jax.vmap(lambda own: target.log_density_of_normals(position, own)))
    normals = np.random.default_rng(0).normal(size=(2, 10_000, *target.normals_shape))
    values, moved = run(normals[0]), run(0.99995 * normals[0] + 0.01 * normals[1])
    exact = SignalGrid("poisson", AR1, y).loglik + target.log_prior(position)
    assert_unbiased(values, exact, 0.03)
    assert np.std(moved - values) < 0.05 * np.std(values)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.long
def test_a_posterior_predicts_alike_from_a_distant_origin():
    rng, g, t = np.random.default_rng(0), np.repeat(range(12), 6), np.tile(np.arange(6.0), 12)
    y = rng.normal(size=12)[g] + 0.4 * rng.normal(size=12)[g] * t + 0.5 * rng.normal(size=72)
    near, far = (
        isjax.sample(models.glmm("y ~ t + (t | g)", {"y": y, "g": g, "t": t + origin}), 300)
        for origin in (0, 1e6)
    )
    for table in (lambda own: own.predict(), lambda own: own.effects()["t"]):
        one, other = table(near), table(far)
        # Each run's proposal serves its own intercept's mean, so their draws differ.
        errors = np.hypot(one["mc_error"], other["mc_error"])
        assert (abs(one["mean"] - other["mean"]) < 4.5 * errors).all()
        assert (errors < 0.25 * one["sd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("is_panel", [True, False], ids=["panel", "series"])
def test_particles_that_a_pilot_chooses_for_each_estimate_stay_unbiased(is_panel):
    if is_panel:
        params, method = {"sd": np.array([2.0])}, isjax.SPDK(4, logistic=True)
        model, limits = in_order(GLMM, np.arange(18), 3), np.array([0.04, 0.02, 0.01])
        exact = mixed_model("bernoulli", GROUPS, params | {"intercept": 0}, LINE)[0].sum()
    else:
        y = simulate_ar1("poisson", AR1, 12)
        params, method, model, limits = AR1, isjax.SPDK(4), counts(y), np.array(0.005)
        exact = SignalGrid("poisson", AR1, y).loglik

    @jax.jit
    def runs(limits):
        estimator = Estimator(model, method, limits=limits)
        return jax.lax.map(lambda key: estimator(params, key), jax.random.split(KEY, 5000))

    chosen, single = np.asarray(runs(limits)), np.asarray(runs(1e9 * limits))
    assert_unbiased(chosen, exact, 0.02)
    assert chosen.var() < 0.7 * single.var()


@pytest.mark.slow
def test_a_dynamic_run_matches_the_grid_and_goes_on_from_its_files(groups, tmp_path):
    options = {"priors": {"sd": dist.LogNormal()}, "checkpoint": tmp_path / "run.npz"}
    first = isjax.sample(GLMM, 500, particles="dynamic", **options)
    assert "at a typical draw" in first.summary()
    isjax.save(first, tmp_path / "saved")
    longer = isjax.sample(GLMM, 1000, particles="dynamic", **options)
    assert_posterior(longer, *groups[0], resolution=0.02)
    assert isjax.load(tmp_path / "saved").resume(1000).table().equals(longer.table())
    with pytest.raises(ValueError, match="other data, priors, settings or seed"):
        isjax.sample(GLMM, 1000, **options)
