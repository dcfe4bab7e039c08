from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize

import isjax
from isjax import models
from tests.oracles.grid import Grid
from tests.oracles.simulate import simulate_returns
from tests.support import MEDIUM, PLAIN, differences

Y = pd.Series(simulate_returns(PLAIN, MEDIUM, 2), pd.bdate_range("2020-01-01", periods=MEDIUM))
MODEL, BY_DRAWS = models.sv(Y), isjax.QuadratureEIS()


@pytest.fixture(scope="module")
def fit():
    with jax.enable_x64(False):
        return isjax.fit(MODEL)


def with_zeros(share):
    y = np.where(np.random.default_rng(0).random(MEDIUM) < share, 0, Y)
    y[200:205] = 0
    return models.sv(y)


def test_pound_dollar_has_the_exact_maximum(pound_dollar):
    fit = isjax.fit(models.sv(pound_dollar))
    exact = {
        "c": (-0.905887, 0.216142),
        "phi": (0.974876, 0.0123088),
        "sigma": (0.164945, 0.0368093),
    }
    for name, (value, error) in exact.items():
        assert fit.params[name] == pytest.approx(value, abs=0.1 * error)
        assert fit.std_errors[name] == pytest.approx(error, rel=0.05)
    assert abs(fit.loglik + 923.466971) < 4 * fit.loglik_mc_error < 0.05


@pytest.mark.slow
def test_the_maximum_and_its_errors_are_the_grid_filter_s(fit):
    def score(params):
        return differences(lambda p: Grid(p, 101).loglik(Y), params)

    covariance = np.linalg.inv(-pd.DataFrame(differences(score, fit.params)).loc[list(fit.params)])
    errors = np.sqrt(np.diag(covariance))
    table = fit.table()
    assert (fit.converged, fit.notes) == (True, ())
    assert (
        abs(covariance @ list(score(fit.params).values())) < 4 * table["mc_error"] + 0.01 * errors
    ).all()
    np.testing.assert_allclose(table["std_error"], errors, rtol=0.05)
    assert abs(fit.loglik - Grid(fit.params).loglik(Y)) < 4 * fit.loglik_mc_error < 0.06
    assert fit.aic == pytest.approx(6 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(3 * np.log(MEDIUM) - 2 * fit.loglik)
    assert type(fit.params["phi"]) is np.float64


@pytest.mark.slow
def test_monte_carlo_errors_are_the_spread_over_seeds():
    fits = [isjax.fit(MODEL, method=BY_DRAWS, seed=seed, max_draws=128) for seed in range(30)]
    estimates = np.array([[*f.params.values(), f.loglik] for f in fits])
    claimed = np.array([[*f.mc_errors.values(), f.loglik_mc_error] for f in fits])
    standardised = (estimates - estimates.mean(axis=0)) / claimed
    # Each error has 11 degrees of freedom or more, and a spread from 30 values is good to 15%.
    np.testing.assert_allclose(standardised.std(axis=0), 1.1, atol=0.45)


def test_intervals_respect_the_ranges(fit):
    wide = fit.intervals(1 - 1e-9)
    assert -1 < wide["phi"][0] < fit.params["phi"] < wide["phi"][1] < 1
    assert wide["sigma"][0] > 0
    np.testing.assert_allclose(np.diff(fit.intervals()["c"]), 2 * 1.959964 * fit.std_errors["c"])


@pytest.mark.slow
@pytest.mark.long
def test_smoothed_volatility_is_the_grid_smoother_s(fit):
    grid = Grid(fit.params, 1001, reach=6)
    probabilities = grid.smoothed(Y.to_numpy())
    volatility = fit.smoothed()
    assert volatility.index.equals(Y.index)
    # 2,048 paths, a few hundred of them distinct, of a quantity whose spread is a fifth of itself.
    assert (volatility["mean"] / (probabilities @ grid.sd) - 1).pow(2).mean() ** 0.5 < 0.012
    for end, share in ("lower", 0.05), ("upper", 0.95):
        below = (probabilities * (grid.sd < volatility[[end]].to_numpy())).sum(axis=1)
        assert below.mean() == pytest.approx(share, abs=0.004)
        assert below.std() < 0.015


def test_fractions_and_percentages_give_one_fit(fit):
    other = isjax.fit(models.sv(Y / 100))
    assert other.params == pytest.approx(
        fit.params | {"c": fit.params["c"] - 2 * np.log(100)}, abs=1e-5
    )
    assert other.loglik == pytest.approx(fit.loglik + MEDIUM * np.log(100), abs=1e-4)
    np.testing.assert_allclose(
        100 * other.smoothed().iloc[:, :5], fit.smoothed().iloc[:, :5], rtol=1e-3
    )


@pytest.mark.parametrize(
    "start", [{"c": 4, "phi": -0.3, "sigma": 0.02}, {"sigma": 1e-6}, {"phi": -0.999999}]
)
def test_a_far_start_reaches_the_same_maximum(fit, start):
    other = isjax.fit(MODEL, start=start)
    for name, error in fit.std_errors.items():
        assert other.params[name] == pytest.approx(fit.params[name], abs=0.1 * error)


def test_all_but_one_parameter_fixed():
    fixed = {"phi": 0.9, "sigma": 0.3}
    fit = isjax.fit(MODEL, fixed=fixed)
    exact = optimize.minimize_scalar(
        lambda c: -Grid(fixed | {"c": c}, 101).loglik(Y), (0, 1), tol=1e-4
    )
    assert fit.params == pytest.approx(fixed | {"c": exact.x}, abs=0.05 * fit.std_errors["c"])
    assert np.isnan(fit.std_errors["phi"])
    assert fit.aic == pytest.approx(2 - 2 * fit.loglik)
    assert fit.summary().count("fixed") == 2


def test_every_parameter_fixed():
    fit = isjax.fit(MODEL, fixed=PLAIN)
    assert (fit.params, fit.converged) == (PLAIN, True)
    assert abs(fit.loglik - Grid(PLAIN).loglik(Y)) < 4 * fit.loglik_mc_error < 0.06


def test_a_few_zeros_leave_a_sound_fit():
    fit = isjax.fit(with_zeros(0.05))
    assert (fit.converged, fit.notes) == (True, ())
    assert abs(fit.params["sigma"] - PLAIN["sigma"]) < 3 * fit.std_errors["sigma"]


@pytest.mark.parametrize("share", [0.3, 0.6])
@pytest.mark.slow
def test_a_fit_that_drifts_on_zeros_says_so(share):
    with pytest.warns(UserWarning, match="drifted|did not reach"):
        fit = isjax.fit(with_zeros(share))
    assert not fit.converged
    assert "exactly zero" in " ".join(fit.notes)
    assert fit.loglik > Grid(PLAIN).loglik(fit.model.observations().to_numpy()[:, 0])
    assert "DID NOT CONVERGE" in fit.summary()
    assert np.isnan(list(fit.std_errors.values())).all()


def test_zeros_are_not_blamed_when_sigma_is_fixed():
    assert isjax.fit(with_zeros(0.3), fixed={"sigma": 0.2}).notes == ()


def test_a_parameter_without_effect_is_named():
    fit = isjax.fit(MODEL, fixed={"sigma": 0})
    assert fit.converged
    assert "do not identify phi" in fit.notes[0]
    assert fit.params["c"] == pytest.approx(np.log((Y**2).mean()), abs=1e-3)


def test_constant_volatility_ends_on_the_boundary():
    y = np.random.default_rng(0).choice([-1.0, 1.0], MEDIUM)
    fit = isjax.fit(models.sv(y))
    assert fit.converged
    assert any(note.startswith("sigma ended on the boundary") for note in fit.notes)
    assert np.isnan(fit.std_errors["sigma"])
    assert fit.std_errors["c"] == pytest.approx(np.sqrt(2 / MEDIUM), rel=0.01)


def test_a_start_on_a_bound_that_the_model_admits_still_reaches_the_maximum(fit):
    assert isjax.fit(MODEL, start={"sigma": 0}).loglik == pytest.approx(fit.loglik, abs=1e-4)


@pytest.mark.slow
def test_draws_are_raised_for_rough_volatility_or_a_note_says_they_should_be():
    model = models.sv(simulate_returns({"c": 0, "phi": 0.8, "sigma": 0.7}, MEDIUM))
    fit = isjax.fit(model, method=BY_DRAWS)
    assert fit.draws > 128
    assert (fit.table()["mc_error"] <= 0.05 * fit.table()["std_error"]).all()
    assert "Raise max_draws" in isjax.fit(model, method=BY_DRAWS, max_draws=128).notes[0]


def test_the_plot_draws_the_volatility_on_the_dates(fit):
    ax = fit.plot(Figure().subplots())
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), Y.index)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), fit.smoothed()["mean"])


def test_the_plot_counts_periods_where_there_are_no_dates(fit):
    undated = replace(fit, model=models.sv(Y.to_numpy()))
    assert undated.plot(Figure().subplots()).get_xlabel() == "period"


@pytest.mark.parametrize(
    ("index", "extent"),
    [
        (pd.date_range("1871", periods=3, freq="YS"), ", 1871 to 1873"),
        (pd.date_range("1871", periods=3, freq="MS", tz="UTC"), ", 1871-01 to 1871-03"),
        (pd.date_range("1871", periods=3), ", 1871-01-01 to 1871-01-03"),
        (pd.Index([1871, 1872, 1873], name="year"), ", 1871 to 1873"),
        (pd.RangeIndex(3), ""),
    ],
)
def test_the_summary_gives_dates_as_plainly_as_the_data_do(fit, index, extent):
    dated = replace(fit, model=models.sv(Y[:3].set_axis(index)))
    assert dated.summary().splitlines()[1] == f"3 observations{extent}"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"method": isjax.ParticleEIS()}, "smooth"),
        (MODEL, {"fixed": {"rho": 0}}, "names 'rho'"),
        (MODEL, {"fixed": {"sigma": -1}}, "sigma must be"),
        (MODEL, {"start": {"phi": 1}}, "phi"),
        (MODEL, {"fixed": {"c": 0}, "start": {"c": 1}}, "both"),
        (MODEL, {"fixed": {"c": -2000, "sigma": 0}}, "cannot be evaluated"),
        (MODEL, {"max_draws": 16}, "at least 128"),
        (jax.vmap(models.sv)(np.stack([Y, Y])), {}, "batch of series"),
        (MODEL, {"seed": -1}, "seed"),
        (models.sv(Y, factors=2), {"fixed": {"phi": [0.5, 0.9]}}, "must be above"),
        (models.sv(np.zeros(30)), {}, "do not vary"),
        (models.sv([0.1, -0.3]), {}, "more than 2 observations"),
    ],
)
def test_mistakes_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        isjax.fit(model, **options)
