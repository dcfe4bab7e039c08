"""The wait for a fit of two series of returns: the first in a process, and the next."""

import argparse
import time
from pathlib import Path

from timing import print_table

import isjax


def rows(returns):
    for which in ("First", "Again"):
        start, processor = time.perf_counter(), time.process_time()
        fit = isjax.fit(isjax.models.bivariate_sv(returns))
        seconds = time.perf_counter() - start, time.process_time() - processor
        assert fit.converged
        loglik = f"{fit.loglik:.2f} ({fit.loglik_mc_error:.2f})"
        yield [which, *(f"{each:.1f}" for each in seconds), loglik, f"{fit.draws:,}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="Two columns of returns, as in ibm_ge_returns.csv")
    table = isjax.data.read_table(parser.parse_args().file)
    header = ["Fit", "Seconds", "Processor seconds", "Log-likelihood", "Draws"]
    print_table(f"Bivariate volatility, {len(table):,} days", header, rows(table))
