"""`isjax fit structural`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import isjax
from isjax.cli import flags
from isjax.cli.flags import amount, family_name, forecast_option, model_option
from isjax.cli.messages import plain_messages
from isjax.cli.request import SeriesFiles, SeriesRequest
from isjax.cli.search import Search

if TYPE_CHECKING:
    import pandas as pd

    from isjax.models.base import SeriesModel

_FORMULA = (
    'Such as "count ~ law + level() + seasonal(12)". The terms are level(), trend(), '
    "seasonal(period), cycle(), ar(p), ma(q), arma(p, q), noise(), varying(x) and offset(x). "
    "All else is a regressor."
)
_FAMILY = f"{flags.FAMILIES} For several series, repeat it or use commas."

Formula = Annotated[str, model_option(help=_FORMULA)]
Families = Annotated[list[str] | None, model_option(metavar="NAME", help=_FAMILY)]
Trials = Annotated[list[str] | None, model_option(metavar="COLUMN", help=flags.TRIALS)]
Exposure = Annotated[list[str] | None, model_option(metavar="COLUMN", help=flags.EXPOSURE)]


def structural(
    file: flags.File,
    formula: Formula,
    family: Families = None,
    trials: Trials = None,
    exposure: Exposure = None,
    date_column: flags.DateColumn = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    fix: flags.Fix = None,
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
    search = Search.of(fix, start, max_draws, seed, quiet)
    files = SeriesFiles(forecast_csv, smoothed_csv, filtered_csv, residuals_csv, plot)
    request = SeriesRequest(files, as_json, level, forecast, future)
    with plain_messages():
        request.check(file)
        from isjax.cli.reading import coming_years
        from isjax.cli.series_report import fit_and_report

        model, data, coming = structural_model(
            file,
            formula,
            family,
            trials,
            exposure,
            future,
            date_column=date_column,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
        )
        coming = coming_years(data, forecast) if coming is None else coming
        fit_and_report(model, request, search, coming)


def structural_model(
    file: Path,
    formula: str,
    family: list[str] | None,
    trials: list[str] | None,
    exposure: list[str] | None,
    future: Path | None,
    **reading: str | None,
) -> "tuple[SeriesModel, pd.DataFrame, pd.DataFrame | None]":
    """The model, its data, and the rows of `future`."""
    from isjax.cli.reading import read_inputs

    trials, exposure = trials or [], exposure or []
    data, coming = read_inputs(file, future, formula, [*trials, *exposure], **reading)
    families = [family_name(name) for text in family or ["gaussian"] for name in text.split(",")]
    model = isjax.models.structural(
        formula,
        data,
        _one_or_each(families),
        trials=_one_or_each([amount(text) for text in trials]),
        exposure=_one_or_each([amount(text) for text in exposure]),
    )
    return model, data, coming


def _one_or_each(values: list[Any]) -> Any:
    """A flag that is given once holds for every series."""
    return values[0] if len(values) == 1 else values or None
