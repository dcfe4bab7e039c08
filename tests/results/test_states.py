"""States, forecasts and residuals of counts, against a grid filter and smoother."""

import numpy as np
import pytest
from scipy import optimize, stats

import isjax
from isjax.results.states.diffuse import DiffuseDirections
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.support import AR1, SHORT, assert_matches, counts

Y = simulate_ar1("poisson", AR1, SHORT, seed=1)


def known(y, params=AR1, term="ar(1)"):
    return isjax.fit(counts(y, term), fixed=params)


@pytest.mark.slow
@pytest.mark.long
def test_ten_thousand_periods_match_the_grid():
    y = simulate_ar1("poisson", AR1, 10_000)
    y[100:110] = np.nan
    fit, grid = known(y), SignalGrid("poisson", AR1, y, points=201)
    assert_matches(fit.smoothed("signal"), grid, grid.smoothed(), 0.07)
    assert_matches(fit.filtered("signal", draws=1024), grid, grid.filtered, 0.06)


@pytest.mark.slow
def test_a_diffuse_level_is_filtered_once_a_count_bounds_it():
    y = np.append([0, 0, np.nan], Y[3:])
    y[[3, 30]] = 2, 40
    fit = known(y, {"sigma": 0.2}, "level()")
    grid = SignalGrid("poisson", {"sigma": 0.2}, y, np.linspace(-12, 5, 601))
    filtered = fit.filtered("signal")
    assert np.flatnonzero(filtered["mean"].isna()).tolist() == [0, 1, 2]
    errors = (filtered["mean"] - grid.filtered @ grid.signals) / filtered["mc_error"]
    assert errors.abs().max() < 5
    assert (filtered["mc_error"] / filtered["sd"]).max() < 0.1
    assert np.flatnonzero(fit.residuals()["pit"].isna()).tolist() == [0, 1, 2, 3]
    densities = fit.log_densities()
    assert np.flatnonzero(densities["log_density"].isna()).tolist() == [0, 1, 2, 3]
    exact = np.log((grid.predicted[:-1] * grid.law.pmf(y[:, None])).sum(axis=1))
    usual = (densities["log_density"] - exact) / densities["mc_error"]
    # The count of 40 is too far out for the error of its density to be known.
    assert usual.drop(30).abs().max() < 5


@pytest.mark.parametrize(
    ("formula", "family", "y", "closes", "bounded_from"),
    [
        ("level()", "bernoulli", [0, 0, np.nan, 1, 0], [3], [3, 3, 2, 3, 4]),
        ("level()", "bernoulli", [1, 1, 1, 1, 0], [4], [4] * 5),
        # A line separates these outcomes until the last.
        ("trend()", "bernoulli", [0, 0, 1, 1, 0], [4], [4] * 5),
        # The line can turn about the first count, until a zero on its other side holds it.
        ("trend()", "poisson", [0, 0, 3, 0, 1], [2, 3], [3, 3, 2, 3, 4]),
        ("level() + seasonal(2)", "poisson", [0, 2, 0, 1, 4], [1, 4], [4, 1, 4, 3, 4]),
    ],
)
def test_when_one_sided_observations_bound_the_diffuse_states(
    formula, family, y, closes, bounded_from
):
    model = isjax.models.structural(f"y ~ {formula}", {"y": y}, family)
    process = model.process({p.name: 0.1 for p in model.parameters})
    openings = DiffuseDirections(process, ~np.isnan(y)[:, None])
    assert np.flatnonzero(openings.closes).tolist() == closes
    assert openings.bounded_from[:, 0].tolist() == bounded_from
    assert openings.directions.any(axis=1).tolist() == [t < closes[-1] for t in range(5)]


@pytest.mark.slow
@pytest.mark.long
def test_a_series_is_filtered_while_another_is_still_unbounded():
    late = np.append(np.zeros(9), (Y[9:] > 1))
    late[9] = 1
    model = isjax.models.structural(
        "y + late ~ level()", {"y": Y + 1, "late": late}, ["poisson", "bernoulli"]
    )
    fit = isjax.fit(model, fixed={"sigma_y": 0.2, "sigma_late": 0.5})
    filtered, residuals = fit.filtered("signal"), fit.residuals()
    for name, family, y, first in ("y", "poisson", Y + 1, 0), ("late", "bernoulli", late, 9):
        params = {"sigma": fit.params[f"sigma_{name}"]}
        grid, table = SignalGrid(family, params, y, np.linspace(-25, 15, 801)), filtered[name]
        assert table["mean"].isna().tolist() == [t < first for t in range(SHORT)]
        assert residuals[name]["pit"].isna().tolist() == [t <= first for t in range(SHORT)]
        assert ((table["mean"] - grid.filtered @ grid.signals) / table["mc_error"]).abs().max() < 5
    assert fit.log_densities()["log_density"].isna().tolist() == [t <= 9 for t in range(SHORT)]


@pytest.mark.slow
def test_residuals_fall_uniformly_within_the_probability_of_the_count():
    grid, residuals = SignalGrid("poisson", AR1, Y), known(Y).residuals()
    low, high = ((grid.law.cdf(y[:, None]) * grid.predicted[:-1]).sum(axis=1) for y in (Y - 1, Y))
    assert residuals["pit"].between(low - 0.005, high + 0.005).all()
    assert stats.kstest((residuals["pit"] - low) / (high - low), "uniform").pvalue > 0.01
    np.testing.assert_allclose(stats.norm.cdf(residuals["normal"]), residuals["pit"])


def test_forecasts_and_continuations_have_the_grid_s_law():
    fit, grid = known(Y), SignalGrid("poisson", AR1, np.append(Y, [np.nan] * 4))
    masses, forecast = grid.predicted[SHORT:], fit.forecast(5)
    assert forecast.index.tolist() == list(range(SHORT, SHORT + 5))
    means = masses @ np.exp(grid.signals)
    assert (abs(forecast["mean"] - means) < 4 * forecast["mc_error"]).all()
    assert (forecast["mc_error"] < 0.03).all()
    below = [(grid.law.cdf(forecast[["upper"]] - k) * masses).sum(axis=1) for k in (1, 0)]
    assert ((below[0] < 0.957) & (below[1] > 0.943)).all()
    paths = fit.simulate(16_384, steps=5)
    assert (abs(paths.mean(axis=1) - means) < 5 * paths.sem(axis=1)).all()


@pytest.mark.slow
@pytest.mark.long
def test_ninety_percent_intervals_cover_ninety_percent():
    params, covered = AR1 | {"intercept": 6.0}, []
    for seed in range(200):
        y = simulate_ar1("poisson", params, SHORT + 5, seed)
        forecast = known(y[:SHORT], params).forecast(5, draws=2048)
        covered.append(((forecast["lower"] <= y[SHORT:]) & (y[SHORT:] <= forecast["upper"])).mean())
    assert abs(np.mean(covered) - 0.9) < 3 * stats.sem(covered) < 0.05


def test_simulated_series_have_the_model_s_moments():
    series = known(Y).simulate(20_000).to_numpy()
    variance = 0.16 / 0.36
    mean = np.exp(0.5 + variance / 2)
    for own, exact in [
        (series[0], mean),
        (series[-1], mean),
        (series[0] * series[1], mean**2 * np.exp(0.8 * variance)),
    ]:
        assert abs(own.mean() - exact) < 4 * stats.sem(own)


def test_all_parameters_but_one_or_all_may_be_fixed():
    def exact(sigma):
        return SignalGrid("poisson", AR1 | {"sigma": sigma}, Y).loglik

    fit = known(Y)
    assert abs(fit.loglik - exact(0.4)) < 4 * fit.loglik_mc_error < 0.03
    fit = isjax.fit(counts(Y), fixed={"intercept": 0.5, "phi": 0.8})
    best = optimize.minimize_scalar(lambda sigma: -exact(sigma), bounds=(0.05, 1)).x
    assert abs(fit.params["sigma"] - best) < 0.1 * fit.std_errors["sigma"]


@pytest.mark.parametrize(("draws", "steps"), [(1, 1), (1, 3), (3, 1)])
def test_one_step_and_one_draw_keep_their_axes(draws, steps):
    fit = known(Y)
    assert fit.simulate(draws, steps=steps).shape == (steps, draws)
    assert len(fit.forecast(steps, draws=2048)) == steps
