"""Rolling refits of a volatility model, with their forecasts, beside single fits by stochvolTMB."""

import platform
import tempfile
import time
from pathlib import Path

import jax
from timing import print_table, r_script

import isjax

PERIODS, WINDOW, PEER_FITS = 250, 1000, 25


def row(leverage, folder):
    returns = isjax.data.sp500().tail(PERIODS + WINDOW)
    model = isjax.models.sv(returns, leverage=leverage)
    isjax.backtest(model, 2, window=WINDOW)
    start = time.perf_counter()
    result = isjax.backtest(model, window=WINDOW)
    ours, theirs = time.perf_counter() - start, 0.0
    assert result.estimates["converged"].all()
    title, file = "With leverage" if leverage else "Plain", folder / "data.csv"
    # Five of the windows stand for all.
    for first in (firsts := range(0, PERIODS, PERIODS // 5)):
        returns.iloc[first : first + WINDOW].rename("return").to_csv(file, index=False)
        kind = "leverage" if leverage else "gaussian"
        if not (found := r_script("fits.R", "stochvolTMB", file, 1, 1, "volatility", kind)):
            return [title, f"{ours:.1f}", "stochvolTMB is absent", "-"]
        theirs += found[1] * PEER_FITS / len(firsts)
    return [title, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.2f}"]


if __name__ == "__main__":
    print(f"Python {platform.python_version()}, jax {jax.__version__}")
    header = ["Model", f"{PERIODS} refits, s", f"{PEER_FITS} fits by stochvolTMB, s", "Ratio"]
    with tempfile.TemporaryDirectory() as name:
        rows = (row(leverage, Path(name)) for leverage in (False, True))
        print_table(f"Windows of {WINDOW:,} returns", header, rows)
