"""The public regression, against quadratics that are known and NumPy's least squares."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isjax import Status, eis

pytestmark = pytest.mark.unoptimised

COUNT = 24
SEEDS = st.integers(0, 2**32 - 1)


def at(points, constant, slope, curvature):
    return constant + points @ slope - np.einsum("ni,ij,nj->n", points, curvature, points) / 2


@given(SEEDS, st.sampled_from([1, 2]), st.floats(-30, 30), st.floats(0.3, 10))
def test_an_exact_quadratic_is_recovered_off_centre_and_with_weights(seed, size, centre, spread):
    rng = np.random.default_rng(seed)
    points, square = rng.normal(centre, spread, (COUNT, size)), rng.normal(size=(size, size))
    truth = rng.normal(), rng.normal(size=size), square + square.T
    values, weights = at(points, *truth), rng.lognormal(0, 2, COUNT)
    points[0], values[0], weights[0] = np.inf, np.nan, 0
    fitted = eis.regress(points, values, weights)
    assert fitted.status is Status.OK
    for part, exact in zip(fitted[:3], truth, strict=True):
        np.testing.assert_allclose(part, exact, rtol=0, atol=1e-8)


@given(SEEDS)
def test_other_values_get_their_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    points, values, weights = rng.normal(size=(COUNT, 2)), *rng.lognormal(size=(2, COUNT))
    x, y = points.T
    design, roots = np.column_stack([x**0, x, y, x * x, x * y, y * y]), weights**0.5
    exact = design @ np.linalg.lstsq(design * roots[:, None], values * roots)[0]
    fitted = jax.device_get(eis.regress(points, values, weights))
    np.testing.assert_allclose(at(points, *fitted[:3]), exact, atol=1e-10)


def test_points_on_a_conic_are_singular_whatever_the_rounding():
    for rng in map(np.random.default_rng, range(200)):
        angles, five = rng.uniform(0, 7, COUNT), rng.normal(size=(5, 2))
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(size=2)
        line = np.column_stack([angles, 1 + angles * rng.normal()])
        for points in circle, line, five[np.arange(COUNT) % 5]:
            fitted = eis.regress(points, angles)
            assert (fitted.status, np.isnan(fitted.constant)) == (Status.SINGULAR_DESIGN, True)


def test_bad_input_has_a_status_or_a_message():
    x = list(range(COUNT))
    assert eis.regress(x, x, [-1, *x[1:]]).status is Status.INVALID_DATA
    assert eis.regress(x, [-np.inf, *x[1:]]).status is Status.NOT_FINITE
    with pytest.raises(ValueError, match=r"shape \(draws, dim\)"):
        eis.regress(x, x[1:])
