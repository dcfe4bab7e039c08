"""A model in the form that is compiled: without names or regressors, and padded to a usual size.

So one program serves the same kind of model with other columns, or with a few rows more or less.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from isjax.latent.protocol import Latent
from isjax.parameters.declaration import unflattened

# Up to this length padding costs next to nothing. Beyond the second, the sizes are twice as dense.
SHORTEST, LONG = 128, 2048
_shared_length = ContextVar("shared_length", default=0)


class Inputs(NamedTuple):
    """What a compiled program is given of one part."""

    part: Any
    # The values of the part's parameters, in one vector; or a copy of it for each unit.
    entries: Float[Array | np.ndarray, "*units entries"]
    # What the regressors add to each linear predictor.
    shifts: Float[Array | np.ndarray, "*cells"]

    def at(self) -> tuple[Any, dict[str, Array]]:
        """The model, and its parameters by name."""
        return self.part.shifted(self.shifts), unflattened(self.part.parameters, self.entries)

    def latent(self) -> Latent:
        model, params = self.at()
        return model.latent(params)


class Compact(NamedTuple):
    """The coefficients of the regressors are the first entries of a model's parameters."""

    # A series, or each chunk of a panel.
    parts: list[Any]
    # For each part, the regressors of its cells.
    regressors: list[Float[np.ndarray, "*cells coefficients"]]
    # For each part of a panel, the slot of each block of cells, if that is not its own.
    owners: list[Int[np.ndarray, " blocks"] | None] | None = None
    # Where each unit stands among the slots of all the parts.
    places: Int[np.ndarray, " units"] | slice = slice(None)
    # The panel with its names and regressors, laid out as the parts are.
    whole: Any = None

    @classmethod
    def of_series(cls, part: Any, regressors: np.ndarray | None = None) -> "Compact":
        return cls([jax.device_get(part)], [np.zeros((0, 0)) if regressors is None else regressors])

    def inputs(self, number: int, entries: Float[np.ndarray, "*draws entries"]) -> Inputs:
        regressors = self.regressors[number]
        coefficients, rest = np.split(entries, [regressors.shape[-1]], axis=-1)
        return Inputs(self.parts[number], rest, np.inner(coefficients, regressors))

    def scores(self, number: int, by_entries: Any, by_shifts: Any) -> Float[np.ndarray, "slots n"]:
        """Each slot's gradient in all the entries, from its gradient in the `Inputs`."""
        regressors = self.regressors[number]
        if self.owners is None:
            return np.append(np.tensordot(by_shifts, regressors, by_shifts.ndim), by_entries)[None]
        sums = blocks = np.einsum("bl,blk->bk", by_shifts, regressors)
        if (owners := self.owners[number]) is not None:
            sums = np.zeros((len(by_entries), blocks.shape[1]))
            for column, values in zip(sums.T, blocks.T, strict=True):
                column[:] = np.bincount(owners, values, len(column))
        return np.concatenate([sums, by_entries], axis=1)

    def by_unit(self, parts: list[PyTree]) -> PyTree:
        """The parts' results for their slots, in the order of the units."""
        return jax.tree.map(lambda *slots: np.concatenate(slots)[self.places], *parts)


def padded_size(size: int, spare: int = 0, least: int = SHORTEST) -> int:
    """The next usual size, or the one that is `spare` further up the ladder."""
    for _ in range(spare):
        size = padded_size(size, 0, least) + 1
    if size <= least:
        return least
    step = max(2 ** math.floor(math.log2(size)) // (2 if size <= LONG else 4), 1)
    return -(-size // step) * step


@contextmanager
def padded_to(length: int) -> Iterator[None]:
    """In this thread, all series up to this length have one size, and so share their programs."""
    token = _shared_length.set(length)
    try:
        yield
    finally:
        _shared_length.reset(token)


def shares_a_length() -> bool:
    return _shared_length.get() > 0


def padded_rows(rows: Any, spare: int, value: float = np.nan) -> np.ndarray:
    rows = np.asarray(rows, float)
    size = padded_size(max(len(rows), _shared_length.get()), spare)
    padding = np.full((size - len(rows), *rows.shape[1:]), value)
    return np.concatenate([rows, padding])
