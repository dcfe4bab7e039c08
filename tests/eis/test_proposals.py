"""`propose` and `draw`, against grids and against the methods that they are the steps of."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pytest
from jax.scipy.special import logsumexp

import isjax
from isjax import eis, models, moments
from isjax.models.panel.regrouping import in_order
from tests.oracles import panel
from tests.oracles.reference import CASES
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, KEY, assert_unbiased, counts, model_for

pytestmark = pytest.mark.unoptimised

FRESH, DRAWS = jax.random.key(1), 20_000
Y = simulate_ar1("poisson", AR1, 12, seed=1)
Y[5] = np.nan
SERIES = counts(Y)
EFFECTS = {"intercept": 0.3, "sd": np.array([1.2])}
GROUPS = panel.simulate_groups("bernoulli", [1, 4, 12] * 2, EFFECTS)
# Its units stand in three chunks, and out of order.
PANEL = in_order(models.glmm("y ~ (1 | g)", GROUPS, "bernoulli"), np.array([5, 0, 3, 2, 4, 1]), 3)


def of_pairs(log_weights):
    """Only these are independent."""
    return np.logaddexp(*np.split(np.asarray(log_weights), 2, axis=-1)) - np.log(2)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_series_is_unbiased_at_other_parameters_and_once_it_is_clamped():
    proposal = eis.propose(SERIES, AR1, KEY, isjax.SPDK())
    wider = moments.constrained(proposal, 3)
    assert moments.highest(proposal) < 2 < 3 < moments.highest(wider) < 3.1
    assert (moments.exists(proposal), moments.exists(wider, n=3)) == (False, True)
    other = {"intercept": 0.7, "phi": 0.7, "sigma": 0.35}
    for params, own in (AR1, proposal), (other, proposal), (other, wider):
        drawn, grid = eis.draw(SERIES, params, own, FRESH, DRAWS), SignalGrid("poisson", params, Y)
        assert_unbiased(of_pairs(drawn.log_weights), grid.loglik, 0.04)
        gaps = params["intercept"] + np.asarray(drawn.latent)[..., 0]
        gaps -= grid.smoothed() @ grid.signals
        terms = np.exp(np.asarray(drawn.log_weights) - grid.loglik)[:, None] * gaps
        terms = terms.reshape(2, -1, len(Y)).mean(axis=0)
        assert (abs(terms.mean(axis=0)) < 4.5 * terms.std(axis=0) / len(terms) ** 0.5).all()


def test_each_unit_of_several_chunks_is_unbiased_also_at_other_parameters():
    proposal = eis.propose(PANEL, EFFECTS, KEY, isjax.SPDK(logistic=True, sobol=False))
    for params in EFFECTS, {"intercept": 0.0, "sd": np.array([1.5])}:
        drawn = eis.draw(PANEL, params, proposal, FRESH, DRAWS)
        assert drawn.latent.shape == (6, DRAWS, 1)
        exact = panel.mixed_model("bernoulli", GROUPS, params, panel.Grid(1, 201))[0]
        for logs, own in zip(of_pairs(drawn.log_weights), exact, strict=True):
            assert_unbiased(logs, own, 0.03)


def test_what_does_not_fit_together_is_refused():
    proposal = eis.propose(SERIES, AR1, KEY, isjax.SPDK())
    with pytest.raises(ValueError, match="fits no proposal"):
        eis.propose(SERIES, AR1, KEY, isjax.ParticleFilter())
    with pytest.raises(ValueError, match="another kind of model"):
        eis.draw(counts(Y[:5]), AR1, proposal, FRESH, DRAWS)
    flat = replace(proposal, sites=proposal.sites._replace(slope=np.zeros(12)))
    with pytest.raises(ValueError, match=r"shape \(places, m\)"):
        eis.draw(SERIES, AR1, flat, FRESH, DRAWS)
    improper = proposal.sites._replace(curvature=np.full((12, 1, 1), -100.0))
    drawn = eis.draw(SERIES, AR1, replace(proposal, sites=improper), FRESH, DRAWS)
    assert np.isnan(drawn.log_weights).all()


@pytest.mark.slow
def test_a_real_series_has_its_exact_likelihood():
    read, params, exact = CASES["sp500_t_leverage"]
    model = model_for(read(), params)
    for fitted_at in params, params | {"c": params["c"] + 0.1, "phi": params["phi"] - 0.001}:
        drawn = eis.draw(model, params, eis.propose(model, fitted_at, KEY), FRESH, 2000)
        assert_unbiased(of_pairs(drawn.log_weights), exact, 0.3)


def by_blocks(params, model, method):
    """With the keys that `loglik` takes."""
    noise_key, proposal_key, _ = jax.random.split(KEY, 3)
    proposal = eis.propose(model, params, proposal_key, method)
    log_weights = eis.draw(model, params, proposal, noise_key, method.draws).log_weights
    return logsumexp(log_weights, axis=-1, b=1 / method.draws).sum()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_value_and_the_gradient_are_those_of_the_method():
    model, params, method = SERIES, AR1, isjax.NAIS(8)
    ours = jax.jit(jax.value_and_grad(by_blocks))(params, model, method)
    theirs = jax.jit(jax.value_and_grad(isjax.loglik, 1))(model, params, KEY, method)
    chex.assert_trees_all_close(ours, theirs, atol=1e-6)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_regression_on_the_states_finds_the_sites_of_that_on_the_signal():
    """With one state the signal is that state, so the two regressions are the same."""
    states, signals = (
        eis.propose(SERIES, AR1, KEY, isjax.EIS(on_states=on)) for on in (True, False)
    )
    chex.assert_trees_all_close(states.sites, signals.sites, atol=1e-6)
