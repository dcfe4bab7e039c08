"""Fit a model of a panel, then print and save what was asked for."""

import pandas as pd

from isjax.analysis.panel.result import PanelFit
from isjax.cli import formats, tables
from isjax.cli.report import Report
from isjax.cli.request import PanelRequest
from isjax.cli.search import Search
from isjax.models.panel.base import PanelModel


def fit_and_report(
    model: PanelModel, inputs: pd.DataFrame, request: PanelRequest, search: Search
) -> None:
    _check(model, request)
    fit: PanelFit = search.fit(model)
    if request.is_robust:
        fit = fit.robust()
    report, files, level = Report(), request.files, request.level
    extras = {
        "units": len(model.ids),
        "laplace_loglik": fit.laplace_loglik,
        "robust": fit.is_robust,
    }
    report.print(formats.json_text(fit, extras) if request.as_json else fit.summary())
    for what, path, build in (
        ("effects", files.effects, lambda: tables.effects_table(fit, level)),
        ("predictions", files.predictions, lambda: tables.predictions_table(fit, inputs, level)),
        ("shares", files.shares, lambda: tables.shares_table(fit)),
    ):
        if path:
            with report.saving(what, path) as draft:
                formats.write_csv(build(), draft)
    report.finish(fit.converged)


def _check(model: PanelModel, request: PanelRequest) -> None:
    """Refuse now what would fail after the fit."""
    if request.is_robust and len(model.ids) < 2:
        raise ValueError("--robust compares units, and the data have only one.")
    if request.files.effects and not model.effect_names:
        raise ValueError(
            "--effects needs a term such as (1 | group). For the paths of ar1(), use --predictions."
        )
