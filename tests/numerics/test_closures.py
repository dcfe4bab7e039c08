"""Closures share a compilation exactly when they differ only in the numbers that are leaves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from isjax._numerics.closures import Closure

pytestmark = pytest.mark.unoptimised

X = np.linspace(1, 2, 40)


def closure(shift, hidden):
    """NumPy would print the middle of these arrays as dots."""
    shifts, factors = (np.where(np.arange(40) == 20, value, 1.0) for value in (shift, hidden))
    inner = jax.jit(lambda x: x * factors)
    return Closure.of(lambda x: shift * inner(x + shifts), jax.ShapeDtypeStruct(X.shape, X.dtype))


def test_numbers_and_arrays_are_leaves_and_those_of_an_inner_jit_are_not_confused():
    run = jax.jit(lambda function: function(X)[20])
    for shift, hidden in (2.0, 5.0), (3.0, 5.0), (3.0, 7.0):
        assert run(closure(shift, hidden)) == pytest.approx(shift * hidden * (X[20] + shift))
    stack = jax.tree.map(lambda *own: jnp.stack(own), closure(2.0, 5.0), closure(3.0, 5.0))
    np.testing.assert_allclose(jax.vmap(run)(stack), [10 * (X[20] + 2), 15 * (X[20] + 3)])
