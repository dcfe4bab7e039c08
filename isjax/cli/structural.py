"""`isjax fit structural`."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import isjax
from isjax.cli import flags
from isjax.cli.flags import assignments, forecast_option, model_option
from isjax.cli.messages import plain_messages
from isjax.cli.request import Files, Request

_FORMULA = (
    'Such as "count ~ law + level() + seasonal(12)". The terms are level(), trend(), '
    "seasonal(period), cycle(), ar(p), ma(q), arma(p, q), noise(), varying(x) and offset(x). "
    "All else is a regressor."
)
_FAMILY = (
    "gaussian (the default), t, poisson, negative_binomial, bernoulli, binomial, gamma, "
    "exponential or weibull. For several series, repeat it or use commas."
)


def structural(
    file: flags.File,
    formula: Annotated[str, model_option(help=_FORMULA)],
    family: Annotated[list[str] | None, model_option(metavar="NAME", help=_FAMILY)] = None,
    trials: Annotated[
        list[str] | None,
        model_option(metavar="COLUMN", help="A binomial series' trials: a column or a number."),
    ] = None,
    exposure: Annotated[
        list[str] | None,
        model_option(metavar="COLUMN", help="What multiplies the mean: a column or a number."),
    ] = None,
    date_column: flags.DateColumn = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    fixed: flags.Fixed = None,
    start: flags.Start = None,
    max_draws: flags.MaxDraws = 4096,
    seed: flags.Seed = 0,
    forecast: flags.Forecast = None,
    future: Annotated[
        Path | None,
        forecast_option(help="A file of the coming periods' regressors, exposure and trials."),
    ] = None,
    forecast_csv: flags.ForecastCsv = None,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    smoothed_csv: flags.SmoothedCsv = None,
    filtered_csv: flags.FilteredCsv = None,
    residuals_csv: flags.ResidualsCsv = None,
    level: flags.Level = 0.9,
    quiet: flags.Quiet = False,
) -> None:
    """Fit a structural time series model, given by a formula."""
    held, starts = assignments("--fixed", fixed), assignments("--start", start)
    files = Files(forecast_csv, smoothed_csv, filtered_csv, residuals_csv, plot)
    request = Request(files, as_json, level, forecast, future)
    with plain_messages():
        request.check(file)
        from isjax.cli.reading import coming_years, read_inputs
        from isjax.cli.report import fit_and_report

        data, coming = read_inputs(
            file,
            future,
            formula,
            [*(trials or []), *(exposure or [])],
            date_column=date_column,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
        )
        families = [_family(name) for text in family or ["gaussian"] for name in text.split(",")]
        model = isjax.models.structural(
            formula,
            data,
            _one_or_each(families),
            trials=_one_or_each([_amount(text) for text in trials or []]),
            exposure=_one_or_each([_amount(text) for text in exposure or []]),
        )
        fit_and_report(
            model,
            request,
            coming_years(data, forecast) if coming is None else coming,
            fixed=held,
            start=starts,
            max_draws=max_draws,
            seed=seed,
            progress=not quiet,
        )


def _family(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _amount(text: str) -> str | float | None:
    """Among several series, an empty text skips one."""
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text or None


def _one_or_each(values: list[Any]) -> Any:
    """A flag that is given once holds for every series."""
    return values[0] if len(values) == 1 else values or None
