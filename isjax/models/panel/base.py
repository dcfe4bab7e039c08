"""What the estimators and `fit` need from a model of independent units."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from isjax._numerics.small import library_of
from isjax.latent.protocol import DEFAULT_DRAWS, Latent, Sampling, Structure
from isjax.methods.base import Method
from isjax.methods.meis import MEIS
from isjax.methods.nais import NAIS
from isjax.methods.spdk import SPDK
from isjax.models.base import Model
from isjax.models.compact import Compact
from isjax.parameters.declaration import Params

# Beyond this many dimensions each doubles the default draws, but at most so many times.
FEW_DIMENSIONS, MOST_DOUBLINGS = 2, 3


class Chunk(NamedTuple):
    """Some units and their rows, as `Packing` lays them out. A model stacks all its chunks."""

    # The unit in each slot, or -1.
    units: Int[Array | np.ndarray, " slots"]
    # As in `Packing`.
    owners: Any
    rows: PyTree


class UnitDraws(NamedTuple):
    """Weighted draws for some units."""

    units: Int[np.ndarray, " units"]
    weights: Float[np.ndarray, "units draws"]
    effects: Float[np.ndarray, "units k draws"]
    # The rows in which a latent AR(1) was drawn, if the model has one.
    rows: Int[np.ndarray, " rows"] | None = None
    # Where the unit of each of those rows stands among `units`.
    slots: Int[np.ndarray, " rows"] | None = None
    paths: Float[np.ndarray, "rows draws"] | None = None

    def resampled(
        self, count: int, rng: np.random.Generator, shuffled: bool = False
    ) -> "UnitDraws":
        """This many equally weighted draws for each unit, by systematic resampling.

        Only `shuffled` ones are independent between the units.
        """
        points = (np.arange(count)[:, None] + rng.random((len(self.units), 1, 1))) / count
        picks = (self.weights.cumsum(axis=1)[:, None, :-1] < points).sum(axis=2)
        picks = rng.permuted(picks, axis=1) if shuffled else picks
        effects = np.take_along_axis(self.effects, picks[:, None], axis=2)
        paths = None if self.paths is None else np.take_along_axis(self.paths, picks[self.slots], 1)
        return self._replace(weights=np.full(picks.shape, 1 / count), effects=effects, paths=paths)


class Cases(ABC):
    """What is to be predicted. A case is a row, or a task with a row for each alternative."""

    index: pd.Index
    # Each case's unit as the model numbers it, or -1 for one that it has not seen.
    units: Int[np.ndarray, " cases"]
    # The value of a row that no case has.
    otherwise: float = np.nan

    @abstractmethod
    def expected(
        self, picked: Int[np.ndarray, " n"], drawn: UnitDraws, slots: Int[np.ndarray, " n"]
    ) -> tuple[Int[np.ndarray, "n width"], Float[np.ndarray, "n width draws"]]:
        """These cases' rows, padded with -1, and their means given the draws in these slots."""

    def at(self, params: dict[str, Any], seed: int) -> "Cases":
        """The same cases at other parameters."""
        return self

    def by_category(self) -> "dict[str, Cases] | None":
        """If each row has a value for each of several categories, the cases of each."""
        return None

    def lognormal(self, picked: Int[np.ndarray, " n"]) -> tuple[np.ndarray, np.ndarray] | None:
        """If these rows' values are log-normal in the population, their logs' means and sds."""
        return None


class PanelModel(Model):
    chunks: Chunk
    # Where each unit stands among the slots of all the chunks.
    places: Int[Array | np.ndarray, " units"]
    # The data as they were read. A model that has passed through JAX has None.
    table: Any

    offers = frozenset({"effects"})

    @abstractmethod
    def part(self, chunk: Chunk, params: Params) -> Latent:
        """`params` has a first axis of the chunk's slots."""

    @property
    def has_paths(self) -> bool:
        return False

    @property
    def has_latent(self) -> bool:
        """Without any, each row is a unit, and the likelihood is exact."""
        return self.quadrature_size > 0

    @property
    def tested(self) -> tuple[str, ...]:
        """The coefficients that a summary tests against zero."""
        return ()

    @property
    def structure(self) -> Structure:
        return Structure.PATHS if self.has_paths else Structure.EFFECTS

    @property
    def quadrature_size(self) -> int:
        return self.latent_size + self.has_paths

    @property
    def unit_count(self) -> int:
        return len(self.places)

    @property
    def unit_labels(self) -> pd.Index | None:
        return None if self.table is None else self.ids

    @property
    def has_known_data(self) -> bool:
        return self.table is not None and super().has_known_data

    @property
    def slot_shape(self) -> tuple[int, ...]:
        return self.chunks.units.shape[-1:]

    def latent(self, params: Params) -> Latent:
        """Each unit has its own copy of the parameters, so that one gradient holds all scores."""
        copies = {
            p.name: jnp.broadcast_to(params[p.name], (*self.slot_shape, *p.shape))
            for p in self.parameters
        }
        return self.part(self.chunks, copies)

    def default_method(self, is_smooth: bool) -> Method:
        if self.has_paths:
            return NAIS()
        doublings = min(max(self.latent_size - FEW_DIMENSIONS, 0), MOST_DOUBLINGS)
        if self.has_curved_posteriors and doublings:
            # The mode says little of a posterior that bends, so the proposal is fitted to its bulk.
            return MEIS(DEFAULT_DRAWS << doublings, logistic=True)
        # A search or a sampler raises the draws as far as it needs, so it starts with few.
        return SPDK(DEFAULT_DRAWS << (0 if is_smooth else doublings), logistic=True)

    def chunk(self, number: Array | int) -> "PanelModel":
        """The part of the model that holds one chunk."""
        library = library_of((self.chunks, number))
        return self._with_chunk(jax.tree.map(lambda x: library.asarray(x)[number], self.chunks))

    def over_parts(self, function: Callable[[Model, Any], Any], inputs: Any) -> Any:
        def of_chunk(item: tuple[Chunk, Any]) -> Any:
            return function(self._with_chunk(item[0]), item[1])

        # A gradient computes each chunk again, so that it never holds more than one.
        # That also keeps the custom rules of grouped effects for a second derivative.
        is_recomputed = self.chunk_count > 1 or self.structure == Structure.GROUPS
        each = jax.checkpoint(of_chunk) if is_recomputed else of_chunk
        return jax.lax.map(each, (jax.tree.map(jnp.asarray, self.chunks), inputs))

    def by_unit(self, results: Any) -> Any:
        return _picked(results, jnp.asarray(self.places))

    def by_place(self, results: Any) -> Any:
        """The rows of paths are sorted by unit and time, and any padding comes last."""
        return _picked(results, self._row_order()) if self.has_paths else self.by_unit(results)

    def by_part(self, places: Any) -> Any:
        numbers = jnp.maximum(self.chunks.units, 0)
        if self.has_paths:
            numbers = jnp.argsort(self._row_order()).reshape(self.chunks.owners.shape)
        return jax.tree.map(lambda rows: jnp.asarray(rows)[numbers], places)

    def _row_order(self) -> Int[Array, " rows"]:
        units = jnp.take_along_axis(jnp.asarray(self.chunks.units), self.chunks.owners, 1).ravel()
        return jnp.argsort(jnp.where(units < 0, self.unit_count, units), stable=True)

    def keys_of_parts(self, key: PRNGKeyArray) -> PRNGKeyArray:
        return jax.vmap(lambda number: jax.random.fold_in(jax.random.fold_in(key, number), 0))(
            jnp.arange(self.chunk_count)
        )

    def noise_shape(self, params: Params, method: Sampling) -> tuple[int, ...]:
        return self.chunk_count, *Model.noise_shape(self.chunk(0), params, method)

    def _with_chunk(self, chunk: Chunk) -> "PanelModel":
        return replace(self, chunks=chunk, places=None, table=None)  # type: ignore[type-var]

    def _compact(self, anonymous: "PanelModel", regressors: np.ndarray) -> Compact:
        """From this model as it is to be laid out, and the same without names and regressors."""
        parts = [anonymous.chunk(number) for number in range(self.chunk_count)]
        owners = [part.chunks.owners for part in parts]
        return Compact(parts, list(regressors), owners, np.asarray(self.places), self)

    @property
    def chunk_count(self) -> int:
        if self.places.ndim != 1:
            raise ValueError(
                f"The model holds a batch of {len(self.places)} data sets. Map the likelihood over "
                "it with jax.vmap, or fit them one by one."
            )
        return len(self.chunks.units)

    @property
    @abstractmethod
    def effect_names(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def latent_size(self) -> int:
        """How many standard normals decide a unit's constant effects."""

    @abstractmethod
    def effects(self, params: Params, latent: Float[Array, "d draws"]) -> Float[Array, "k draws"]:
        """One unit's constant effects."""

    @property
    def has_curved_posteriors(self) -> bool:
        """Whether latent variables multiply each other, so that the data fix only their product."""
        return False

    @property
    @abstractmethod
    def predictable(self) -> tuple[str, ...]:
        """What `of` may be in `cases`."""

    @abstractmethod
    def cases(self, data: Any, params: dict[str, Any], of: str, seed: int) -> Cases:
        """The rows of this table, or the model's own if it is None."""

    def extent(self) -> str:
        """How many units it has, for a summary."""
        return f"{len(self.ids):,} {self.nouns.units}"

    @property
    def ids(self) -> pd.Index:
        return self._table.ids

    def drawn(self, number: int, params: dict[str, Any], weights: Any, values: Any) -> UnitDraws:
        """What the sampler drew in this chunk, without the padding."""
        units = np.asarray(self.chunks.units[number])
        return UnitDraws(units[units >= 0], weights[units >= 0], values[units >= 0])

    @property
    def _table(self) -> Any:
        if self.table is None:
            raise ValueError(
                "A model that has passed through JAX has lost its table and its ids, so it serves "
                "only loglik and estimate. Build it again from the data."
            )
        return self.table


def _picked(results: Any, numbers: Int[Array, " n"]) -> Any:
    """Rows of all the chunks together."""
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[numbers], results)
