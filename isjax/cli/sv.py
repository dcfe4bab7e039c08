"""`isjax fit sv`."""

from enum import StrEnum
from typing import Annotated

import isjax
from isjax.cli import flags
from isjax.cli.flags import assignments, file_option, model_option
from isjax.cli.messages import plain_messages
from isjax.cli.request import Files, Request


class Errors(StrEnum):
    normal = "normal"
    t = "t"


def sv(
    file: flags.File,
    column: Annotated[
        str | None, file_option(help="The column of returns, by name or number.")
    ] = None,
    prices: Annotated[
        bool, file_option("--prices", help="It holds prices: fit 100 x their log returns.")
    ] = False,
    date_column: flags.DateColumn = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    factors: Annotated[
        int, model_option(min=1, max=2, help="The number of volatility factors.")
    ] = 1,
    leverage: Annotated[
        bool, model_option("--leverage", help="Let returns move the next volatility.")
    ] = False,
    errors: Annotated[Errors, model_option(help="The distribution of the errors.")] = Errors.normal,
    mean: Annotated[bool, model_option("--mean", help="Estimate a mean return, not zero.")] = False,
    fixed: flags.Fixed = None,
    start: flags.Start = None,
    max_draws: flags.MaxDraws = 4096,
    seed: flags.Seed = 0,
    forecast: flags.Forecast = None,
    forecast_csv: flags.ForecastCsv = None,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    smoothed_csv: flags.SmoothedCsv = None,
    filtered_csv: flags.FilteredCsv = None,
    residuals_csv: flags.ResidualsCsv = None,
    level: flags.Level = 0.9,
    quiet: flags.Quiet = False,
) -> None:
    """Fit a stochastic volatility model to a series of returns."""
    held, starts = assignments("--fixed", fixed), assignments("--start", start)
    files = Files(forecast_csv, smoothed_csv, filtered_csv, residuals_csv, plot)
    request = Request(files, as_json, level, forecast)
    with plain_messages():
        request.check(file)
        from isjax.cli.report import fit_and_report

        series = isjax.data.read_series(
            file,
            column=column,
            date_column=date_column,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
        )
        model = isjax.models.sv(series, factors, leverage, errors.value, mean=mean, prices=prices)
        fit_and_report(
            model,
            request,
            fixed=held,
            start=starts,
            max_draws=max_draws,
            seed=seed,
            progress=not quiet,
        )
