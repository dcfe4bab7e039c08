"""Whole fits, model building included, beside other packages' default fits.

first     The first fit ever: a new process, with nothing cached.
again     After one use, a new process with a few rows fewer and, in a formula, another regressor.
command   Both of those through the command.
repeated  The median in one process, beside the peers.
exact     How far those fits are from the exact maximum, and their values from the exact ones.
          It also writes those figures and the times to the file from which chart.py draws.
"""

import argparse
import compileall
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cached_property
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from exact import judged
from fit_cases import CASES, changed, table_for
from fit_process import builder
from timing import print_table, r_script

CHECKOUT = Path(__file__).resolve().parents[1]
SCRIPT = CHECKOUT / "benchmarks" / "fit_process.py"
FIGURES = CHECKOUT / "benchmarks" / "fits.csv"


def python(words, cache, checkout=CHECKOUT):
    """The seconds of a whole process, and what it prints."""
    variables = os.environ | {"ISJAX_CACHE": str(cache), "PYTHONPATH": str(checkout)}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *words], env=variables, cwd=cache.parent, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"python {' '.join(map(str, words))} failed:\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


def script(case, file, **more):
    request = {"model": case.model, "options": case.options, **more}
    return [SCRIPT, "isjax", file, json.dumps(request)]


def command(case, file):
    flags = [f"--{k}" if value is True else f"--{k}={value}" for k, value in case.options.items()]
    return ["-m", "isjax", "fit", case.model, file, *flags, *case.flags]


class Study:
    """One case, with its files and caches in `folder`. Each part yields rows of a table."""

    def __init__(self, case, table, folder, options):
        self.case, self.table, self.folder, self.options = case, table, folder, options
        self.file, self.next_file = folder / "data.csv", folder / "changed.csv"
        self.cache = folder / "script"
        self.next_case, next_table = changed(case, table)
        folder.mkdir()
        table.to_csv(self.file, index=False)
        next_table.to_csv(self.next_file, index=False)

    def first(self):
        def figures(*where):
            whole, text = python(script(self.case, self.file), *where)
            found = json.loads(text)
            return np.array([found["seconds"], whole, found["peak"]])

        ours = figures(self.cache)
        cells = [f"{value:.2f}" for value in ours]
        if against := self.options.against:
            theirs = figures(self.folder / "other script", against)
            cells += [f"{value:.2f}" for value in (*theirs, *ours / theirs)]
        yield cells

    def again(self):
        if not self.cache.exists():
            python(script(self.case, self.file), self.cache)
        yield self.after_one_use(script(self.next_case, self.next_file), self.cache)

    def command(self):
        words, cache = command(self.case, self.file), self.folder / "command"
        ours, _ = python(words, cache)
        cells = [f"{ours:.2f}"]
        if against := self.options.against:
            theirs, _ = python(words, self.folder / "other command", against)
            cells += [f"{theirs:.2f}", f"{ours / theirs:.2f}"]
        yield cells + self.after_one_use(command(self.next_case, self.next_file), cache)

    def after_one_use(self, words, filled):
        """Each run has a copy of the cache, so that none gains from the one before."""
        times = []
        for _ in range(self.options.processes):
            copy = shutil.copytree(filled, self.folder / "copy")
            times.append([python(w, copy)[0] for w in (words, ["-c", "import jax, pandas"])])
            added = len(set(os.listdir(copy)) - set(os.listdir(filled)))
            shutil.rmtree(copy)
        ours, imports = np.median(times, axis=0)
        return [f"{ours:.2f}", f"{imports:.2f}", f"{ours / imports:.2f}", str(added)]

    @cached_property
    def fits(self):
        """By package and method, isjax first. An absent package has None."""
        words = script(self.case, self.file, **self.limits)
        ours = json.loads(python(words, self.cache)[1])
        peers = [peer for peer in self.case.peers if self.options.slow_peers or not peer.is_slow]
        return {f"isjax, {ours['method']}": ours} | dict(map(self.peer_fit, peers))

    @property
    def limits(self):
        return {"repeats": self.options.repeats, "budget": self.options.budget}

    def peer_fit(self, peer):
        package, method, arguments, _ = peer
        if package == "glmm":
            if find_spec(package):
                request = {"formula": self.case.options["formula"], "nodes": arguments[0]}
                words = [SCRIPT, package, self.file, json.dumps(request | self.limits)]
                fit = json.loads(python(words, self.cache)[1])
                return f"{package} {version(package)}, {method}", fit
        elif found := r_script("fits.R", package, self.file, *self.limits.values(), *arguments):
            number, seconds, loglik, *estimates = found
            fit = {"seconds": seconds, "loglik": loglik, "estimates": estimates}
            return f"{package} {number}, {method}", fit
        return f"{package} is absent", None

    def repeated(self):
        ours = next(iter(self.fits.values()))["seconds"]
        for name, fit in self.fits.items():
            if fit is None:
                yield [name, "-", "-", "-"]
                continue
            peak = f"{fit['peak']:.2f}" if "peak" in fit else "-"
            yield [name, f"{fit['seconds']:.3g}", f"{fit['seconds'] / ours:.2f}", peak]

    @cached_property
    def figures(self):
        """A row for each package that is present."""
        fits = {name: fit for name, fit in self.fits.items() if fit}
        model = builder(self.case.model, self.case.options, self.table)()
        estimates = np.array([fit["estimates"] for fit in fits.values()])
        covariance = next(iter(fits.values()))["covariance"]
        values, top, error = judged(model, self.case.exact, estimates, covariance)
        table = pd.DataFrame({"case": self.case.title, "package": list(fits)})
        return table.assign(
            seconds=[fit["seconds"] for fit in fits.values()],
            below=top - np.array(values),
            off=np.array([fit["loglik"] for fit in fits.values()]) - values,
            maximum=top,
            maximum_error=error,
        )

    def exact(self):
        for row in self.figures.itertuples():
            misstated = "-" if np.isnan(row.off) else f"{row.off:.5f}"
            maximum = f"{row.maximum:.5f} ± {row.maximum_error:.1g}"
            yield [row.package, f"{row.below:.5f}", misstated, maximum]


def write_figures(studies, file):
    """The cases that were not run keep their rows."""
    table = pd.concat(study.figures for study in studies).round(6)
    if file.exists():
        earlier = pd.read_csv(file)
        table = pd.concat([earlier[~earlier["case"].isin(table["case"])], table])
    table.to_csv(file, index=False)


def tables(has_other):
    """Each part's title and header."""
    first = ["Fit, s", "Process, s", "Peak GB"]
    other = [*(f"Other: {name}" for name in first), "Fit / other's", "Process / other's"]
    again = ["Changed model, s", "`import jax, pandas`, s", "Ratio", "Programs compiled"]
    return {
        "first": ("The first fit ever", first + has_other * [*other, "Peak / other's"]),
        "again": ("A new process after one use", again),
        "command": (
            "The command",
            ["First ever, s", *has_other * ["Other: first ever, s", "Time / other's"], *again],
        ),
        "repeated": ("A repeated fit", ["Package", "Seconds", "Time / ours", "Peak GB"]),
        "exact": (
            "In exact log-likelihood",
            ["Package", "Below the maximum", "Error of its value", "Maximum"],
        ),
    }


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, parts = parser.add_argument, list(tables(False))
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    add("--parts", nargs="+", choices=parts, default=parts)
    add("--data", type=Path, metavar="FOLDER", help="has the CSV files that are not bundled")
    add("--against", type=Path, metavar="FOLDER", help="another checkout, for the first fits")
    add("--figures", type=Path, default=FIGURES, metavar="FILE", help="where `exact` writes")
    add("--processes", type=int, default=3, help="new processes behind each median")
    add("--repeats", type=int, default=9, help="fits in one process behind each median")
    add("--budget", type=float, default=5.0, help="seconds after which no more repeats start")
    add("--slow-peers", action="store_true", help="also fit the groups by lme4 and glmmTMB")
    options = parser.parse_args()
    if min(options.processes, options.repeats, options.budget) <= 0:
        parser.error("--processes, --repeats and --budget must be above 0")
    if options.against and not (options.against / "isjax" / "__init__.py").is_file():
        parser.error(f"--against must be a checkout of isjax, and {options.against} is not")
    options.against = options.against and options.against.resolve()
    return options


def main():
    options = parse()
    jax.config.update("jax_enable_x64", True)
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    # An installed package has its bytecode, so no timed process should have to make it.
    for checkout in filter(None, (CHECKOUT, options.against)):
        compileall.compile_dir(checkout / "isjax", quiet=2)
    with tempfile.TemporaryDirectory() as folder:
        studies = []
        for name, case in {name: CASES[name] for name in options.cases}.items():
            if (table := table_for(case, options.data)) is None:
                print(f"--data has no {case.file}, so that case is left out")
            else:
                studies.append(Study(case, table, Path(folder, name), options))
        for part, (title, header) in tables(bool(options.against)).items():
            if part in options.parts:
                rows = ([s.case.title, *row] for s in studies for row in getattr(s, part)())
                print_table(title, ["Case", *header], rows)
        if "exact" in options.parts and studies:
            write_figures(studies, options.figures)


if __name__ == "__main__":
    main()
