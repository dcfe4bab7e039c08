"""Real series against values from grid filters and long simulations outside this project."""

import numpy as np
import pytest

import isjax
from isjax import models
from tests.oracles.reference import table
from tests.oracles.series import SignalGrid
from tests.support import KEY, assert_unbiased, logliks_of, repeated

CASES = {
    "poisson_ar1": ("count ~ ar(1)", "poisson", {"intercept": -1.4, "phi": 0.8, "sigma": 0.4243}),
    "nile": ("flow ~ level()", "t", {"scale": 90.0, "nu": 3.0, "sigma": 35.0}),
    "van_drivers": (
        "VanKilled ~ law + level() + seasonal(12)",
        "poisson",
        {"law": -0.278, "sigma": 0.0245},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "exact", "resolution"),
    [
        ("poisson_ar1", -3548.18733, 0.05),
        ("nile", -634.408666, 0.02),
        ("van_drivers", -487.872723, 0.002),
    ],
)
def test_estimates_agree_within_their_own_errors(name, exact, resolution):
    formula, family, params = CASES[name]
    model = models.structural(formula, table(name), family)
    logliks, runs = logliks_of(model, params, None, 100), repeated(model, params, None, 8)
    assert_unbiased(logliks, exact, resolution)
    # A run with a rare, large weight rightly states a larger error than the others.
    assert 0.6 < np.median(runs.std_error) / np.sqrt(((logliks - exact) ** 2).mean()) < 1.6


def test_the_gaussian_nile_is_exact():
    model = models.structural("flow ~ level()", table("nile"))
    value = isjax.loglik(model, {"scale": 122.88, "sigma": 38.33}, KEY)
    assert value == pytest.approx(-632.545625, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "family", "maximum"),
    [("discoveries", "poisson", -203.965504), ("boat_race", "bernoulli", -98.9163873)],
)
def test_fits_reach_the_exact_maximum(name, family, maximum):
    data = table(name)
    fit = isjax.fit(models.structural(f"{data.columns[1]} ~ ar(1)", data, family, time="year"))
    assert (fit.converged, fit.notes) == (True, ())
    assert abs(fit.loglik - maximum) < 0.05
    reached = SignalGrid(family, fit.params, data.iloc[:, 1].to_numpy(float)).loglik
    assert -1e-5 < maximum - reached < 0.01
