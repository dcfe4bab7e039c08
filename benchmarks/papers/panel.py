"""Pitt, Tran, Scharth and Kohn, Tables 3 and 4: a Poisson panel with a latent AR(1)."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.papers import chains
from benchmarks.papers.common import averaged, keys, ratio, scaled, stationary_ar1
from benchmarks.papers.plain import PlainSPDK, halves
from benchmarks.timing import print_table
from isjax import bayes, models

UNITS, PHI, DRAWS, PANELS, EVALUATIONS = 20, 0.8, 1000, 12, 16
CHAIN_DRAWS, CHAIN_PANELS, ERRORS, STEPS, WARMUP, REAL_STEPS = 200, 5, 200, 50_000, 1000, 6000
FAR = {"intercept": 0.0, "z": 0.0, "phi": 0.0, "sigma": 1.0}
# By length and the states' variance: the ratios of variance and of error, true and then far.
TABLE_3 = {
    (20, 0.5): (0.21, 0.48, 0.55, 0.78),
    (20, 1.0): (0.32, 0.59, 0.57, 0.79),
    (50, 0.5): (0.23, "0.50", 0.48, 0.76),
    (50, 1.0): (0.32, 0.65, 0.55, 0.79),
}
# The acceptance of the t and of the mixture in percent, and the ratio of their inefficiencies.
TABLE_4 = {
    (20, 0.5): (20, 25, 0.79),
    (20, 1.0): (6, 12, 0.34),
    (80, 0.5): (20, 23, 0.95),
    (80, 1.0): (1.8, 4.8, 0.54),
}
REAL_CASE = 20, 1.0


def methods(draws):
    return PlainSPDK(2 * draws, t_dof=5), PlainSPDK(2 * draws, moments=2)


def truth(variance):
    return {"intercept": 1.4, "z": -1.0, "phi": PHI, "sigma": (variance * (1 - PHI**2)) ** 0.5}


def simulate(rng, length, variance):
    unit, time = np.indices((UNITS, length)).reshape(2, -1)
    z, states = rng.uniform(size=unit.size), stationary_ar1(rng, PHI, variance, (UNITS, length))
    data = {"unit": unit, "time": time, "z": z, "y": rng.poisson(np.exp(1.4 - z + states.ravel()))}
    return models.glmm("y ~ z + ar1(time | unit)", data, "poisson")


def log_prior(params):
    coefficients = -(params["intercept"] ** 2 + params["z"] ** 2) / 200
    return coefficients - jnp.log1p(-(params["phi"] ** 2)) / 2 - jnp.log(params["sigma"])


@jax.jit
def evaluate(model, params, key, method):
    """Of two runs: the log-likelihood, and the units' mean variance of the raw weights."""
    log_weights = halves(model, params, key, method)
    log_means = jax.nn.logsumexp(log_weights, axis=2) - np.log(log_weights.shape[2])
    return log_means.sum(axis=1), jnp.exp(log_weights).var(axis=2).mean(axis=1)


def measure(panels, params, method, count):
    """By figure, panel, key and half."""
    found = [
        [evaluate(model, params, key, method) for key in keys(seed, count // 2)]
        for seed, model in enumerate(panels)
    ]
    return np.moveaxis(np.array(found), 2, 0)


def noise(logliks):
    """The halves of a key depend on each other, so each has its own variance."""
    return logliks.var(axis=1, ddof=1).mean(axis=1)


def likelihoods(options):
    count, rng, rows = scaled(options, PANELS), np.random.default_rng(0), []
    for (length, variance), paper in TABLE_3.items():
        panels, cells = [simulate(rng, length, variance) for _ in range(count)], []
        for params, theirs in (truth(variance), paper[:2]), (FAR, paper[2:]):
            t, mixture = (measure(panels, params, own, EVALUATIONS) for own in methods(DRAWS))
            cells.append(averaged(mixture[1].mean((1, 2)) / t[1].mean((1, 2)), theirs[0]))
            cells.append(ratio(noise(mixture[0]) ** 0.5, noise(t[0]) ** 0.5, theirs[1]))
        rows.append([str(length), f"{variance:g}", *cells])
    header = ["Periods", "States' variance"]
    header += [
        f"{case}: {what} ratio" for case in ("True", "Far") for what in ("variance", "error")
    ]
    title = f"Panel: {count} panels, {EVALUATIONS} evaluations (paper in brackets)"
    print_table(title, header, rows)


def replayed(rng, logliks):
    """The acceptance and the inefficiency of a walk for each panel."""
    errors = np.transpose([rng.choice(own.ravel(), STEPS) for own in logliks])
    return np.transpose([chains.mixing(own) for own in chains.replayed_walks(rng, errors, 4)])


def real(model, params, method, steps):
    target = bayes.Target(model, log_prior, method=method)
    return chains.entries(chains.adaptive_walk(target, params, WARMUP, steps))


def compared(t, mixture, paper):
    cells = [averaged(100 * own[0], paper[i], 1) for i, own in enumerate((t, mixture))]
    return [*cells, ratio(mixture[1], t[1], paper[2])]


def walks(options):
    count, rng, rows = scaled(options, CHAIN_PANELS), np.random.default_rng(1), []
    for (length, variance), paper in TABLE_4.items():
        panels, params = [simulate(rng, length, variance) for _ in range(count)], truth(variance)
        logliks = [measure(panels, params, own, ERRORS)[0] for own in methods(CHAIN_DRAWS)]
        variances = ", ".join(f"{noise(own).mean():.2f}" for own in logliks)
        found = [replayed(np.random.default_rng(2), own) for own in logliks]
        rows.append([str(length), f"{variance:g}", variances, *compared(*found, paper)])
        if (length, variance) == REAL_CASE:
            steps = scaled(options, REAL_STEPS, 600)
            draws = [real(panels[0], params, own, steps) for own in methods(CHAIN_DRAWS)]
            found = [chains.by_stretch(own) for own in draws]
            rows.append([f"{length}, real chains", f"{variance:g}", "", *compared(*found, paper)])
    header = ["Periods", "States' variance", "Noise: t, mixture", "Accepted: t, %", "Mixture, %"]
    title = f"Panel: walks on {count} panels (paper in brackets)"
    print_table(title, [*header, "Inefficiency ratio"], rows)


def run(options):
    likelihoods(options)
    walks(options)
