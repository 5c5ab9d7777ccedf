"""Which nodes lie around some cells, as one bit for each node in blocks of 8×8×8.

A block is eight words, one for each x. In a word, y chooses the byte and z the bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.kernels.keys import BITS, GridIndices, Keys

BLOCK = 8

Words = NDArray[np.uint64]

_REMEMBERED, _STRETCH = 512, 256


class Cover:
    """The nodes of the cells' interpolation stencils, and those up to `margin` beyond. `margin` is 0 or 1."""

    def __init__(self, cells: GridIndices, margin: int) -> None:
        entries, words = _cover(cells, 1 + margin, 2 + margin)
        order = np.argsort(entries)
        self.blocks, starts = np.unique(entries[order], return_index=True)
        """Their slot keys, in order."""
        self.words = np.bitwise_or.reduceat(words[order], starts) if len(starts) else words


class InBlocks(NamedTuple):
    """Some nodes, in their own order."""

    entries: Keys
    """The slot keys of their blocks. A block may have several entries."""
    places: NDArray[np.int32]
    """For each node: its block's entry, then nine bits for its place in the block."""
    stretches: NDArray[np.int32]
    """The lowest and the highest entry of each stretch of nodes."""

    def keys(self) -> Keys:
        """Give the slot key of each node."""
        return _keys(self.entries, self.places)


def in_blocks(index: GridIndices) -> InBlocks:
    entries, places = _places(index)
    starts = np.arange(0, len(places), _STRETCH)
    ends = [each.reduceat(places, starts) >> 9 for each in (np.minimum, np.maximum)]
    return InBlocks(entries, places, np.stack(ends, axis=1))


class Candidates:
    """Nodes that are each taken at most once."""

    def __init__(self, nodes: InBlocks) -> None:
        self._nodes, self._taken = nodes, np.zeros(len(nodes.places), bool)

    def take(self, cover: Cover) -> tuple[NDArray[np.uint32], Keys]:
        """Give the rows that the cover holds and no earlier one did, and their slot keys."""
        entries, places, stretches = self._nodes
        at = np.searchsorted(cover.blocks, entries).clip(max=len(cover.blocks) - 1)
        at[cover.blocks[at] != entries] = -1
        covered_before = np.append(0, np.cumsum(at >= 0))
        touched = np.flatnonzero(covered_before[stretches[:, 1] + 1] > covered_before[stretches[:, 0]])
        rows = np.empty(_STRETCH * len(touched), np.uint32)
        rows = rows[: _take(places, touched, at, cover.words, self._taken, rows)].copy()
        return rows, _keys(entries, places[rows])


@inlined
def _entry(x: int, y: int, z: int, recent: Any, entries: Keys, count: int) -> int:
    """A block's entry, which is `count` if it gets a new one. A block that was forgotten gets a second."""
    key, place = np.int64(x) << 2 * BITS | np.int64(y) << BITS | z, (x & 7) << 6 | (y & 7) << 3 | z & 7
    if recent[place] < 0 or entries[recent[place]] != key:
        recent[place], entries[count] = count, key
    return recent[place]


@inlined
def _within(low: int, high: int, block: int) -> tuple[int, int]:
    return max(low - BLOCK * block, 0), min(high - BLOCK * block, BLOCK - 1) + 1


@compiled
def _cover(cells: GridIndices, before: int, after: int) -> tuple[Keys, Words]:
    # Only the part that is written takes memory.
    entries, words = np.empty(8 * len(cells), np.int64), np.empty((8 * len(cells), BLOCK), np.uint64)
    recent, count = np.full(_REMEMBERED, -1), 0
    for n in range(len(cells)):
        x, y, z = cells[n, 0], cells[n, 1], cells[n, 2]
        for block_z in range(z - before >> 3, (z + after >> 3) + 1):
            first, end = _within(z - before, z + after, block_z)
            in_every_byte = np.uint64((1 << end) - (1 << first)) * np.uint64(0x0101010101010101)
            for block_y in range(y - before >> 3, (y + after >> 3) + 1):
                first, end = _within(y - before, y + after, block_y)
                word = in_every_byte >> np.uint64(64 - 8 * (end - first)) << np.uint64(8 * first)
                for block_x in range(x - before >> 3, (x + after >> 3) + 1):
                    entry = _entry(block_x, block_y, block_z, recent, entries, count)
                    if entry == count:
                        count += 1
                        for along in range(BLOCK):
                            words[entry, along] = 0
                    first, end = _within(x - before, x + after, block_x)
                    for along in range(first, end):
                        words[entry, along] |= word
    return entries[:count], words[:count]


@compiled
def _places(index: GridIndices) -> tuple[Keys, NDArray[np.int32]]:
    entries, places = np.empty(len(index), np.int64), np.empty(len(index), np.int32)
    recent, count = np.full(_REMEMBERED, -1), 0
    for n in range(len(index)):
        x, y, z = index[n, 0], index[n, 1], index[n, 2]
        entry = _entry(x >> 3, y >> 3, z >> 3, recent, entries, count)
        count += entry == count
        places[n] = entry << 9 | (x & 7) << 6 | (y & 7) << 3 | z & 7
    return entries[:count].copy(), places


@compiled_in_place
def _take(
    places: NDArray[np.int32],
    stretches: NDArray[np.intp],
    block_at: NDArray[np.intp],
    words: Words,
    taken: NDArray[np.bool_],
    rows: NDArray[np.uint32],
) -> int:
    count = 0
    for stretch in range(len(stretches)):
        first = _STRETCH * stretches[stretch]
        for n in range(first, min(first + _STRETCH, len(places))):
            place = np.int64(places[n])
            block = -1 if taken[n] else block_at[place >> 9]
            if block >= 0 and words[block, place >> 6 & 7] >> np.uint64(place & 63) & np.uint64(1):
                taken[n], rows[count], count = True, n, count + 1
    return count


@compiled
def _keys(entries: Keys, places: NDArray[np.int32]) -> Keys:
    keys = np.empty(len(places), np.int64)
    for n in range(len(places)):
        place = np.int64(places[n])
        keys[n] = (
            entries[place >> 9] << 3 | (place >> 6 & 7) << 2 * BITS | (place >> 3 & 7) << BITS | place & 7
        )
    return keys
