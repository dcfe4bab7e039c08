"""Quadrature of the mean weight, against grids and dense algebra."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isjax
from isjax import Hermite, Status, models
from isjax._numerics.hermite import polynomials, product_rule
from isjax.methods.hermite import NEGLIGIBLE_ERROR
from tests.oracles import panel, reference
from tests.oracles.grid import Grid, LineGrid, PairGrid
from tests.oracles.series import SignalGrid, simulate_ar1
from tests.oracles.simulate import simulate_pair, simulate_returns
from tests.support import AR1, KEY, PLAIN, SHORT, counts, differences, model_for

pytestmark = pytest.mark.unoptimised

HEAVY = PLAIN | {"rho": -0.7, "nu": 4.0}
TWO = {"c": 0.1, "phi": [0.97, 0.6], "sigma": [0.15, 0.4], "rho": [-0.3, -0.6]}
# The oracles are good to this.
GRID_ERROR = 2e-6


def assert_within_its_error(model, params, exact, largest, method=Hermite()):  # noqa: B008
    result = isjax.estimate(model, params, KEY, method)
    assert result.status == Status.OK
    assert abs(result.loglik - exact) <= result.std_error + GRID_ERROR
    assert result.std_error < largest
    assert "numerical error" in result.verdict


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_means_of_the_polynomials_are_those_of_a_fine_rule(size):
    rng, rule, fine = np.random.default_rng(size), product_rule(size, 5, 4), product_rule(size, 6)
    mean, root = rng.normal(size=(size, 1)), rng.normal(size=(size, size))
    table = jax.jit(polynomials, static_argnums=0)
    terms, identity = len(rule.basis), np.eye(size)[..., None]
    assert table(terms, rule.points, -identity) == pytest.approx(rule.basis)
    values = table(terms, mean + root @ fine.points, -identity)
    means = table(terms, mean, (root @ root.T)[..., None] - identity)[:, 0]
    assert means == pytest.approx(values @ np.exp(fine.log_weights))


@given(st.floats(-0.9, 0.98), st.floats(0.2, 3), st.floats(-3, 1), st.integers(0, 100))
def test_the_true_error_is_within_the_stated_one_or_the_method_says_so(phi, sd, intercept, seed):
    params = {"intercept": intercept, "phi": phi, "sigma": sd * np.sqrt(1 - phi**2)}
    y = np.minimum(simulate_ar1("poisson", params, SHORT, seed), 30)
    y[[0, 7, 8, -1]] = np.nan
    result = isjax.estimate(counts(y), params, KEY, Hermite(16))
    gap = abs(result.loglik - SignalGrid("poisson", params, y, points=501).loglik)
    assert result.status == Status.INACCURATE_QUADRATURE or gap <= result.std_error + GRID_ERROR


@pytest.mark.parametrize("gaps", [[], [0, 10, 11, 30, SHORT - 1]])
def test_leverage_with_t_errors(gaps):
    y = simulate_returns(HEAVY, SHORT)
    y[gaps] = np.nan
    assert_within_its_error(model_for(y, HEAVY), HEAVY, Grid(HEAVY).loglik(y), 1e-3)


@pytest.mark.slow
def test_two_factors():
    y = simulate_returns(TWO, SHORT)
    assert_within_its_error(model_for(y, TWO), TWO, Grid(TWO, 101).loglik(y), 1e-3)


@pytest.mark.slow
def test_three_states():
    params = {"c": [0.3, -0.2, 0.8], "phi": [0.8, 0.7, 0.6], "sigma": [0.3, 0.4, 0.3]}
    y = simulate_pair(params, SHORT)
    assert_within_its_error(
        models.bivariate_sv(y), params, PairGrid(params, y).loglik, NEGLIGIBLE_ERROR
    )


@pytest.mark.slow
def test_a_diffuse_level_under_t_noise():
    params = {"scale": 1.0, "nu": 4.0, "sigma": 0.4}
    y = 0.4 * np.random.default_rng(0).normal(size=SHORT).cumsum()
    y += np.random.default_rng(1).standard_t(4, SHORT)
    exact = SignalGrid("t", params, y, np.linspace(-25, 25, 801)).loglik
    assert_within_its_error(models.structural("y ~ level()", {"y": y}, "t"), params, exact, 1e-3)


@pytest.mark.slow
def test_a_scale_that_moves_with_the_state():
    def moves(x, library):
        return 0.8 * x + 0.3 * library.sin(x), 0.4 * library.sqrt(1 + 0.3 * x**2)

    y = simulate_ar1("poisson", AR1, SHORT)
    model = models.nonlinear(
        lambda p: (p["start"], 1.0),
        lambda p, x, row: moves(x, jnp),
        lambda p, x, row: row["y"] * x - jnp.exp(x),
        {"y": y},
        "y",
        start={"start": 0.0},
    )
    points = np.linspace(-12, 8, 801)
    grid = LineGrid(points, (0, 1), lambda x, _: moves(x, np), lambda x, v: v * x - np.exp(x), y)
    assert_within_its_error(model, {"start": 0.0}, grid.loglik, 1e-3)


@pytest.mark.parametrize("sd", [[2.5], pytest.param([1.5, 0.7], marks=pytest.mark.slow)])
def test_units(sd):
    params = {"intercept": -0.5, "x": 0.4, "sd": np.array(sd)} | (
        {"corr": [-0.4]} if sd[1:] else {}
    )
    data = panel.simulate_groups("bernoulli", [1, 2, 3, 9] * 3, params)
    model = models.glmm(f"y ~ x + ({'x' if sd[1:] else 1} | g)", data, "bernoulli")
    exact = panel.mixed_model("bernoulli", data, params, panel.Grid(len(sd), 141))[0].sum()
    assert_within_its_error(model, params, exact, 1e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_derivatives_are_the_exact_likelihood_s_and_the_key_is_ignored():
    y = simulate_returns(PLAIN, SHORT)
    model = model_for(y, PLAIN)

    def function(params, key):
        return isjax.loglik(model, params, key, Hermite())

    def score(params):
        return differences(lambda own: Grid(own, 151).loglik(y), params)

    both = jax.jit(
        jax.vmap(lambda key: (jax.grad(function)(PLAIN, key), jax.hessian(function)(PLAIN, key)))
    )
    gradients, hessians = both(jax.random.split(KEY))
    for name, row in differences(score, PLAIN, 1e-4).items():
        assert (
            gradients[name][0] == gradients[name][1] == pytest.approx(score(PLAIN)[name], abs=1e-4)
        )
        assert {k: v[0] for k, v in hessians[name].items()} == pytest.approx(
            row, rel=1e-3, abs=1e-3
        )


@pytest.mark.slow
def test_a_state_without_noise_keeps_its_derivative():
    """The first state is a line with an unknown slope, which the formula has as a regressor."""
    y = simulate_ar1("poisson", AR1, SHORT)

    def matrices(p, columns):
        return {
            "transition": jnp.diag(jnp.array([1.0, 0.8])),
            "loading": jnp.array([[0.0], [0.4]]),
            "design": jnp.ones((1, 2)),
            "drift": jnp.array([p["t"], 0.0]),
            "initial_covariance": jnp.diag(jnp.array([0.0, 0.4**2 / (1 - 0.8**2)])),
        }

    by_state = models.state_space(matrices, {"y": y}, "y", "poisson", start={"t": 0.01})
    by_column = models.structural("y ~ 0 + t + ar(1)", {"y": y, "t": range(SHORT)}, "poisson")
    slope = jax.value_and_grad(lambda t, m, rest: isjax.loglik(m, {"t": t} | rest, KEY, Hermite()))
    expected = slope(0.01, by_column, {"phi": 0.8, "sigma": 0.4})
    assert np.array(slope(0.01, by_state, {})) == pytest.approx(np.array(expected), rel=1e-5)


@pytest.mark.slow
def test_the_order_rises_until_the_error_is_negligible():
    params = PLAIN | {"phi": 0.7, "sigma": 1.6}
    y = simulate_returns(params, SHORT)
    model = model_for(y, params)
    assert isjax.estimate(model, params, KEY, Hermite(16)).std_error > NEGLIGIBLE_ERROR
    assert_within_its_error(model, params, Grid(params, 501).loglik(y), NEGLIGIBLE_ERROR)
    fit = isjax.fit(model, fixed=params)
    assert (fit.nodes > 16, fit.draws, fit.notes) == (True, 0, ())
    assert abs(fit.loglik - Grid(params, 501).loglik(y)) < fit.loglik_mc_error + GRID_ERROR < 2e-3


@pytest.mark.slow
def test_t_state_shocks_fall_back_on_draws():
    params = PLAIN | {"nu_state": 8.0}
    model = model_for(simulate_returns(params, SHORT), params)
    with pytest.raises(ValueError, match="needs normal state shocks"):
        isjax.loglik(model, params, KEY, Hermite())
    with pytest.warns(UserWarning, match="draws took its place"):
        assert "Monte Carlo" in isjax.estimate(model, params, KEY, Hermite()).verdict
    fit = isjax.fit(model, fixed=params, method=Hermite())
    assert fit.nodes == 0
    assert any("draws took its place" in note for note in fit.notes)


@pytest.mark.slow
def test_a_state_with_two_modes_falls_back_on_draws():
    """Only the square of the state is seen."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=SHORT) ** 2 + 0.3 * rng.normal(size=SHORT)
    model = models.nonlinear(
        lambda p: (0.1, 1.0),
        lambda p, x, row: (0.1 + p["phi"] * x, 1.0),
        lambda p, x, row: jax.scipy.stats.norm.logpdf(row["y"], x**2, 0.3),
        {"y": y},
        "y",
        start={"phi": 0.2},
    )
    fit = isjax.fit(model, fixed={"phi": 0.2})
    assert fit.nodes == 0
    assert any("draws took its place" in note for note in fit.notes)


def test_too_many_states_and_too_few_nodes_are_refused():
    model = counts(np.arange(SHORT) % 3, "seasonal(5)")
    for call in (
        lambda: isjax.loglik(model, {"intercept": 0.0}, KEY, Hermite()),
        lambda: isjax.fit(model, method=Hermite()),
    ):
        with pytest.raises(ValueError, match="up to 3 states, and this model has 4"):
            call()
    with pytest.raises(ValueError, match="nodes must be a whole number of at least 3"):
        Hermite(2)


@pytest.mark.slow
@pytest.mark.parametrize("name", reference.CASES)
def test_real_returns(name):
    read, params, exact = reference.CASES[name]
    value = isjax.loglik(model_for(read(), params), params, KEY, Hermite())
    assert value == pytest.approx(exact, abs=1e-4)


def test_standard_errors_are_those_of_the_last_order():
    rng, g = np.random.default_rng(3), np.repeat(range(50), 2)
    x = rng.normal(size=100)
    y = x + 4 * rng.normal(size=50)[g] > rng.logistic(size=100)
    model = models.glmm("y ~ x + (1 | g)", {"y": y, "x": x, "g": g}, "bernoulli")
    fit, fine = isjax.fit(model), isjax.fit(model, method=Hermite(150))
    assert fit.nodes > 16
    np.testing.assert_allclose(fit.table()["std_error"], fine.table()["std_error"], rtol=0.005)


def test_standard_errors_are_right_when_the_data_pin_each_effect():
    rng, g = np.random.default_rng(0), np.repeat(range(50), 2)
    effects, x = rng.normal(size=50), rng.normal(size=100)
    y = rng.poisson(1e8 * np.exp(effects[g] + 0.1 * x))
    fit = isjax.fit(models.glmm("y ~ x + (1 | g)", {"y": y, "x": x, "g": g}, "poisson"))
    errors = fit.std_errors["intercept"], fit.std_errors["sd"][0]
    np.testing.assert_allclose(errors, effects.std() / np.sqrt([50, 100]), rtol=0.005)


def test_standard_errors_are_right_when_the_data_pin_each_state():
    rng = np.random.default_rng(0)
    states = 0.3 * rng.normal(size=SHORT).cumsum()
    fit = isjax.fit(counts(rng.poisson(1e9 * np.exp(states)), "level()"))
    sigma = np.sqrt(np.mean(np.diff(states) ** 2))
    assert fit.std_errors["sigma"] == pytest.approx(sigma / np.sqrt(2 * (SHORT - 1)), rel=0.005)


def test_units_that_never_vary_are_named():
    g = np.repeat(range(50), 2)
    data = {"y": g % 2, "x": np.random.default_rng(0).normal(size=100), "g": g}
    with warnings.catch_warnings(action="ignore"):
        fit = isjax.fit(models.glmm("y ~ x + (1 | g)", data, "bernoulli"), method=Hermite(16))
    assert any("all failures or all successes" in note for note in fit.notes)
