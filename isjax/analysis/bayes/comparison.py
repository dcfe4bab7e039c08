"""Compare models by their evidence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from isjax.analysis.bayes.posterior import Posterior
from isjax.models.base import SeriesModel


def compare(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """A row for each named posterior, the one with the most evidence first.

    `log_bayes_factor` is against that one, and has the Monte Carlo error `mc_error`. `probability`
    takes the models as equally likely beforehand. `converged` is each posterior's own.

    The models must describe the same data. A diffuse state's flat prior has an arbitrary height,
    so they must also have the same diffuse states.
    """
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise TypeError('compare takes a dict of two or more posteriors, as in {"a": a, "b": b}.')
    if others := [name for name, own in posteriors.items() if not isinstance(own, Posterior)]:
        raise TypeError(f"{others[0]!r} is not a result of isjax.sample.")
    (first, one), *rest = posteriors.items()
    for name, other in rest:
        if not np.array_equal(_data(one), _data(other)):
            raise ValueError(
                f"{first!r} and {name!r} describe different data, so their evidence cannot be "
                "compared. Give both the same observations, in the same units."
            )
        effects = _diffuse_effects(one), _diffuse_effects(other)
        if effects[0].shape != effects[1].shape or not np.allclose(*effects, rtol=1e-9):
            raise ValueError(
                f"{first!r} and {name!r} have different diffuse states, so their Bayes factor is "
                "arbitrary. Give those states an initial_variance."
            )
    rows = {
        k: (own.log_evidence, own.log_evidence_error, own.converged)
        for k, own in posteriors.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["log_evidence", "error", "converged"])
    table = table.sort_values("log_evidence", ascending=False).rename_axis("model")
    evidence, errors = table["log_evidence"].to_numpy(), table.pop("error").to_numpy()
    return table.assign(
        log_bayes_factor=evidence - evidence[0],
        mc_error=np.append(0, np.hypot(errors[1:], errors[0])),
        probability=softmax(evidence),
        converged=table.pop("converged"),
    )


def _data(posterior: Posterior) -> Any:
    """A panel's rows may be in any order."""
    values = posterior.model.observations().to_numpy().ravel()
    values = values[pd.notna(values)]
    return values if isinstance(posterior.model, SeriesModel) else np.sort(values.astype(str))


def _diffuse_effects(posterior: Posterior) -> np.ndarray:
    """Each diffuse state's effect on the signals, whatever the order of the terms."""
    if not isinstance(model := posterior.model, SeriesModel):
        return np.zeros((0, 0))
    effects = model.process(posterior.mean).signal_effects()
    columns = effects[model.observations().notna().to_numpy()]
    return columns[:, np.lexsort(columns.round(9))] if columns.size else np.zeros((0, 0))
