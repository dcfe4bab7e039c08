"""`sample` and its result, on a Gaussian local level whose posterior is known on a grid."""

import pickle
import warnings
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpyro import distributions as dist
from scipy import linalg, stats

import isjax
from isjax import bayes, models
from isjax.bayes import sample as sampling
from isjax.bayes import tuning
from isjax.inference import mitisem
from isjax.inference.mixture import Mixture
from tests.oracles import level
from tests.support import assert_posterior

MODEL = models.structural("y ~ level()", {"y": level.Y})
PRIORS = {"sigma": dist.LogNormal(), "scale": dist.LogNormal()}
EXACT = *level.mean_and_sd(level.VALUES), level.LOG_EVIDENCE


@pytest.fixture(scope="module")
def posterior():
    return isjax.sample(MODEL, 4000, PRIORS)


def test_is2_matches_the_grid(posterior):
    assert_posterior(posterior, *EXACT, resolution=0.01)
    assert (posterior.particles, posterior.exact_ess) == (0, posterior.weights_ess)
    exact = level.MASSES @ (level.LOGS[:, 0] - level.LOGS[:, 1])
    for bootstrap in False, True:
        value, error = posterior.expectation(
            lambda draws: np.log(draws["sigma"] / draws["scale"]), bootstrap=bootstrap
        )
        assert abs(value - exact) < 4 * error < 0.04
    marginal = level.MASSES.reshape(181, 181).sum(axis=0)
    exact = np.exp(np.interp(0.9, marginal.cumsum() - marginal / 2, level.LOGS[:181, 0]))
    value, error = posterior.quantile(0.9)
    assert abs(value["sigma"] - exact) < 4 * error["sigma"] < 0.03
    smoothed = posterior.pareto_smoothed()
    assert smoothed.log_evidence == posterior.log_evidence
    assert smoothed.mean == pytest.approx(posterior.mean, rel=0.01)
    assert "sigma   LogNormal(loc=0, scale=1)" in posterior.summary()
    assert pickle.loads(pickle.dumps(posterior)).mean == posterior.mean


@pytest.mark.parametrize("sampler", ["random_walk", "independent", "nuts", "annealing"])
@pytest.mark.slow
def test_the_other_samplers_match_the_grid(sampler):
    draws = 20_000 if sampler == "random_walk" else 4000
    assert_posterior(isjax.sample(MODEL, draws, PRIORS, sampler=sampler), *EXACT, resolution=0.05)


def test_a_joint_prior_that_excludes_the_start_and_the_mode():
    def log_prior(params):
        logs = jnp.log(jnp.array([params["sigma"], params["scale"]]))
        return jnp.where(logs[0] < logs[1] - 0.525, (norm.logpdf(logs) - logs).sum(), -jnp.inf)

    masses = level.MASSES * (level.LOGS[:, 0] < level.LOGS[:, 1] - 0.525)
    mean = masses @ level.VALUES / masses.sum()
    sd = np.sqrt(masses @ (level.VALUES - mean) ** 2 / masses.sum())
    result = isjax.sample(MODEL, 2000, log_prior, sobol=False, antithetic=True)
    assert_posterior(result, mean, sd, level.LOG_EVIDENCE + np.log(masses.sum()), resolution=0.05)


@pytest.mark.slow
def test_annealing_steps_in_when_the_proposal_stays_poor(monkeypatch):
    monkeypatch.setattr(tuning, "POOR_SHARE", 0.999)
    result = isjax.sample(MODEL, 2000, PRIORS)
    assert "sought by annealing" in result.summary()
    assert_posterior(result, *EXACT, resolution=0.02)


@pytest.mark.slow
def test_states_and_forecasts_include_the_uncertainty_of_the_parameters(posterior):
    means, variances = level.levels()
    later = variances[:, -1:] + level.VALUES**2 @ [[1, 2, 3], [1, 1, 1]]
    for table, (mean, sd) in [
        (posterior.smoothed(), level.mean_and_sd(means, variances)),
        (posterior.forecast(3, draws=65_536), level.mean_and_sd(means[:, -1:], later)),
    ]:
        assert (abs(table["mean"] - mean) < 5 * table["mc_error"]).all()
        assert np.mean(table["sd"] / sd) == pytest.approx(1, abs=0.025)


@pytest.mark.parametrize(
    ("sampler", "pieces"), [("is2", 10), pytest.param("independent", 36, marks=pytest.mark.slow)]
)
def test_an_interrupted_run_goes_on_as_if_it_was_not(sampler, pieces, monkeypatch, tmp_path):
    options = {"priors": PRIORS, "sampler": sampler, "checkpoint": tmp_path / "run.npz"}
    whole, keep, calls = (
        isjax.sample(MODEL, 2000, PRIORS, sampler=sampler),
        sampling._Keeper.keep,
        [],
    )

    def interrupted(keeper, kept, at_once=False):
        calls.append(keep(keeper, kept, at_once))
        if len(calls) == pieces:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sampling._Keeper, "keep", interrupted)
        with pytest.warns(UserWarning, match="interrupted after"):
            part = isjax.sample(MODEL, 2000, **options)
    assert (part.converged, 0 < len(part.weights) < 2000) == (False, True)
    assert isjax.sample(MODEL, 2000, **options).table().equals(whole.table())
    if sampler == "is2":
        longer = whole.resume(3000).draws["sigma"]
        assert (len(longer), longer[:2000].tolist()) == (3000, whole.draws["sigma"].tolist())
        with pytest.raises(ValueError, match="other data, priors, settings or seed"):
            isjax.sample(MODEL, 2000, **options | {"priors": None})
        options["checkpoint"].write_text("a,b\n1,2\n")
        with pytest.raises(ValueError, match="not a checkpoint"):
            isjax.sample(MODEL, 2000, **options)
        assert options["checkpoint"].read_text() == "a,b\n1,2\n"


@pytest.mark.slow
def test_bayes_factors_and_their_refusals(posterior):
    def sampled(formula, y, **options):
        return isjax.sample(models.structural(formula, {"y": y}), 1000, **options)

    known = sampled("y ~ level()", level.Y, priors={"sigma": dist.LogNormal()}, fixed={"scale": 1})
    table = bayes.compare({"free": posterior, "known": known})
    # Savage and Dickey: the posterior's density at the fixed value, over the prior's.
    exact = np.log(level.MASSES[abs(level.LOGS[:, 1]) < 1e-9].sum() / 0.05 * (2 * np.pi) ** 0.5)
    gap = table["log_bayes_factor"]["known"] - table["log_bayes_factor"]["free"]
    assert abs(gap - exact) < 4 * table["mc_error"].max() < 0.05
    assert (known.mean["scale"], known.sd["scale"]) == (1, 0)
    with pytest.raises(ValueError, match="different data"):
        bayes.compare({"a": posterior, "b": sampled("y ~ level()", 2 * level.Y)})
    with pytest.raises(ValueError, match="different diffuse states"):
        bayes.compare({"a": posterior, "b": sampled("y ~ level(initial_variance=9)", level.Y)})


def test_only_like_responses_are_compared(posterior):
    def compare(*pair):
        requests = (replace(posterior._request, model=own) for own in pair)
        return bayes.compare(
            {k: replace(posterior, _request=own) for k, own in zip("ab", requests, strict=True)}
        )

    data = {"g": np.arange(12) // 3, "y": np.arange(12) % 2, "z": np.arange(12) // 6}
    binary = models.glmm("y ~ (1 | g)", data, "bernoulli")
    backwards = {name: own[::-1] for name, own in data.items()}
    assert len(compare(binary, models.glmm("y ~ (1 | g)", backwards, "poisson"))) == 2
    with pytest.raises(ValueError, match="different data"):
        compare(binary, models.glmm("z ~ (1 | g)", data, "bernoulli"))
    with pytest.raises(ValueError, match="'a' gives the data a probability and 'b' a density"):
        compare(binary, models.glmm("y ~ (1 | g)", data))


@pytest.mark.slow
def test_an_own_model_names_its_guessed_priors_and_its_checkpoint_notices_a_change(tmp_path):
    def sampled(phi):
        def matrices(params, columns):
            one = jnp.eye(1)
            return {
                "transition": phi * one,
                "loading": params["sigma"] * one,
                "design": one,
                "initial_covariance": one,
            }

        model = models.state_space(
            matrices, {"y": level.Y}, "y", start={"sigma": 1.0}, bounds={"sigma": (0, None)}
        )
        return isjax.sample(model, 400, checkpoint=tmp_path / "run.npz")

    assert "priors of sigma take their width from start" in sampled(0.9).notes[0]
    with pytest.raises(ValueError, match="another likelihood"):
        sampled(0.5)


def test_arviz_gets_equally_weighted_draws(posterior):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        draws = posterior.to_arviz().posterior["sigma"]
    assert draws.shape == (1, 4000)
    assert float(draws.mean()) == pytest.approx(posterior.mean["sigma"], abs=0.01)


def test_a_heavy_tail_is_mended_and_alarms_only_if_that_fails(monkeypatch, tmp_path):
    def too_narrow(_, first, *others):
        return mitisem.Trained(Mixture.single(first.means[0], 0.3 * first.roots[0], 30), 1.0)

    monkeypatch.setattr(mitisem, "train", too_narrow)
    options = {"priors": PRIORS, "checkpoint": tmp_path / "run.npz"}
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "with_wider_tails", lambda proposal, *_: proposal)
        with pytest.warns(UserWarning, match="Pareto k"):
            assert "refitted 3 time(s)" in isjax.sample(MODEL, 1000, PRIORS).summary()
    result = isjax.sample(MODEL, 2000, **options)
    assert "the proposal was refitted" in result.summary()
    assert_posterior(result, *EXACT, resolution=0.05)
    assert isjax.sample(MODEL, 2000, **options).table().equals(result.table())


def test_with_every_parameter_fixed_the_evidence_is_the_likelihood(tmp_path):
    fixed = {"sigma": 0.5, "scale": 1.0}
    result = isjax.sample(MODEL, 100, fixed=fixed, sampler="nuts", checkpoint=tmp_path / "run.npz")
    lags = np.pad([2.25, -1], (0, len(level.Y) - 3))
    exact = stats.multivariate_normal(cov=linalg.toeplitz(lags)).logpdf(np.diff(level.Y))
    assert result.log_evidence == pytest.approx(exact, abs=1e-9)
    assert (result.mean, result.converged) == (fixed, True)
    assert "Every parameter is fixed" in result.summary()
    isjax.save(result, tmp_path / "run.isjax")
    assert isjax.load(tmp_path / "run.isjax").resume(200).mean == fixed
