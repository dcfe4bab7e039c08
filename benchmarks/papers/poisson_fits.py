"""Koopman and Nguyen, Figure 1: the sampling law of the estimates for Poisson counts."""

import numpy as np

import isjax
from benchmarks.papers.common import averaged, ratio, scaled, stationary_ar1
from benchmarks.papers.pound_dollar import METHODS
from benchmarks.timing import print_table
from isjax import models

LENGTH, PHI, LOG_VARIANCE = 1000, 0.9, -2
TRUTH = {"phi": PHI, "sigma": np.exp(LOG_VARIANCE / 2)}


def simulate(rng):
    states = stationary_ar1(rng, PHI, np.exp(LOG_VARIANCE) / (1 - PHI**2), LENGTH)
    return models.structural("count ~ 0 + ar(1)", {"count": rng.poisson(np.exp(states))}, "poisson")


def estimates(model, method, seed):
    params = isjax.fit(model, start=TRUTH, method=method, max_draws=method.draws, seed=seed).params
    return params["phi"], 2 * np.log(params["sigma"])


def fitted(series, method):
    return np.transpose([estimates(own, method, seed) for seed, own in enumerate(series)])


def run(options):
    rng, rows = np.random.default_rng(0), []
    series = [simulate(rng) for _ in range(scaled(options, 16))]
    found = {name: fitted(series, method) for name, method in METHODS.items()}
    squares = {name: (own - [[PHI], [LOG_VARIANCE]]) ** 2 for name, own in found.items()}
    for name, own in found.items():
        cells = []
        for i, digits in enumerate((3, 2)):
            cells.append(averaged(own[i], digits=digits))
            cells.append("" if name == "MEIS" else ratio(squares[name][i], squares["MEIS"][i]))
        rows.append([name, *cells])
    relative = "Squared error / MEIS's"
    header = ["Method", "Mean `phi`", relative, "Mean log variance", relative]
    print_table(f"Poisson fits: {len(series)} series", header, rows)
