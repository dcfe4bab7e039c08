"""A whole fit of a mixed logit beside xlogit, and the methods for panels beside each other."""

import argparse
import platform
import tempfile
from importlib.metadata import version
from importlib.util import find_spec

import jax
import pandas as pd
from designs import SLOPE_FORMULA, SLOPES, simulated_groups
from timing import Compiled, in_fresh_process, likelihood, print_table, take_turns

import isjax
from isjax import models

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


def groups_model(data):
    return models.glmm(SLOPE_FORMULA, data, "bernoulli")


def choices_model(data):
    columns = {"choice": "choice", "person": "id", "task": "chid", "alternative": "alt"}
    return models.mixed_logit(data, random=ATTRIBUTES, **columns)


def our_fit(data):
    fit = isjax.fit(choices_model(data))
    return fit.loglik, fit.params


def xlogit_fit(data):
    import xlogit

    model = xlogit.MixedLogit()
    columns = {"alts": data["alt"], "ids": data["chid"], "panels": data["id"]}
    options = {"randvars": dict.fromkeys(ATTRIBUTES, "n"), "n_draws": 1000, "verbose": 0}
    model.fit(data[ATTRIBUTES], data["choice"], ATTRIBUTES, **columns, **options)
    return model.loglikelihood


def electricity(data):
    fits = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in "isjax, compiling", "isjax, with a filled cache":
            (loglik, params), ours, peak = in_fresh_process(our_fit, data, cache=cache)
            fits[name] = loglik, ours, peak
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
    parser.add_argument("--runs", type=int, default=200, help="seeds behind each variance, or 0")
    parser.add_argument("--electricity", help="electricity_long.csv of xlogit's examples")
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    wide, large = SLOPES | {"sd": [3.0, 1.0]}, SLOPES | {"intercept": 3.0}
    cases = {
        "Binary": (groups_model(simulated_groups(200, 3, wide)), wide),
        "Counts": (
            models.glmm(SLOPE_FORMULA, simulated_groups(200, 10, large, "poisson"), "poisson"),
            large,
        ),
    }
    if options.electricity:
        choices = pd.read_csv(options.electricity)
        cases["Electricity"] = choices_model(choices), electricity(choices)
    else:
        print("\nNo --electricity file was given, so the mixed logit is left out")
    jax.config.update("jax_enable_x64", True)
    if options.runs:
        methods(cases, options.runs)


if __name__ == "__main__":
    main()
