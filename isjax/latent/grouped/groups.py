"""Rows in nested or crossed groups at given parameter values, as the methods see them.

The factor with the most effects is the inner one: given all the others, which are outer, its levels
are independent. A unit is a connected component, which shares no level with any other.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from isjax._numerics.segments import by_owner, unit_sums
from isjax._numerics.small import total


class Layout(NamedTuple):
    """Which effects each row has. An inner level's rows fill consecutive blocks of equal length.

    Row r stands in block r modulo their number. Each outer effect of each level has a place in one
    of several square matrices of equal size, and a unit's places are all in the same.
    """

    # The inner level of each block, in order.
    levels: Int[Array, " blocks"]
    level_units: Int[Array, " levels"]
    # Those of each row's outer effects, counted through all the matrices.
    places: Int[Array, "outer rows"]
    place_units: Int[Array, "matrices size"]
    # A link joins an inner level to a place that any of its rows has. They are sorted by level.
    links: Int[Array, "outer rows"]
    link_levels: Int[Array, " links"]
    link_places: Int[Array, " links"]
    # Each two links of one level, and the entry of the matrices in which their places meet. It is
    # None if most levels have most places.
    pairs: Int[Array, "3 pairs"] | None


class Effects(NamedTuple):
    """The standard normals behind the random effects."""

    inner: Float[Array, "levels q draws"]
    outer: Float[Array, "places draws"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Groups:
    """y_r ~ p(y_r | offset_r + inner_r'z[level of r] + outer_r'u[places of r]), z, u ~ N(0, I)."""

    layout: Layout
    # Both are zero in a row that is not seen.
    inner: Float[Array, "q rows"]
    outer: Float[Array, "outer rows"]
    offsets: Float[Array, " rows"]
    # The family's cell of each row.
    cells: PyTree
    seen: Bool[Array, " rows"]
    count: int = field(metadata={"static": True})
    # Whether every log density is quadratic in its signal.
    is_gaussian: bool = field(metadata={"static": True})

    def log_densities(self, signals: Float[Array, "rows n"]) -> Float[Array, "rows n"]:
        terms = jax.vmap(lambda cell, row: jax.vmap(cell.log_density)(row))(self.cells, signals)
        return jnp.where(self.seen[:, None], terms, 0)

    def signals(self, effects: Effects) -> Float[Array, "rows draws"]:
        inner = self.of_rows(effects.inner).swapaxes(0, 1) * self.inner[..., None]
        outer = taken(effects.outer, self.layout.places) * self.outer[..., None]
        return self.offsets[:, None] + total(inner) + total(outer)

    def log_joint(self, effects: Effects) -> Float[Array, "units draws"]:
        """Less the constant of the normal density."""
        terms = self.by_level(self.log_densities(self.signals(effects)))
        terms -= (effects.inner**2).sum(axis=1) / 2
        return self.of_levels(terms) - self.of_places(effects.outer**2) / 2

    def by_level(self, terms: Float[Array, "rows *rest"]) -> Float[Array, "levels *rest"]:
        levels, count = self.layout.levels, len(self.layout.level_units)
        return unit_sums(total(terms.reshape(-1, len(levels), *terms.shape[1:])), levels, count)

    def of_rows(self, values: Float[Array, "levels *rest"]) -> Float[Array, "rows *rest"]:
        """Each level's, for each of its rows."""
        of_blocks = by_owner(values, self.layout.levels)
        shape = len(self.offsets) // len(of_blocks), *of_blocks.shape
        return jnp.broadcast_to(of_blocks, shape).reshape(-1, *values.shape[1:])

    def of_levels(self, terms: Float[Array, "levels *rest"]) -> Float[Array, "units *rest"]:
        """The sums over each unit's levels."""
        return unit_sums(terms, self.layout.level_units, self.count)

    def of_places(self, terms: Float[Array, "places *rest"]) -> Float[Array, "units *rest"]:
        return summed(terms, self.layout.place_units.ravel(), self.count)


def taken(values: Array, indices: Any) -> Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def summed(terms: Array, indices: Any, count: int) -> Array:
    """The sums of the terms with each index. The indices are on the terms' first axes."""
    sums = jnp.zeros((count, *terms.shape[indices.ndim :]), terms.dtype)
    return sums.at[indices].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)
