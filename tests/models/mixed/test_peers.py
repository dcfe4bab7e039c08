"""Maxima of the further families and options, from quadrature outside this project and from R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import isjax
from isjax import models
from tests.oracles.reference import table

pytestmark = pytest.mark.slow

# Each has its data, its model, the estimates and the log-likelihood. R's are from glmmTMB 1.1.5,
# lme4 1.1.31 and MASS 7.3.58, where those are exact or take 25 nodes.
CASES = {
    "ordinal": (
        "wine",
        ("rating ~ temp + contact + (1 | judge)", "ordinal", {}),
        [3.061898, 1.833431, 1.134786, -1.623495, 1.512793, 4.227052, 6.086152],
        -81.53246,
    ),
    "polr": (
        "wine",
        ("rating ~ temp + contact", "ordinal", {"link": "cloglog"}),
        [1.6058, 0.8597, -1.7401, 0.2963, 1.7289, 2.5968],
        -86.63408,
    ),
    "glmer probit": (
        "ohio",
        ("resp ~ age + smoke + (1 | id)", "binomial", {"link": "probit"}),
        [-1.7518, -0.0997, 0.2182, 1.2201],
        -797.97151,
    ),
    "glmmTMB hurdle": (
        "stream_counts",
        (
            "count ~ mined",
            "truncated_negative_binomial",
            {"zero": "~ mined", "dispersion": "~ mined", "weights": "w"},
        ),
        [0.9247, -0.9153, -0.4887, 2.0243, -0.2220, 1.0292],
        -1325.87580,
    ),
    # glmmTMB's coefficients are those of the log variance.
    "glmmTMB weights": (
        "sleepstudy",
        ("reaction ~ days + (1 | subject)", "gaussian", {"dispersion": "~ days", "weights": "w"}),
        [249.9302, 10.6289, 6.1127 / 2, 0.1211 / 2, 33.2038],
        -1225.73085,
    ),
    "lmer weights": (
        "sleepstudy",
        ("reaction ~ days + (1 | subject)", "gaussian", {"dispersion": "~ offset(-log(w) / 2)"}),
        [249.3458, 10.7692, np.log(33.8844), 36.5035],
        -904.43598,
    ),
}


def fitted(name, formula, family, options):
    data = table(name).rename(columns=str.lower)
    data["w"] = 0.5 + data.get("days", np.arange(len(data))) % 3
    fit = isjax.fit(models.glmm(formula, data, family, **options))
    assert (fit.converged, fit.notes) == (True, ())
    return fit


def assert_near(fit, values, estimates):
    assert (abs(values - np.array(estimates)) < 0.01 * fit.table()["std_error"]).all()


@pytest.mark.unoptimised
@pytest.mark.parametrize("case", CASES)
def test_maxima(case):
    name, model, estimates, loglik = CASES[case]
    fit = fitted(name, *model)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert_near(fit, fit.table()["estimate"], estimates)
    if case == "glmmTMB hurdle":
        assert_allclose(fit.predict()["mean"][[0, 3]], [0.31630435, 2.29801987], rtol=1e-5)


@pytest.mark.unoptimised
def test_inflated_stream_counts():
    formula = "count ~ mined + spp + (1 | site)"
    fit = fitted("stream_counts", formula, "negative_binomial", {"zero": "~ mined"})
    species = [-0.540143, -0.415109, -1.461617, -0.168786, -0.715839, -2.089166]
    estimates = [1.379815, -1.560232, *species, -3.546184, 3.465419, 0.426705, 1.158633]
    # The reference has an error of 0.0017.
    assert fit.loglik == pytest.approx(-822.36604, abs=0.005)
    assert_near(fit, fit.table()["estimate"], estimates)


@pytest.mark.unoptimised
@pytest.mark.long
def test_the_laplace_approximation_is_glmmtmb_s():
    options = {"zero": "~ 1", "dispersion": "~ mined"}
    fit = fitted("stream_counts", "count ~ mined + (1 | site)", "nbinom1", options)
    *estimates, loglik = fit.laplace()["laplace"]
    assert loglik == pytest.approx(-859.57665, abs=1e-4)
    assert_near(fit, estimates, [0.8353, -2.1459, -2.5258, 1.0302, -0.7122, 0.4626])
