"""Where nodes are, and which chunks hold those of a region. A chunk is a range of Morton keys of targets.

Here every index is counted from the grid's corner, with each sheet shifted to a box of its own.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.grid import HALF_WIDTH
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
from chunkcpm.kernels.cover import BLOCK, Candidates, Cover
from chunkcpm.kernels.keys import GridIndices, Keys, ranges_meeting, slot_cells, slot_keys
from chunkcpm.kernels.stencils import Indices, Rows

_REACH = math.ceil(HALF_WIDTH)


class Directory:
    def __init__(self, layout: Layout) -> None:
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


class Targets:
    """Where the nodes of a chunk interpolate. If `mirrored`, those beyond a rim use their mirror image."""

    def __init__(self, directory: Directory, chunk: int, mirrored: bool) -> None:
        self._directory, layout = directory, directory.layout
        self._along = [layout.column(name, chunk) for name in CLOSEST]
        for axis, name in enumerate(MIRROR if mirrored else ()):
            self._along[axis] = self._along[axis] + layout.column(name, chunk) * np.float64(layout.grid.h)
        self._homes = layout.column(MIRROR_HOME if mirrored else HOME, chunk) if layout.has_turns else None

    def of(self, rows: Indices | slice) -> tuple[GridIndices, Rows]:
        """The cells, and the fractions in them."""
        points = np.stack([along[rows] for along in self._along], axis=1)
        cells, fractions = self._directory.layout.grid.locate(points)
        return self._directory.shifted(cells, None if self._homes is None else self._homes[rows]), fractions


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
                self._opened[chunk] = Candidates(self._directory.index(chunk))
            rows, keys = self._opened[chunk].take(cover)
            if len(rows):
                found[chunk] = rows, keys
        return found


def visited_blocks(index: GridIndices, cells: GridIndices) -> NDArray[np.int64]:
    """The blocks of the nodes that walked to another sheet, and so are far from their targets."""
    x, y, z = (np.abs(index - cells) > _REACH).T
    return np.unique(slot_keys(index[x | y | z] // np.int32(BLOCK)))
