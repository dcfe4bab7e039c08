"""Pitt, Tran, Scharth and Kohn, section 5.4: PMMH on the seizure counts of Thall and Vail."""

import jax.numpy as jnp
import pandas as pd

import isjax
from benchmarks.papers.chains import adaptive_walk
from benchmarks.papers.common import beside, read, scaled
from benchmarks.timing import print_table
from isjax import bayes, models

DRAWS, WARMUP, PRIOR_SCALE, WISHART_DOF = 200, 2000, 1000, 3
START = {"intercept": 1.0, "sd": [0.7, 0.15]}
# The paper's draws are pseudo-random. With each method, its acceptance and its inefficiency.
METHODS = {
    "t": (isjax.SPDK(DRAWS, t_dof=5, sobol=False), 18.8, 29.2),
    "Mixture": (isjax.SPDK(DRAWS, moments=2, sobol=False), 22.3, 19.6),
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


def run(options):
    if (table := read(options, "epilepsy.csv")) is None:
        return
    model, steps, rows = seizures(table), scaled(options, 10_000, 200), []
    for name, (method, acceptance, inefficiency) in METHODS.items():
        found = adaptive_walk(bayes.Target(model, log_prior, method=method), START, WARMUP, steps)
        rows.append(
            [
                name,
                beside(100 * found.acceptance, acceptance, ".1f"),
                beside(found.inefficiencies.mean(), inefficiency, ".1f"),
            ]
        )
    header = ["Proposal", "Accepted, %", "Mean inefficiency"]
    print_table(f"Epilepsy: chains of {steps:,} steps (paper in brackets)", header, rows)
