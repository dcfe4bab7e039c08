"""Two Gaussian models, whose names would be markup if they were not escaped."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import isjax
from isjax import models


@pytest.fixture
def figure():
    return Figure()


@pytest.fixture(scope="session")
def sales():
    x, steps, noise = np.random.default_rng(0).normal(size=(3, 40))
    table = pd.DataFrame({"x": x}, pd.period_range("2020-01", periods=40, freq="M", name="month"))
    table["<b>$a_$"] = 10 + 2 * x + steps.cumsum() + noise
    table.iloc[7, 1] = np.nan
    return table


@pytest.fixture(scope="session")
def series_fit(sales):
    return isjax.fit(models.structural("`<b>$a_$` ~ x + level()", sales))


@pytest.fixture(scope="session")
def shops():
    rng = np.random.default_rng(0)
    ids = np.repeat([f"${letter}_$" for letter in "abcdefghij"], 4)
    return pd.DataFrame({"shop": ids, "y": 2 * rng.normal(size=10).repeat(4) + rng.normal(size=40)})
