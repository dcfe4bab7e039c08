"""Pitt, Tran, Scharth and Kohn, Tables 3 and 4: a Poisson panel with a latent AR(1)."""

import jax
import jax.numpy as jnp
import numpy as np

import isjax
from benchmarks.papers.chains import adaptive_walk
from benchmarks.papers.common import beside, keys, scaled, stationary_ar1
from benchmarks.timing import print_table
from isjax import bayes, models
from isjax.diagnostics import diagnose

UNITS, PHI, DRAWS, EVALUATIONS, CHAIN_DRAWS, WARMUP = 20, 0.8, 1000, 20, 200, 600
FAR = {"intercept": 0.0, "z": 0.0, "phi": 0.0, "sigma": 1.0}
# By length and the states' variance: the ratios of variance and of error, true and then far.
TABLE_3 = {
    (20, 0.5): (0.21, 0.48, 0.55, 0.78),
    (20, 1.0): (0.32, 0.59, 0.57, 0.79),
    (50, 0.5): (0.23, "0.50", 0.48, 0.76),
    (50, 1.0): (0.32, 0.65, 0.55, 0.79),
}
# The acceptance of the t and of the mixture in percent, and the ratio of their inefficiencies.
TABLE_4 = {(20, 0.5): (20, 25, 0.79), (20, 1.0): (6, 12, 0.34)}

loglik = jax.jit(isjax.loglik)


def methods(draws):
    return isjax.SPDK(draws, t_dof=5), isjax.SPDK(draws, moments=2)


def truth(variance):
    return {"intercept": 1.4, "z": -1.0, "phi": PHI, "sigma": (variance * (1 - PHI**2)) ** 0.5}


def simulate(rng, length, variance):
    unit, time = np.indices((UNITS, length)).reshape(2, -1)
    z, states = rng.uniform(size=unit.size), stationary_ar1(rng, PHI, variance, (UNITS, length))
    data = {"unit": unit, "time": time, "z": z, "y": rng.poisson(np.exp(1.4 - z + states.ravel()))}
    return models.glmm("y ~ z + ar1(time | unit)", data, "poisson")


def measure(model, params, method, seed):
    """The variance of a unit's weights over their squared mean, and the log-likelihood's sd."""
    own = keys(seed, EVALUATIONS)
    sizes = diagnose(model, params, own[0], method).ess
    values = [loglik(model, params, key, method) for key in own]
    return np.mean(DRAWS / sizes - 1), np.std(values, ddof=1)


def ratios(panels, params):
    t, mixture = (
        np.array([measure(own, params, method, i) for i, own in enumerate(panels)])
        for method in methods(DRAWS)
    )
    return np.mean(mixture / t, axis=0)


def log_prior(params):
    coefficients = -(params["intercept"] ** 2 + params["z"] ** 2) / 200
    return coefficients - jnp.log1p(-(params["phi"] ** 2)) / 2 - jnp.log(params["sigma"])


def likelihoods(options):
    count, rng, rows = scaled(options, 3), np.random.default_rng(0), []
    for (length, variance), paper in TABLE_3.items():
        panels = [simulate(rng, length, variance) for _ in range(count)]
        ours = *ratios(panels, truth(variance)), *ratios(panels, FAR)
        rows.append([str(length), f"{variance:g}", *map(beside, ours, paper)])
    header = ["Periods", "States' variance"]
    header += [
        f"{case}: {what} ratio" for case in ("True", "Far") for what in ("variance", "error")
    ]
    title = f"Panel: {count} panels, {EVALUATIONS} evaluations (paper in brackets)"
    print_table(title, header, rows)


def chains(options):
    steps, rng, rows = scaled(options, 2000, 200), np.random.default_rng(1), []
    for (length, variance), paper in TABLE_4.items():
        model = simulate(rng, length, variance)
        t, mixture = (
            adaptive_walk(
                bayes.Target(model, log_prior, method=own), truth(variance), WARMUP, steps
            )
            for own in methods(CHAIN_DRAWS)
        )
        ratio = mixture.inefficiencies.mean() / t.inefficiencies.mean()
        ours = 100 * t.acceptance, 100 * mixture.acceptance, ratio
        rows.append(
            [str(length), f"{variance:g}", *map(beside, ours, paper, (".0f", ".0f", ".2f"))]
        )
    header = ["Periods", "States' variance", "Accepted: t, %", "Accepted: mixture, %"]
    title = f"Panel: chains of {steps:,} steps (paper in brackets)"
    print_table(title, [*header, "Inefficiency ratio"], rows)


def run(options):
    likelihoods(options)
    chains(options)
