"""Lay out units of any lengths in chunks of one shape, so that one compiled program serves all."""

import heapq
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

# A chunk holds about this many signals, unless one unit alone has more.
CHUNK_SIZE = 4096
LONGEST_BLOCK = 64
# Sharing a unit's draws among its blocks costs about as much as this many signals in each.
SHARING_COST = 3


class Packing(NamedTuple):
    """Which row and which unit stand where. Padding is -1.

    A unit's rows fill consecutive blocks. `owners` gives each block's slot among the `units` of its
    chunk, and is None if block i is simply slot i.
    """

    rows: Int[np.ndarray, "chunks blocks length"]
    owners: Int[np.ndarray, "chunks blocks"] | None
    units: Int[np.ndarray, "chunks slots"]

    @property
    def places(self) -> Int[np.ndarray, " units"]:
        """Where each unit stands among the slots of all chunks."""
        return np.argsort(self.units.ravel())[np.count_nonzero(self.units < 0) :]

    def take(self, values: Any, padding: float) -> Any:
        """The rows of an array in this layout."""
        library = jnp if isinstance(values, jax.Array) else np
        padded = library.concatenate([values, library.full_like(values[:1], padding)])
        return padded[self.rows]


def pack(
    units: Int[np.ndarray, " rows"],
    order: Int[np.ndarray, " rows"],
    width: int = 1,
    length: int | None = None,
) -> Packing:
    """`order` sorts the rows by their units. Each row has `width` signals.

    The blocks have the `length` that wastes least, unless one is given.
    """
    sizes = np.bincount(units)
    is_chosen, length = length is None, length or _block_length(sizes, width)
    needs = -(-sizes // length)
    has_owners = not is_chosen or bool(needs.max() > 1)
    capacity = max(CHUNK_SIZE // (length * width), needs.max())
    chunk, slot, first = _dealt(needs, _chunk_count(needs, capacity))
    shape = chunk.max() + 1, (first + needs).max()
    # The blocks that pad a chunk belong to a spare slot.
    slots = np.full((shape[0], slot.max() + 1 + has_owners), -1)
    slots[chunk, slot] = np.arange(len(sizes))
    own = units[order]
    within = np.arange(len(order)) - (sizes.cumsum() - sizes)[own]
    blocks = chunk[own], first[own] + within // length
    rows, owners = np.full((*shape, length), -1), np.full(shape, slots.shape[1] - 1, np.int32)
    rows[*blocks, within % length], owners[blocks] = order, slot[own]
    return Packing(rows, owners if has_owners else None, slots)


def _block_length(sizes: Int[np.ndarray, " units"], width: int) -> int:
    distinct, counts = np.unique(sizes, return_counts=True)
    longest = int(distinct[-1])

    def cost(length: int) -> int:
        return (
            -(-distinct // length) @ counts * (length * width + SHARING_COST * (length < longest))
        )

    return min([longest, *range(1, min(longest, LONGEST_BLOCK + 1))], key=cost)


def _chunk_count(needs: Int[np.ndarray, " units"], capacity: int) -> int:
    """No chunk is smaller than the longest unit, so too many would be mostly padding."""
    return min(math.ceil(needs.sum() / capacity), needs.sum() // needs.max())


def _dealt(needs: Int[np.ndarray, " units"], chunks: int) -> Int[np.ndarray, "3 units"]:
    """Each unit's chunk, slot and first block. The longest goes first, to the emptiest chunk."""
    loads, dealt = [(0, chunk, 0) for chunk in range(chunks)], np.empty((len(needs), 3), int)
    for unit in np.argsort(-needs, kind="stable").tolist():
        load, chunk, slot = loads[0]
        dealt[unit] = chunk, slot, load
        heapq.heapreplace(loads, (load + int(needs[unit]), chunk, slot + 1))
    return dealt.T
