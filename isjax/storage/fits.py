"""A fit as its estimates and their errors."""

from typing import Any

import numpy as np

from isjax.mle.panel_fit import PanelFit
from isjax.mle.result import Fit
from isjax.mle.series_fit import SeriesFit
from isjax.models.base import Model
from isjax.models.panel.base import PanelModel
from isjax.models.standardisation import Standardised
from isjax.parameters.coordinates import Coordinates, by_label
from isjax.results.factors import known_tables
from isjax.results.states.tables import StateTables
from isjax.storage.archive import Record
from isjax.storage.methods import method_from, method_record


def fit_record(fit: Any) -> Record:
    record = {
        "estimates": fit._entries,
        "fixed": fit._coordinates.fixed,
        "covariance": fit._covariance,
        "mc_covariance": fit._error_covariance,
        "loglik": fit.loglik,
        "loglik_mc_error": fit.loglik_mc_error,
        "converged": fit.converged,
        "draws": fit.draws,
        "nodes": fit.nodes,
        "fitted_count": fit._fitted_count,
        "notes": list(fit.notes),
        "verdict": fit.verdict,
    }
    if "states" in fit.model.offers:
        return record | {"method": method_record(fit._latent.method), "seed": fit._latent.seed}
    return record | {
        "seed": fit._tables.seed,
        "standardised_estimates": fit._coordinates.flatten(fit._tables.params),
        "laplace_loglik": fit.laplace_loglik,
        "robust_covariance": fit._robust_covariance,
        "is_robust": fit.is_robust,
        "integrated": list(fit._integrated),
        "starts": list(fit.starts or ()),
    }


def fit_from(record: Record, model: Any) -> Fit:
    coordinates = coordinates_of(model, record["fixed"])
    size = len(coordinates.labels)
    entries = record["estimates"].reshape(size)
    params = {k: np.asarray(value) for k, value in coordinates.unflatten(entries.copy()).items()}
    common = (
        model,
        record["loglik"],
        record["loglik_mc_error"],
        record["converged"],
        record["draws"],
        tuple(record["notes"]),
        record["verdict"],
        coordinates,
        entries,
        record["covariance"].reshape(size, size),
        record["mc_covariance"].reshape(size, size),
    )
    added_later = {"nodes": record.get("nodes", 0), "_fitted_count": record.get("fitted_count")}
    if "states" in model.offers:
        method = method_from(record["method"])
        return SeriesFit(*common, StateTables(model, params, method, record["seed"]), **added_later)
    return PanelFit(
        *common,
        record["laplace_loglik"],
        record["robust_covariance"].reshape(size, size),
        known_tables(*_standardised(record, model, coordinates), record["seed"]),
        record["is_robust"],
        tuple(record.get("starts", ())) or None,
        _integrated=tuple(record.get("integrated", ())),
        **added_later,
    )


def coordinates_of(model: Model, fixed: dict[str, float]) -> Coordinates:
    held = by_label(model.parameters, fixed, "fixed")
    return Coordinates(model.parameters, held, {})


def _standardised(
    record: Record, model: PanelModel, coordinates: Coordinates
) -> tuple[Standardised, dict[str, Any]]:
    """That form may change between releases, so its saved estimates count only if they agree."""
    standard, estimates = model.standardised(coordinates.fixed), record["estimates"].ravel()
    saved = record.get("standardised_estimates", estimates).reshape(estimates.shape)
    params = coordinates.unflatten(saved)
    if not np.allclose(coordinates.flatten(standard.to_user(params)), estimates, 1e-9, 0):
        params = standard.from_user(coordinates.unflatten(estimates))
    return standard, {name: np.array(value) for name, value in params.items()}
