"""Reproduce the papers' studies, and print our figures beside theirs as Markdown tables."""

import argparse
import math
from importlib import import_module
from pathlib import Path

import jax

STUDIES = (
    "bernoulli",
    "poisson_series",
    "panel",
    "epilepsy",
    "pound_dollar",
    "poisson_fits",
    "filters",
    "pmmh",
    "mixed_logit",
)


def parse():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; by default, all"
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="where the CSV files are")
    parser.add_argument(
        "--scale", type=float, default=1.0, metavar="X", help="multiplies the replications"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.studies if name not in STUDIES]:
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    if not 0 < options.scale < math.inf:
        parser.error(f"--scale must be a number above 0; got {options.scale:g}")
    if options.data is not None and not options.data.is_dir():
        parser.error(f"--data must be a folder, and {options.data} is not")
    return options


def main():
    options = parse()
    jax.config.update("jax_enable_x64", True)
    for name in options.studies or STUDIES:
        import_module(f"{__package__}.{name}").run(options)


if __name__ == "__main__":
    main()
