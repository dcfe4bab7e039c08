"""What the command prints and saves. Results go to standard output, all else to standard error."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from isjax.analysis.result import Fit

BAD_INPUT, NOT_CONVERGED = 1, 3
PLOT_FORMATS = (".png", ".pdf", ".svg")


@contextmanager
def plain_messages() -> Iterator[None]:
    """Print warnings and the user's mistakes as sentences, without a traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            yield
        except (ValueError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None


def check_plot_path(plot: Path, data: Path) -> None:
    """Refuse now what would fail after the fit."""
    if plot.suffix.lower() not in PLOT_FORMATS:
        raise ValueError(f"--plot must end in one of {', '.join(PLOT_FORMATS)}; got {plot}.")
    if not plot.parent.is_dir():
        raise ValueError(f"--plot: there is no folder {plot.parent}.")
    if plot.is_dir() or plot.resolve() == data.resolve():
        raise ValueError(f"--plot: {plot} is a folder or the data file.")


def report(fit: "Fit", as_json: bool, plot: Path | None) -> None:
    print(json.dumps(_record(fit), indent=2) if as_json else fit.summary(), flush=True)
    if plot is not None:
        from isjax.analysis.plots import save_plot

        save_plot(fit, plot)
        print(f"Saved the plot to {plot}", file=sys.stderr)
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)


def _record(fit: "Fit") -> dict[str, Any]:
    table = fit.table()
    return {
        "model": fit.model.title,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "loglik": fit.loglik,
        "loglik_mc_error": fit.loglik_mc_error,
        "aic": fit.aic,
        "bic": fit.bic,
        "params": _plain(fit.params),
        "std_errors": _plain(fit.std_errors),
        "mc_errors": _plain(fit.mc_errors),
        "intervals": _plain(fit.intervals()),
        "fixed": table.index[table["fixed"]].tolist(),
        "draws": fit.draws,
        "notes": list(fit.notes),
    }


def _plain(value: Any) -> Any:
    """NumPy values as Python's. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {name: _plain(own) for name, own in value.items()}
    if value.ndim:
        return [_plain(entry) for entry in value]
    return float(value) if math.isfinite(value) else None
