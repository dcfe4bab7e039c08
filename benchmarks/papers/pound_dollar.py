"""Koopman and Nguyen, Table 1: stochastic volatility of the pound against the dollar."""

import numpy as np

import isjax
from benchmarks.papers.common import read, scaled
from benchmarks.timing import print_table
from isjax import models

DRAWS, FIT_DRAWS = 500, 50
METHODS = {
    "SPDK": isjax.SPDK(DRAWS),
    "EIS": isjax.EIS(DRAWS, fit_draws=FIT_DRAWS),
    "MEIS": isjax.MEIS(DRAWS, fit_draws=FIT_DRAWS, bias_correction=True),
    "NAIS": isjax.NAIS(DRAWS),
}
PAPER = {
    "SPDK": ((0.9731, 0.1726, 0.6338), (0.501, 0.217, 0.103)),
    "MEIS": ((0.9750, 0.1643, 0.6359), (0.504, 0.223, 0.108)),
}
NAMES = ["`phi`", "`sigma`", "exp(`c` / 2)"]


def in_their_terms(fit):
    """The estimates, their standard errors on the logit and log scales, and their MC errors."""
    (phi, sigma, c), errors, mc_errors = (
        np.array([own[name] for name in ("phi", "sigma", "c")])
        for own in (fit.params, fit.std_errors, fit.mc_errors)
    )
    level = np.exp(c / 2)
    transformed = errors / [phi * (1 - phi), sigma, 2]
    return [phi, sigma, level], transformed, mc_errors * [1, 1, level / 2]


def cells(values, errors):
    return [f"{value:.4f} [{error:.3f}]" for value, error in zip(values, errors, strict=True)]


def run(options):
    if (table := read(options, "pound_dollar.csv")) is None:
        return
    model, count, estimates, noise = models.sv(table["return"]), scaled(options, 4), [], []
    for name, method in METHODS.items():
        fits = [isjax.fit(model, method=method, max_draws=DRAWS, seed=i) for i in range(count)]
        values, errors, mc_errors = np.array([in_their_terms(own) for own in fits]).swapaxes(0, 1)
        estimates.append([name, *cells(values.mean(0), errors.mean(0))])
        if name in PAPER:
            estimates.append([f"{name}, paper", *cells(*PAPER[name])])
        pairs = zip(values.std(0, ddof=1), np.sqrt(np.mean(mc_errors**2, 0)), strict=True)
        noise.append([name, *(f"{spread:.5f}, {stated:.5f}" for spread, stated in pairs)])
    title = f"Pound/dollar: means over {count} seeds [standard errors, logit or log scale]"
    print_table(title, ["Method", *NAMES], estimates)
    print_table("Pound/dollar: the sd over seeds, and the stated error", ["Method", *NAMES], noise)
