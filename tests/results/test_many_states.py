"""Filtering of counts with many states, where the answer is known."""

import numpy as np
import pytest
from scipy import special, stats

from isjax import models
from isjax.methods.nais import QuadratureEIS
from isjax.results.states import revised
from isjax.results.states.tables import StateTables
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, SHORT, counts


@pytest.mark.slow
def test_fixed_seasons_have_gamma_rates_and_negative_binomial_predictions():
    y = np.random.default_rng(0).poisson(np.tile(np.linspace(8, 30, 10), 8)).astype(float)
    y[[3, 13, 25]] = 0, 2, np.nan
    model = models.structural("y ~ level(stochastic=False) + seasonal(10)", {"y": y}, "poisson")
    tables = StateTables(model, {}, QuadratureEIS(), 0)
    sums, numbers = (np.nancumsum(a.reshape(8, 10), axis=0).ravel() for a in (y, ~np.isnan(y)))

    filtered = tables.within("filtered", "signal", 0.9, 4096)
    assert np.flatnonzero(filtered["mean"].isna()).tolist() == [3]
    errors = (filtered["mean"] - special.digamma(sums) + np.log(numbers)) / filtered["mc_error"]
    assert errors.abs().max() < 5
    assert (filtered["mc_error"] / filtered["sd"]).median() < 0.02

    law = stats.nbinom(sums[:-10], numbers[:-10] / (numbers[:-10] + 1))
    densities, pit = tables.log_densities(4096)[10:], tables.residuals(4096)["pit"]
    assert np.flatnonzero(pit.isna()).tolist() == [*range(10), 13, 25]
    assert ((densities["log_density"] - law.logpmf(y[10:])) / densities["mc_error"]).abs().max() < 5
    assert densities["mc_error"].median() < 0.02
    assert pit[10:].between(law.cdf(y[10:] - 1) - 0.02, law.cdf(y[10:]) + 0.02).sum() == 68


@pytest.mark.slow
def test_moving_states_match_the_grid_before_and_after_the_other_filter_takes_over(monkeypatch):
    monkeypatch.setattr(revised, "LEAST_STATES", 1)
    monkeypatch.setattr(revised, "SIGNALS_FOR_A_STATE", SHORT // 2)
    y = simulate_ar1("poisson", AR1, SHORT, seed=1)
    params = {name: np.asarray(value) for name, value in AR1.items()}
    tables, grid = StateTables(counts(y), params, QuadratureEIS(), 0), SignalGrid("poisson", AR1, y)
    estimator = tables._estimator(4096)
    first = revised.revised_draws(estimator.runs, estimator.process, estimator._diffuse)
    assert len(list(first)) == SHORT // 2
    filtered, densities = tables.within("filtered", "signal", 0.9, 4096), tables.log_densities(4096)
    exact = np.log((grid.predicted[:-1] * grid.law.pmf(y[:, None])).sum(axis=1))
    assert densities.notna().all(axis=None)
    assert (
        (filtered["mean"] - grid.filtered @ grid.signals) / filtered["mc_error"]
    ).abs().max() < 5
    assert ((densities["log_density"] - exact) / densities["mc_error"]).abs().max() < 5
