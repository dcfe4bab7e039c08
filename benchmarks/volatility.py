"""Speed, precision and memory of the volatility likelihood, beside the R package bssm."""

import argparse
import platform

import jax
import numpy as np
from timing import Compiled, InR, likelihood, print_table, r_package, take_turns

import isjax
from isjax import models

POUND_DOLLAR = {"c": -0.9054, "phi": 0.975, "sigma": 0.1643}
ONE_FACTOR = {"c": -0.2, "phi": 0.987, "sigma": 0.14}
TWO_FACTORS = {
    "c": 0.044,
    "phi": [0.994, 0.871],
    "sigma": [0.0837, 0.1673],
    "rho": [-0.49, -0.95],
    "nu": 13.666,
}


def two_factor(returns):
    return models.sv(returns, factors=2, leverage=True, errors="t")


def precision(peer, sp500, runs):
    series = {"S&P 500": (sp500, ONE_FACTOR)}
    if peer:
        series = {"pound/dollar": (peer.data, POUND_DOLLAR)} | series
    methods = None, isjax.NAIS(), isjax.MEIS(), isjax.EIS(), isjax.SPDK()
    entries = {}
    for name, (returns, params) in series.items():
        if peer:
            entries[name, "bssm psi-APF, 100"] = InR(peer, "volatility", returns, params)
        for method in methods:
            label = f"{type(method).__name__}, {method.draws}" if method else "default"
            entries[name, label] = Compiled(likelihood(method), params, models.sv(returns))
    for label, method in ("ParticleEIS, 20", isjax.ParticleEIS(20)), ("default", None):
        entries["two factors", label] = Compiled(likelihood(method), TWO_FACTORS, two_factor(sp500))
    take_turns(entries.values(), runs)

    rows = []
    for (name, label), own in entries.items():
        time_ratio = gain = "-"
        if peer:
            rival = entries[name if name in series else "S&P 500", "bssm psi-APF, 100"]
            time_ratio = f"{own.seconds / rival.seconds:.2f}"
            if name in series:
                gain = f"{rival.cost / own.cost:.0f}"
        compiling = f"{own.compile_seconds:.1f}" if isinstance(own, Compiled) else "-"
        figures = f"{np.mean(own.values):.3f}", f"{own.variance:.2g}", f"{1e3 * own.seconds:.1f}"
        rows.append([name, label, *figures, time_ratio, gain, compiling])
    header = [
        "Case",
        "Method, draws",
        "Mean",
        "Variance",
        "ms",
        "Time / bssm's",
        "Gain",
        "Compile, s",
    ]
    print_table("Precision. Gain is bssm's variance times seconds, over ours", header, rows)


def value_and_gradient(method, params, model):
    function = likelihood(method)
    return Compiled(function, params, model), Compiled(jax.value_and_grad(function), params, model)


def gradients(sp500):
    cases = {
        "one factor": (ONE_FACTOR, models.sv(sp500)),
        "two factors": (TWO_FACTORS, two_factor(sp500)),
    }
    rows = []
    for name, case in cases.items():
        for method in isjax.ParticleEIS(), isjax.QuadratureEIS():
            value, both = value_and_gradient(method, *case)
            take_turns([value, both], 60)
            times = [f"{1e3 * own.seconds:.1f}" for own in (value, both)]
            ratio = f"{both.seconds / value.seconds:.1f}"
            rows.append([name, type(method).__name__, *times, ratio, f"{both.compile_seconds:.1f}"])
    header = ["Case", "Method", "Value, ms", "With gradient, ms", "Ratio", "Compile, s"]
    print_table("Gradients on the S&P 500", header, rows)


def scaling(sp500):
    rows = []
    for method in isjax.ParticleEIS(), isjax.QuadratureEIS():
        short, long = (
            value_and_gradient(method, ONE_FACTOR, models.sv(np.resize(sp500, length)))
            for length in (10_000, 100_000)
        )
        take_turns([*short, *long], 20)
        for what, few, many in zip(("value", "with gradient"), short, long, strict=True):
            times = f"{1e3 * many.seconds:.0f}", f"{many.seconds / few.seconds:.1f}"
            memory = f"{many.megabytes:.0f}", f"{many.megabytes / few.megabytes:.1f}"
            rows.append([type(method).__name__, what, *times, *memory])
    header = ["Method", "", "ms", "Time / at 10,000", "MB", "Memory / at 10,000"]
    print_table("100,000 observations, one factor", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="seeds behind each variance")
    runs = parser.parse_args().runs
    jax.config.update("jax_enable_x64", True)
    sp500 = isjax.data.sp500().to_numpy()
    with r_package("bssm") as peer:
        peer_text = f"bssm {peer.version}" if peer else "bssm is absent, so nothing is compared"
        print(f"Python {platform.python_version()}, jax {jax.__version__}, {peer_text}")
        precision(peer, sp500, runs)
    gradients(sp500)
    scaling(sp500)


if __name__ == "__main__":
    main()
