"""Pitt, Tran, Scharth and Kohn, Table 2: imposing a second moment on a Poisson time series."""

import jax
import numpy as np

import isjax
from benchmarks.papers.common import beside, keys, scaled, stationary_ar1
from benchmarks.timing import print_table
from isjax import models
from isjax.diagnostics import diagnose

LENGTH, DRAWS, EVALUATIONS = 500, 10_000, 20
PLAIN, IMPOSED = isjax.SPDK(DRAWS), isjax.SPDK(DRAWS, moments=2)
# The parameters, and the paper's ratios of the weights' variance and of the error.
CASES = {
    "True": ({"intercept": -1.4, "phi": 0.8, "sigma": 0.18**0.5}, 0.77, 0.92),
    "Extreme": ({"intercept": -1.4, "phi": 0.99, "sigma": 1.0}, 0.0005, 0.97),
}

estimate = jax.jit(isjax.estimate)


def simulate(rng):
    counts = rng.poisson(np.exp(-1.4 + stationary_ar1(rng, 0.8, 0.5, LENGTH)))
    return models.structural("count ~ ar(1)", {"count": counts}, "poisson")


def measure(model, params, method, seed):
    """The log of the raw weights' variance, the log-likelihood's sd, and the ESS."""
    results = [estimate(model, params, key, method) for key in keys(seed, EVALUATIONS)]
    logliks, sizes = np.array([(own.loglik, own.ess) for own in results]).T
    log_variances = 2 * logliks + np.log(DRAWS / sizes - 1)
    log_variance = np.logaddexp.reduce(log_variances) - np.log(EVALUATIONS)
    return log_variance, logliks.std(ddof=1), sizes.mean()


def run(options):
    rng, rows = np.random.default_rng(0), []
    series = [simulate(rng) for _ in range(scaled(options, 4))]
    for name, (params, variance_ratio, error_ratio) in CASES.items():
        plain, imposed = (
            np.array([measure(own, params, method, i) for i, own in enumerate(series)]).T
            for method in (PLAIN, IMPOSED)
        )
        orders = [diagnose(own, params, jax.random.key(0), isjax.SPDK()).moment for own in series]
        ratios = np.exp(imposed[0] - plain[0])
        rows.append(
            [
                name,
                beside(np.median(ratios), variance_ratio, ".2g"),
                f"{ratios.min():.2g} to {ratios.max():.2g}",
                beside(np.mean(imposed[1] / plain[1]), error_ratio),
                f"{plain[1].mean():.3f}, {imposed[1].mean():.3f}",
                f"{plain[2].mean():.0f}, {imposed[2].mean():.0f}",
                beside(100 * np.mean(np.array(orders) > 2), 0, ".0f"),
            ]
        )
    header = ["Parameters", "Variance ratio, median", "Its range", "Error ratio"]
    header += ["Error: plain, imposed", "ESS: plain, imposed", "Plain has a variance, %"]
    title = f"Poisson series: {len(series)} series, {EVALUATIONS} evaluations (paper in brackets)"
    print_table(title, header, rows)
