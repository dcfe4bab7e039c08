"""Koopman and Nguyen, Figure 1: the sampling law of the estimates for Poisson counts."""

import numpy as np

import isjax
from benchmarks.papers.common import scaled, stationary_ar1
from benchmarks.papers.pound_dollar import DRAWS, METHODS
from benchmarks.timing import print_table
from isjax import models

LENGTH, PHI, LOG_VARIANCE = 1000, 0.9, -2
TRUTH = {"phi": PHI, "sigma": np.exp(LOG_VARIANCE / 2)}


def simulate(rng):
    states = stationary_ar1(rng, PHI, np.exp(LOG_VARIANCE) / (1 - PHI**2), LENGTH)
    return models.structural("count ~ 0 + ar(1)", {"count": rng.poisson(np.exp(states))}, "poisson")


def estimates(model, method, seed):
    params = isjax.fit(model, start=TRUTH, method=method, max_draws=DRAWS, seed=seed).params
    return params["phi"], 2 * np.log(params["sigma"])


def run(options):
    rng = np.random.default_rng(0)
    series = [simulate(rng) for _ in range(scaled(options, 5))]
    found = {
        name: np.array([estimates(own, METHODS[name], i) for i, own in enumerate(series)])
        for name in ("SPDK", "EIS", "MEIS")
    }
    rows = []
    for name, own in found.items():
        gaps = np.sqrt(np.mean((own - found["MEIS"]) ** 2, axis=0))
        figures = np.column_stack([own.mean(0), own.std(0, ddof=1), gaps])
        rows.append([name, *(f"{value:.4f}" for value in figures.ravel())])
    header = ["Method", "`phi`: mean", "sd", "Gap to MEIS", "Log variance: mean", "sd"]
    print_table(f"Poisson fits: {len(series)} series", [*header, "Gap to MEIS"], rows)
