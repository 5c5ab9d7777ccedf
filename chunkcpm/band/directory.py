"""Where nodes are, and which chunks hold those of a region. A chunk is a range of Morton keys of targets.

Here every index is counted from the grid's corner, with each sheet shifted to a box of its own.
"""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.grid import HALF_WIDTH, NODES_AT_ONCE
from chunkcpm.band.layout import (
    CLOSEST,
    FIRST_KEYS,
    HOME,
    INDEX,
    MIRROR,
    MIRROR_HOME,
    SHEET,
    SHIFTS,
    VISITORS,
    Layout,
)
from chunkcpm.kernels.cover import BLOCK, Candidates, Cover, InBlocks, in_blocks
from chunkcpm.kernels.keys import GridIndices, Keys, ranges_meeting, slot_cells, slot_keys
from chunkcpm.kernels.stencils import Indices, Rows

T = TypeVar("T")

_REACH = math.ceil(HALF_WIDTH)


class Directory:
    """If it `remembers`, it reads no chunk twice. That takes 24 bytes a node, and serves one process only."""

    def __init__(self, layout: Layout, remembers: bool = False) -> None:
        self._memory: dict[Any, Any] | None = {} if remembers else None
        self._locks: dict[Any, threading.Lock] = {}
        self.layout, self.first_keys = layout, layout.array(FIRST_KEYS).read()
        self._shifts = layout.array(SHIFTS).read() if layout.has_turns else None
        self._visitors = layout.array(VISITORS).read() if layout.visitors else np.empty((0, 2), np.int64)

    def chunks_in(self, blocks: Keys) -> list[int]:
        """At least all that have a node in these blocks."""
        low = slot_cells(blocks) * np.int32(BLOCK)
        near = ranges_meeting(self.first_keys, low - _REACH, low + (BLOCK - 1 + _REACH))[:, 1]
        first, end = (np.searchsorted(self._visitors[:, 0], blocks, side) for side in ("left", "right"))
        rows = np.repeat(end - np.cumsum(end - first), end - first) + np.arange((end - first).sum())
        return np.union1d(near, self._visitors[rows, 1]).tolist()

    def shifted(self, index: GridIndices, sheets: Any) -> GridIndices:
        return index if self._shifts is None else index + self._shifts.take(sheets, axis=0)

    def index(self, chunk: int) -> GridIndices:
        layout = self.layout
        pairs = zip(INDEX, layout.grid.corner, strict=True)
        index = np.stack([layout.column(name, chunk) - corner for name, corner in pairs], axis=1)
        return self.shifted(index, layout.column(SHEET, chunk) if layout.has_turns else None)

    def blocks(self, chunk: int) -> InBlocks:
        """Give a chunk's nodes by the blocks that they lie in."""
        return self._recall(("blocks", chunk), lambda: in_blocks(self.index(chunk)))

    def targets(self, chunk: int, mirrored: bool) -> "Targets":
        """Give where a chunk's nodes interpolate: beyond a rim at their mirror images, if `mirrored`."""
        return self._recall(("targets", chunk, mirrored), lambda: self._read_targets(chunk, mirrored))

    def _read_targets(self, chunk: int, mirrored: bool) -> "Targets":
        layout = self.layout
        along = [layout.column(name, chunk) for name in CLOSEST]
        mirror = [layout.column(name, chunk) for name in MIRROR if mirrored]
        homes = layout.column(MIRROR_HOME if mirrored else HOME, chunk) if layout.has_turns else None
        targets = Targets(np.empty(len(along[0]), np.int64), np.empty((len(along[0]), 3), np.float32))
        for start in range(0, len(along[0]), NODES_AT_ONCE):
            rows = slice(start, start + NODES_AT_ONCE)
            points = np.stack([each[rows] for each in along], axis=1)
            for axis, each in enumerate(mirror):
                points[:, axis] += each[rows] * np.float64(layout.grid.h)
            cells, targets.fractions[rows] = layout.grid.locate(points)
            targets.cells[rows] = slot_keys(self.shifted(cells, None if homes is None else homes[rows]))
        return targets

    def _recall(self, key: tuple[Any, ...], read: Callable[[], T]) -> T:
        if self._memory is None:
            return read()
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._memory:
                self._memory[key] = read()
        return self._memory[key]


class Targets(NamedTuple):
    cells: Keys
    """The slot key of the cell in which each node interpolates."""
    fractions: Rows


class Gathering:
    """Nodes gathered from whichever chunks hold them. No node is gathered twice."""

    def __init__(self, directory: Directory, but: range = range(0)) -> None:
        self._directory, self._but = directory, but
        self._opened: dict[int, Candidates] = {}

    def around(self, cover: Cover) -> dict[int, tuple[Indices, Keys]]:
        """For each chunk with further nodes under the cover: their rows, and their slot keys."""
        found = {}
        for chunk in self._directory.chunks_in(cover.blocks):
            if chunk in self._but:
                continue
            if chunk not in self._opened:
                self._opened[chunk] = Candidates(self._directory.blocks(chunk))
            rows, keys = self._opened[chunk].take(cover)
            if len(rows):
                found[chunk] = rows, keys
        return found


def visited_blocks(index: GridIndices, cells: GridIndices) -> NDArray[np.int64]:
    """The blocks of the nodes that walked to another sheet, and so are far from their targets."""
    x, y, z = (np.abs(index - cells) > _REACH).T
    return np.unique(slot_keys(index[x | y | z] // np.int32(BLOCK)))
