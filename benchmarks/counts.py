"""Precision of the likelihood of counts beside bssm and KFAS, and the cost of a long seasonal."""

import argparse
import platform
import time

import jax
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from timing import Compiled, InR, in_fresh_process, likelihood, print_table, r_package, take_turns

import isjax
from isjax import models

AR1 = {"intercept": -1.4, "phi": 0.8, "sigma": 0.4243}
VAN_DRIVERS = {"law": -0.278, "sigma": 0.0245}
WEEKLY = "count ~ level() + seasonal(52)"


def simulated_ar1(length=5000, burn_in=200):
    rng = np.random.default_rng(0)
    states = lfilter([AR1["sigma"]], [1, -AR1["phi"]], rng.normal(size=burn_in + length))
    return rng.poisson(np.exp(AR1["intercept"] + states[burn_in:]))


def ours(formula, data, params):
    return Compiled(likelihood(), params, models.structural(formula, data, "poisson"))


def precision(bssm, kfas, counts, runs):
    ar1 = {"isjax": ours("count ~ ar(1)", {"count": counts}, AR1)}
    cases = {f"AR(1), {len(counts):,} counts": ar1}
    if bssm:
        ar1["bssm psi-APF, 100"] = InR(bssm, "poisson_ar1", counts, AR1)
    if kfas:
        data = pd.DataFrame(kfas.data.reshape(2, -1).T, columns=["killed", "law"])
        cases["Van drivers"] = {
            "isjax": ours("killed ~ law + level() + seasonal(12)", data, VAN_DRIVERS),
            **{
                label: InR(kfas, "van_drivers", data, VAN_DRIVERS | {"antithetics": flag})
                for flag, label in enumerate(["KFAS, 128", "KFAS, 128 with antithetics"])
            },
        }
    take_turns([own for field in cases.values() for own in field.values()], runs)

    rows = []
    for name, field in cases.items():
        for label, own in field.items():
            figures = (
                f"{np.mean(own.values):.4f}",
                f"{own.variance:.2g}",
                f"{1e3 * own.seconds:.1f}",
            )
            compiling = f"{own.compile_seconds:.1f}" if isinstance(own, Compiled) else "-"
            rows.append([name, label, *figures, f"{own.cost / field['isjax'].cost:.1f}", compiling])
    header = ["Case", "Method", "Mean", "Variance", "ms", "Cost", "Compile, s"]
    print_table("Precision. Cost is variance times seconds, over that of isjax", header, rows)


def fit_weekly():
    rng, weeks = np.random.default_rng(0), np.arange(520)
    signal = 3 + 0.03 * rng.normal(size=len(weeks)).cumsum() + 0.5 * np.sin(2 * np.pi * weeks / 52)
    fit = isjax.fit(models.structural(WEEKLY, {"count": rng.poisson(np.exp(signal))}, "poisson"))
    fitted = time.perf_counter()
    fit.residuals()
    return time.perf_counter() - fitted, str(fit.converged), str(fit.draws)


def long_seasonal():
    (residuals, *outcome), seconds, peak = in_fresh_process(fit_weekly)
    row = [f"{seconds - residuals:.0f}", f"{residuals:.0f}", f"{peak:.2f}", *outcome]
    header = ["Seconds, with compilation", "Residuals, s", "Peak memory, GB", "Converged", "Draws"]
    print_table(f"Fitting {WEEKLY} to 520 counts", header, [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="seeds behind each variance")
    parser.add_argument("--counts", help="a CSV with a column count, in place of simulated ones")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    counts = pd.read_csv(options.counts)["count"].to_numpy() if options.counts else simulated_ar1()
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    # This goes first because a child's peak memory starts from its parent's.
    long_seasonal()
    with r_package("bssm") as bssm, r_package("KFAS") as kfas:
        print()
        for name, peer in ("bssm", bssm), ("KFAS", kfas):
            print(f"{name} {peer.version}" if peer else f"{name} is absent, so it is left out")
        precision(bssm, kfas, counts, options.runs)


if __name__ == "__main__":
    main()
