"""Fit a model, then print and save what was asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import isjax
from isjax.analysis.latent.result import SeriesFit
from isjax.cli import formats, tables
from isjax.cli.messages import BAD_INPUT, MISTAKES, NOT_CONVERGED, describe, tell
from isjax.cli.request import Request
from isjax.cli.saving import replacing
from isjax.data.future import future_rows
from isjax.models.base import SeriesModel


def fit_and_report(
    model: SeriesModel, request: Request, future: pd.DataFrame | None = None, **search: Any
) -> None:
    if request.has_forecast:
        _check_forecast(model, request, future)
    fit = isjax.fit(model, **search)
    report = _Report(fit, request)
    report.save(report.show(future))
    if report.has_failed or not fit.converged:
        raise typer.Exit(BAD_INPUT if report.has_failed else NOT_CONVERGED)


def _check_forecast(model: SeriesModel, request: Request, future: pd.DataFrame | None) -> None:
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


class _Report:
    """A fit takes a while, so an output that fails does not cost the others."""

    def __init__(self, fit: SeriesFit, request: Request) -> None:
        self.fit, self.request, self.has_failed = fit, request, False

    def show(self, future: pd.DataFrame | None) -> tables.Tables | None:
        """Print the result, and return the forecast if there is one."""
        fit, request, forecast = self.fit, self.request, None
        if not request.as_json:
            self._print(fit.summary())
        try:
            if request.has_forecast:
                with self._step("Could not forecast"):
                    forecast = tables.forecast_tables(fit, request.steps, future, request.level)
        finally:
            if request.as_json:
                self._print(formats.json_text(fit, forecast, request.level))
        if forecast and not request.as_json and not request.files.forecast_csv:
            self._print(formats.forecast_text(forecast, fit.model.observations(), request.level))
        return forecast

    def save(self, forecast: tables.Tables | None) -> None:
        fit, files, level = self.fit, self.request.files, self.request.level
        if forecast:
            self._save_table("forecast", files.forecast_csv, tables.forecast_table, forecast)
        for kind, path in (("smoothed", files.smoothed_csv), ("filtered", files.filtered_csv)):
            self._save_table(f"{kind} states", path, tables.states_table, fit, kind, level)
        self._save_table("residuals", files.residuals_csv, tables.residuals_table, fit)
        if files.plot:
            with self._saving("plot", files.plot) as draft:
                formats.write_plot(fit, level, files.plot.suffix, draft)

    def _save_table(
        self, what: str, path: Path | None, build: Callable[..., pd.DataFrame], *arguments: Any
    ) -> None:
        if path:
            with self._saving(what, path) as draft:
                formats.write_csv(build(*arguments), self.fit.model.observations().index, draft)

    def _print(self, text: str) -> None:
        with self._step("Could not print the result"):
            print(text, flush=True)

    @contextmanager
    def _saving(self, what: str, path: Path) -> Iterator[Path]:
        with self._step(f"Could not save the {what}"):
            with replacing(path) as draft:
                yield draft
            tell(f"Saved the {what} to {path}")

    @contextmanager
    def _step(self, failure: str) -> Iterator[None]:
        try:
            yield
        except MISTAKES as error:
            self.has_failed = True
            tell(f"Error: {failure}: {describe(error)}")
