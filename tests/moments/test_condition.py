"""The condition for a moment, and the proposals that are made to meet it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from scipy import linalg

from isjax import kalman, moments
from isjax.latent.markov.moments import constrained

pytestmark = pytest.mark.unoptimised

LENGTH = 12
SEEDS, ORDERS = st.integers(0, 2**32), st.floats(1.1, 6)


def ar1(phi, variance):
    sigma = jnp.sqrt(variance * (1 - phi**2))
    return kalman.Model(
        transition=phi, loading=sigma, design=1, noise_covariance=0, initial_covariance=variance
    )


def random_model(rng, states, series):
    """Time-varying matrices, and curvatures of any size that are not always positive."""
    root = rng.normal(size=(states, states))
    model = kalman.Model(
        transition=0.5 * rng.normal(size=(LENGTH, states, states)),
        loading=rng.normal(size=(LENGTH, states, max(states - 1, 1))),
        design=rng.normal(size=(LENGTH, series, states)),
        noise_covariance=np.zeros((series, series)),
        initial_covariance=root @ root.T,
    )
    halves = rng.normal(size=(LENGTH, series, series))
    return model, 10 ** rng.uniform(-4, 1) * (halves @ halves.swapaxes(1, 2) - 0.1 * np.eye(series))


def on_shocks(model, curvatures):
    """The dense curvature in the independent shocks, whose prior precision is the identity."""
    paths = [np.linalg.cholesky(model.initial_covariance)]
    for transition, loading in zip(*jax.device_get((model.transition, model.loading)), strict=True):
        paths.append(np.hstack([transition @ paths[-1], loading]))
    size = paths[-1].shape[1]
    paths = [np.pad(own, ((0, 0), (0, size - own.shape[1]))) for own in paths[:-1]]
    return np.eye(size), sum(
        a.T @ c @ a for a, c in zip(paths, np.asarray(curvatures), strict=True)
    )


def test_the_paper_s_persistent_autoregression():
    model = ar1(0.975, 0.5)
    passes = [bool(moments.exists(model, np.full(500, 1 / v), 2)) for v in (5, 10, 25, 40)]
    assert passes == [False, False, False, True]


@given(SEEDS, ORDERS)
def test_the_linear_check_equals_the_dense_one(seed, n):
    model, sites = random_model(np.random.default_rng(seed), 3, 2)
    prior, dense = on_shocks(model, model.design.mT @ sites @ model.design)
    largest = np.linalg.eigvalsh(dense)[-1]
    assert float(moments.highest(model, sites)) - 1 == pytest.approx(1 / largest, rel=1e-7)
    assert float(moments.highest(prior, dense)) - 1 == pytest.approx(1 / largest, rel=1e-7)
    assert (
        moments.exists(model, sites, n)
        == moments.exists(prior, dense, n)
        == ((n - 1) * largest < 1)
    )


def test_without_curvature_every_moment_exists():
    assert moments.highest(ar1(0.5, 1.0), np.zeros(500)) == moments.highest(2.0, -1.0) == np.inf


@jax.jit
def shrunk(model, sites, n):
    chains, curvatures = moments._as_chain(model, sites)
    return curvatures, constrained(chains, curvatures, n)


@pytest.mark.parametrize(("states", "series"), [(1, 1), (3, 2)])
@given(seed=SEEDS, n=ORDERS)
def test_a_constrained_series_passes_and_is_changed_no_more_than_it_must(states, series, seed, n):
    model, sites = random_model(np.random.default_rng(seed), states, series)
    before, after = (
        (n - 1) * np.linalg.eigvalsh(on_shocks(model, own)[1])[-1]
        for own in shrunk(model, sites, n)
    )
    assert after == pytest.approx(before) if before < 0.9 else 0.89 < after < 1


@given(SEEDS, st.floats(-0.99, 0.99))
def test_a_scalar_state_keeps_the_curvatures_below_the_bound_of_proposition_4(seed, phi):
    bound = (1 - abs(phi)) / (0.5 * (1 + abs(phi)))
    sites = bound * np.exp(2 * np.random.default_rng(seed).normal(size=500))
    own = np.asarray(shrunk(ar1(phi, 0.5), sites, 2.0)[1])[:, 0, 0]
    np.testing.assert_allclose(own[sites < 0.9 * bound], sites[sites < 0.9 * bound])
    assert (own[sites > bound] > 0.9 * bound).all()
    assert moments.exists(ar1(phi, 0.5), own, 2)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_shrunk_curvatures_have_exact_first_and_second_derivatives():
    sites = np.exp(np.random.default_rng(0).normal(size=30))
    total = jax.jit(lambda phi: (shrunk(ar1(phi, 0.5), sites, 2.0)[1] ** 2).sum())
    check_grads(total, (0.8,), 2, ["fwd"], eps=1e-5)


clamped = jax.jit(moments.constrained, static_argnames=("n", "smooth"))


@pytest.mark.parametrize("smooth", [True, False])
@given(seed=SEEDS)
def test_a_constrained_matrix_passes_and_only_its_steep_directions_change(smooth, seed):
    rng = np.random.default_rng(seed)
    prior, curvature = (own @ own.T for own in rng.normal(size=(2, 4, 4)))
    prior, curvature = prior + 0.1 * np.eye(4), curvature * 10 ** rng.uniform(-2, 2)
    result = np.asarray(clamped(prior, curvature, n=3, smooth=smooth))
    assert moments.exists(prior, result - prior, 3)
    before, after = (linalg.eigvalsh(own, prior) for own in (prior + curvature, result))
    np.testing.assert_allclose(after, before.clip(max=1.485), rtol=0.016 if smooth else 1e-9)


@pytest.mark.parametrize("values", [[0, 0, 0], [0.9, 0.9, 5], [0.9, 0.9 + 1e-9, 0.85], [0.1, 5, 5]])
def test_the_clamp_has_exact_derivatives_at_repeated_eigenvalues(values):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    point = jnp.asarray(turn @ np.diag(values) @ turn.T)
    check_grads(symmetric_clamp, (point,), 2, eps=1e-4, atol=1e-4, rtol=1e-4)


def test_the_clamp_s_memory_grows_as_the_square():
    def curvature_along(matrix):
        gradient = jax.grad(lambda own: (clamped(jnp.eye(500), own) ** 2).sum())
        return jax.jvp(gradient, (matrix,), (matrix,))

    program = jax.jit(curvature_along).lower(jnp.eye(500)).compile()
    assert program.memory_analysis().temp_size_in_bytes < 50 * 8 * 500**2


@jax.jit
def symmetric_clamp(matrix):
    return moments.constrained(jnp.eye(3), (matrix + matrix.T) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1.0, 1.0), "positive definite"),
        ((np.eye(2), np.eye(3)), "of one size"),
        ((1.0, np.nan), "must be finite"),
        ((1.0, 1.0, 1), "above 1"),
        (
            (
                kalman.Model(transition=1, loading=1, design=1, noise_covariance=0, diffuse=True),
                [1],
            ),
            "diffuse",
        ),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        moments.exists(*arguments)
