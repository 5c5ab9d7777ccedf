"""Work out the stencils of a patch, and the layers of ghosts that its sweeps need.

Layer 0 is the patch's own nodes. A sweep that writes layers up to m reads layers up to m + 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.kernels.keys import BITS, Keys, count_below, sorting_order
from chunkcpm.kernels.stencils import Indices, Rows, Stencils

Slots = NDArray[np.int32]
Layers = NDArray[np.uint8]

_X, _Y = 1 << 2 * BITS, 1 << BITS
_XM, _XP, _YM, _YP = range(4)
_UNUSED = 255
_NODES_IN_CACHE = 4000
_LONGEST_SEGMENT = 32
"""A longer one would read rows that its neighbours along the Z-curve have no use for."""


class Patch(NamedTuple):
    stencils: Stencils
    counts: NDArray[np.int64]
    """(depth + 1, 3). The rows, cells and segments of a sweep that writes each layer and those below."""

    def rows(self, layer: int) -> int:
        return int(self.counts[layer, 0])

    def writing(self, layer: int) -> Stencils:
        _, cells, segments = self.counts[layer]
        return self.stencils._replace(
            segments=self.stencils.segments[:segments], runs=self.stencils.runs[:cells]
        )


def lay_out(
    nodes: Keys, cells: Keys, fractions: Rows, own: int, depth: int
) -> tuple[Patch, NDArray[np.int32]] | None:
    """The patch of the first `own` nodes and the node in each of its rows; None if a node is missing.

    The last layer lacks its own stencils, and copies a node of a stencil that reads it. So the patch is
    closed: it can be swept any number of times, as if a wall stood around it.
    """
    node_at = sorting_order(nodes)
    keys = nodes[node_at]
    beside = _neighbours(keys)
    layer, stencil_layer = np.full((2, len(nodes)), _UNUSED, np.uint8)
    layer[node_at < own] = 0
    members, runs, starts = [np.arange(own, dtype=np.int32)], [], []
    counts, rows = np.zeros((depth + 1, 3), np.int64), 0
    for level in range(depth):
        cell_of_member = cells[members[level]] if level else cells[:own]
        first = changes(cell_of_member)
        runs.append(_find_runs(keys, beside, cell_of_member[first]))
        marked = None if (runs[-1] < 0).any() else _mark(keys, beside, runs[-1], level, layer, stencil_layer)
        if marked is None:
            return None
        added, readers = marked
        starts.append(first + rows)
        counts[level, 1], rows = len(first), rows + len(members[level])
        members.append(np.sort(node_at[added]) if level + 1 < depth else node_at[added])
    first = changes(readers)
    runs.append(runs[-1][readers[first]])
    starts.append(first + rows)
    counts[depth, 1], counts[:, 0] = len(first), list(map(len, members))

    node_in_row = np.concatenate(members)
    row_at, kept_slot = _kept_slots(node_at, node_in_row, layer)
    segments, segment_layer = _segments(keys, beside, stencil_layer, kept_slot)
    del keys, beside
    # In the order of the rows, so that a sweep moves through memory once.
    order = np.argsort(segment_layer.astype(np.int64) << 32 | row_at[segments[:, 1]])
    counts[:, 2] = np.bincount(segment_layer, minlength=depth + 1)
    fractions = fractions.take(node_in_row, axis=0)
    fractions[rows:] = 0
    segments = segments.take(order, axis=0)
    stencils = Stencils(
        row_at,
        segments,
        _fresh_rows(segments, row_at),
        kept_slot.take(np.concatenate(runs)),
        np.concatenate([*starts, [len(node_in_row)]]).astype(np.uint32),
        fractions,
    )
    return Patch(stencils, counts.cumsum(axis=0)), node_in_row


def changes(values: NDArray[Any]) -> NDArray[np.intp]:
    """Where each run of equal values begins."""
    is_first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


class CellFinder:
    def __init__(self, sorted_nodes: Keys) -> None:
        self._keys, self._beside = sorted_nodes, _neighbours(sorted_nodes)

    def runs(self, cells: Keys) -> Slots:
        """The 16 runs of each cell's stencil, as places among the nodes; −1 where a run is not whole."""
        return _find_runs(self._keys, self._beside, cells)


@compiled
def _neighbours(keys: Keys) -> Slots:
    """The slots beside each slot along x and y, or −1."""
    beside = np.full((len(keys), 4), -1, np.int32)
    for minus, plus, step in ((_XM, _XP, _X), (_YM, _YP, _Y)):
        other = 0
        for slot in range(len(keys)):
            while other < len(keys) - 1 and keys[other] < keys[slot] + step:
                other += 1
            if keys[other] == keys[slot] + step:
                beside[slot, plus], beside[other, minus] = other, slot
    return beside


@compiled
def _find_runs(keys: Keys, beside: Slots, cells: Keys) -> Slots:
    runs = np.full((len(cells), 16), -1, np.int32)
    for cell in range(len(cells)):
        corner = cells[cell] - _X - _Y - 1
        plane = count_below(keys, corner, False)
        if plane == len(keys) or keys[plane] != corner:
            continue
        for x in range(4):
            slot = plane
            for y in range(4):
                if slot < 0 or slot + 3 >= len(keys) or keys[slot + 3] != keys[slot] + 3:
                    break
                runs[cell, 4 * x + y] = slot
                slot = beside[slot, _YP]
            plane = beside[plane, _XP] if plane >= 0 else -1
    return runs


@compiled
def _mark(
    keys: Keys, beside: Slots, runs: Slots, level: int, layer: Layers, stencil_layer: Layers
) -> tuple[Slots, Slots] | None:
    """The next layer: unused slots around these runs, and a cell that reads each. None if the band lacks one.

    It may lack a corner of a node's 3×3×3 block, which the paper's formula does not read.
    """
    added, readers, count = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32), 0
    for cell in range(len(runs)):
        for run in range(16):
            low, high = runs[cell, run], runs[cell, run] + 3
            while low <= high and stencil_layer[low] != _UNUSED:
                low += 1
            while low <= high and stencil_layer[high] != _UNUSED:
                high -= 1
            if low > high:
                continue
            for slot in range(low, high + 1):
                stencil_layer[slot] = min(stencil_layer[slot], level)
            for column in range(9):
                first = _slot_beside(beside, low, column)
                last = first + high - low
                if first < 0 or last >= len(keys) or keys[last] - keys[first] != high - low:
                    return None
                below, above = _continues(keys, first - 1), _continues(keys, last)
                if column < 5 and not (below and above):
                    return None
                for read in range(first - below, last + above + 1):
                    if layer[read] == _UNUSED:
                        layer[read], added[count], readers[count], count = level + 1, read, cell, count + 1
    return added[:count], readers[:count]


@inlined
def _slot_beside(beside: Slots, slot: int, column: int) -> int:
    """In the order of a segment's columns."""
    if column < 5:
        return beside[slot, column - 1] if column else slot
    along_x = beside[slot, (column - 5) // 2]
    return beside[along_x, _YM + (column - 5) % 2] if along_x >= 0 else -1


@inlined
def _continues(keys: Keys, slot: int) -> bool:
    """Whether the next slot holds the next node along z."""
    return 0 <= slot < len(keys) - 1 and keys[slot + 1] - keys[slot] == 1


@compiled
def _kept_slots(node_at: Slots, node_in_row: Slots, layer: Layers) -> tuple[Indices, Indices]:
    """Without the nodes that no layer holds: the row in each slot, and where each slot has gone."""
    row_of_node = np.empty(len(node_at), np.uint32)
    for row in range(len(node_in_row)):
        row_of_node[node_in_row[row]] = row
    row_at, kept_slot, kept = np.empty(len(node_in_row), np.uint32), np.empty(len(node_at), np.uint32), 0
    for slot in range(len(node_at)):
        kept_slot[slot] = kept
        if layer[slot] != _UNUSED:
            row_at[kept], kept = row_of_node[node_at[slot]], kept + 1
    return row_at, kept_slot


@compiled
def _segments(keys: Keys, beside: Slots, stencil_layer: Layers, kept_slot: Indices) -> tuple[Any, Layers]:
    starts = np.empty(len(keys), np.int32)
    count = 0
    for slot in range(1, len(keys)):
        # Below a stencil node there is always another node, so equal layers in a row are one stretch.
        is_new = stencil_layer[slot] != stencil_layer[slot - 1] or keys[slot] % _LONGEST_SEGMENT == 0
        if stencil_layer[slot] != _UNUSED and is_new:
            starts[count] = slot
            count += 1
    segments = np.empty((count, 12), np.uint32)
    for s in range(count):
        slot = starts[s]
        length = 1
        while stencil_layer[slot + length] == stencil_layer[slot] and keys[slot + length] % _LONGEST_SEGMENT:
            length += 1
        segments[s, 0], segments[s, 10] = length, 0
        for column in range(9):
            first = _slot_beside(beside, slot, column)
            segments[s, 1 + column] = kept_slot[first]
            if column >= 5:
                lacking = (not _continues(keys, first - 1)) + 16 * (not _continues(keys, first + length - 1))
                segments[s, 10] |= lacking << (column - 5)
    return segments, stencil_layer[starts[:count]]


def _fresh_rows(segments: Indices, row_at: Indices) -> Indices:
    last_read = np.full(len(row_at) // 2 + 1, -_NODES_IN_CACHE, np.int32)
    fresh = np.empty(len(row_at), np.uint32)
    return fresh[: _list_fresh(segments, row_at, last_read, fresh)].copy()


@compiled_in_place
def _list_fresh(segments: Indices, row_at: Indices, last_read: Slots, fresh: Indices) -> int:
    """Follow a sweep. The segment's own column, and the four diagonal ones, meet nearly all that it reads."""
    count = nodes = 0
    for s in range(len(segments)):
        length = int(np.int64(segments[s, 0]))
        nodes += length
        for column in (1, 6, 7, 8, 9):
            first = int(np.int64(segments[s, column]))
            for slot in range(max(first - 1, 0), min(first + length + 1, len(row_at))):
                pair = row_at[np.uint64(slot)] >> 1
                fresh[count] = 2 * pair
                count += (nodes - last_read[pair] >= _NODES_IN_CACHE) & (count < len(fresh) - 1)
                last_read[pair] = nodes
        segments[s, 11] = count
    return count
