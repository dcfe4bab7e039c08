"""Whether results describe the same data in the same way, so that their likelihoods compare."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isjax.models.base import Model


def require_comparable(results: Mapping[str, Any], values: str, ratio: str) -> None:
    """`values` and `ratio` are the words for what is compared, and for its ratio."""
    (first, one), *rest = results.items()
    for name, other in rest:
        if not _have_same_data(one.model, other.model):
            counts = one.model.observation_count, other.model.observation_count
            sizes = f" ({counts[0]:,} and {counts[1]:,} observations)" * (counts[0] != counts[1])
            raise ValueError(
                f"{first!r} and {name!r} describe different data{sizes}, so their {values} cannot "
                "be compared. Give both the same observations, in the same units."
            )
        effects = _diffuse_effects(one), _diffuse_effects(other)
        if effects[0].shape != effects[1].shape or not np.allclose(*effects, rtol=1e-9):
            raise ValueError(
                f"{first!r} and {name!r} have different diffuse states, so their {ratio} is "
                "arbitrary. Give those states an initial_variance."
            )
    counts_by_name = {k: _discrete_series(result.model) for k, result in results.items()}
    if len(names := {count: k for k, count in counts_by_name.items() if count is not None}) > 1:
        raise ValueError(
            f"{names[max(names)]!r} gives the data a probability and {names[min(names)]!r} a "
            f"density, so their {ratio} has no meaning."
        )


def _have_same_data(one: Model, other: Model) -> bool:
    """A panel's rows may be in any order. Two binary columns often sort alike, so names count."""
    tables = one.observations(), other.observations()
    first, second = (table.to_numpy()[table.notna().to_numpy()] for table in tables)
    if np.array_equal(first, second):
        return True
    return (
        "effects" in one.offers & other.offers
        and tables[0].columns.equals(tables[1].columns)
        and np.array_equal(np.sort(first.astype(str)), np.sort(second.astype(str)))
    )


def _discrete_series(model: Model) -> int | None:
    """How many there are, or None if the model does not say."""
    answers = [family.is_discrete for family in model.families]
    return answers.count(True) if answers and None not in answers else None


def _diffuse_effects(result: Any) -> np.ndarray:
    """Each diffuse state's effect on the signals, whatever the order of the terms."""
    model: Any = result.model
    if "states" not in model.offers:
        return np.zeros((0, 0))
    effects = model.process(result._typical_params).signal_effects()
    columns = effects[model.observations().notna().to_numpy()]
    return columns[:, np.lexsort(columns.round(9))] if columns.size else np.zeros((0, 0))
