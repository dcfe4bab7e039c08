"""The forms for an accelerator: equal to the loops, and fit for the platform `cuda`."""

import chex
import jax
import numpy as np
import pytest

import isjax
from isjax import eis, kalman, models
from isjax._numerics.batches import Batched, Spread, sharded
from isjax._numerics.parallel import is_parallel
from isjax._numerics.threads import thread_pool
from isjax.latent.markov.forward import marginals
from isjax.latent.markov.mode import find_mode
from isjax.latent.markov.paths import Noise, Tilted, draw_paths
from tests.kalman import cases
from tests.oracles.linear import dense_posterior, random_system
from tests.oracles.reference import CASES
from tests.oracles.simulate import simulate_returns
from tests.support import KEY, PLAIN, counts, logliks_of, model_for

pytestmark = pytest.mark.unoptimised


@pytest.fixture
def switch(monkeypatch):
    def to(value):
        monkeypatch.setenv("ISJAX_PARALLEL", value)
        # The switch is read while tracing, so nothing that was traced before may be used.
        for function in (
            isjax.likelihood.evaluate._estimate,
            isjax.likelihood.evaluate.unchecked_loglik,
            kalman.filtering._filter,
            kalman.filtering.loglik_and_faults,
        ):
            function.clear_cache()

    yield to
    to("")


def test_the_backend_chooses_unless_the_user_does(switch):
    assert is_parallel() == (jax.default_backend() != "cpu")
    switch("yes")
    with pytest.raises(ValueError, match="0 or 1"):
        is_parallel()


def test_work_for_the_cpu_keeps_its_loops_beside_a_gpu(monkeypatch):
    cpu = jax.devices("cpu")[0]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    form = jax.jit(lambda: is_parallel())
    assert form()
    for device in cpu, "cpu":
        with jax.default_device(device), thread_pool() as pool:
            assert not form()
            assert not pool.submit(is_parallel).result()
    forms = Batched(lambda shared, row: row + is_parallel())
    assert not forms((), np.zeros(3), Spread(devices=[cpu])).any()
    with jax.default_device(cpu):
        assert not forms((), np.zeros(3)).any()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_recursion_and_the_sampler_give_the_dense_posterior(switch):
    switch("1")

    @jax.jit
    def run(system):
        sampler, _ = find_mode(system, 1e-10)
        noise = Noise.from_key(KEY, system, 6)
        return marginals(system, sampler), *draw_paths(Tilted(system, sampler), noise)

    for seed in range(5):
        system = random_system(seed, 3, 2, 2, linear=True)
        moments, log_weights, paths = run(system)
        loglik, means, covariances = dense_posterior(system)
        np.testing.assert_allclose(log_weights, loglik, atol=1e-8)
        chex.assert_trees_all_close(
            (*moments, paths.mean(-1)), (means, covariances, means), atol=1e-8
        )


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_kalman_filter_and_its_gradient_equal_the_loop(switch):
    y, results = RETURNS[:6].reshape(3, 2).copy(), []
    y[1, 0] = np.nan

    def run(noise):
        model = kalman.Model(
            transition=[[0.9, 1], [0, 0.5]],
            loading=[[0], [0.7]],
            design=[[1, 0], [0.3, 1]],
            noise_covariance=noise * np.array([[1, 0.4], [0.4, 2]]),
            drift=[0.1, -0.2],
            initial_covariance=np.eye(2),
            diffuse=[True, False],
        )
        filtered = kalman.filter(model, y)
        return filtered.loglik, filtered

    for value in "01":
        switch(value)
        both = jax.jit(jax.value_and_grad(run, has_aux=True))
        # With next to no noise, the state before determines a value, and the loop takes over.
        results.append(jax.tree.leaves([both(0.5), both(1e-12)[0]]))
    for looped, scanned in zip(*results, strict=True):
        np.testing.assert_allclose(scanned, looped, rtol=1e-7, atol=1e-8)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_likelihood_and_its_gradient_equal_the_loop(switch):
    model, results = counts([3, 0, np.nan, 7, 2], "level()"), []
    for value in "01":
        switch(value)
        run = jax.value_and_grad(lambda own: isjax.loglik(model, own, KEY, isjax.NAIS(8)))
        results.append(run({"sigma": 0.3}))
    chex.assert_trees_all_close(*results, rtol=1e-7)


def exported(function, *arguments):
    """Export refuses a host callback, and any library call that the platform lacks."""
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


RETURNS = simulate_returns(PLAIN, 8)
ROWS = {"y": [1, 0, 1, 1, 0, 0, 0, 1], "g": [1, 1, 1, 1, 2, 2, 2, 2], "x": RETURNS}
TASKS = ROWS | {"y": [1, 0] * 4, "task": [1, 1, 2, 2] * 2, "alt": [1, 2] * 4}
MODELS = {
    "sv": lambda: models.sv(RETURNS, 2, True, "t", "t"),
    "bivariate": lambda: models.bivariate_sv(RETURNS.reshape(4, 2)),
    "gaussian": lambda: models.structural("y ~ level()", {"y": RETURNS[:4]}),
    "glmm": lambda: models.glmm("y ~ x + (1 + x | g)", ROWS, "bernoulli"),
    "crossed": lambda: models.glmm("y ~ (1 | g) + (1 | alt)", TASKS, "bernoulli"),
    "logit": lambda: models.mixed_logit(
        TASKS, choice="y", person="g", task="task", alternative="alt", random=["x"]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_estimates_and_gradients_export_without_a_callback(name, switch):
    switch("1")
    model = MODELS[name]()
    params = {p.name: np.asarray(model.starts()[0][p.name]) for p in model.parameters}

    text = exported(jax.value_and_grad(lambda own, key: isjax.loglik(model, own, key)), params, KEY)
    assert "python_gpu_callback" not in text


@pytest.mark.slow
def test_a_sharded_batch_and_the_kalman_layer_export_without_a_callback(switch):
    switch("1")
    model, level, y = models.sv(RETURNS[:4]), cases.local_level(1, 1), RETURNS[:4]

    def run(key, phi):
        estimate = isjax.estimate(model, PLAIN | {"phi": phi}, key, isjax.NAIS())
        gaussian = kalman.smooth(level, y * phi), kalman.simulation_smoother(level, y * phi, key, 2)
        return jax.tree.leaves((estimate, gaussian))

    assert "python_gpu_callback" not in exported(sharded(run, jax.devices()), KEY, np.zeros(4))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["series", "glmm"])
def test_the_steps_of_eis_and_a_target_export_without_a_callback(name, switch):
    switch("1")
    model = models.sv(RETURNS[:4]) if name == "series" else MODELS[name]()

    def run(target, key):
        params = target.params(target.position())
        proposal = isjax.moments.constrained(eis.propose(model, params, key, isjax.SPDK()))
        drawn = eis.draw(model, params, proposal, key, 8)
        fitted = eis.regress(RETURNS, drawn.log_weights.ravel()[:8])
        return jax.tree.leaves((drawn, fitted, isjax.moments.highest(proposal)))

    leaves, tree = jax.tree.flatten(isjax.bayes.Target(model))
    text = exported(lambda own, key: run(jax.tree.unflatten(tree, own), key), leaves, KEY)
    assert "python_gpu_callback" not in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:JAX is set to float32")
@pytest.mark.parametrize("case", ["sp500", "sp500_t_leverage", "sp500_two_factor"])
def test_float32_stays_within_a_twentieth(case):
    data, params, exact = CASES[case]
    with jax.enable_x64(False):
        logliks = logliks_of(model_for(data(), params), params, None, 64)
    assert abs(logliks.mean() - exact) + 4 * logliks.std() / 8 < 0.05
