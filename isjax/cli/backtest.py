"""The command that scores out-of-sample forecasts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import isjax
from isjax.cli import flags
from isjax.cli.flags import forecast_option, output_option
from isjax.cli.parameter_flags import ParameterValues
from isjax.cli.request import Horizon, check_files

_PERIODS = "How many of the last periods to forecast. With --window, by default all after it."
_WINDOW = "The periods in each fit. Without it, a fit has all the earlier ones."

Periods = Annotated[int | None, forecast_option(min=1, metavar="N", help=_PERIODS)]
Window = Annotated[int | None, forecast_option(min=2, metavar="N", help=_WINDOW)]
Steps = Annotated[int, forecast_option(min=1, metavar="N", help="How far ahead each forecast is.")]
Every = Annotated[int, forecast_option(min=1, metavar="N", help="Refit for one period in so many.")]
ForecastCsv = Annotated[
    Path | None, output_option(help="Save each period's forecast, log score and any risk here.")
]
EstimatesCsv = Annotated[Path | None, output_option(help="Save each period's estimates here.")]


@dataclass(frozen=True)
class Refitting:
    periods: Periods = None
    window: Window = None
    steps: Steps = 1
    every: Every = 1
    max_draws: flags.MaxDraws = 4096
    seed: flags.Seed = 0

    def __post_init__(self) -> None:
        if self.periods is None and self.window is None:
            message = "say how many periods to forecast, or give --window."
            raise typer.BadParameter(message, param_hint="--periods")


@dataclass(frozen=True)
class BacktestRequest:
    as_json: flags.Json = False
    level: flags.Level = 0.9
    forecast_csv: ForecastCsv = None
    estimates_csv: EstimatesCsv = None
    quiet: flags.Quiet = False
    # A flag only for a volatility model.
    risk_probability: float = 0.01


@dataclass(frozen=True)
class RiskRequest(BacktestRequest):
    risk_probability: flags.RiskProbability = 0.01


def backtest(
    source: Any, values: ParameterValues, refitting: Refitting, request: BacktestRequest
) -> None:
    check_files(source, request)
    from isjax.cli.formats import with_labels
    from isjax.cli.report import BacktestReport
    from isjax.cli.tables import backtest_table

    model, _ = source.read(Horizon())
    result = isjax.backtest(
        model,
        **vars(refitting),
        **values.arguments(model),
        level=request.level,
        probability=request.risk_probability,
        progress=not request.quiet,
    )
    report, index = BacktestReport(result), model.observations().index
    table = with_labels(backtest_table(result), index)
    extras = {"model": model.title, "level": request.level, "forecast": table.to_dict("records")}
    report.print(report.json_text(extras) if request.as_json else report.summary())
    report.save_table("forecasts", request.forecast_csv, lambda: table)
    report.save_table(
        "estimates", request.estimates_csv, lambda: with_labels(result.estimates, index)
    )
    report.end(bool(result.estimates.iloc[:, -1].all()))
