"""Value at risk and expected shortfall, where a return has a known law but an unknown scale."""

from collections.abc import Iterable
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float

from isjax._messages import shown
from isjax.models.process import Portfolio
from isjax.models.return_laws import UnitLaw
from isjax.results.bands import ISLANDS, RowDraws

COLUMNS = ("value_at_risk", "expected_shortfall", "mc_error")
# The draws of a period's standard deviation are shared out among so many values.
_NODES = 96
_ROWS_AT_ONCE = 1024


def checked_weights(weights: Any, names: tuple[str, ...]) -> Float[np.ndarray, " series"]:
    if weights is None:
        return np.full(len(names), 1 / len(names))
    try:
        labels = list(weights.keys()) if hasattr(weights, "keys") else []
        is_named = any(isinstance(label, str) for label in labels)
        ordered = [weights[name] for name in names] if is_named else weights
        values = np.array(ordered if len(labels) <= len(names) else [], float, ndmin=1)
    except (KeyError, TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(names),) or not np.isfinite(values).all() or not values.any():
        raise ValueError(
            f"weights must give a number for each of {', '.join(names)}, not all zero; "
            f"got {shown(weights)}."
        )
    return values


def require_probability(probability: Any) -> None:
    if not isinstance(probability, Real) or not 0 < float(probability) < 0.5:
        raise ValueError(
            "probability is the chance of a greater loss, so between 0 and 0.5, such as 0.01; "
            f"got {shown(probability)}."
        )


def risk_table(
    parts: Iterable[tuple[slice, Portfolio, RowDraws]], length: int, probability: float
) -> Float[np.ndarray, "rows columns"]:
    """Each part has some periods' draws of the scale, and their weights."""
    nodes, shares = np.full((length, _NODES), np.nan), np.zeros((length, ISLANDS, _NODES))
    means = np.zeros(length)
    for rows, portfolio, weights in parts:
        # A missing regressor leaves the mean NaN, and perhaps the scale.
        means[rows], logs = portfolio.means, np.log(portfolio.sds)
        logs[np.isnan(means[rows])] = 0
        nodes[rows], shares[rows] = _binned(logs, weights)
    table, law = np.full((length, len(COLUMNS)), np.nan), portfolio.errors.mirrored
    known = np.flatnonzero(np.isfinite(nodes[:, 0] + means))
    for batch in np.array_split(known, len(known) // _ROWS_AT_ONCE + 1):
        table[batch] = _losses(np.exp(nodes[batch]), shares[batch], law, probability)
    return table - np.outer(means, [1, 1, 0])


def _binned(values: RowDraws, weights: RowDraws) -> tuple[np.ndarray, np.ndarray]:
    """Each draw goes to the two nodes around it, which keeps every island's mean."""
    rows, draws = values.shape
    counts = weights > 1e-12
    low = np.where(counts, values, np.inf).min(axis=1, keepdims=True)
    step = (np.where(counts, values, -np.inf).max(axis=1, keepdims=True) - low) / (_NODES - 1)
    places = np.where(counts, (values - low) / np.where(step > 0, step, 1), 0)
    below = np.minimum(places.astype(int), _NODES - 2)
    islands = np.arange(rows)[:, None] * ISLANDS + np.arange(draws) // (draws // ISLANDS)
    cells, upper = (islands * _NODES + below).ravel(), (weights * (places - below)).ravel()
    size = rows * ISLANDS * _NODES
    shares = np.bincount(cells, weights.ravel() - upper, size) + np.bincount(cells + 1, upper, size)
    return low + step * np.arange(_NODES), shares.reshape(rows, ISLANDS, _NODES)


def _losses(
    scales: Float[np.ndarray, "rows nodes"],
    shares: Float[np.ndarray, "rows islands nodes"],
    law: UnitLaw,
    probability: float,
) -> Float[np.ndarray, "rows columns"]:
    """`law` is that of the standardised loss."""
    pooled = shares.sum(axis=1)

    def excess(loss: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(int)
        return (law.sf(loss[..., None] / scales[rows]) * pooled[rows]).sum(axis=-1) - probability

    bracket = np.sort(law.isf(probability) * scales[:, [0, -1]].T * [[0.99], [1.01]], axis=0)
    find_root = import_module("scipy.optimize.elementwise").find_root
    loss = find_root(
        excess, tuple(bracket), args=(np.arange(len(scales)),), tolerances={"xrtol": 1e-7}
    ).x
    scores = loss[:, None] / scales
    density, tail_means = law.pdf(scores), law.upper_mean(scores)
    by_island = np.einsum("tin,tn->ti", shares, law.sf(scores) - probability)
    error = np.sqrt((by_island**2).sum(axis=1) * ISLANDS / (ISLANDS - 1))
    shortfall = (pooled * scales * tail_means).sum(axis=1) / probability
    return np.column_stack([loss, shortfall, error / (pooled * density / scales).sum(axis=1)])
