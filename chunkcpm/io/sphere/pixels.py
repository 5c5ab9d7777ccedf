"""The cells of a grid of latitude and longitude as pixels, with neighbours across the date line and poles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.pixels import NO_PIXEL, STEPS, Numbers, Pixels, marked_in_strips
from chunkcpm.io.sphere.grid import TURN, Grid
from chunkcpm.surfaces.sites import Sites


class GridPixels(Pixels):
    closest = 4

    def __init__(self, grid: Grid, image: NDArray[Any], white: float) -> None:
        """`image` has shape (rows, columns, channels), and `white` is its value for 1."""
        self._grid, self._image, self._white = grid, image, np.float32(white)
        self._height, self._width = grid.is_picture.shape
        self.count = grid.is_picture.size

    def batches(self) -> Iterator[Numbers]:
        return marked_in_strips(self._grid.is_picture)

    def neighbours(self, numbers: Numbers) -> Numbers:
        grid, height, width = self._grid, self._height, self._width
        rows, columns = np.divmod(numbers, width)
        rows, columns = rows[:, None] + STEPS[:, 1], columns[:, None] + STEPS[:, 0]
        if grid.wraps:
            over_north = (rows < 0) & (grid.row_edges[0] == 0)
            over_south = (rows == height) & (grid.row_edges[-1] == np.pi)
            rows[over_north], rows[over_south] = 0, height - 1
            columns[over_north | over_south] += width // 2
            columns %= width
        is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        near = (rows * width + columns) * is_inside
        return np.where(is_inside & grid.is_picture.ravel()[near], near, NO_PIXEL)

    def values(self, numbers: Numbers) -> Values:
        return self._image[np.divmod(numbers, self._width)].astype(np.float32) / self._white

    def sites(self, numbers: Numbers) -> Sites:
        rows, columns = np.divmod(numbers, self._width)
        polar, east = self._grid.colatitudes[rows], self._grid.longitudes[columns]
        radius = np.sin(np.clip(polar, 1e-9, np.pi - 1e-9))
        return self._grid.sites_towards(
            np.column_stack([radius * np.cos(east), radius * np.sin(east), np.cos(polar)])
        )

    def at(self, sites: Sites) -> Numbers:
        grid, (x, y, z) = self._grid, sites.points.T
        west = (grid.column_edges[0] + grid.column_edges[-1] - TURN) / 2
        rows = np.searchsorted(grid.row_edges[1:-1], np.arctan2(np.hypot(x, y), z))
        columns = np.searchsorted(grid.column_edges[1:-1], west + (np.arctan2(y, x) - west) % TURN)
        # A row that lies on a pole is one point, which may be a hole in the column that was found.
        is_hole = ~grid.is_picture[rows, columns] & (x == 0) & (y == 0)
        columns[is_hole] = grid.is_picture[rows[is_hole]].argmax(axis=1)
        return np.asarray(rows * self._width + columns, np.int64)
