"""The grid that the band's nodes lie on."""

import math
from dataclasses import dataclass

import numpy as np

from chunkcpm.errors import InputError
from chunkcpm.kernels.keys import EXTENT, GridIndices
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces import Points, Surface

HALF_WIDTH = math.sqrt(22) + 1e-3
"""In cells: the farthest that the 19-point formula reads from a point's stencil, and a hair for rounding."""

_MARGIN = 8
_FARTHEST_INDEX = 1 << 30


@dataclass(frozen=True)
class Grid:
    """Node (i, j, k) lies at origin + h·(i, j, k). Kernels count from `corner`, so that no index is negative."""

    h: float
    origin: tuple[float, ...]
    corner: tuple[int, ...]
    size: tuple[int, ...]

    @classmethod
    def around(cls, surface: Surface, h: float, origin: Points | None = None) -> "Grid":
        low, high = surface.bounds
        extent = float((high - low).max())
        if extent / h > EXTENT - 4 * _MARGIN:
            raise InputError(
                f"h is {h:g}, over 2 million cells across the surface: use at least {extent / 2e6:.3g}"
            )
        if origin is None:
            # Still multiples of h, but counted from nearby, where 32 bits would not reach the surface.
            origin = np.where(np.abs(low) / h > _FARTHEST_INDEX, np.round(low / h) * h, 0.0)
        corner = np.floor((low - origin) / h).astype(int) - _MARGIN
        size = np.ceil((high - origin) / h).astype(int) + _MARGIN - corner
        return cls(float(h), tuple(origin.tolist()), tuple(corner.tolist()), tuple(size.tolist()))

    def positions(self, index: GridIndices | Points) -> Points:
        return (index + np.array(self.corner, np.float64)) * self.h + self.origin

    def in_cells(self, points: Points) -> Points:
        """Points in cells from the origin."""
        return (points - self.origin) / self.h

    def locate(self, in_cells: Points) -> tuple[GridIndices, Rows]:
        """The cell of each point, counted from the corner and clipped to the grid, and the fraction in it."""
        cell = np.floor(in_cells)
        fraction = (in_cells - cell).astype(np.float32)
        cell -= self.corner
        return np.clip(cell, 0, np.subtract(self.size, 1), out=cell).astype(np.int32), fraction
