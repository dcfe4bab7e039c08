"""One process of fits.py. It takes a request as JSON, and prints the figures as JSON.

It imports only what a user's script would, and runs with released versions of isjax too.
"""

import json
import resource
import statistics
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd


def builder(model, options, table):
    from isjax import models

    build = getattr(models, model)
    if model == "sv":
        return lambda: build(table["return"], **options)
    return lambda: build(data=table, **options)


def timed(function, repeats, budget):
    """The median after a first call, whose time counts only if no other is made."""
    times = []
    while len(times) <= repeats and (sum(times[1:]) < budget or len(times) < 2):
        start, result = time.perf_counter(), function()
        times.append(time.perf_counter() - start)
    return result, statistics.median(times[1:] or times)


def by_isjax(table, model, options, repeats=0, budget=0):
    from isjax import fit

    build = builder(model, options, table)
    result, seconds = timed(lambda: fit(build()), repeats, budget)
    figures = {"seconds": seconds, "loglik": result.loglik, "error": result.loglik_mc_error}
    if repeats:
        method = f"{result.draws} draws" if result.draws else f"{result.nodes} nodes"
        figures["method"] = method if result.draws or result.nodes else "exact"
        figures["method"] += "" if result.converged else ", not converged"
        figures["estimates"] = result.table()["estimate"].tolist()
        figures["covariance"] = pd.DataFrame(result.covariance).to_numpy().tolist()
    return figures


def by_glmm(table, formula, nodes, repeats, budget):
    import glmm

    fit, seconds = timed(lambda: glmm.fit(table, formula, "binomial", nagq=nodes), repeats, budget)
    sd, correlations = fit.stddev_corr(0)
    estimates = [*fit.beta, *sd, *correlations[1:, 0]]
    return {"seconds": seconds, "loglik": fit.loglik, "estimates": estimates}


def peak_gigabytes():
    # On Linux, `ru_maxrss` starts from the parent's peak.
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    package, file, request = sys.argv[1:]
    figures = {"isjax": by_isjax, "glmm": by_glmm}[package](
        pd.read_csv(file), **json.loads(request)
    )
    print(json.dumps(figures | {"peak": peak_gigabytes()}))
