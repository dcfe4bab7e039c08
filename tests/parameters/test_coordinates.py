import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isjax import models
from isjax.parameters.coordinates import Coordinates, constrain
from isjax.parameters.declaration import Parameter

MODEL = models.sv([0.1, -0.2, 0.5], 2, True, "t", mean=True)


@pytest.mark.parametrize("fixed", [{}, {"phi[0]": 0.5}, {"phi[1]": 0.9, "nu": 4.0}])
@given(st.lists(st.floats(-6, 6), min_size=9, max_size=9))
def test_every_position_is_valid_and_maps_back(fixed, values):
    coordinates = Coordinates(MODEL.parameters, fixed, {"mean": 0.01})
    position = np.array(values[len(fixed) :])
    entries, jacobian = coordinates.natural(position)
    params = coordinates.unflatten(entries)
    assert all(p.admits(params[p.name]).all() for p in MODEL.parameters)
    assert params["phi"][0] > params["phi"][1]
    np.testing.assert_allclose(coordinates.position(params, {}), position, atol=1e-8)
    for column, step in zip(jacobian.T, 1e-6 * np.eye(position.size), strict=True):
        change = coordinates.natural(position + step)[0] - coordinates.natural(position - step)[0]
        np.testing.assert_allclose(column, change / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("fixed", "bounds"),
    [({}, {}), ({"cut[2]": 0.5}, {}), ({"cut[0]": 1.0}, {}), ({}, {"cut[3]": (-1.0, 2.0)})],
)
def test_every_position_gives_increasing_thresholds(fixed, bounds):
    coordinates = Coordinates([Parameter("cut", (4,), increasing=True)], fixed, {}, None, bounds)
    positions = np.random.default_rng(0).normal(0, 2, (10, 4 - len(fixed)))
    params, log_volumes = constrain(coordinates, positions.T)
    for position, cuts, log_volume in zip(positions, params["cut"].T, log_volumes, strict=True):
        entries, jacobian = coordinates.natural(position)
        assert (np.diff(entries) > 0).all()
        np.testing.assert_allclose(cuts, entries)
        assert log_volume == pytest.approx(np.linalg.slogdet(jacobian[coordinates.is_free])[1])
        np.testing.assert_allclose(coordinates.position({"cut": entries}, {}), position, atol=1e-8)
        for column, step in zip(jacobian.T, 1e-6 * np.eye(position.size), strict=True):
            ends = [coordinates.natural(position + side)[0] for side in (step, -step)]
            np.testing.assert_allclose(column, (ends[0] - ends[1]) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("start", [{"phi[0]": 0.1}, {"phi[1]": 0.995}])
def test_the_guess_makes_room_for_a_start(start):
    coordinates = Coordinates(MODEL.parameters, {}, {})
    entries, _ = coordinates.natural(coordinates.position(MODEL.starts()[0], start))
    named = dict(zip(coordinates.labels, entries, strict=True))
    assert named["phi[0]"] > named["phi[1]"]
    assert {label: named[label] for label in start} == pytest.approx(start)


@pytest.mark.parametrize(
    ("fixed", "label", "ends"),
    [
        ({}, "phi[1]", (-1, 1)),
        ({"phi[1]": 0.9}, "phi[0]", (0.9, 1)),
        ({"phi[0]": 0.5}, "phi[1]", (-1, 0.5)),
    ],
)
def test_a_fixed_neighbour_narrows_the_range_for_intervals(fixed, label, ends):
    coordinates = Coordinates(MODEL.parameters, fixed, {})
    assert coordinates.range_of(coordinates.labels.index(label))[:2] == ends
