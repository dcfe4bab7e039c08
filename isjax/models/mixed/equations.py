"""A chunk of a mixed model, as the methods take it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from isjax import kalman
from isjax._numerics.segments import by_owner, unit_sums
from isjax.families.base import Family
from isjax.latent.empty import Empty
from isjax.latent.independent.units import Units
from isjax.latent.markov.structure import MarkovPaths
from isjax.models.linear_system import linear_system
from isjax.models.mixed.rows import RowLaw, Rows
from isjax.models.panel.base import Chunk
from isjax.models.panel.covariance import Covariance
from isjax.parameters.declaration import Parameter, Params


class GlmmRows(NamedTuple):
    # Its axes are the blocks and their length.
    observed: Rows
    random: Float[Array, "blocks length q"]
    # The periods to the unit's next row, and -1 in its last. None without `ar1()`.
    steps: Int[Array, "blocks length"] | None
    # None with one grouping factor.
    layout: Any = None

    @property
    def seen(self) -> Bool[Array, "blocks length"]:
        return jnp.asarray(self.observed.seen)


@dataclass(frozen=True)
class GlmmEquations:
    """All of a mixed model but its data."""

    law: RowLaw
    covariance: Covariance
    # Whether there is a term `ar1()`.
    has_path: bool

    @property
    def family(self) -> Family:
        return self.law.family

    @property
    def coefficients(self) -> tuple[str, ...]:
        return self.law.coefficients

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        path = Parameter("phi", (), -1, 1), Parameter("sigma", (), 0, closed=True)
        return (
            *map(Parameter, self.coefficients),
            *self.covariance.parameters,
            *(path if self.has_path else ()),
            *(replace(p, closed=p.closed or self.may_lack_noise) for p in self.law.constants),
        )

    @property
    def may_lack_noise(self) -> bool:
        """Whether `scale` may be zero, since the path can explain a response alone."""
        return self.has_path and self.family.is_gaussian and self.law.is_plain

    def without_effects(self, chunk: Chunk, params: Params) -> Empty:
        rows, cells, known = self.observed(chunk, params)
        signals = jnp.where(rows.seen, known, cells.peak)[..., None]
        terms = jax.vmap(_log_density)((cells, rows.seen), signals)[:, 0]
        return Empty(unit_sums(terms, chunk.owners, len(chunk.units)))

    def units(self, chunk: Chunk, params: Params) -> Units:
        rows, cells, known = self.observed(chunk, params)
        return Units(
            params=jax.vmap(self.covariance.root)(params),
            owners=chunk.owners,
            # A missing row's signal stays where its density is finite.
            design=jnp.where(rows.seen[..., None], rows.random, 0),
            offsets=jnp.where(rows.seen, known, cells.peak),
            cells=(cells, rows.seen),
            count=len(chunk.units),
            size=len(self.covariance.names),
            effects=_effects,
            log_density=_log_density,
        )

    def paths(self, chunk: Chunk, params: Params) -> MarkovPaths:
        """The states have variance one: the constant effects' normals, and the path over its sd."""
        rows, cells, known = jax.tree.map(lambda leaf: leaf[:, 0], self.observed(chunk, params))
        owners, size = jnp.asarray(chunk.owners), len(self.covariance.names)
        phi, sigma = by_owner((params["phi"], params["sigma"]), owners)
        design = (sigma / jnp.sqrt(1 - phi**2))[:, None]
        if size:
            roots = by_owner(jax.vmap(self.covariance.root)(params), owners)
            design = jnp.hstack([(rows.random[..., None] * roots).sum(axis=1), design])
        if self.may_lack_noise:
            design, known, cells = self._for_any_scale(chunk, params, design, known)
        goes_on, is_still = rows.steps >= 0, rows.steps == 0
        decay = jnp.where(rows.steps > 0, _power(phi, rows.steps), is_still)
        shock = jnp.where(is_still, 0, jnp.sqrt(1 - jnp.where(is_still, 0, decay) ** 2))
        identity = jnp.eye(size + 1)

        def diagonal(constant: Array, path: Array) -> Array:
            return jnp.stack([*[1.0 * constant] * size, path], axis=1)[:, None] * identity[None]

        matrices = kalman.Model(
            transition=diagonal(goes_on, decay),
            loading=diagonal(~goes_on, shock),
            design=design[:, None],
            noise_covariance=0.0,
            intercept=known[:, None],
            initial_covariance=identity,
        )
        system = linear_system(matrices, (cells,), rows.seen[:, None])
        return MarkovPaths(system, owners, len(chunk.units))

    def _for_any_scale(
        self,
        chunk: Chunk,
        params: Params,
        design: Float[Array, "blocks m"],
        known: Float[Array, " blocks"],
    ) -> tuple[Float[Array, "blocks m"], Float[Array, " blocks"], Any]:
        """The design, the known part and the cells, also for a `scale` of zero.

        Each response then gives the path exactly, and has no density given it. So the path is
        integrated out by hand: given its unit's previous response, a response is a regression on
        the constant effects, with the path's innovation for its noise.
        """
        rows, previous = chunk.rows.observed, Previous.of(chunk)
        y = jnp.asarray(rows.y)[:, 0]
        phi, scale = by_owner((params["phi"], params["scale"]), jnp.asarray(chunk.owners))
        is_exact = scale == 0
        decay = jnp.where(is_exact & (previous.gaps > 0), _power(phi, previous.gaps), 0)
        noise = jnp.where(is_exact, design[:, -1] * jnp.sqrt(1 - decay**2), scale)
        effects = design[:, :-1] - decay[:, None] * design[previous.rows, :-1]
        path = jnp.where(is_exact, 0, design[:, -1])
        cells = jax.vmap(self.family.cell)(y[:, None], rows.trials, {"scale": noise})
        return (
            jnp.column_stack([effects, path]),
            known + decay * (y - known)[previous.rows],
            jax.tree.map(lambda column: column[:, 0], cells),
        )

    def observed(self, chunk: Chunk, params: Params) -> tuple[GlmmRows, Any, Array]:
        """The rows, their family's cells, and what their signals are without the effects."""
        names = *self.coefficients, *(p.name for p in self.law.constants)
        of_blocks = by_owner({name: params[name] for name in names}, chunk.owners)
        return chunk.rows, *jax.vmap(self.law.cells)(chunk.rows.observed, of_blocks)


def _power(base: Array, exponent: Int[Array, " n"]) -> Array:
    """By squaring, since the derivatives of `jnp.power` are not finite at zero."""

    def step(carry: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
        result, square = carry
        return (jnp.where((exponent >> bit) & 1, result * square, result), square**2), None

    bits = jnp.arange(31, dtype=exponent.dtype)
    return jax.lax.scan(step, (jnp.ones_like(base), base), bits)[0][0]


def _effects(root: Float[Array, "q q"], latent: Float[Array, "q draws"]) -> Array:
    return root @ latent


def _log_density(cells: tuple[Any, Array], signals: Float[Array, "length draws"]) -> Array:
    family_cells, seen = cells
    terms = jax.vmap(lambda cell, row: jax.vmap(cell.log_density)(row))(family_cells, signals)
    return jnp.where(seen[:, None], terms, 0).sum(axis=0)


class Previous(NamedTuple):
    # The last observed row of the same unit, or -1.
    rows: Int[Array, " blocks"]
    # The periods since that row, or -1.
    gaps: Int[Array, " blocks"]

    @classmethod
    def of(cls, chunk: Chunk) -> "Previous":
        seen, steps = (jnp.asarray(column)[:, 0] for column in (chunk.rows.seen, chunk.rows.steps))
        owners, latest = jnp.asarray(chunk.owners), jnp.where(seen, jnp.arange(len(seen)), -1)
        rows = jnp.append(-1, jax.lax.cummax(latest)[:-1])
        exists = seen & (rows >= 0) & (owners[rows] == owners)
        # The sum may wrap around, but its differences within a unit are right.
        periods = jnp.cumsum(steps, dtype=steps.dtype) - steps
        return cls(jnp.where(exists, rows, -1), jnp.where(exists, periods - periods[rows], -1))


def repeats_a_period(chunks: Chunk) -> Bool[Array, ""]:
    return (jax.vmap(Previous.of)(chunks).gaps == 0).any()


def require_regular(chunks: Chunk, params: dict[str, Any]) -> None:
    if params["scale"] != 0:
        return
    if params["sigma"] == 0:
        raise ValueError(
            "With scale and sigma both 0 the model is singular: nothing is left to explain how a "
            "unit's responses differ. Let one of them be positive."
        )
    if repeats_a_period(chunks):
        raise ValueError(
            "With scale 0 the model is singular: a unit has two responses in one period of ar1(), "
            "and no noise to tell them apart. Let scale be positive, or keep one row a period."
        )
