"""Fit a model of a series, then print and save what was asked for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from isjax.analysis.latent.result import SeriesFit
from isjax.cli import formats, tables
from isjax.cli.report import Report
from isjax.cli.request import SeriesRequest
from isjax.cli.search import Search
from isjax.data.future import future_rows
from isjax.models.base import SeriesModel


def fit_and_report(
    model: SeriesModel, request: SeriesRequest, search: Search, future: pd.DataFrame | None = None
) -> None:
    if request.has_forecast:
        _check_forecast(model, request, future)
    fit = search.fit(model)
    report = _SeriesReport(fit, request)
    report.save(report.show(future))
    report.finish(fit.converged)


def _check_forecast(
    model: SeriesModel, request: SeriesRequest, future: pd.DataFrame | None
) -> None:
    flag = f"--future {request.future}" if request.future else "--forecast"
    try:
        rows = future_rows(model.observations().index, request.steps, future)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
    try:
        model.extended(rows)
    except ValueError as error:
        if request.future:
            raise ValueError(f"{flag}: {error}") from None
        raise ValueError(
            "--forecast needs the coming values of this model's regressors, offsets, exposure or "
            "trials. Give them in --future FILE, with a row for each period."
        ) from None


class _SeriesReport(Report):
    def __init__(self, fit: SeriesFit, request: SeriesRequest) -> None:
        self.fit, self.request = fit, request

    def show(self, future: pd.DataFrame | None) -> tables.Tables | None:
        """Print the result, and return the forecast if there is one."""
        fit, request, forecast = self.fit, self.request, None
        if not request.as_json:
            self.print(fit.summary())
        try:
            if request.has_forecast:
                with self.step("Could not forecast"):
                    forecast = tables.forecast_tables(fit, request.steps, future, request.level)
        finally:
            if request.as_json:
                self.print(formats.json_text(fit, self._forecast_record(forecast)))
        if forecast and not request.as_json and not request.files.forecast_csv:
            self.print(formats.forecast_text(forecast, fit.model.observations(), request.level))
        return forecast

    def save(self, forecast: tables.Tables | None) -> None:
        fit, files, level = self.fit, self.request.files, self.request.level
        if forecast:
            self._save_table("forecast", files.forecast_csv, tables.forecast_table, forecast)
        for kind, path in (("smoothed", files.smoothed_csv), ("filtered", files.filtered_csv)):
            self._save_table(f"{kind} states", path, tables.states_table, fit, kind, level)
        self._save_table("residuals", files.residuals_csv, tables.residuals_table, fit)
        if files.plot:
            with self.saving("plot", files.plot) as draft:
                formats.write_plot(fit, level, files.plot.suffix, draft)

    def _save_table(
        self, what: str, path: Path | None, build: Callable[..., pd.DataFrame], *arguments: Any
    ) -> None:
        if path:
            with self.saving(what, path) as draft:
                formats.write_csv(self._dated(build(*arguments)), draft)

    def _forecast_record(self, forecast: tables.Tables | None) -> dict[str, Any]:
        if forecast is None:
            return {}
        rows = self._dated(tables.forecast_table(forecast))
        return {"forecast_level": self.request.level, "forecast": rows.to_dict("records")}

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        return formats.with_labels(table, self.fit.model.observations().index)
