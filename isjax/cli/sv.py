"""`isjax fit sv`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import isjax
from isjax.cli import flags
from isjax.cli.flags import file_option, model_option
from isjax.cli.messages import plain_messages
from isjax.cli.request import SeriesFiles, SeriesRequest
from isjax.cli.search import Search

if TYPE_CHECKING:
    from isjax.models.base import SeriesModel


class Errors(StrEnum):
    normal = "normal"
    t = "t"


Column = Annotated[str | None, file_option(help="The column of returns, by name or number.")]
Prices = Annotated[
    bool, file_option("--prices", help="It holds prices: fit 100 x their log returns.")
]
Factors = Annotated[int, model_option(min=1, max=2, help="The number of volatility factors.")]
Leverage = Annotated[bool, model_option("--leverage", help="Let returns move the next volatility.")]
ErrorLaw = Annotated[Errors, model_option(help="The distribution of the errors.")]
Mean = Annotated[bool, model_option("--mean", help="Estimate a mean return, not zero.")]


def sv(
    file: flags.File,
    column: Column = None,
    prices: Prices = False,
    date_column: flags.DateColumn = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    factors: Factors = 1,
    leverage: Leverage = False,
    errors: ErrorLaw = Errors.normal,
    mean: Mean = False,
    fix: flags.Fix = None,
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
    search = Search.of(fix, start, max_draws, seed, quiet)
    files = SeriesFiles(forecast_csv, smoothed_csv, filtered_csv, residuals_csv, plot)
    request = SeriesRequest(files, as_json, level, forecast)
    with plain_messages():
        request.check(file)
        from isjax.cli.series_report import fit_and_report

        model = sv_model(
            file,
            factors,
            leverage,
            errors,
            mean,
            prices,
            column=column,
            date_column=date_column,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
        )
        fit_and_report(model, request, search)


def sv_model(
    file: Path,
    factors: int,
    leverage: bool,
    errors: Errors,
    mean: bool,
    prices: bool,
    **reading: str | None,
) -> "SeriesModel":
    series = isjax.data.read_series(file, **reading)
    return isjax.models.sv(series, factors, leverage, errors.value, mean=mean, prices=prices)
