"""Koopman and Nguyen, Table 1: stochastic volatility of the pound against the dollar."""

import numpy as np

import isjax
from benchmarks.papers.common import read, scaled, shown
from benchmarks.papers.plain import PlainEIS, PlainMEIS, PlainSPDK
from benchmarks.timing import print_table
from isjax import models

DRAWS, FIT_DRAWS = 500, 50
METHODS = {
    "SPDK": PlainSPDK(2 * DRAWS),
    "EIS": PlainEIS(2 * DRAWS, fit_draws=FIT_DRAWS),
    "MEIS": PlainMEIS(2 * DRAWS, fit_draws=FIT_DRAWS, bias_correction=True),
}
PAPER = {
    "SPDK": ((0.9731, 0.1726, 0.6338), (0.501, 0.217, 0.103)),
    "MEIS": ((0.9750, 0.1643, 0.6359), (0.504, 0.223, 0.108)),
}
NAMES = ["`phi`", "`sigma`", "exp(`c` / 2)"]


def in_their_terms(fit):
    """The estimates, and their standard errors on the logit and log scales."""
    (phi, sigma, c), errors = (
        np.array([own[name] for name in ("phi", "sigma", "c")])
        for own in (fit.params, fit.std_errors)
    )
    return [phi, sigma, np.exp(c / 2)], errors / [phi * (1 - phi), sigma, 2]


def fitted(model, method, count):
    fits = (isjax.fit(model, method=method, max_draws=method.draws, seed=i) for i in range(count))
    return np.array([in_their_terms(own) for own in fits]).swapaxes(0, 1)


def run(options):
    if (table := read(options, "pound_dollar.csv")) is None:
        return
    model, count, rows = models.sv(table["return"]), scaled(options, 20), []
    for name, (their_values, their_errors) in PAPER.items():
        values, errors = fitted(model, METHODS[name], count)
        for label, own, theirs, digits in (
            (name, values, their_values, 4),
            (f"{name}: standard error", errors, their_errors, 3),
        ):
            figures = zip(own.mean(axis=0), own.std(axis=0, ddof=1), theirs, strict=True)
            cells = [shown(mean, sd, f"{paper:.{digits}f}", digits) for mean, sd, paper in figures]
            rows.append([label, *cells])
    title = f"Pound/dollar: the mean and the sd over {count} seeds (paper in brackets)"
    print_table(title, ["Method", *NAMES], rows)
