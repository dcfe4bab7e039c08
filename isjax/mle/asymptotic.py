"""Draws of a fit's parameters from their asymptotic normal law, for bands that allow for them."""

import math
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

from isjax.models.standardisation import Standardised
from isjax.parameters.coordinates import Coordinates
from isjax.results.bands import ISLANDS
from isjax.results.effects import EFFECTS
from isjax.results.factors import Chosen

Matrix = Float[np.ndarray, "n n"]
# Near a bound the error of a logarithm or a logit grows without end, and says nothing of the
# other side. A larger one than this would draw values that the data rule out.
WIDEST = 1.0
_MOST_TRIES = 100


def parameter_draws(
    standard: Standardised,
    params: dict[str, Any],
    fixed: dict[str, float],
    covariance: Float[np.ndarray, "entries entries"],
    draws: int,
    seed: int,
) -> Chosen:
    """Enough for so many `draws` of the effects, island after island.

    They are normal on the unbounded coordinates of the standardised form, whose estimates are
    `params`. The `covariance` is the user's, and an entry that has none is held.
    """
    model = standard.model
    whole = Coordinates(model.parameters, fixed, {})
    entries, is_open = whole.flatten(params), np.isnan(np.diag(covariance))
    if lacking := np.array(whole.labels)[is_open & whole.is_free].tolist():
        warnings.warn(
            f"The bands take {', '.join(lacking)} as known, for lack of a standard error.",
            stacklevel=3,
        )
    held = {label: entries[i] for i, label in enumerate(whole.labels) if is_open[i]}
    coordinates = Coordinates(model.parameters, held, model.scales())
    position, free = coordinates.position(params, {}), np.flatnonzero(coordinates.is_free)
    slopes = (standard.user_entries(whole, entries)[1] @ coordinates.natural(position)[1])[free]
    root = np.linalg.solve(slopes, covariance_root(covariance[np.ix_(free, free)]))
    is_linear = np.array([coordinates.links[i].is_linear for i in free], bool)
    root /= np.where(is_linear, 1, np.maximum(np.linalg.norm(root, axis=1) / WIDEST, 1))[:, None]

    def at(step: Float[np.ndarray, " free"]) -> dict[str, Any]:
        """Beside a held correlation, the others may leave their region."""
        for _ in range(_MOST_TRIES):
            drawn = coordinates.unflatten(coordinates.natural(position + step)[0])
            drawn = {name: np.asarray(value) for name, value in drawn.items()}
            if all(p.admits(drawn[p.name]) for p in model.parameters if p.region):
                break
            step = np.where(is_linear, step, step / 2)
        return drawn

    rng, pairs = np.random.default_rng(seed), math.ceil(draws / (2 * ISLANDS * EFFECTS))
    steps = _matched_normals(rng, ISLANDS * pairs, len(free)) @ root.T
    return [(at(sign * step), int(rng.integers(2**62))) for step in steps for sign in (1, -1)]


def covariance_root(covariance: Matrix) -> Matrix:
    """By way of the correlations, so that the entries' units do not matter."""
    errors = np.sqrt(np.diag(covariance))
    errors = np.where(errors > 0, errors, 1)
    values, vectors = np.linalg.eigh(covariance / errors / errors[:, None])
    return errors[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _matched_normals(rng: np.random.Generator, count: int, size: int) -> Float[np.ndarray, "n k"]:
    """Their second moments are exact, if there are enough of them."""
    normals = rng.normal(size=(count, size))
    if not 0 < 2 * size <= count:
        return normals
    left, _, right = np.linalg.svd(normals, full_matrices=False)
    return math.sqrt(count) * left @ right
