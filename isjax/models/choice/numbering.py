"""Keep a posterior's classes from swapping their numbers.

Each class has a score, which is one combination of its coefficients. The prior is kept to the
order that the scores have at the highest maximum. Classes are alike under it, so each order has the
same mass, and the evidence is that of all the numberings together.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float

from isjax.models.base import Numbering
from isjax.models.choice.labels import Classes

# The combination is the best of so many.
_DIRECTIONS = 4096


def numbering_of(
    classes: Classes,
    best: Mapping[str, Any],
    sizes: Float[np.ndarray, " k"],
    fixed: Mapping[str, float],
) -> Numbering | None:
    """`sizes` are the coefficients' natural ones. None if `fixed` tells all the classes apart."""
    kinds = classes.kinds(fixed)
    groups = [np.flatnonzero(kinds == kind) for kind in sorted(set(kinds))]
    if not (groups := [group for group in groups if len(group) > 1]):
        return None
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(sizes)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) * sizes
    scores = directions @ classes.arrays(best)[0]
    gaps = np.hstack([np.diff(np.sort(scores[:, group])) for group in groups])
    widest = gaps.min(axis=1).argmax()
    slopes = dict(zip(classes.names, directions[widest].tolist(), strict=True))
    pairs = [pair for g in groups for pair in pairwise(g[scores[widest, g].argsort()].tolist())]

    def holds(params: Mapping[str, Any]) -> Any:
        score: Any = sum(slope * params[name] for name, slope in slopes.items())
        return sum(score[low] > score[high] for low, high in pairs) == 0

    return Numbering(holds, sum(math.lgamma(len(group) + 1) for group in groups))
