"""Gaussian structural models against statsmodels and the dense joint normal law."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import linalg, stats
from statsmodels.tsa.api import SARIMAX, UnobservedComponents

import isjax
from isjax import models
from tests.support import KEY

pytestmark = pytest.mark.unoptimised

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1969-01", periods=192, freq="MS")
DATA = pd.DataFrame({"x": RNG.normal(size=192), "law": 1.0 * (np.arange(192) >= 169)}, MONTHS)
DATA["y"] = 0.4 * RNG.normal(size=192).cumsum() + RNG.normal(size=192) - 3 * DATA["law"]
DATA.loc[MONTHS[[3, 10, 11]], "y"] = np.nan
EXACT = {"endog": DATA["y"], "use_exact_diffuse": True}
FORMULA = "y ~ law + level()"


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "params", "peer", "their_params", "diffuse"),
    [
        (
            "x + trend() + seasonal(4, stochastic=True) + ar(2)",
            {"x": 0.3, "scale": 0.9, "sigma_level": 0.5, "sigma_slope": 0.1}
            | {"sigma_seasonal": 0.2, "sigma_ar": 0.4, "phi": [0.5, 0.2]},
            UnobservedComponents(
                level="lltrend", seasonal=4, autoregressive=2, exog=DATA["x"], **EXACT
            ),
            [0.81, 0.25, 0.01, 0.04, 0.16, 0.5, 0.2, 0.3],
            5,
        ),
        (
            "level() + seasonal(3.5, harmonics=1, stochastic=True) + cycle(9, damped=False)",
            {"scale": 0.9, "sigma_level": 0.5, "sigma_seasonal": 0.2, "sigma_cycle": 0.3},
            UnobservedComponents(
                level="llevel",
                freq_seasonal=[{"period": 3.5, "harmonics": 1}],
                cycle=True,
                stochastic_cycle=True,
                **EXACT,
            ),
            [0.81, 0.25, 0.04, 0.09, 2 * np.pi / 9],
            5,
        ),
        (
            "0 + varying(x) + arma(2, 2)",
            {"scale": 0.0, "sigma_x": 0.1, "sigma_arma": 1.5}
            | {"phi": [0.5, 0.3], "theta": [0.4, -0.2]},
            SARIMAX(
                exog=DATA["x"],
                order=(2, 0, 2),
                time_varying_regression=True,
                mle_regression=False,
                **EXACT,
            ),
            [0.5, 0.3, 0.4, -0.2, 0.01, 2.25],
            1,
        ),
    ],
    ids=["trend", "rotations", "arma"],
)
def test_the_likelihood_is_statsmodels_and_takes_no_draws(
    terms, params, peer, their_params, diffuse
):
    model = models.structural(f"y ~ {terms}", DATA)
    result = isjax.estimate(model, params, KEY)
    close(result.loglik, peer.loglike(their_params) + diffuse * np.log(2 * np.pi) / 2)
    assert result[1:4] == (0, np.inf, isjax.Status.OK)
    assert isjax.estimate(model, params, jax.random.key(1))[:4] == result[:4]


@pytest.mark.parametrize("gaps", ["in turn", "first rows", "a whole series"])
def test_shared_and_correlated_terms_have_their_dense_law(gaps):
    y = np.random.default_rng(1).normal(size=(12, 2))
    y[{"in turn": (range(12), [0, 1] * 6), "first rows": slice(5)}.get(gaps, (..., 1))] = np.nan
    formula = "a + b ~ 0 + cycle(shared=True) + ar(1, correlated=True)"
    params = {"period": 5.0, "damping": 0.9, "sigma_cycle": 0.5, "loading_b": -2.0, "rho": 0.6}
    params |= {"phi_a": 0.7, "phi_b": -0.4, "sigma_ar_a": 0.3, "sigma_ar_b": 0.8}
    model = models.structural(formula, {"a": y[:, 0], "b": y[:, 1]})
    value = isjax.loglik(model, params | {"scale_a": 0.5, "scale_b": 1.0}, KEY)

    lags = np.arange(12)
    cycle = linalg.toeplitz(0.25 / (1 - 0.81) * 0.9**lags * np.cos(2 * np.pi * lags / 5))
    phi, shocks = [0.7, -0.4], np.outer([0.3, 0.8], [0.3, 0.8]) * [[1, 0.6], [0.6, 1]]
    blocks = [
        [shocks[i, j] / (1 - a * b) * linalg.toeplitz(a**lags, b**lags) for j, b in enumerate(phi)]
        for i, a in enumerate(phi)
    ]
    covariance = np.block(blocks) + np.kron([[1, -2], [-2, 4]], cycle)
    covariance += np.kron(np.diag([0.25, 1]), np.eye(12))
    seen = ~np.isnan(y.T.ravel())
    close(value, stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(y.T.ravel()[seen]))


@pytest.fixture(scope="module")
def fit():
    return isjax.fit(models.structural(FORMULA, DATA))


def peer_at(params):
    vector = [params["scale"] ** 2, params["sigma"] ** 2, params["law"]]
    return UnobservedComponents(level="llevel", exog=DATA["law"], **EXACT).smooth(vector)


def test_the_maximum_is_statsmodels(fit):
    peer = peer_at(fit.params)
    assert (fit.converged, fit.notes, fit.draws, fit.loglik_mc_error) == (True, (), 0, 0)
    close(fit.loglik, peer.llf + np.log(2 * np.pi) / 2)
    covariance = np.asarray(peer.cov_params_approx)
    newton_step = covariance @ peer.model.score(peer.params)
    assert (abs(newton_step) < 0.01 * np.sqrt(np.diag(covariance))).all()
    assert fit.std_errors["law"] == pytest.approx(np.sqrt(covariance[2, 2]), rel=0.01)


def test_states_forecasts_and_residuals_are_statsmodels(fit):
    peer, future = peer_at(fit.params), {"law": [1.0, 1.0, 0.0]}
    for kind in "smoothed", "filtered":
        level = getattr(fit, kind)("states")["level"]
        assert level.index.equals(MONTHS)
        close(level["mean"], peer.level[kind])
        close(level["sd"] ** 2, peer.level[f"{kind}_cov"])
    parts = fit.smoothed("components").xs("mean", axis=1, level=1)
    close(parts.sum(axis=1), fit.smoothed()["mean"])

    ours, theirs = fit.forecast(future=future), peer.get_forecast(3, exog=future["law"])
    assert ours.index.equals(theirs.row_labels)
    close(ours[["lower", "upper"]], theirs.conf_int(alpha=0.1))

    # They exist long before the dummy starts.
    residuals = fit.residuals()["normal"]
    assert np.flatnonzero(residuals.isna()).tolist() == [0, 3, 10, 11]
    close(residuals.dropna(), peer.standardized_forecasts_error[0, residuals.notna()])


def test_a_function_of_the_states_is_drawn_jointly(fit):
    peer = peer_at(fit.params)
    change = fit.smoothed(lambda states: states["level"][101] - states["level"][100]).iloc[0]
    sd = np.sqrt(peer.smoothed_state_disturbance_cov[0, 0, 100])
    assert abs(change["mean"] - peer.smoothed_state_disturbance[0, 100]) < 4 * sd / 2048**0.5
    assert change["sd"] == pytest.approx(sd, rel=4 / 4096**0.5)


def test_an_empty_dummy_is_named():
    with pytest.warns(UserWarning, match="do not identify the coefficient of law"):
        model = models.structural(FORMULA, DATA.assign(law=0.0))
    fit = isjax.fit(model)
    assert fit.notes == (
        "The data do not identify law here, so it has no standard error, and the other errors "
        "take it as known.",
    )
    assert np.isnan(fit.std_errors["law"])
    with pytest.raises(ValueError, match="do not identify the initial value of law"):
        models.structural("y ~ level() + varying(law)", DATA.assign(law=0.0))


def test_other_units_give_the_same_fit(fit):
    data = DATA.assign(y=1e6 * DATA["y"] + 1e9, law=1e-4 * DATA["law"])
    other = isjax.fit(models.structural(FORMULA, data))
    for name, factor in {"law": 1e10, "sigma": 1e6, "scale": 1e6}.items():
        assert abs(other.params[name] / factor - fit.params[name]) < 0.02 * fit.std_errors[name]


def test_rows_are_read_by_their_dates(fit):
    def loglik(data):
        return isjax.loglik(models.structural(FORMULA, data), fit.params, KEY)

    with pytest.warns(UserWarning, match="1969-04"):
        close(loglik(DATA.drop(MONTHS[3])), fit.loglik)
    with pytest.warns(UserWarning, match="(?i)sort|revers"):
        close(loglik(DATA[::-1]), fit.loglik)
    trading_days = pd.bdate_range("2024-01-02", periods=194).delete([9, 34])
    close(loglik(DATA.set_axis(trading_days)), fit.loglik)
    with pytest.raises(ValueError, match="1969-03"):
        loglik(DATA.set_axis(MONTHS.insert(2, MONTHS[2])[:-1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(3), "law"),
        (lambda fit: fit.forecast(future={"law": [1, np.nan]}), "law is missing in row 1985-02"),
        (lambda fit: fit.forecast(2, {"law": [1]}), "steps"),
        (lambda fit: fit.smoothed("level"), "of must be"),
        (lambda fit: fit.smoothed(level=90), "level must be between 0 and 1"),
        (lambda fit: fit.smoothed(lambda states: 1.0), "draws on its last axis"),
        (lambda fit: fit.filtered(lambda states: states["level"][0]), "a row for each period"),
        (lambda fit: fit.simulate(0), "draws must be"),
    ],
)
def test_a_bad_request_is_named(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def trend_loglik(y, level, slope, scale):
    """With a diffuse start it is the density of the second differences, which are MA(2)."""
    lags = np.zeros(len(y) - 2)
    lags[:3] = slope**2 + 2 * level**2 + 6 * scale**2, -(level**2) - 4 * scale**2, scale**2
    return stats.multivariate_normal(cov=linalg.toeplitz(lags)).logpdf(np.diff(y, 2))


@pytest.mark.parametrize("variance", [None, 1e24])
def test_a_wide_start_is_exact_for_series_of_very_different_units(variance):
    units, sds = {"a": 1e6, "b": 1e-4}, {"sigma_level": 0.5, "sigma_slope": 0.05, "scale": 1.0}
    rng = np.random.default_rng(2)
    data = {name: unit * rng.normal(size=30).cumsum() for name, unit in units.items()}
    start = f"initial_variance={variance}" if variance else ""
    model = models.structural(f"a + b ~ trend({start})", data)
    params = {f"{k}_{name}": sd * unit for k, sd in sds.items() for name, unit in units.items()}
    exact = sum(
        trend_loglik(data[k], *unit * np.array([*sds.values()])) for k, unit in units.items()
    )
    exact -= 2 * np.log(2 * np.pi * variance) if variance else 0
    close(isjax.loglik(model, params, KEY), exact)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_correlations_are_shown_and_given_by_their_series():
    names, y = ["n", "e", "s", "w"], np.random.default_rng(3).normal(size=(12, 4))
    model = models.structural(
        "n + e + s + w ~ 0 + noise(correlated=True)", pd.DataFrame(y, None, names)
    )
    fixed = {f"{k}_{name}": 1.0 for k in ("sigma", "scale") for name in names}
    fixed |= {"rho[0]": 0.1, "rho[n,s]": 0.2, "rho[e,s]": 0.3, "rho[n,w]": -0.1}
    fit = isjax.fit(model, fixed=fixed | {"rho[e,w]": -0.2, "rho[5]": 0.4})
    pairs = np.array([[0, 0.1, 0.2, -0.1], [0, 0, 0.3, -0.2], [0, 0, 0, 0.4], [0, 0, 0, 0]])
    close(
        fit.loglik, stats.multivariate_normal(cov=2 * np.eye(4) + pairs + pairs.T).logpdf(y).sum()
    )
    assert ["rho[s,w]", "0.4", "fixed"] in [line.split() for line in fit.summary().splitlines()]
    assert fit.table()["estimate"]["rho[4]"] == -0.2
    with pytest.raises(ValueError, match=r"rho\[n,e\] twice: also as rho\[0\]"):
        isjax.fit(model, fixed=fixed | {"rho[n,e]": 0.1})
    priors = {"rho[e,w]": dist.Uniform(-0.5, 0.5), "rho[5]": dist.Uniform(0, 0.5)}
    assert "low=-0.5" in isjax.bayes.Target(model, priors, fixed=fixed).priors["rho[4]"]
