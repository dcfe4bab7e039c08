"""Users' own models, against a grid filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson
from scipy import optimize, stats

import isjax
from isjax import models
from isjax.likelihood.estimators import NOT_ACCURATE
from isjax.results.states.tables import StateTables
from tests.oracles.grid import Grid, LineGrid
from tests.oracles.simulate import simulate_returns
from tests.support import (
    KEY,
    SHORT,
    assert_calibrated,
    assert_matches,
    assert_unbiased,
    differences,
    many,
)

GROWTH = {"rate": 0.6, "theta": 1.5, "sigma": 0.15}
CAPACITY = np.log(30)


def first_population(params):
    return 2.0, 0.5


def growth(params, x, row, exp=jnp.exp):
    """Theta-logistic, with more noise in a small population."""
    change = params["rate"] * (1 - exp(params["theta"] * (x - CAPACITY)))
    return x + change, params["sigma"] * (1 + 20 * exp(-x)) ** 0.5


def count(params, x, row):
    return poisson.logpmf(row["y"], jnp.exp(x))


def population(y, **options):
    bounds = dict.fromkeys(GROWTH, (0, None))
    functions = options.pop("functions", (first_population, growth, count))
    return models.nonlinear(*functions, {"y": y}, "y", start=GROWTH, bounds=bounds, **options)


def population_grid(params, y):
    return LineGrid(
        np.linspace(-0.5, 5, 301),
        first_population(params),
        lambda x, _: growth(params, x, {}, np.exp),
        lambda x, value: stats.poisson.logpmf(value, np.exp(x)),
        y,
    )


def simulated_counts():
    rng, x, y = np.random.default_rng(0), 1.5, []
    for _ in range(SHORT):
        y.append(rng.poisson(np.exp(x)))
        x = rng.normal(*growth(GROWTH, x, {}, np.exp))
    return np.where(np.arange(SHORT) == 7, np.nan, y)


COUNTS = simulated_counts()
SLOW = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "resolution"),
    [
        (isjax.ParticleEIS(), 0.03),
        pytest.param(isjax.EIS(), 0.06, marks=SLOW),
        pytest.param(isjax.SPDK(), 0.1, marks=SLOW),
        pytest.param(isjax.ParticleFilter(256, kind="second_order"), 0.1, marks=SLOW),
    ],
)
@pytest.mark.long
def test_theta_logistic_counts(method, resolution):
    exact = population_grid(GROWTH, COUNTS).loglik
    assert_calibrated(population(COUNTS), GROWTH, method, exact, resolution, count=100)


@pytest.mark.slow
def test_volatility_in_the_mean_with_leverage():
    params = {"c": 0.3, "phi": 0.8, "sigma": 0.5, "premium": 0.3}
    y = simulate_returns(params, 12) + 0.5

    def initial(p):
        return p["c"], 1.0

    def transition(p, h, row):
        return p["c"] + p["phi"] * (h - p["c"]) - 0.2 * row["y"], p["sigma"]

    def log_density(p, h, row):
        return norm.logpdf(row["y"], p["premium"] * jnp.exp(h), jnp.exp(h / 2))

    grid = LineGrid(
        np.linspace(-7, 6, 301),
        initial(params),
        lambda h, value: transition(params, h, {"y": value}),
        lambda h, value: stats.norm.logpdf(value, 0.3 * np.exp(h), np.exp(h / 2)),
        y,
    )
    model = models.nonlinear(initial, transition, log_density, {"y": y}, "y", start=params)
    logliks = many(model, params, isjax.NAIS(2), 20_000)
    assert_unbiased(logliks, grid.loglik, resolution=grid.loglik - logliks.mean())
    y[3] = np.nan
    with pytest.raises(ValueError, match="row 3, a series is missing, and transition needs it"):
        models.nonlinear(initial, transition, log_density, {"y": y}, "y", start=params)


def leveraged():
    """After a calm spell of like returns, the path without shocks falls until it overflows."""
    params = {"c": -1.0, "phi": 0.99, "sigma": 0.3, "rho": -0.6}
    y = np.append(np.random.default_rng(0).normal(0, 0.5, 15), np.full(35, 0.4))

    def initial(p):
        return p["c"], 1.0

    def transition(p, h, row, exp=jnp.exp):
        pushed = p["sigma"] * p["rho"] * row["y"] * exp(-h / 2)
        return p["c"] + p["phi"] * (h - p["c"]) + pushed, p["sigma"] * (1 - p["rho"] ** 2) ** 0.5

    model = models.nonlinear(
        initial,
        transition,
        lambda p, h, row: norm.logpdf(row["y"], 0, jnp.exp(h / 2)),
        {"y": y},
        "y",
        start=params,
        distribution=lambda p, h, row: stats.norm(0, np.exp(h / 2)),
    )
    grid = LineGrid(
        np.linspace(-10, 4, 351),
        initial(params),
        lambda h, value: transition(params, h, {"y": value}, np.exp),
        lambda h, value: stats.norm.logpdf(value, 0, np.exp(h / 2)),
        y,
    )
    return model, params, grid


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_forecast_where_the_path_without_shocks_overflows():
    model, params, grid = leveraged()
    assert not np.isfinite(jax.jit(lambda: model.system(params).guess)()).all()
    latent = StateTables(model, params, isjax.QuadratureEIS(), 0)
    forecast = latent.forecast(1, None, "volatility", 0.9, 4096).iloc[0]
    exact = grid.predicted[SHORT] @ np.exp(grid.signals / 2)
    assert abs(forecast["mean"] - exact) < 4 * forecast["mc_error"] < 0.05 * exact
    with pytest.raises(ValueError, match=r"sigma=nan.*states cannot be drawn"):
        latent._replace(params=params | {"sigma": np.nan}).forecast(1, None, "states", 0.9, 4096)


def test_simulated_states_that_overflow_are_named():
    model = population([1, 2, 3], distribution=lambda p, x, row: stats.poisson(np.exp(x)))
    process, rng = model.process(GROWTH), np.random.default_rng(0)
    with pytest.raises(ValueError, match="not finite on 1 of 2 simulated paths"):
        process.simulate(rng, np.array([[1, np.nan]]), 2)
    with pytest.raises(ValueError, match="no valid law for simulated states from 1 to 99"):
        process.simulate(rng, np.array([[1, 99.0]]), 2)


@SLOW
def test_a_vector_state_gives_the_bundled_model():
    params = {"c": 0.3, "phi": np.array([0.8, 0.3]), "sigma": np.array([0.4, 0.5])}
    y = simulate_returns(params, SHORT)
    model = models.nonlinear(
        lambda p: (jnp.zeros(2), p["sigma"] / jnp.sqrt(1 - p["phi"] ** 2)),
        lambda p, x, row: (p["phi"] * x, p["sigma"]),
        lambda p, x, row: norm.logpdf(row["y"], 0, jnp.exp((p["c"] + x.sum()) / 2)),
        {"y": y},
        "y",
        start=params,
    )
    assert_calibrated(model, params, None, Grid(params, 61).loglik(y), 0.03)


@SLOW
@pytest.mark.unoptimised
def test_the_gradient_is_that_of_the_value():
    model, method = population(COUNTS), isjax.QuadratureEIS(16)
    run = jax.jit(jax.value_and_grad(lambda own: isjax.loglik(model, own, KEY, method)))
    for name, slope in differences(lambda own: run(own)[0], GROWTH, 1e-5).items():
        assert run(GROWTH)[1][name] == pytest.approx(float(slope), rel=1e-4, abs=1e-4)


@SLOW
def test_a_fit_its_states_and_its_forecast():
    model = population(COUNTS, distribution=lambda p, x, row: stats.poisson(np.exp(x)))
    fit = isjax.fit(model, fixed={"theta": 1.5, "sigma": 0.15})
    best = optimize.minimize_scalar(
        lambda rate: -population_grid(GROWTH | {"rate": rate}, COUNTS).loglik, bounds=(0.1, 1.5)
    )
    assert abs(fit.params["rate"] - best.x) < 0.1 * fit.std_errors["rate"]
    grid = population_grid(fit.params, COUNTS)
    assert_matches(fit.smoothed("signal"), grid, grid.smoothed(), 0.05)
    assert_matches(fit.filtered("signal"), grid, np.array(grid.filtered), 0.05)
    densities = fit.log_densities()
    errors = (densities["log_density"] - grid.log_densities) / densities["mc_error"]
    assert (errors.count(), 0.6 < errors.std() < 1.5) == (SHORT - 1, True)
    later = population_grid(fit.params, np.append(COUNTS, [np.nan] * 2)).predicted[SHORT:]
    forecast = fit.forecast(3)
    assert (abs(forecast["mean"] - later @ np.exp(grid.signals)) < 4 * forecast["mc_error"]).all()


@pytest.mark.parametrize(
    ("place", "function", "words"),
    [
        (0, lambda p: 2.0, "initial must return a pair"),
        (0, lambda p: (jnp.zeros((2, 2)), 1.0), "number or a vector"),
        (1, lambda p, x, row: (jnp.stack([x, x]), 1.0), "mean of transition"),
        (1, lambda p, x, row: (x, jnp.ones(2)), "scale of transition"),
        (1, lambda p, x, row: (x + row["rain"], 1.0), "'rain'.*inputs"),
        (2, lambda p, x, row: jnp.stack([x, x]), "one number"),
    ],
)
def test_a_faulty_function_is_named(place, function, words):
    functions = [first_population, growth, count]
    functions[place] = function
    with pytest.raises(ValueError, match=words):
        population(COUNTS, functions=functions)


@pytest.mark.parametrize(
    ("method", "other"), [(isjax.NAIS(), "QuadratureEIS"), (isjax.MEIS(), "EIS")]
)
def test_a_method_for_linear_states_names_another(method, other):
    with pytest.raises(ValueError, match=f"Use {other}"):
        isjax.loglik(population(COUNTS), GROWTH, KEY, method)


@pytest.mark.parametrize(
    ("mean", "is_linear"),
    [
        (lambda x, p, y: p * x + 1, True),
        (lambda x, p, y: jnp.where(y > 0, p, 0.5) * (x - 2) / 3 + jnp.maximum(y, 0), True),
        (lambda x, p, y: x + p * jnp.where(x > 0, -1.0, 1.0), False),
        (lambda x, p, y: x + p * (x > 0), False),
        (lambda x, p, y: x - jnp.sign(x), False),
        (lambda x, p, y: jnp.floor(x), False),
        (lambda x, p, y: x + x.astype(int), False),
    ],
)
def test_a_mean_with_a_jump_is_not_linear(mean, is_linear):
    def transition(params, x, row):
        return mean(x, params["rate"], row["y"]), 0.1

    model = population([1, 2, 3], functions=(first_population, transition, count), states="size")
    assert (model.equations.has_linear_mean, model.states) == (is_linear, ("size",))


def test_a_transition_that_reads_the_series_needs_its_law_beyond_one_step():
    def transition(params, x, row):
        return x + row["y"], 0.0

    model = population([1, 2, 3], functions=(first_population, transition, count))
    process, rng = model.process(GROWTH), np.random.default_rng(0)
    assert process.simulate(rng, np.ones((1, 2)), 2)[0].tolist() == [[[1, 1]]]
    with pytest.raises(ValueError, match="reads the series"):
        process.simulate(rng, np.ones((1, 2)), 1)


@pytest.mark.slow
@pytest.mark.long
def test_a_state_that_switches_between_two_levels_is_fitted_by_draws():
    rng, x = np.random.default_rng(1), np.zeros(100)
    for t in range(1, 100):
        x[t] = 1.5 * np.tanh(x[t - 1]) + 0.5 * rng.normal()
    y, states = x + 0.8 * rng.normal(size=100), np.linspace(-6, 6, 161)

    def exact(values):
        pull, shock, noise = values
        moves = stats.norm.pdf(states[None], pull * np.tanh(states)[:, None], shock) * 0.075
        mass, total = stats.norm.pdf(states) * 0.075, 0.0
        for density in stats.norm.pdf(y[:, None], states, noise):
            total += np.log(mass @ density)
            mass = mass * density / (mass @ density) @ moves
        return total

    model = models.nonlinear(
        lambda p: (0.0, 1.0),
        lambda p, x, row: (p["pull"] * jnp.tanh(x), p["shock"]),
        lambda p, x, row: jax.scipy.stats.norm.logpdf(row["y"], x, p["noise"]),
        {"y": y},
        "y",
        start={"pull": 1.2, "shock": 0.5, "noise": 1.0},
        bounds={"shock": (0, None), "noise": (0, None)},
    )
    fit = isjax.fit(model)
    estimates = fit.table()["estimate"].to_numpy()
    best = optimize.minimize(lambda values: -exact(values), estimates, bounds=[(0.1, None)] * 3)
    assert fit.notes == (NOT_ACCURATE,)
    assert exact(estimates) > -best.fun - 0.05


@pytest.mark.parametrize("function", [np.exp, lambda x: x if x > 0 else -x])
def test_a_function_that_jax_cannot_trace_gets_advice(function):
    with pytest.raises(TypeError, match=r"jnp\.where"):
        models.family(lambda y, signal, params: y * function(signal))
    with pytest.raises(TypeError, match=r"jnp\.where"):
        models.nonlinear(
            lambda params: (0.0, 1.0),
            lambda params, x, row: (function(x), 1.0),
            lambda params, x, row: -((row["y"] - x) ** 2),
            {"y": [0.0, 1.0]},
            "y",
            start={"a": 1.0},
        )
