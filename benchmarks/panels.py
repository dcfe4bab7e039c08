"""Whole fits of panel models beside lme4, glmmTMB and xlogit, and the methods beside each other."""

import argparse
import platform
import tempfile
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.special import expit
from timing import Compiled, in_fresh_process, likelihood, print_table, r_script, take_turns

import isjax
from isjax import models

FORMULA = "y ~ x + (1 + x | g)"
SLOPES = {"intercept": 0.3, "x": 0.5, "sd": [0.8, 0.4], "corr": [-0.4]}
ATTRIBUTES = ["pf", "cl", "loc", "wk", "tod", "seas"]
METHODS = {
    "SPDK(logistic=True)": isjax.SPDK(logistic=True),
    "SPDK()": isjax.SPDK(),
    "SPDK(moments=2)": isjax.SPDK(moments=2),
    "SPDK(t_dof=5)": isjax.SPDK(t_dof=5),
    "EIS(prior_share=0.5)": isjax.EIS(prior_share=0.5),
    "EIS(logistic=True)": isjax.EIS(logistic=True),
    "Natural()": isjax.Natural(),
}


def simulated_groups(groups, size, params, family="bernoulli"):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(groups), size)
    x, (corr,) = rng.normal(size=len(g)), params["corr"]
    effects = rng.multivariate_normal([0, 0], [[1, corr], [corr, 1]], groups) * params["sd"]
    signal = params["intercept"] + effects[g, 0] + (params["x"] + effects[g, 1]) * x
    y = rng.binomial(1, expit(signal)) if family == "bernoulli" else rng.poisson(np.exp(signal))
    return pd.DataFrame({"g": g, "x": x, "y": y})


def groups_model(data):
    return models.glmm(FORMULA, data, "bernoulli")


def choices_model(data):
    columns = {"choice": "choice", "person": "id", "task": "chid", "alternative": "alt"}
    return models.mixed_logit(data, random=ATTRIBUTES, **columns)


def our_fit(build, data):
    fit = isjax.fit(build(data))
    return fit.table()["estimate"].to_numpy(), fit.loglik, fit.params


def xlogit_fit(data):
    import xlogit

    model = xlogit.MixedLogit()
    columns = {"alts": data["alt"], "ids": data["chid"], "panels": data["id"]}
    options = {"randvars": dict.fromkeys(ATTRIBUTES, "n"), "n_draws": 1000, "verbose": 0}
    model.fit(data[ATTRIBUTES], data["choice"], ATTRIBUTES, **columns, **options)
    return model.loglikelihood


def many_groups(groups):
    data = simulated_groups(groups, 10, SLOPES)
    (estimates, loglik, _), ours, peak = in_fresh_process(our_fit, groups_model, data)
    fits = {"isjax": (ours, loglik, *estimates)}
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "groups.csv"))
        for package in "lme4", "glmmTMB":
            if found := r_script("mixed.R", package, file, FORMULA):
                fits[f"{package} {found[0]}"] = found[1:]
            else:
                print(f"{package} is absent, so it is left out")
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / ours:.1f}", *(f"{own:.3f}" for own in figures)]
        for name, (seconds, *figures) in fits.items()
    ]
    header = ["", "Seconds", "Time / ours", "Log-likelihood", "intercept", "x", "sd", "sd", "corr"]
    print_table(f"{FORMULA} on {groups:,} groups of 10; our peak is {peak:.2f} GB", header, rows)


def electricity(data):
    (_, loglik, params), ours, peak = in_fresh_process(our_fit, choices_model, data)
    fits = {"isjax": (loglik, ours, peak)}
    if find_spec("xlogit"):
        fits[f"xlogit {version('xlogit')}, 1,000 draws"] = in_fresh_process(xlogit_fit, data)
    else:
        print("xlogit is absent, so it is left out")
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / ours:.1f}", f"{peak:.2f}", f"{loglik:.2f}"]
        for name, (loglik, seconds, peak) in fits.items()
    ]
    print_table("Electricity", ["", "Seconds", "Time / ours", "GB", "Log-likelihood"], rows)
    return params


def methods(cases, runs):
    columns = []
    for model, params in cases.values():
        field = [Compiled(likelihood(method), params, model) for method in METHODS.values()]
        take_turns(field, runs)
        columns.append([f"{own.variance:.2g} ({own.cost / field[0].cost:.2g})" for own in field])
    rows = [[name, *cells] for name, *cells in zip(METHODS, *columns, strict=True)]
    print_table("Variance (and variance times seconds, over the first's)", ["", *cases], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="seeds behind each variance")
    parser.add_argument("--groups", type=int, default=20_000)
    parser.add_argument("--electricity", help="electricity_long.csv of xlogit's examples")
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    many_groups(options.groups)
    wide, large = SLOPES | {"sd": [3.0, 1.0]}, SLOPES | {"intercept": 3.0}
    cases = {
        "Binary": (groups_model(simulated_groups(200, 3, wide)), wide),
        "Counts": (
            models.glmm(FORMULA, simulated_groups(200, 10, large, "poisson"), "poisson"),
            large,
        ),
    }
    if options.electricity:
        choices = pd.read_csv(options.electricity)
        cases["Electricity"] = choices_model(choices), electricity(choices)
    else:
        print("\nNo --electricity file was given, so the mixed logit is left out")
    jax.config.update("jax_enable_x64", True)
    methods(cases, options.runs)


if __name__ == "__main__":
    main()
