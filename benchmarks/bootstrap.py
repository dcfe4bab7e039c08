"""Particle EIS beside the bootstrap filter, ours and that of the package `particles`."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from designs import TWO_FACTORS, simulated
from timing import Compiled, Contender, likelihood, print_table, take_turns

import isjax


def peer(python, returns, draws, runs):
    request = {"returns": returns.tolist(), "params": TWO_FACTORS, "draws": draws, "runs": runs}
    command = [python, Path(__file__).with_name("particles_peer.py")]
    text = subprocess.check_output(command, input=json.dumps(request), text=True)
    if not text:
        print("particles is absent, so it is left out")
        return {}
    answer, own = json.loads(text), Contender()
    own.values, own.times = answer["values"], answer["times"]
    return {f"particles {answer['version']}, {draws}": own}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="one that has particles")
    parser.add_argument("--runs", type=int, default=40, help="seeds behind each filter's variance")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    model = simulated(TWO_FACTORS, 10_000, 0)
    best = Compiled(likelihood(), TWO_FACTORS, model)
    ours = {
        f"Our bootstrap filter, {draws}": Compiled(
            likelihood(isjax.ParticleFilter(draws)), TWO_FACTORS, model
        )
        for draws in (50, 1000)
    }
    take_turns([*[best] * 5, *ours.values()], options.runs)
    entries = {"ParticleEIS, 128": best} | ours
    for draws in (50, 1000):
        entries |= peer(options.python, model.observations().to_numpy()[:, 0], draws, options.runs)
    rows = [
        [
            name,
            f"{np.mean(own.values):.2f}",
            f"{own.variance:.2g}",
            f"{1e3 * own.seconds:.0f}",
            f"{own.cost / best.cost:,.0f}",
        ]
        for name, own in entries.items()
    ]
    print_table(
        "Two factors, 10,000 returns", ["Method, draws", "Mean", "Variance", "ms", "Cost"], rows
    )


if __name__ == "__main__":
    main()
