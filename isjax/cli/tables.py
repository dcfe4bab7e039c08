"""A result's tables, flattened to one row of names."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from isjax.mle.panel_fit import PanelFit
from isjax.mle.series_fit import SeriesFit
from isjax.models.process import Named, Process
from isjax.results.states.selection import worth_showing

# The samplers take a while to load, and a fit has no use for them.
if TYPE_CHECKING:
    from isjax.bayes.posterior import Posterior
    from isjax.bayes.predictive import SeriesPosterior
    from isjax.results.backtest import Backtest

STATISTICS = ["mean", "sd", "median", "lower", "upper", "mc_error"]

Tables = dict[str, pd.DataFrame]


class Forecast(NamedTuple):
    """What was asked for, and what came of it."""

    # The number of periods, unless `future` tells it.
    steps: int | None
    # Their regressors, exposure and trials.
    future: pd.DataFrame | None
    # One for each series.
    tables: Tables


def states_table(fit: SeriesFit, kind: str, level: float) -> pd.DataFrame:
    """The observations, and all that is "smoothed" or "filtered"."""
    states = _states(fit.model.process(fit.params), lambda of: getattr(fit, kind)(of, level))
    return pd.concat([fit.model.observations(), states], axis=1)


def posterior_states_table(
    posterior: "SeriesPosterior", process: Process, level: float
) -> pd.DataFrame:
    """As `states_table`. Each pass over the posterior is slow, so one serves several kinds."""
    series, states = process.signal_names, worth_showing(process)[1]
    signals = ["signal"] if len(series) == 1 else [f"signal_{name}" for name in series]

    def signals_and_states(values: Named) -> Named:
        return {name: values[name] for name in (*signals, *states)}

    joint = posterior.smoothed(signals_and_states, level)
    signal = {name: joint[column] for name, column in zip(series, signals, strict=True)}
    known = {"signal": joint["signal"] if len(series) == 1 else pd.concat(signal, axis=1)}
    if posterior.model.is_exact:
        known["mean"] = known["signal"]
    if set(states).isdisjoint(signals):
        known["states"] = joint
    table = _states(process, lambda of: known[of] if of in known else posterior.smoothed(of, level))
    return pd.concat([posterior.model.observations(), table], axis=1)


def draws_table(posterior: "Posterior") -> pd.DataFrame:
    draws, weights, parameters = posterior.draws, posterior.weights, posterior.model.parameters
    values = np.column_stack(
        [*(draws[p.name].reshape(len(weights), -1) for p in parameters), weights]
    )
    return pd.DataFrame(values, columns=[*(k for p in parameters for k in p.labels), "weight"])


def residuals_table(fit: SeriesFit) -> pd.DataFrame:
    series = fit.model.process(fit.params).series_names
    return _flat(_by_series(fit.residuals(), "", series), ["pit", "normal", "mc_error"])


def disturbances_table(fit: SeriesFit) -> pd.DataFrame:
    table = fit.disturbances()
    return table.set_axis([_joined(*names) for names in table.columns], axis=1)


def forecast_tables(
    result: "SeriesFit | SeriesPosterior",
    process: Process,
    steps: int | None,
    future: pd.DataFrame | None,
    level: float,
) -> Tables:
    """Each series, which has no name if it is alone, and the volatility of returns."""
    series = process.series_names
    tables = _by_series(result.forecast(steps, future, level=level), "", series)
    if (of := process.headline) == "volatility":
        tables |= _by_series(result.forecast(steps, future, of=of, level=level), of, series)
    if process.has_correlation:
        tables["correlation"] = result.forecast(steps, future, of="correlation", level=level)
    return tables


def forecast_table(tables: Tables) -> pd.DataFrame:
    return _flat(tables, STATISTICS)


def backtest_table(result: "Backtest") -> pd.DataFrame:
    parts = [
        _flat(_by_series(result.forecasts, "", result._series), ["observed", *STATISTICS]),
        result.log_scores.rename(columns={"mc_error": "log_score_mc_error"}),
    ]
    if (risk := result.value_at_risk) is not None:
        parts.append(risk.rename(columns={"mc_error": "value_at_risk_mc_error"}))
    return pd.concat(parts, axis=1)


def effects_table(effects: pd.DataFrame) -> pd.DataFrame:
    tables = {name: pd.DataFrame(effects[name]) for name in effects.columns.unique(0)}
    return _flat(tables, STATISTICS).reset_index(allow_duplicates=True)


def predictions_table(fit: PanelFit, inputs: pd.DataFrame, level: float) -> pd.DataFrame:
    return rows_table(inputs, fit.predict(level=level)[STATISTICS])


def rows_table(inputs: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Each row of the file, with the columns that the model read from it."""
    if results.index.nlevels > 1:
        # A row that is a whole task has a result for each alternative.
        results = results.reset_index(-1, allow_duplicates=True)
        inputs = inputs.loc[results.index]
    return pd.concat([inputs, results], axis=1).reset_index(names="row", allow_duplicates=True)


def shares_table(fit: PanelFit) -> pd.DataFrame:
    return fit.shares().reset_index(allow_duplicates=True)


def elasticities_table(fit: Any) -> pd.DataFrame:
    """A row for each attribute, each share, and each alternative whose attribute moves."""
    rows = [
        (name, share, moved, value)
        for name in fit.model.attribute_columns
        for share, values in fit.elasticities(name).iterrows()
        for moved, value in values.items()
    ]
    return pd.DataFrame(rows, columns=["attribute", "share_of", "attribute_of", "elasticity"])


def classes_table(result: Any) -> pd.DataFrame:
    return result.class_probabilities().add_prefix("class_").reset_index(allow_duplicates=True)


def _states(process: Process, summarise: Callable[[str], Any]) -> pd.DataFrame:
    tables: Tables = {}
    for of in dict.fromkeys([process.headline, "signal"]):
        series = process.signal_names if of == "signal" else process.series_names
        tables |= _by_series(summarise(of), of, series)
    if process.has_correlation:
        tables["correlation"] = summarise("correlation")
    for of, names in zip(("component", "state"), worth_showing(process), strict=True):
        table = summarise(f"{of}s") if names else {}
        for name in names:
            tables[f"{name}_{of}" if name in tables else name] = table[name]
    return _flat(tables, STATISTICS)


def _by_series(table: pd.DataFrame, quantity: str, series: Sequence[str]) -> Tables:
    if len(series) == 1:
        return {quantity: table}
    return {_joined(quantity, name): pd.DataFrame(table[name]) for name in series}


def _flat(tables: Tables, columns: list[str]) -> pd.DataFrame:
    names = [_joined(name, column) for name in tables for column in columns]
    return pd.concat([table[columns] for table in tables.values()], axis=1).set_axis(names, axis=1)


def _joined(first: str, second: str) -> str:
    return f"{first}_{second}" if first else second
