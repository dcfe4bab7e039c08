"""Mixed models with nested and crossed groups, beside lme4, glmmTMB and GPBoost.

fits      Whole fits with default settings, model building included: first ever, and repeated.
scaling   A nested model with ten times the rows.
coverage  How often 95% intervals cover the truth, with small binary clusters.
"""

import argparse
import json
import platform
import tempfile
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from fit_process import timed
from fits import SCRIPT, python
from timing import in_fresh_process, print_table, r_script

import isjax

# The file, the response, the regressors, the factors and the peer in R.
CASES = {
    "Immunisation": ("immunisation", "immun == 'Y'", "kid2p + rural + pcInd81", "comm mom", "lme4"),
    "Salamanders": ("salamander_mating", "Mate == 1", "0 + Cross", "Female Male", "lme4"),
    "InstEval, Gaussian": ("insteval", "y", "service", "s d", "lme4"),
    "InstEval, y > 3": ("insteval", "y > 3", "service", "s d", "glmmTMB"),
}
LIMITS = {"repeats": 5, "budget": 3}
NESTED = "y ~ x + (1 | a) + (1 | b)"
TRUTH = {"x": 1.0, "sd[intercept | a]": 1.0, "sd[intercept | b]": 2.0}


def nested(clusters, seed=0):
    """Each cluster a has 8 groups b of 2 binary responses."""
    rng, rows = np.random.default_rng(seed), np.arange(16 * clusters)
    table = pd.DataFrame({"a": rows // 16, "b": rows // 2, "x": rng.normal(size=len(rows))})
    slope, *sds = TRUTH.values()
    effects = (sd * rng.normal(size=len(rows))[table[k]] for k, sd in zip("ab", sds, strict=True))
    return table.assign(y=1 * (slope * table["x"] + sum(effects) > rng.logistic(size=len(rows))))


def our_fits(file, formula, family, cache):
    """The first ever, and the repeated one in a second process."""
    request = {"model": "glmm", "options": {"formula": formula, "family": family}}
    runs = ([SCRIPT, "isjax", file, json.dumps(request | more)] for more in ({}, LIMITS))
    return [json.loads(python(words, cache)[1]) for words in runs]


def by_gpboost(table, regressors, factors, family):
    import gpboost
    from formulaic import model_matrix

    def fit():
        likelihood = "gaussian" if family == "gaussian" else "bernoulli_logit"
        model = gpboost.GPModel(group_data=table[factors], likelihood=likelihood)
        model.fit(table["y"], np.asarray(model_matrix(regressors, table), float))
        return -model.get_current_neg_log_likelihood()

    return timed(fit, **LIMITS)


def fit_rows(title, data, folder):
    name, response, regressors, factors, peer = CASES[title]
    if not (data and (data / f"{name}.csv").exists()):
        print(f"--data has no {name}.csv, so {title} is left out")
        return
    table, file = pd.read_csv(data / f"{name}.csv"), folder / "data.csv"
    family, factors = "gaussian" if response.isidentifier() else "binomial", factors.split()
    (table := table.assign(y=1 * table.eval(response))).to_csv(file, index=False)
    formula = " + ".join([f"y ~ {regressors}", *(f"(1 | {factor})" for factor in factors)])
    first, ours = our_fits(file, formula, family, folder / title)
    seconds = f"{ours['seconds']:.3g} (first {first['seconds']:.3g})"
    loglik = f"{ours['loglik']:.3f} ± {ours['error']:.2g}"
    yield [title, "isjax", seconds, "1", loglik, f"{max(first['peak'], ours['peak']):.2f}"]

    def row(package, seconds, loglik):
        ratio = seconds / ours["seconds"]
        return [title, package, f"{seconds:.3g}", f"{ratio:.2f}", f"{loglik:.3f}", "-"]

    found = r_script("fits.R", peer, file, *LIMITS.values(), "factors", formula, family)
    yield row(f"{peer} {found[0]}", *found[1:]) if found else [title, f"{peer} is absent", *"----"]
    if find_spec("gpboost"):
        (loglik, seconds), *_ = in_fresh_process(by_gpboost, table, regressors, factors, family)
        yield row(f"GPBoost {version('gpboost')}", seconds, loglik)
    else:
        yield [title, "GPBoost is absent", *"----"]


def scaling_rows(folder):
    for clusters in 1000, 10_000:
        (table := nested(clusters)).to_csv(file := folder / "data.csv", index=False)
        ours = our_fits(file, NESTED, "binomial", folder / "nested")[1]
        yield [f"{len(table):,}", f"{ours['seconds']:.3g}", f"{ours['peak']:.2f}", ours["method"]]


def coverage_rows(count, folder):
    tables = [nested(40, seed).assign(number=seed) for seed in range(count)]
    fits = [isjax.fit(isjax.models.glmm(NESTED, table, "bernoulli")).table() for table in tables]
    rows = {
        ("isjax", k): np.array([fit.loc[k][["estimate", "lower", "upper"]] for fit in fits])
        for k in TRUTH
    }
    pd.concat(tables).to_csv(file := folder / "data.csv", index=False)
    if found := r_script("coverage.R", file, NESTED):
        slopes, errors, *sds = np.reshape(found[1:], (count, 4)).T
        ends = slopes - 1.96 * errors, slopes + 1.96 * errors
        rows[f"lme4 {found[0]}", "x"] = np.column_stack([slopes, *ends])
        rows |= {
            (f"lme4 {found[0]}", k): sd[:, None] for k, sd in zip(list(TRUTH)[1:], sds, strict=True)
        }
    else:
        print("lme4 is absent")
    for (package, label), figures in rows.items():
        # An estimate on its boundary has no interval, and so counts as a miss.
        (estimates, *ends), truth = figures.astype(float).T, TRUTH[label]
        covered = f"{np.mean((ends[0] < truth) & (truth < ends[1])):.1%}" if ends else "-"
        yield [package, label, f"{truth:g}", f"{estimates.mean():.3f}", covered]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = ["fits", "scaling", "coverage"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="has the CSV files")
    parser.add_argument("--replications", type=int, default=300)
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "fits" in options.parts:
            header = ["Case", "Package", "Seconds", "Time / ours", "Log-likelihood", "Peak GB"]
            rows = (row for title in CASES for row in fit_rows(title, options.data, folder))
            print_table("Whole fits", header, rows)
        if "scaling" in options.parts:
            print_table(
                "A nested model", ["Rows", "Seconds", "Peak GB", "By"], scaling_rows(folder)
            )
        if "coverage" in options.parts:
            header = ["Package", "Parameter", "Truth", "Mean estimate", "Covered"]
            print_table("95% intervals", header, coverage_rows(options.replications, folder))


if __name__ == "__main__":
    main()
