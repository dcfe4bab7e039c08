"""Pitt, Tran, Scharth and Kohn, Table 2: imposing a second moment on a Poisson time series."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

import isjax
from benchmarks.papers.common import averaged, keys, ratio, scaled, stationary_ar1
from benchmarks.papers.plain import halves
from benchmarks.timing import print_table
from isjax import models

LENGTH, DRAWS, BLOCKS, SERIES, EVALUATIONS = 500, 10_000, 20, 24, 24
STANDARD, IMPOSED = isjax.SPDK(2 * DRAWS // BLOCKS), isjax.SPDK(2 * DRAWS // BLOCKS, moments=2)
# The parameters, and the paper's ratios of the weights' variance and of the error.
CASES = {
    "True": ({"intercept": -1.4, "phi": 0.8, "sigma": 0.18**0.5}, 0.77, 0.92),
    "Extreme": ({"intercept": -1.4, "phi": 0.99, "sigma": 1.0}, 0.0005, 0.97),
}


def simulate(rng):
    counts = rng.poisson(np.exp(-1.4 + stationary_ar1(rng, 0.8, 0.5, LENGTH)))
    return models.structural("count ~ ar(1)", {"count": counts}, "poisson")


@jax.jit
def evaluate(model, params, key, method):
    """Of two runs: the logs of the mean weight and its variance, and the wide draws' share."""
    log_weights = halves(model, params, key, method, BLOCKS)[:, 0]
    top = log_weights.max(axis=1)
    weights = jnp.exp(log_weights - top[:, None])
    wide = weights.reshape(2, BLOCKS, -1)[..., method.draws // 2 - method.defensive_pairs :]
    share = wide.sum(axis=(1, 2)) / weights.sum(axis=1)
    return top + jnp.log(weights.mean(axis=1)), 2 * top + jnp.log(weights.var(axis=1)), share


@jax.jit
def highest_moment(model, params):
    latent = model.latent(params)
    return latent.highest_moments(STANDARD, STANDARD.search(latent, jax.random.key(0)))[0]


def measure(series, params, method):
    """By figure, series, key and half. Both methods take the same keys."""
    found = [
        [evaluate(model, params, key, method) for key in keys(seed, EVALUATIONS // 2)]
        for seed, model in enumerate(series)
    ]
    return np.moveaxis(np.array(found), 2, 0)


def log_variance(log_variances):
    return logsumexp(log_variances, axis=(1, 2))


def error(logliks):
    """The halves of a key depend on each other, so each has its own variance."""
    return logliks.var(axis=1, ddof=1).mean(axis=1) ** 0.5


def run(options):
    rng, rows = np.random.default_rng(0), []
    series = [simulate(rng) for _ in range(scaled(options, SERIES))]
    for name, (params, variance_ratio, error_ratio) in CASES.items():
        standard, imposed = (measure(series, params, method) for method in (STANDARD, IMPOSED))
        ratios = np.exp(log_variance(imposed[1]) - log_variance(standard[1]))
        # With other keys on each side, the two methods share no random numbers.
        first, second = (np.split(own[1], 2, axis=1) for own in (imposed, standard))
        apart = np.exp([log_variance(first[i]) - log_variance(second[1 - i]) for i in (0, 1)])
        rows.append(
            [
                name,
                averaged(ratios, variance_ratio),
                ratio(error(imposed[0]), error(standard[0]), error_ratio),
                f"{imposed[2].max():.1g}",
                f"{apart.min():.2g} to {apart.max():.2g}",
                f"{sum(highest_moment(own, params) > 2 for own in series)} (0)",
            ]
        )
    header = ["Parameters", "Variance ratio", "Error ratio", "Wide draws' share, at most"]
    header += ["Variance ratios, unshared draws", "Series with a variance"]
    title = f"Poisson series: {len(series)} series, {EVALUATIONS} evaluations (paper in brackets)"
    print_table(title, header, rows)
