"""The time to an effective sample size of 10,000 in the worst parameter, beside stochvol."""

import argparse
import math
import platform
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from timing import in_fresh_process, print_table, r_script

import isjax

WANTED = 10_000


def our_run(returns, is_full):
    """The priors are those of stochvol.R. The run is extended until it is long enough."""
    from numpyro import distributions as dist

    priors = {"c": dist.Normal(0, 3)}
    if is_full:
        shift = dist.transforms.AffineTransform(2, 1)
        priors["nu"] = dist.TransformedDistribution(dist.Exponential(0.1), shift)
    model = isjax.models.sv(returns, 1, is_full, "t" if is_full else "normal")
    posterior = isjax.sample(model, WANTED, priors, progress=False)
    while (least := posterior.table()["ess"].min()) < WANTED:
        posterior = posterior.resume(math.ceil(1.02 * len(posterior.weights) * WANTED / least))
    return len(posterior.weights), least, posterior.table()["mean"].tolist()


def compare(name, returns, is_full, draws):
    start = time.perf_counter()
    (count, least, means), _, _ = in_fresh_process(our_run, returns, is_full)
    ours = time.perf_counter() - start
    runs = {"isjax": (count, least, ours, ours, means)}
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "returns.txt"), returns)
        if found := r_script("stochvol.R", file, int(is_full), draws):
            version, seconds, least, *means = found
            runs[f"stochvol {version}"] = draws, least, seconds, seconds * WANTED / least, means
        else:
            print("stochvol is absent, so it is left out")
    return [
        [
            name,
            package,
            *(f"{own:,.0f}" for own in figures),
            f"{figures[-1] / ours:.1f}",
            ", ".join(f"{own:.4g}" for own in means),
        ]
        for package, (*figures, means) in runs.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pound-dollar", help="a CSV whose last column is bssm's data `exchange`")
    parser.add_argument("--draws", type=int, default=30_000, help="of stochvol, on the S&P 500")
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    rows, sp500 = [], isjax.data.sp500().to_numpy()
    if options.pound_dollar:
        returns = pd.read_csv(options.pound_dollar).iloc[:, -1].to_numpy()
        rows += compare("Pound/dollar", returns, False, 4 * options.draws)
    else:
        print("No --pound-dollar file was given, so that case is left out")
    rows += compare("S&P 500", sp500, False, options.draws)
    rows += compare("S&P 500, t errors, leverage", sp500, True, options.draws)
    header = ["Case", "Package", "Draws", "Least ESS", "Seconds", "To 10,000", "/ ours", "Means"]
    print_table("Posteriors", header, rows)


if __name__ == "__main__":
    main()
