"""Mixed models with several grouping factors, nested or crossed."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from isjax._numerics.segments import by_owner
from isjax._numerics.small import matmul
from isjax.latent.grouped.groups import Effects, Groups, Layout
from isjax.latent.grouped.structure import LADDERS, GroupedEffects
from isjax.latent.protocol import DEFAULT_DRAWS, Structure
from isjax.methods.base import Method
from isjax.methods.nais import QuadratureEIS
from isjax.models.base import Nouns
from isjax.models.mixed.equations import GlmmEquations
from isjax.models.mixed.factors import Factor, incidence_of, inner_of
from isjax.models.mixed.layout import Arrangement, arranged
from isjax.models.mixed.model import Glmm, packed_rows
from isjax.models.mixed.table import GlmmTable
from isjax.models.panel.base import Chunk
from isjax.parameters.declaration import Params

# A search or a sampler raises the draws as far as it needs, so it starts with few: half as many
# beyond each of these numbers of rows, whose own errors then average out.
FIRST_DRAWS, MANY_ROWS = 32, (1500, 20_000)
# With at least so many rows to a level, its posterior needs only the first or the second nodes.
ROWS_IN_A_LEVEL = (15, 4)


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["chunks", "places", "row_places"],
    meta_fields=["equations", "inner"],
    drop_fields=["table", "arrangement"],
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupedGlmm(Glmm):
    """Its units are the connected components, and its chunks' rows have a `Layout`."""

    # Where the inner factor's effects begin and end among all. Without one, both are zero.
    inner: tuple[int, int]
    # Where each row of the table stands among those of all the chunks.
    row_places: Int[Array | np.ndarray, " rows"] | None
    arrangement: Arrangement | None = None

    offers = Glmm.offers | {"factors"}
    nouns = Nouns("independent cluster", "independent clusters")

    @classmethod
    def packed(cls, equations: GlmmEquations, table: GlmmTable, spare: int | None = None) -> Self:
        inner = inner_of(table.factors, equations.family.is_gaussian)
        names = " and ".join(factor.name for factor in table.factors if factor is not inner)
        incidence = incidence_of(table.factors, inner)
        arrangement = arranged(incidence, table.units, names, spare)
        span = slice(0, 0) if inner is None else inner.span
        return cls._arranged(equations, table, (span.start, span.stop), arrangement)

    @classmethod
    def _arranged(
        cls,
        equations: GlmmEquations,
        table: GlmmTable,
        inner: tuple[int, int],
        arrangement: Arrangement,
    ) -> Self:
        packing = arrangement.packing
        table, rows = table._replace(packing=packing), packing.rows.mT.ravel()
        packed = packed_rows(table)._replace(layout=arrangement.layout)
        row_places = np.empty(len(table.units), np.int32)
        row_places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        return cls(
            Chunk(packing.units, packing.owners, packed),
            packing.places,
            equations,
            table,
            inner=inner,
            row_places=row_places,
            arrangement=arrangement,
        )

    @property
    def structure(self) -> Structure:
        return Structure.GROUPS

    @property
    def quadrature_size(self) -> None:  # type: ignore[override]
        return None

    @property
    def has_latent(self) -> bool:
        return True

    def part(self, chunk: Chunk, params: Params) -> GroupedEffects:
        rows, cells, known = self.equations.observed(chunk, params)
        roots = by_owner(jax.vmap(self.equations.covariance.root)(params), chunk.owners)
        design = jax.vmap(matmul)(jnp.where(rows.seen[..., None], rows.random, 0), roots)
        offsets = jnp.where(rows.seen, known, cells.peak)
        design, *others = jax.tree.map(_in_rows, (design, offsets, cells, rows.seen))
        first, last = self.inner
        inner = design.T[first:last] if last > first else jnp.zeros_like(design.T[:1])
        outer = jnp.concatenate([design.T[:first], design.T[last:]])
        layout = jax.tree.map(jnp.asarray, rows.layout)
        groups = Groups(layout, inner, outer, *others, len(chunk.units), self.is_gaussian)  # type: ignore[call-arg]
        return GroupedEffects(groups)

    def default_method(self, is_smooth: bool) -> Method:
        nodes = 1 if self.inner[1] == 0 else None
        rows = self.chunks.rows.observed.y.size if self.row_places is None else len(self.row_places)
        draws = FIRST_DRAWS >> sum(rows > n for n in MANY_ROWS) if is_smooth else DEFAULT_DRAWS
        return QuadratureEIS(draws, level_nodes=nodes)

    def level_nodes(self) -> tuple[int, ...]:
        """The nodes on each axis of an inner level through which a fit rises."""
        if (inner := self._inner_factor) is None:
            return (1,)
        rows = len(inner.levels) / len(inner.ids)
        return LADDERS[len(inner.effects)][sum(rows < least for least in ROWS_IN_A_LEVEL) :]

    def by_place(self, results: Any) -> Any:
        """The places are the rows of the table."""
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[self.row_places], results)

    def by_part(self, places: Any) -> Any:
        chunks, *rows = self.chunks.rows.random.shape[:3]

        def spread(values: Array) -> Array:
            padded = jnp.zeros((chunks * rows[0] * rows[1], *values.shape[1:]))
            return padded.at[self.row_places].set(values).reshape(chunks, -1, *values.shape[1:])

        return jax.tree.map(spread, places)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self._table.factors

    def extent(self) -> str:
        return ", ".join(f"{len(factor.ids):,} levels of {factor.name}" for factor in self.factors)

    def level_places(self, factor: Factor) -> tuple[Int[np.ndarray, " levels"], np.ndarray]:
        """The chunk of each of its levels, and the rows that its effects have in `normals`."""
        assert self.arrangement is not None
        layout: Layout = self.arrangement.layout
        size, inner = len(factor.effects), self._inner_factor
        if factor is inner:
            chunks, numbers = self.arrangement.inner
            return chunks, layout.place_units[0].size + numbers[:, None] * size + np.arange(size)
        earlier = (f for f in self.factors if f is not inner and f.first < factor.first)
        first = sum(len(f.ids) * len(f.effects) for f in earlier)
        chunks, places = self.arrangement.outer[:, first : first + len(factor.ids) * size]
        return chunks[::size], places.reshape(-1, size)

    def normals(
        self, number: int, drawn: Effects
    ) -> tuple[Float[np.ndarray, "n draws"], np.ndarray]:
        """What was drawn in a chunk as one table, and the slot of each of its rows."""
        layout, (_, size, draws) = self.chunks.rows.layout, drawn.inner.shape
        slots = np.append(layout.place_units[number], layout.level_units[number].repeat(size))
        return np.vstack([drawn.outer, drawn.inner.reshape(-1, draws)]), slots

    def _padded(self, spare: int) -> Self:
        return self.packed(self.equations, self._table, spare)

    def _recoded(self, table: GlmmTable) -> Self:
        assert self.arrangement is not None
        return self._arranged(self.equations, table, self.inner, self.arrangement)

    def _with_chunk(self, chunk: Chunk) -> Self:
        return replace(super()._with_chunk(chunk), row_places=None, arrangement=None)  # type: ignore[type-var, return-value]

    def _groupings(self, fixed: Collection[str]) -> list[tuple[str, str, np.ndarray]]:
        return [
            (f"level of {factor.name}", label, factor.levels)
            for factor in self.factors
            if "intercept" in factor.effects
            and (label := f"sd[intercept | {factor.name}]") not in fixed
        ]

    @property
    def _rival_sds(self) -> list[Float[np.ndarray, " effects"]]:
        """The factors share their columns, but not their levels."""
        return []

    @property
    def _inner_factor(self) -> Factor | None:
        return inner_of(self.factors, self.is_gaussian)


def _in_rows(values: Array) -> Array:
    """From the axes of blocks and their length, to one of rows in the order of `Layout`."""
    return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])
