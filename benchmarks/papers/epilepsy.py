"""Pitt, Tran, Scharth and Kohn, section 5.4: PMMH on the seizure counts of Thall and Vail."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from benchmarks.papers.chains import adaptive_walk, by_stretch, entries
from benchmarks.papers.common import averaged, keys, ratio, read, scaled
from benchmarks.papers.plain import PlainSPDK
from benchmarks.timing import print_table
from isjax import bayes, models

DRAWS, WARMUP, STEPS, PRIOR_SCALE, WISHART_DOF = 200, 5000, 50_000, 1000, 3
START = {"intercept": 1.0, "sd": [0.7, 0.15]}
# The paper's draws are pseudo-random. With each method, its acceptance and its inefficiency.
METHODS = {
    "t": (PlainSPDK(2 * DRAWS, t_dof=5, sobol=False), 18.8, 29.2),
    "Mixture": (PlainSPDK(2 * DRAWS, moments=2, sobol=False), 22.3, 19.6),
}


def seizures(table):
    """The eight weeks before the treatment are period 0."""
    before = table[table["period"] == 1].assign(period=0, y=lambda own: own["base"], weeks=8)
    data = pd.concat([before, table.assign(weeks=2)], ignore_index=True)
    data["treated"] = (data["trt"] != "placebo").astype(float)
    formula = "y ~ period * treated + offset(log(weeks)) + (period | subject)"
    return models.glmm(formula, data, "poisson")


def log_prior(params):
    """The Wishart law of the precision, as a density of the sds and their correlation."""
    variances, unexplained = params["sd"] ** 2, 1 - jnp.sum(params["corr"] ** 2)
    log_determinant = jnp.log(variances.prod() * unexplained)
    trace = (1 / variances).sum() / unexplained
    squares = sum(value**2 for name, value in params.items() if name not in ("sd", "corr"))
    jacobian = jnp.log(variances).sum()
    return jacobian - (WISHART_DOF + 3) / 2 * log_determinant - (trace + squares) / PRIOR_SCALE / 2


def sampled(model, method, steps):
    """A chain, and the variance of the log-likelihood at its mean."""
    target = bayes.Target(model, log_prior, method=method)
    params = adaptive_walk(target, START, WARMUP, steps)
    position = target.position({name: own.mean(axis=0) for name, own in params.items()})
    values = jax.lax.map(lambda key: target.log_density(position, key), keys(1, 500))
    return entries(params), np.var(values, ddof=1)


def run(options):
    if (table := read(options, "epilepsy.csv")) is None:
        return
    model, steps, rows, factors = seizures(table), scaled(options, STEPS, 1000), [], []
    for name, (method, acceptance, inefficiency) in METHODS.items():
        draws, variance = sampled(model, method, steps)
        rates, own = by_stretch(draws, 10)
        cells = averaged(100 * rates, acceptance, 1), averaged(own, inefficiency, 1)
        rows.append([name, f"{variance:.2f}", *cells])
        factors.append(own)
    rows.append(["Mixture / t", "", "", ratio(factors[1], factors[0], 0.67)])
    header = ["Proposal", "Noise", "Accepted, %", "Inefficiency"]
    print_table(f"Epilepsy: chains of {steps:,} steps (paper in brackets)", header, rows)
