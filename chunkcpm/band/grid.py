"""The grid that the band's nodes lie on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkcpm.compiled import compiled
from chunkcpm.errors import InputError
from chunkcpm.kernels.keys import EXTENT, GridIndices
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces import Points, Surface

HALF_WIDTH = math.sqrt(22) + 1e-3
"""In cells: the farthest that the 19-point formula reads from a point's stencil, and a hair for rounding."""

MARGIN = 8
NODES_AT_ONCE = 1 << 14
"""So few that NumPy's intermediate arrays stay in the cache."""
_FARTHEST_INDEX = 1 << 30


@dataclass(frozen=True)
class Grid:
    """Node (i, j, k) lies at origin + h·(i, j, k). Kernels count from `corner`, to stay above zero."""

    h: float
    origin: tuple[float, ...]
    corner: tuple[int, ...]
    size: tuple[int, ...]

    @classmethod
    def around(cls, surface: Surface, h: float, origin: Points | None = None) -> "Grid":
        low, high = surface.bounds
        extent = float((high - low).max())
        if extent / h > EXTENT - 4 * MARGIN:
            raise InputError(
                f"h is {h:g}, over 2 million cells across the surface: use at least {extent / 2e6:.3g}"
            )
        if origin is None:
            # Still multiples of h, but counted from nearby, where 32 bits would not reach the surface.
            origin = np.where(np.abs(low) / h > _FARTHEST_INDEX, np.round(low / h) * h, 0.0)
        corner = np.floor((low - origin) / h).astype(int) - MARGIN
        size = np.ceil((high - origin) / h).astype(int) + MARGIN - corner
        return cls(float(h), tuple(map(float, origin)), tuple(corner.tolist()), tuple(size.tolist()))

    def positions(self, index: GridIndices, shift: float = 0.0) -> Points:
        """Of indices that are counted from the corner, moved `shift` cells along each axis."""
        return _positions(index, shift, self.corner, self.origin, self.h)

    def locate(self, points: Points) -> tuple[GridIndices, Rows]:
        """The cell of each point, counted from the corner and clipped to the grid, and the fraction in it."""
        return _locate(np.ascontiguousarray(points), self.corner, self.size, self.origin, self.h)


@compiled
def _positions(index: GridIndices, shift: float, corner: Any, origin: Any, h: float) -> Points:
    positions = np.empty(index.shape)
    for n in range(len(index)):
        for axis in range(3):
            positions[n, axis] = (index[n, axis] + corner[axis] + shift) * h + origin[axis]
    return positions


@compiled
def _locate(points: Points, corner: Any, size: Any, origin: Any, h: float) -> tuple[GridIndices, Rows]:
    cells, fractions = np.empty(points.shape, np.int32), np.empty(points.shape, np.float32)
    for n in range(len(points)):
        for axis in range(3):
            in_cells = (points[n, axis] - origin[axis]) / h
            cell = np.floor(in_cells)
            cells[n, axis] = min(max(cell - corner[axis], 0), size[axis] - 1)
            fractions[n, axis] = in_cells - cell
    return cells, fractions
