"""The grouping factors of a mixed model that has several."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from isjax.data.groups import ids_in, numbered
from isjax.models.mixed.layout import Incidence

# Quadrature serves an inner factor with up to so many effects.
MOST_INNER_EFFECTS = 3


class Factor(NamedTuple):
    columns: tuple[str, ...]
    # The names of its random effects, and where they begin among those of all the factors.
    effects: tuple[str, ...]
    first: int
    ids: pd.Index
    # Each row's, as a place among `ids`.
    levels: Int[np.ndarray, " rows"]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + len(self.effects))


def factors_in(
    frame: pd.DataFrame, groups: Sequence[tuple[str, ...]], names: Sequence[tuple[str, ...]]
) -> tuple[Factor, ...]:
    """From each term's columns and effects. The terms of one factor stand together."""
    effects: dict[tuple[str, ...], tuple[str, ...]] = {}
    for group, of_term in zip(groups, names, strict=True):
        effects[group] = effects.get(group, ()) + of_term
    factors, first = [], 0
    for group, of_factor in effects.items():
        levels, ids = numbered(ids_in(frame, group, "group"))
        factors.append(Factor(group, of_factor, first, ids, levels))
        first += len(of_factor)
    return tuple(factors)


def require_distinct_groupings(factors: Sequence[Factor]) -> None:
    for factor in factors:
        if len(factor.ids) < 2:
            raise ValueError(
                f"The grouping factor {factor.name} has only one level, so its effect cannot be "
                "told from the fixed ones. Leave its term out."
            )
    for one, other in combinations(factors, 2):
        if len(one.ids) != len(other.ids) or set(one.effects).isdisjoint(other.effects):
            continue
        if len(np.unique(one.levels * len(one.ids) + other.levels)) == len(one.ids):
            raise ValueError(
                f"The grouping factors {one.name} and {other.name} group the rows in the same way, "
                "so their variances cannot be told apart. Leave one of them out."
            )


def inner_of(factors: Sequence[Factor], is_gaussian: bool) -> Factor | None:
    """The one with the most effects in all, of those that can be integrated out."""
    served = [f for f in factors if is_gaussian or len(f.effects) <= MOST_INNER_EFFECTS]
    return max(served, key=lambda f: len(f.ids) * len(f.effects), default=None)


def incidence_of(factors: Sequence[Factor], inner: Factor | None) -> Incidence:
    """Without an inner factor, each row is a level that has no effect."""
    effects, first = [], 0
    for factor in (factor for factor in factors if factor is not inner):
        size = len(factor.effects)
        effects += [first + factor.levels * size + j for j in range(size)]
        first += len(factor.ids) * size
    levels = np.arange(len(factors[0].levels)) if inner is None else inner.levels
    return Incidence(levels, np.array(effects))
