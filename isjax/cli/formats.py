"""Results as CSV, a picture, JSON and text."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from isjax.cli.tables import Tables
from isjax.mle.result import Fit
from isjax.mle.series_fit import SeriesFit

# The samplers take a while to load, and a fit has no use for them.
if TYPE_CHECKING:
    from isjax.bayes.posterior import Posterior

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.set_axis(_distinct(list(map(str, table.columns))), axis=1)
    texts = {name: table[name].map(_escaped) for name in table if table[name].dtype.kind == "O"}
    table = pd.DataFrame({**table, **texts}).rename(columns=_escaped)
    table.to_csv(path, index=False, float_format="%.15g", encoding="utf-8")


def write_plot(fit: SeriesFit, level: float, suffix: str, path: Path) -> None:
    from matplotlib.figure import Figure  # matplotlib takes a while to load

    from isjax.plots.canvas import FIGURE_SIZE

    figure = Figure(FIGURE_SIZE, dpi=150, layout="constrained")
    fit.plot(figure.subplots(), level)
    figure.savefig(path, format=suffix[1:].lower())


def fit_json(fit: Fit, extras: dict[str, Any]) -> str:
    """`extras` are the keys that only this kind of fit has."""
    table = fit.table()
    record = {
        "model": fit.model.title,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "loglik": fit.loglik,
        "loglik_mc_error": fit.loglik_mc_error,
        "aic": fit.aic,
        "bic": fit.bic,
        "params": fit.params,
        "std_errors": fit.std_errors,
        "mc_errors": fit.mc_errors,
        "intervals": fit.intervals(),
        "fixed": table.index[table["fixed"]].tolist(),
        "draws": fit.draws,
        "nodes": fit.nodes,
        "verdict": fit.verdict,
        "notes": list(fit.notes),
    }
    return json_text(record | extras)


def posterior_json(posterior: "Posterior", level: float, extras: dict[str, Any]) -> str:
    table, particles = posterior.table(level), posterior.particles
    ends = table[["lower", "upper"]]
    record = {
        "model": posterior.model.title,
        "sampler": posterior.sampler.replace("_", "-"),
        "draws": len(posterior.weights),
        "converged": posterior.converged,
        "mean": posterior.mean,
        "sd": posterior.sd,
        "intervals": {
            p.name: ends.loc[list(p.labels)].to_numpy().reshape(*p.shape, 2)
            for p in posterior.model.parameters
        },
        "interval_level": level,
        "mc_errors": posterior.mc_errors,
        "ess": posterior.ess,
        "rhat": posterior.rhat,
        "log_evidence": posterior.log_evidence,
        "log_evidence_error": posterior.log_evidence_error,
        "pareto_k": posterior.pareto_k,
        "particles": particles.tolist() if isinstance(particles, pd.Series) else particles,
        "nodes": posterior._nodes,
        "priors": posterior.priors,
        "fixed": table.index[table["fixed"]].tolist(),
        "notes": list(posterior.notes),
    }
    return json_text(record | extras)


def json_text(record: Any) -> str:
    return json.dumps(_plain(record), indent=2)


def forecast_text(forecast: Tables, observations: pd.DataFrame, level: float) -> str:
    return "\n".join(
        f"\n{title}\n{cells.to_string(index=False, col_space=9)}"
        for title, cells in forecast_cells(forecast, observations, level).items()
    )


def forecast_cells(forecast: Tables, observations: pd.DataFrame, level: float) -> Tables:
    """Each table rounded for reading, with its dates, under its title."""
    blocks = {}
    for name, table in forecast.items():
        shown = table[["mean", "sd", "median", "lower", "upper"]]
        # Three digits of the smallest spread are all that a forecast can support.
        spread = shown["sd"][np.isfinite(shown["sd"]) & (shown["sd"] > 0)].min()
        decimals = max(2 - math.floor(math.log10(spread)), 0) if spread > 0 else 3
        style = f".{decimals}f" if decimals < 9 and shown.abs().max().max() < 1e12 else ".4g"
        cells = shown.map(f"{{:{style}}}".format, na_action="ignore")
        title = f"Forecast of {name or observations.columns[0]}, with {100 * level:g}% intervals"
        blocks[title] = with_labels(cells, observations.index)
    return blocks


def with_labels(table: pd.DataFrame, past: pd.Index) -> pd.DataFrame:
    """The table with its dates as a first column, and no name twice. `past` is the data's index."""
    index, labels = table.index, list[Any](table.index)
    name = str(past.name or "period")
    if isinstance(index, pd.DatetimeIndex):
        labels = index.strftime(_plainest_format(pd.DatetimeIndex(past.append(index)))).tolist()
    elif isinstance(past, pd.DatetimeIndex):
        # Irregular dates cannot be continued.
        name, labels = "step", list(range(1, len(index) + 1))
    result = table.reset_index(drop=True)
    result.insert(0, name, labels, allow_duplicates=True)
    return result.set_axis(_distinct(list(map(str, result.columns))), axis=1)


def _escaped(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _plainest_format(dates: pd.DatetimeIndex) -> str:
    for is_needed, text in (
        (dates.microsecond != 0, "%Y-%m-%d %H:%M:%S.%f"),
        (dates.second != 0, "%Y-%m-%d %H:%M:%S"),
        (dates != dates.normalize(), "%Y-%m-%d %H:%M"),
        (dates.day != 1, "%Y-%m-%d"),
        (dates.month != 1, "%Y-%m"),
    ):
        if np.any(is_needed):
            return text
    return "%Y"


def _distinct(names: list[str]) -> list[str]:
    """The user's columns come first, so they are the ones that yield their names."""
    kept: list[str] = []
    for name in reversed(names):
        while name in kept:
            name += "_"
        kept.append(name)
    return kept[::-1]


def _plain(value: Any) -> Any:
    """NumPy values as Python's. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
