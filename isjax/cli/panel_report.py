"""Fit or sample a model of a panel, then print and save what was asked for."""

from typing import Any

import pandas as pd

from isjax.cli import tables
from isjax.cli.estimation import Sampling, Search
from isjax.cli.page import save_page
from isjax.cli.parameter_flags import ParameterValues
from isjax.cli.report import FitReport, PosteriorReport
from isjax.cli.request import PanelFitRequest, PanelRequest
from isjax.mle.panel_fit import ONE_CLUSTER, PanelFit
from isjax.models.panel.base import PanelModel


def fit_and_report(
    model: PanelModel,
    inputs: pd.DataFrame,
    values: ParameterValues,
    search: Search,
    request: PanelFitRequest,
) -> None:
    if request.robust and len(model.ids) < 2:
        has_factors = "factors" in model.offers
        alone = "--robust compares units, and the data have only one."
        raise ValueError(f"{ONE_CLUSTER} Leave out --robust." if has_factors else alone)
    if search.reml and not model.is_gaussian:
        raise ValueError("--reml is for the family gaussian. No other has a restricted likelihood.")
    _check_nodes(model, search.nodes)
    _check_effects(model, request, " For the paths of ar1(), use --predictions.")
    fit: PanelFit = search.fit(model, values)
    if request.robust:
        fit = fit.robust()
    report, level = FitReport(fit, search.profile), request.level
    extras = {
        **_counts(model),
        "laplace_loglik": fit.laplace_loglik,
        "robust": fit.is_robust,
        "reml": fit.is_reml,
    }
    if fit.starts:
        extras["starts"] = dict(zip(("reached", "tried"), fit.starts, strict=True))
    report.print(report.json_text(extras) if request.as_json else report.summary())
    report.save_table("effects", request.effects, lambda: tables.effects_table(fit.effects(level)))
    report.save_table(
        "predictions", request.predictions, lambda: tables.predictions_table(fit, inputs, level)
    )
    report.save_table("shares", request.shares, lambda: tables.shares_table(fit))
    report.save_table("elasticities", request.elasticities, lambda: tables.elasticities_table(fit))
    _save_classes(report, fit, request)
    report.save_table(
        "residuals", request.residuals_csv, lambda: tables.rows_table(inputs, fit.residuals())
    )
    save_page(report, fit, request, fit.notes)
    report.finish()


def sample_and_report(
    model: PanelModel, values: ParameterValues, sampling: Sampling, request: PanelRequest
) -> None:
    _check_effects(model, request)
    _check_nodes(model, sampling.nodes)
    posterior, level = sampling.sample(model, values), request.level
    report = PosteriorReport(posterior, sampling, level)
    report.print(report.json_text(_counts(model)) if request.as_json else report.summary())
    report.save_draws()
    report.save_table(
        "effects", request.effects, lambda: tables.effects_table(posterior.effects(level))
    )
    _save_classes(report, posterior, request)
    save_page(report, posterior, request, report.notes)
    report.finish()


def _save_classes(report: FitReport | PosteriorReport, result: Any, request: PanelRequest) -> None:
    path = request.class_probabilities
    report.save_table("class probabilities", path, lambda: tables.classes_table(result))


def _counts(model: Any) -> dict[str, Any]:
    counts: dict[str, Any] = {"units": len(model.ids)}
    if "factors" in model.offers:
        counts["levels"] = {factor.name: len(factor.ids) for factor in model.factors}
    return counts


def _check_nodes(model: PanelModel, nodes: int | None) -> None:
    if nodes and "factors" in model.offers and not model.is_exact:
        raise ValueError("--nodes is for one grouping factor. Several take draws, so leave it out.")


def _check_effects(model: PanelModel, request: PanelRequest, advice: str = "") -> None:
    if request.class_probabilities and model.class_count == 1:
        raise ValueError("--class-probabilities needs --classes 2 or more.")
    if request.effects and not model.effect_names:
        if "choices" in model.offers:
            raise ValueError("--effects needs --random, --scale or --classes.")
        raise ValueError(f"--effects needs a term such as (1 | group).{advice * model.has_paths}")
