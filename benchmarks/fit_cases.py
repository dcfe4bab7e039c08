"""The models that fits.py times, and the peers that fit the same ones."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from designs import SLOPE_FORMULA, SLOPES, simulated_groups

import isjax

BUNDLED = Path(__file__).parents[1] / "isjax" / "data"
GROUPS, GROUP_SIZE, ROWS_DROPPED = 20_000, 10, 4


class Peer(NamedTuple):
    package: str  # `glmm` is PyPI's, and the others are R's.
    method: str  # How it fits, for the table.
    arguments: tuple  # What fits.R takes after the package, or the nodes of `glmm`.
    is_slow: bool = False  # Whether it takes about a minute.


class Case(NamedTuple):
    title: str  # For the tables.
    file: str | None  # Bundled or in the data folder; None for the simulated groups.
    model: str  # A function of `isjax.models`, and a model of the command.
    options: dict  # Its arguments, which are also the command's flags.
    exact: object  # The method that gives the exact log-likelihood; None if all do.
    peers: tuple[Peer, ...] = ()  # Their estimates come in the order of isjax's parameters.
    flags: tuple[str, ...] = ()  # More for the command.


def lme4(formula, family, is_slow=False):
    return Peer("lme4", "Laplace", ("mixed", formula, family), is_slow)


EPILEPSY, OHIO = (
    "y ~ lbase + trt + period + (1 + period | subject)",
    "resp ~ age + smoke + (1 | id)",
)
# lme4 lists the factor with the most levels first.
NESTED = "complete ~ aged_2 + rural + indigenous + (1 | mother) + (1 | community)"
CASES = {
    "pound": Case(
        "Volatility, pound/dollar",
        "pound_dollar.csv",
        "sv",
        {},
        isjax.Hermite(20),
        (Peer("stochvolTMB", "Laplace", ("volatility", "gaussian")),),
    ),
    "leverage": Case(
        "With leverage, S&P 500",
        "sp500.csv",
        "sv",
        {"leverage": True},
        isjax.Hermite(20),
        (Peer("stochvolTMB", "Laplace", ("volatility", "leverage")),),
    ),
    "vans": Case(
        "Van drivers",
        "van_drivers.csv",
        "structural",
        {"formula": "killed ~ law + level() + seasonal(12)", "family": "poisson"},
        isjax.QuadratureEIS(4096),
        (
            Peer("KFAS", "Laplace", ("vans",)),
            Peer("KFAS", "Laplace, `law` as a state", ("vans_with_state",)),
        ),
    ),
    "nile": Case(
        "Nile",
        "nile.csv",
        "structural",
        {"formula": "flow ~ level()"},
        None,
        (Peer("KFAS", "exact", ("nile",)),),
    ),
    "cbpp": Case(
        "cbpp",
        "cbpp.csv",
        "glmm",
        {"formula": "incidence ~ C(period) + (1 | herd)", "family": "binomial", "trials": "size"},
        isjax.Hermite(40),
        (lme4("cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)", "binomial"),),
    ),
    "epilepsy": Case(
        "Epilepsy",
        "epilepsy.csv",
        "glmm",
        {"formula": EPILEPSY, "family": "poisson"},
        isjax.Hermite(20),
        (lme4(EPILEPSY, "poisson"),),
    ),
    "ohio": Case(
        "Ohio",
        "ohio.csv",
        "glmm",
        {"formula": OHIO, "family": "bernoulli"},
        isjax.Hermite(60),
        (lme4(OHIO, "binomial"), Peer("glmm", "25 nodes", (25,))),
    ),
    "nested": Case(
        "Immunisation, nested",
        "immunisation.csv",
        "glmm",
        {"formula": NESTED, "family": "bernoulli"},
        isjax.QuadratureEIS(256, level_nodes=40),
        (lme4(NESTED, "binomial"),),
    ),
    "demo": Case(
        "Two factors, t errors, leverage",
        "sp500.csv",
        "sv",
        {"factors": 2, "leverage": True, "errors": "t"},
        isjax.Hermite(10),
        flags=("--plot", "volatility.png"),
    ),
    "groups": Case(
        f"{GROUPS:,} logistic groups of {GROUP_SIZE}",
        None,
        "glmm",
        {"formula": SLOPE_FORMULA, "family": "bernoulli"},
        isjax.Hermite(12),
        (
            Peer("glmm", "5 nodes", (5,)),
            lme4(SLOPE_FORMULA, "binomial", is_slow=True),
            Peer("glmmTMB", "Laplace", ("mixed", SLOPE_FORMULA, "binomial"), is_slow=True),
        ),
    ),
}


def table_for(case, folder):
    """None if its file is neither bundled nor in the folder."""
    if case.file is None:
        return simulated_groups(GROUPS, GROUP_SIZE, SLOPES)
    paths = [place / case.file for place in (BUNDLED, folder) if place]
    return next((pd.read_csv(path) for path in paths if path.is_file()), None)


def changed(case, table):
    """A user's next model: a few rows fewer and, in a formula, a regressor more."""
    table = table[:-ROWS_DROPPED]
    if "formula" not in case.options:
        return case, table
    options = case.options | {"formula": case.options["formula"].replace("~", "~ extra +")}
    extra = np.random.default_rng(1).normal(size=len(table))
    return case._replace(options=options), table.assign(extra=extra)
