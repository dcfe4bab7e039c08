"""Exact log-likelihoods on real data, from grid filters outside this project, good to 1e-5."""

import os
from pathlib import Path

import pandas as pd
import pytest

import isjax

# These data, such as the pound/dollar returns of Durbin and Koopman, are not ours to bundle.
DATA = Path(os.environ.get("ISJAX_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


def table(name):
    if not (DATA / f"{name}.csv").exists():
        pytest.skip(f"{name}.csv is absent; set ISJAX_TEST_DATA to its folder")
    return pd.read_csv(DATA / f"{name}.csv")


def pound_dollar():
    return table("pound_dollar").iloc[:, -1].to_numpy()


CASES = {
    "pound_dollar": (pound_dollar, {"c": -0.9054, "phi": 0.975, "sigma": 0.1643}, -923.467137),
    "sp500": (isjax.data.sp500, {"c": -0.2, "phi": 0.987, "sigma": 0.14}, -7854.52218),
    "sp500_t_leverage": (
        isjax.data.sp500,
        {"c": -0.05, "phi": 0.985, "sigma": 0.15, "nu": 12.0, "rho": -0.7},
        -7742.50653,
    ),
    "sp500_two_factor": (
        isjax.data.sp500,
        {
            "c": 0.044,
            "phi": [0.994, 0.871],
            "sigma": [0.0837, 0.1673],
            "rho": [-0.49, -0.95],
            "nu": 13.666,
        },
        -7703.64097,
    ),
}
