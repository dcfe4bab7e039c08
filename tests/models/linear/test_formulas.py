"""What a formula builds, and what it refuses. Nothing here needs a likelihood."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isjax import models
from isjax.parameters.coordinates import Coordinates

RNG = np.random.default_rng(0)
DATA = {name: RNG.poisson(3, 40) * 1.0 for name in ("y", "z", "w", "x")}


def names(formula, family="poisson"):
    return " ".join(p.name for p in models.structural(formula, DATA, family).parameters)


def test_parameters_are_named_as_plainly_as_they_can_be():
    assert names("y ~ ar(1)") == "intercept phi sigma"
    assert names("y ~ x + level() + seasonal(12)", "t") == "x sigma scale nu"
    assert names("y ~ level() + trend()") == "sigma_level sigma_slope"
    assert names("y + z ~ level(shared=True)") == "intercept_z sigma loading_z"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ seasonal(1)", {}, r"In seasonal\(1\): period must be"),
        ("y ~ seasonal(7.5, 'dummy')", {}, "whole period"),
        ("y ~ seasonal(12, harmonics=7)", {}, "from 1 to 6"),
        ("y ~ level(moving=True)", {}, "Its arguments are stochastic, name"),
        ("y ~ level(shared=True)", {}, "several series"),
        ("y ~ ar(1, initial_variance=2)", {}, "stationary law"),
        ("y ~ cycle(damped=False)", {}, "grows without bound in the period"),
        ("y ~ level() + seasonal(52)", {}, "do not identify the initial value"),
        ("y ~ seasonal(4) + seasonal(8)", {}, "do not identify the initial value"),
        ("y ~ ar(1)", {"family": "poison"}, "family must be one of"),
        ("y ~ ar(1)", {"family": "bernoulli"}, "must be 0 or 1; got"),
        ("y ~ ar(1)", {"family": "gamma"}, "must be above 0; got 0 in row"),
        ("y ~ ar(1)", {"family": "binomial"}, "needs trials"),
        ("y ~ ar(1)", {"family": "binomial", "trials": 2}, "from 0 to its trials"),
        ("y ~ ar(1)", {"exposure": "x"}, "exposure is for families with the log link"),
        ("y + z ~ ar(1)", {"family": ["t"]}, "1 entries, for 2 series"),
        ("y ~ ar(1)", {"family": lambda y, s, p: (y, s)}, "one number for one observation"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(ValueError, match=message):
        models.structural(formula, DATA, **options)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({"transition": 1.0}, "must return a dict with transition, loading, design"),
        ({"transition": np.eye(2), "loading": 1.0, "design": 1.0}, "loading has shape"),
        ({"transition": 1.0, "loading": 1.0, "design": 1.0, "noise_covariance": 1.0}, "Gaussian"),
        ({"transition": 1.0, "loading": 1.0, "design": 0.0, "diffuse": True}, "state_0"),
    ],
)
def test_mistakes_in_matrices_are_named(matrices, message):
    with pytest.raises(ValueError, match=message):
        models.state_space(lambda *_: matrices, DATA, "y", "poisson", start={"a": 1.0})


def test_what_is_left_out_is_asked_for():
    with pytest.raises(ValueError, match="no entry for the series z"):
        models.structural("y + z ~ level()", DATA, {"y": "poisson"})
    with pytest.raises(ValueError, match="in a table, as future"):
        models.structural("y ~ z", DATA).continued(pd.DataFrame(index=[40, 41]))


def test_a_missing_category_goes_by_its_column_s_name():
    model = models.structural("y ~ kind", DATA | {"kind": ["north side", "east"] * 20})
    with pytest.raises(ValueError, match=r"^kind is missing in row 1"):
        model.continued(pd.DataFrame({"kind": ["east", None]}))


PARAMETERS = models.structural(
    "y + z + w ~ 0 + arma(3, 2, series='y') + noise(correlated=True)", DATA, "poisson"
).parameters


@given(st.lists(st.floats(-3, 3), min_size=12, max_size=12))
def test_every_position_is_stationary_invertible_and_a_correlation(values):
    coordinates = Coordinates(PARAMETERS, {}, {})
    entries, jacobian = coordinates.natural(position := np.array(values))
    params = coordinates.unflatten(entries)
    assert abs(np.roots([1, *-params["phi_y"]])).max() < 1
    assert abs(np.roots([1, *params["theta_y"]])).max() < 1
    a, b, c = params["rho"]
    assert np.linalg.eigvalsh([[1, a, b], [a, 1, c], [b, c, 1]]).min() > 0
    np.testing.assert_allclose(coordinates.position(params, {}), position, atol=1e-7)
    for column, step in zip(jacobian.T, 1e-6 * np.eye(12), strict=True):
        change = coordinates.natural(position + step)[0] - coordinates.natural(position - step)[0]
        np.testing.assert_allclose(column, change / 2e-6, rtol=1e-5, atol=1e-7)


def test_each_state_may_have_its_own_initial_variance():
    data = {"a": np.arange(9.0), "b": np.arange(9.0) ** 2}
    model = models.structural("a + b ~ trend(initial_variance=(10, 0.1))", data)
    process = model.process({p.name: 1.0 for p in model.parameters})
    np.testing.assert_array_equal(process.proper_covariance, np.diag([10, 0.1, 10, 0.1]))
    with pytest.raises(ValueError, match="one for each of its 2 states"):
        models.structural("a ~ trend(initial_variance=(1, 2, 3))", data)
