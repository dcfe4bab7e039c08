"""Lay out units of any lengths in chunks of one shape, so that one compiled program serves all."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from isjax._numerics.small import library_of
from isjax.models.compact import padded_size

# A chunk holds about this many signals, unless one unit alone has more.
CHUNK_SIZE = 4096
LONGEST_BLOCK = 64
# Sharing a unit's draws among its blocks costs about as much as this many signals in each.
SHARING_COST = 3
# A small panel with so few effects has blocks of this length, and at least so many of them.
FEW_EFFECTS, USUAL_LENGTH, FEWEST_BLOCKS = 3, 4, 64


class Packing(NamedTuple):
    """Which row and which unit stand where. Padding is -1."""

    # A unit's rows fill consecutive blocks.
    rows: Int[np.ndarray, "chunks blocks length"]
    # Each block's slot among the `units` of its chunk; None if block i is simply slot i.
    owners: Int[np.ndarray, "chunks blocks"] | None
    units: Int[np.ndarray, "chunks slots"]

    @property
    def places(self) -> Int[np.ndarray, " units"]:
        """Where each unit stands among the slots of all chunks."""
        return np.argsort(self.units.ravel())[np.count_nonzero(self.units < 0) :]

    def take(self, values: Any, padding: Any) -> Any:
        """The rows of an array in this layout."""
        library = library_of(values)
        padded = library.concatenate([values, library.full_like(values[:1], padding)])
        return padded[self.rows]


def pack(
    units: Int[np.ndarray, " rows"],
    order: Int[np.ndarray, " rows"],
    width: int = 1,
    length: int | None = None,
    usual: Callable[[int], int] = int,
) -> Packing:
    """`order` sorts the rows by their units. Each row has `width` signals.

    The blocks have the `length` that wastes least, unless one is given. `usual` rounds the number
    of blocks that a chunk may hold.
    """
    sizes = np.bincount(units)
    is_chosen, length = length is None, length or _block_length(sizes, width)
    needs = -(-sizes // length)
    has_owners = not is_chosen or bool(needs.max() > 1)
    capacity = usual(max(CHUNK_SIZE // (length * width), needs.max()))
    chunk, slot, first = dealt_into_chunks(needs, capacity)
    shape = chunk.max() + 1, (first + needs).max()
    # The blocks that pad a chunk belong to a spare slot.
    slots = np.full((shape[0], slot.max() + 1 + has_owners), -1)
    slots[chunk, slot] = np.arange(len(sizes))
    row_units = units[order]
    within = np.arange(len(order)) - (sizes.cumsum() - sizes)[row_units]
    blocks = chunk[row_units], first[row_units] + within // length
    rows, owners = np.full((*shape, length), -1), np.full(shape, slots.shape[1] - 1, np.int32)
    rows[*blocks, within % length], owners[blocks] = order, slot[row_units]
    return Packing(rows, owners if has_owners else None, slots)


def padded_packing(
    units: Int[np.ndarray, " rows"],
    order: Int[np.ndarray, " rows"],
    size: int,
    spare: int,
    width: int = 1,
    length: int | None = None,
) -> Packing:
    """As `pack`, in one of few shapes. A unit has `size` latent values.

    Where the work is slight anyway, the shape does not even depend on the units' lengths.
    """
    is_slight = size <= FEW_EFFECTS and len(units) * width <= CHUNK_SIZE // 2
    length = length or (USUAL_LENGTH if is_slight else None)
    rows, owners, slots = pack(units, order, width, length, partial(padded_size, least=1))
    if is_slight:
        blocks = 2 ** math.ceil(math.log2(max(rows.shape[1], FEWEST_BLOCKS))) << spare
        count = blocks + 1
    else:
        blocks = padded_size(rows.shape[1], spare, 1)
        count = blocks if owners is None else padded_size(slots.shape[1], spare, 1)

    def padded(table: np.ndarray, columns: int, value: int) -> np.ndarray:
        widths = (0, 0), (0, columns - table.shape[1]), (0, 0)
        return np.pad(table, widths[: table.ndim], constant_values=value)

    owners = None if owners is None else padded(owners, blocks, slots.shape[1] - 1)
    return Packing(padded(rows, blocks, -1), owners, padded(slots, count, -1))


def _block_length(sizes: Int[np.ndarray, " units"], width: int) -> int:
    distinct, counts = np.unique(sizes, return_counts=True)
    longest = int(distinct[-1])

    def cost(length: int) -> int:
        return (
            -(-distinct // length) @ counts * (length * width + SHARING_COST * (length < longest))
        )

    return min([longest, *range(1, min(longest, LONGEST_BLOCK + 1))], key=cost)


def dealt_into_chunks(
    needs: Int[np.ndarray, " units"], capacity: int
) -> Int[np.ndarray, "3 units"]:
    """Each unit's chunk, slot and first block. The longest goes first, to the emptiest chunk."""
    # No chunk is smaller than the longest unit, so too many would be mostly padding.
    chunks = min(math.ceil(needs.sum() / capacity), needs.sum() // needs.max())
    loads, dealt = [(0, chunk, 0) for chunk in range(chunks)], np.empty((len(needs), 3), int)
    for unit in np.argsort(-needs, kind="stable").tolist():
        load, chunk, slot = loads[0]
        dealt[unit] = chunk, slot, load
        heapq.heapreplace(loads, (load + int(needs[unit]), chunk, slot + 1))
    return dealt.T
