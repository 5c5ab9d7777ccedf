"""Work out the stencils of a patch, and the layers of ghosts that its sweeps need.

Layer 0 is the patch's own nodes. A sweep that writes layers up to m reads layers up to m + 1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.kernels.keys import BITS, Keys, sorting_order
from chunkcpm.kernels.stencils import Indices, Rows, Stencils

Slots = NDArray[np.int32]
Layers = NDArray[np.uint8]

_X, _Y = 1 << 2 * BITS, 1 << BITS
_XM, _XP, _YM, _YP = range(4)
_UNUSED = 255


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
) -> tuple[Patch, NDArray[np.intp]] | None:
    """The patch of the first `own` nodes and the node in each of its rows; None if a node is missing."""
    node_at = sorting_order(nodes)
    keys = nodes[node_at]
    beside = _neighbours(keys)
    layer, stencil_layer = np.full((2, len(nodes)), _UNUSED, np.uint8)
    layer[node_at < own] = 0
    members, runs, starts, counts = [np.arange(own)], [], [], np.zeros((depth + 1, 3), np.int64)
    for level in range(depth):
        cell_of_member = cells[members[level]]
        first = np.flatnonzero(np.diff(cell_of_member, prepend=-1))
        runs.append(_find_runs(keys, beside, cell_of_member[first]))
        added = None if (runs[-1] < 0).any() else _mark(keys, beside, runs[-1], level, layer, stencil_layer)
        if added is None:
            return None
        starts.append(first + sum(map(len, members[:level])))
        counts[level, 1] = len(first)
        members.append(np.sort(node_at[added]))
    counts[:, 0] = list(map(len, members))

    node_in_row = np.concatenate(members)
    row_of_node = np.empty(len(nodes), np.uint32)
    row_of_node[node_in_row] = np.arange(len(node_in_row), dtype=np.uint32)
    is_kept = layer != _UNUSED
    row_at = row_of_node[node_at[is_kept]]
    kept_slot = np.cumsum(is_kept, dtype=np.uint32) - np.uint32(1)

    segments, segment_layer = _segments(keys, beside, stencil_layer, kept_slot)
    # In the order of the rows, so that a sweep moves through memory once.
    order = np.argsort(segment_layer.astype(np.int64) << 32 | row_at[segments[:, 1]])
    counts[:, 2] = np.bincount(segment_layer, minlength=depth + 1)
    counts = counts.cumsum(axis=0)
    written = counts[depth - 1, 0]
    stencils = Stencils(
        row_at,
        segments.take(order, axis=0),
        kept_slot.take(np.concatenate(runs)),
        np.concatenate([*starts, [written]]).astype(np.uint32),
        fractions.take(node_in_row[:written], axis=0),
    )
    return Patch(stencils, counts), node_in_row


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
        plane = np.searchsorted(keys, corner)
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
) -> Slots | None:
    """The next layer: unused slots that the 19-point formula reads on these runs. None if one lacks."""
    added, count = np.empty(len(keys), np.int32), 0
    for start in runs.ravel():
        for slot in range(start, start + 4):
            if stencil_layer[slot] != _UNUSED:
                continue
            stencil_layer[slot] = level
            xm, xp = beside[slot, _XM], beside[slot, _XP]
            for middle in (np.int32(slot), xm, xp, beside[slot, _YM], beside[slot, _YP]):
                if middle < 1 or middle + 1 == len(keys) or keys[middle + 1] - keys[middle - 1] != 2:
                    return None
                for read in range(middle - 1, middle + 2):
                    if layer[read] == _UNUSED:
                        layer[read], added[count], count = level + 1, read, count + 1
            for read in (beside[xm, _YM], beside[xm, _YP], beside[xp, _YM], beside[xp, _YP]):
                if read < 0:
                    return None
                if layer[read] == _UNUSED:
                    layer[read], added[count], count = level + 1, read, count + 1
    return added[:count]


@compiled
def _segments(keys: Keys, beside: Slots, stencil_layer: Layers, kept_slot: Indices) -> tuple[Any, Layers]:
    starts = np.empty(len(keys), np.int32)
    count = 0
    for slot in range(1, len(keys)):
        # Below a stencil node there is always another node, so equal layers in a row are one stretch.
        if stencil_layer[slot] != _UNUSED and stencil_layer[slot] != stencil_layer[slot - 1]:
            starts[count] = slot
            count += 1
    segments = np.empty((count, 10), np.uint32)
    for s in range(count):
        slot = starts[s]
        length = 1
        while stencil_layer[slot + length] == stencil_layer[slot]:
            length += 1
        segments[s, 0], segments[s, 1] = length, kept_slot[slot]
        for side in range(4):
            segments[s, 2 + side] = kept_slot[beside[slot, side]]
            segments[s, 6 + side] = kept_slot[beside[beside[slot, side // 2], _YM + side % 2]]
    return segments, stencil_layer[starts[:count]]
