"""Scharth and Kohn, "Particle efficient importance sampling": Tables 1 to 4, and their priors."""

import jax
import numpy as np

import isjax
from benchmarks.designs import BIVARIATE, TWO_FACTORS, model_for, simulated
from benchmarks.timing import print_table
from isjax import ParticleEIS, ParticleFilter, QuadratureEIS, Status

DRAWS, SERIES, RUNS, LENGTH = 50, 24, 8, 10_000
OURS = {"EIS": QuadratureEIS(DRAWS), "P-EIS": ParticleEIS(DRAWS)}
PARTIAL = {
    "EIS, partial": QuadratureEIS(DRAWS, partial=True),
    "P-EIS, partial": ParticleEIS(DRAWS, proposal=QuadratureEIS(partial=True)),
}
FILTERS = {"BF": ParticleFilter(DRAWS), "APF(0)": ParticleFilter(DRAWS, kind="auxiliary")}
SECOND = {"SISR(2)": ParticleFilter(DRAWS, kind="second_order")}
# The parameters, the methods, and the paper's variances for them.
DESIGNS = {
    "nu = 10": (TWO_FACTORS, FILTERS | SECOND | OURS, [34.92, 34.06, 29.19, 0.027, 0.004]),
    "nu = 100": (
        TWO_FACTORS | {"nu": 100.0},
        FILTERS | SECOND | OURS,
        [40.59, 41.17, 33.41, 0.152, 0.011],
    ),
    "t state shocks": (
        TWO_FACTORS | {"nu_state": 10.0},
        FILTERS | OURS | {"P-EIS": ParticleEIS(DRAWS, variances="tilted")} | PARTIAL,
        [35.96, 34.20, 0.291, 0.056, 0.644, 0.155],
    ),
    "Bivariate": (BIVARIATE, FILTERS | OURS, [192, 181, 1.003, 0.048]),
}


def variance(params, method, length, scale):
    """The mean over simulated series of the variance over seeds, with its standard error."""
    count = max(round(SERIES * scale), 2)
    each = [model for seed in range(count) for model in [simulated(params, length, seed)] * RUNS]
    values = isjax.loglik_many(each, params, jax.random.key(0), method).loglik
    variances = values.reshape(count, RUNS).var(axis=1, ddof=1)
    return f"{variances.mean():.3g} ± {variances.std(ddof=1) / np.sqrt(count):.2g}"


def from_priors(rng, names, factors, count):
    def roots(*scales):
        return np.sqrt(np.array(scales) / rng.gamma(2.5, size=(count, len(scales)))).squeeze()

    if factors == 3:
        size = count, 3
        return {
            "c": rng.normal(size=size),
            "phi": rng.random(size),
            "sigma": roots(0.035, 0.035, 0.0075),
        }
    draws = {
        "c": rng.normal(size=count),
        "phi": rng.random((count, factors)).cumprod(axis=1).squeeze(),
        "sigma": roots(0.035) if factors == 1 else roots(0.0075, 0.045),
        "rho": -rng.random((count, factors)).squeeze(),
        "nu": rng.uniform(2, 100, count),
        "nu_state": rng.uniform(2, 100, count),
    }
    return {name: draws[name] for name in ("c", "phi", "sigma", *names)}


def tails_of_the_priors(options):
    cases = [(1, ()), (1, ("rho", "nu")), (2, ("rho", "nu")), (3, ())]
    rows, count = [], round(1000 * options.scale)
    for factors, names in cases:
        returns = isjax.data.sp500()
        if factors == 3:
            if not options.data or not (path := options.data / "ibm_ge_returns.csv").exists():
                print("ibm_ge_returns.csv is absent, so the bivariate model is left out")
                continue
            returns = isjax.data.read_table(path)
        params = from_priors(np.random.default_rng(0), names, factors, count)
        model = model_for(returns, {name: own[0] for name, own in params.items()})
        values, status, _ = isjax.loglik_many(model, params, jax.random.key(0), ParticleEIS(DRAWS))
        fell_back = np.isin(status, [Status.MODE_NOT_FOUND, Status.PROPOSAL_NOT_CONVERGED])
        counts = ~np.isfinite(values), fell_back, status == Status.DEGENERATE_WEIGHTS
        rows.append([model.title, *(str(own.sum()) for own in counts)])
    header = ["Model", "Not finite", "Fell back", "Degenerate weights"]
    print_table(f"{count:,} draws from the priors", header, rows)


def run(options):
    jax.config.update("jax_enable_x64", True)
    rows = [
        [design, name, variance(params, method, LENGTH, options.scale), f"{theirs:g}"]
        for design, (params, methods, published) in DESIGNS.items()
        for (name, method), theirs in zip(methods.items(), published, strict=True)
    ]
    print_table("The variance of log L", ["Design", "Method", "Ours", "Paper"], rows)
    lengths = 2500, 5000, LENGTH
    rows = [
        [name, *(variance(BIVARIATE, method, own, options.scale) for own in lengths)]
        for name, method in OURS.items()
    ]
    print_table("The bivariate design, by length", ["Method", *map(str, lengths)], rows)
    tails_of_the_priors(options)
