"""Fit, sample or load a model of a series, then print and save what was asked for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

import isjax
from isjax.cli import flags, formats, tables
from isjax.cli.estimation import Sampling, Search
from isjax.cli.page import save_page
from isjax.cli.parameter_flags import ParameterValues
from isjax.cli.reading import coming_years, read_future, read_future_columns
from isjax.cli.report import FitReport, PosteriorReport, Report
from isjax.cli.request import (
    ForecastSource,
    Horizon,
    OutputRequest,
    SeriesFitRequest,
    SeriesRequest,
)
from isjax.cli.tables import Forecast
from isjax.data.future import future_rows
from isjax.mle.series_fit import SeriesFit
from isjax.models.base import SeriesModel
from isjax.models.process import Process
from isjax.models.recipe import recipe_of, texts_in
from isjax.results.offers import offers

# The samplers take a while to load, and a fit has no use for them.
if TYPE_CHECKING:
    from isjax.bayes.predictive import SeriesPosterior


def fit_and_report(
    model: SeriesModel,
    future: pd.DataFrame | None,
    values: ParameterValues,
    search: Search,
    horizon: Horizon,
    request: SeriesFitRequest,
) -> None:
    check_forecast(model, horizon, future)
    fit, level = search.fit(model, values), request.level
    report, process = FitReport(fit, search.profile), model.process(fit.params)
    outputs = SeriesOutputs(report, fit, process, request)
    forecast = outputs.show(horizon, future)
    for kind, path in (("smoothed", request.smoothed_csv), ("filtered", request.filtered_csv)):
        outputs.save(f"{kind} states", path, tables.states_table, fit, kind, level)
    outputs.save("residuals", request.residuals_csv, tables.residuals_table, fit)
    outputs.save("disturbances", request.disturbances_csv, tables.disturbances_table, fit)
    at_risk = partial(fit.value_at_risk, future=future)
    outputs.save("value at risk", request.risk_csv, at_risk, request.risk_probability)
    if request.plot:
        with report.saving("plot", request.plot) as draft:
            formats.write_plot(fit, level, request.plot.suffix, draft)
    save_page(report, fit, request, fit.notes, forecast)
    report.finish()


def sample_and_report(
    model: SeriesModel,
    future: pd.DataFrame | None,
    values: ParameterValues,
    sampling: Sampling,
    horizon: Horizon,
    request: SeriesRequest,
) -> None:
    check_forecast(model, horizon, future)
    posterior, level = sampling.sample(model, values), request.level
    report, process = PosteriorReport(posterior, sampling, level), model.process(posterior.mean)
    # The draws cost the most, so they are safe before any slow step.
    report.save_draws()
    outputs = SeriesOutputs(report, posterior, process, request)
    forecast = outputs.show(horizon, future)
    build = tables.posterior_states_table
    outputs.save("smoothed states", request.smoothed_csv, build, posterior, process, level)
    save_page(report, posterior, request, report.notes, forecast)
    report.finish()


def check_forecast(model: SeriesModel, horizon: Horizon, future: pd.DataFrame | None) -> None:
    if not horizon.is_wanted:
        return
    flag = f"--future {horizon.future}" if horizon.future else "--forecast"
    try:
        rows = future_rows(model.observations().index, horizon.forecast, future)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
    try:
        model.continued(rows)
    except ValueError as error:
        if horizon.future or not _has_inputs(model):
            raise ValueError(f"{flag}: {error}") from None
        raise ValueError(
            "--forecast needs the coming values of this model's regressors, offsets, exposure or "
            "trials. Give them in --future FILE, with a row for each period."
        ) from None


def _has_inputs(model: SeriesModel) -> bool:
    """Whether its table has columns beside the series."""
    recipe = recipe_of(model)
    return recipe is None or recipe.data.shape[1] > model.observations().shape[1]


class SeriesOutputs(NamedTuple):
    report: Report
    result: "SeriesFit | SeriesPosterior"
    # At the estimates, or at the posterior mean.
    process: Process
    request: SeriesRequest

    def show(self, horizon: Horizon, future: pd.DataFrame | None) -> Forecast | None:
        """Print the result, and print or save its forecast."""
        report, request, forecast = self.report, self.request, None
        if not request.as_json:
            report.print(report.summary())
        try:
            if horizon.is_wanted:
                with report.step("Could not forecast"):
                    forecast = tables.forecast_tables(
                        self.result, self.process, horizon.forecast, future, request.level
                    )
        finally:
            if request.as_json:
                report.print(report.json_text(self._forecast_record(forecast)))
        if forecast and horizon.forecast_csv:
            self.save("forecast", horizon.forecast_csv, tables.forecast_table, forecast)
        elif forecast and not request.as_json:
            observations = self.result.model.observations()
            report.print(formats.forecast_text(forecast, observations, request.level))
        return Forecast(horizon.forecast, future, forecast) if forecast else None

    def save(
        self, what: str, path: Path | None, build: Callable[..., pd.DataFrame], *arguments: Any
    ) -> None:
        self.report.save_table(what, path, lambda: self._dated(build(*arguments)))

    def _forecast_record(self, forecast: tables.Tables | None) -> dict[str, Any]:
        if forecast is None:
            return {}
        rows = self._dated(tables.forecast_table(forecast))
        return {"forecast_level": self.request.level, "forecast": rows.to_dict("records")}

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        return formats.with_labels(table, self.result.model.observations().index)


def load_and_report(source: ForecastSource, request: OutputRequest) -> None:
    result = isjax.load(source.file)
    model = result.model
    if "forecasts" not in offers(result):
        raise ValueError(
            f"{source.file} holds a model of a panel, and only a series has a forecast. In Python, "
            "isjax.load gives its effects and predictions."
        )
    horizon, future = (
        Horizon(source.steps, source.future, source.forecast_csv),
        _future(model, source),
    )
    try:
        check_forecast(model, horizon, future)
    except ValueError as error:
        raise ValueError(str(error).replace("--forecast", "--steps", 1)) from None
    report: Report = (
        FitReport(result)
        if "estimates" in offers(result)
        else PosteriorReport(result, Sampling(), request.level)
    )
    wanted = SeriesRequest(as_json=request.as_json, level=request.level)
    process = model.process(result._typical_params)
    forecast = SeriesOutputs(report, result, process, wanted).show(horizon, future)
    save_page(report, result, request, result.notes, forecast)
    report.end(result.converged)


def _future(model: SeriesModel, source: ForecastSource) -> pd.DataFrame | None:
    recipe = recipe_of(model)
    assert recipe is not None
    if source.future is None:
        return coming_years(recipe.data, source.steps)
    options = flags.reading_options(source) | {"sheet": source.future_sheet}
    if "formula" not in recipe.arguments:
        if not _has_inputs(model):
            raise ValueError("This model has no regressors, so give --steps, not --future.")
        return read_future_columns(source.future, recipe.data, **options)
    inputs = [recipe.arguments[name] for name in ("trials", "exposure")]
    amounts = texts_in(
        [list(amount.values()) if isinstance(amount, dict) else amount for amount in inputs]
    )
    formula = recipe.arguments["formula"]
    return read_future(source.future, formula, list(amounts), recipe.data, **options)
