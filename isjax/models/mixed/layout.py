"""Lay out the rows of nested or crossed groups, in chunks of whole connected components."""

import math
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from isjax.latent.grouped.groups import Layout
from isjax.models.compact import padded_size
from isjax.models.panel.packing import Packing, dealt_into_chunks

ROWS_IN_A_CHUNK = 8192
# Adding a block to its level's sum costs about as much as this many rows.
LENGTHS, SUMMING_COST = (1, 2, 4), 0.7
# The most outer effects of one component, and the most entries in a chunk's matrices and pairs.
LARGEST_COMPONENT, MOST_ENTRIES, MOST_PAIRS = 5000, 50_000_000, 30_000_000
# A dense product does this many multiplications in the time of one pair.
DENSE_SPEED = 200

Numbers = Int[np.ndarray, " n"]


class Arrangement(NamedTuple):
    """Every table has a first axis of chunks."""

    packing: Packing
    layout: Layout
    # The chunk of each inner level and its place there, and the same of each outer effect.
    inner: Int[np.ndarray, "2 levels"]
    outer: Int[np.ndarray, "2 effects"]
    units_of_effects: Int[np.ndarray, " effects"]


class Incidence(NamedTuple):
    """Which effects each row has."""

    levels: Int[np.ndarray, " rows"]
    # Each outer effect of each level has a number of its own.
    effects: Int[np.ndarray, "outer rows"]

    def components(self) -> Int[np.ndarray, " rows"]:
        sparse, count = import_module("scipy.sparse"), self.levels.max() + 1
        ends = np.tile(self.levels, len(self.effects)), count + self.effects.ravel()
        graph = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (ends[1].max() + 1,) * 2)
        labels = import_module("scipy.sparse.csgraph").connected_components(graph, directed=False)
        return labels[1][self.levels].astype(np.int64)


def arranged(
    incidence: Incidence, units: Int[np.ndarray, " rows"], names: str, spare: int | None = None
) -> Arrangement:
    """With `spare`, it is padded to one of few shapes, as `Model.compact` asks.

    `names` are those of the outer factors, for an error. The last of each kind only pads.
    """
    levels, effects = incidence
    level_units, effect_units = _each(levels, units), _each(effects, units[None])
    rows, sizes = np.bincount(levels), np.bincount(effect_units)
    _require(sizes.max(), LARGEST_COMPONENT, f"effects of {names} are joined through shared rows")

    def rounded(count: int, least: int = 1) -> int:
        return int(count) if spare is None else padded_size(int(count), spare, least)

    length = min(LENGTHS, key=lambda n: (-(-rows // n)).sum() * (n + SUMMING_COST))
    needs = -(-rows // length)
    unit_needs = np.bincount(level_units, needs).astype(int)
    chunks, slots, _ = dealt_into_chunks(unit_needs, ROWS_IN_A_CHUNK // length)
    count, unit_count = chunks.max() + 1, rounded(slots.max() + 2, 8)

    def table(of: Numbers, at: Numbers, width: int, values: Numbers, padding: int) -> Any:
        filled = np.full((count, width), padding, np.int32)
        filled[of, at] = values
        return filled

    # Inner levels, and the blocks of their rows.
    order = np.lexsort((slots[level_units], level_chunks := chunks[level_units]))
    numbers, firsts = (_each(order, _before(level_chunks[order], n)) for n in (1, needs[order]))
    level_count, blocks = rounded(numbers.max() + 2, 64), rounded((firsts + needs).max(), 64)
    order = np.argsort(levels, kind="stable")
    within, row_chunks = _each(order, _before(levels[order], 1)), chunks[units]
    row_blocks = firsts[levels] + within // length
    flat = within % length * blocks + row_blocks

    def of_rows(values: Int[np.ndarray, "outer rows"]) -> Any:
        return np.stack([table(row_chunks, flat, length * blocks, x, 0) for x in values], axis=1)

    # Outer effects.
    size = int(sizes.max()) if spare is None else _usual_size(int(sizes.max()))
    order, effect_chunks = np.argsort(effect_units, kind="stable"), chunks[effect_units]
    places = _first_places(sizes, chunks, size)[effect_units]
    places += _each(order, _before(effect_units[order], 1))
    matrices = places.max() // size + 1
    matrices = matrices if matrices == 1 else rounded(matrices)
    _require(matrices * size**2, MOST_ENTRIES, f"entries are in the covariances of {names}")
    place_units = table(effect_chunks, places, matrices * size, slots[effect_units], unit_count - 1)

    # Links, sorted by chunk, level and place.
    row_places, width = places[effects], matrices * size
    keys = (row_chunks * level_count + numbers[levels]) * width + row_places
    keys, row_links = np.unique(keys, return_inverse=True)
    joined, link_places = np.divmod(keys, width)
    link_chunks, link_levels = np.divmod(joined, level_count)
    links = _before(link_chunks, 1)
    link_count = rounded(links.max() + 2, 64)
    places_of_links = table(link_chunks, links, link_count, link_places, 0)
    earlier, pairs = _before(joined, 1), None
    if matrices > 1 or count * level_count * size**2 > DENSE_SPEED * earlier.sum():
        most = int(np.bincount(link_chunks, earlier).max())
        _require(
            most, MOST_PAIRS, f"pairs of effects of {names} meet in a level of the largest factor"
        )
        pairs = _pairs(link_chunks, links, earlier, rounded(most + 1), link_count - 1)
        for of_chunk, at in zip(pairs, places_of_links, strict=True):
            of_chunk[2] = at[of_chunk[0]] * size + at[of_chunk[1]] % size

    layout = Layout(
        table(row_chunks, row_blocks, blocks, numbers[levels], level_count - 1),
        table(level_chunks, numbers, level_count, slots[level_units], unit_count - 1),
        of_rows(row_places),
        place_units.reshape(count, matrices, size),
        of_rows(links[row_links.reshape(effects.shape)]),
        table(link_chunks, links, link_count, link_levels, level_count - 1),
        places_of_links,
        pairs,
    )
    packing = Packing(
        table(row_chunks, flat, length * blocks, np.arange(len(units)), -1)
        .reshape(count, length, blocks)
        .mT,
        table(row_chunks, row_blocks, blocks, slots[units], unit_count - 1),
        table(chunks, slots, unit_count, np.arange(len(chunks)), -1),
    )
    return Arrangement(
        packing,
        layout,
        np.array([level_chunks, numbers]),
        np.array([effect_chunks, places]),
        effect_units,
    )


def _require(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(
            f"The design is too large: {count:,} {what}, and isjax takes up to {most:,}. Drop a "
            "random slope or a factor, merge levels, or take a part of the data."
        )


def _each(numbers: np.ndarray, values: np.ndarray) -> Numbers:
    """The one value that the rows with each number have."""
    result = np.empty(numbers.max() + 1, np.int64)
    result[numbers] = values
    return result


def _before(groups: Numbers, amounts: Numbers | int) -> Numbers:
    """The sum of the earlier amounts of the same group. The groups are sorted."""
    amounts = np.broadcast_to(amounts, groups.shape)
    sums, starts = amounts.cumsum() - amounts, np.flatnonzero(np.diff(groups, prepend=-1))
    return sums - np.repeat(sums[starts], np.diff(starts, append=len(groups)))


def _usual_size(size: int) -> int:
    """A factorisation's time goes with the cube of this, so the steps are short."""
    step = 2 ** max(int(math.log2(size)) - (2 if size < 128 else 4), 0)
    return -(-size // step) * step


def _first_places(sizes: Numbers, chunks: Numbers, size: int) -> Numbers:
    """Small components share a matrix, and none straddles two."""
    firsts, ends = np.empty_like(sizes), [0] * (chunks.max() + 1)
    order = np.argsort(-sizes, kind="stable")
    for unit, chunk, needed in zip(
        *(x.tolist() for x in (order, chunks[order], sizes[order])), strict=True
    ):
        if ends[chunk] % size + needed > size:
            ends[chunk] += -ends[chunk] % size
        firsts[unit] = ends[chunk]
        ends[chunk] += needed
    return firsts


def _pairs(chunks: Numbers, links: Numbers, earlier: Numbers, width: int, padding: int) -> Any:
    """Each link with the `earlier` ones of its level."""
    pairs = np.full((chunks.max() + 1, 3, width), padding, np.int32)
    ends = np.flatnonzero(np.diff(chunks)) + 1
    parts = zip(pairs, np.split(links, ends), np.split(earlier, ends), strict=True)
    for table, numbers, counts in parts:
        total, firsts = counts.sum(), numbers - counts.cumsum()
        table[0, :total] = np.repeat(numbers, counts)
        table[1, :total] = np.repeat(firsts, counts) + np.arange(total)
    return pairs
