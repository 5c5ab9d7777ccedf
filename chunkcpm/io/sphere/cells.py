"""Measurements in the cells of a grid of latitude and longitude."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Histogram, Picture, Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.paint.holes import fill_gaps
from chunkcpm.io.paint.tiles import cut_tiles, evenly, whole_tiles
from chunkcpm.io.pixels import Pixels
from chunkcpm.io.sphere.grid import Angles, Grid, towards
from chunkcpm.io.sphere.pixels import GridPixels
from chunkcpm.surfaces import Surface
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sites import Sites


class Cells(Measurements):
    """A row for each cell, from north to south and within that eastwards."""

    def __init__(
        self, colatitudes: Angles, longitudes: Angles, values: Values, channels: Sequence[str] | None = None
    ) -> None:
        super().__init__(values, channels)
        self._colatitudes, self._longitudes = colatitudes, longitudes
        self._shape = len(colatitudes), len(longitudes)

    def _at_same_places(self, values: Values, channels: Sequence[str] | None) -> Self:
        return type(self)(self._colatitudes, self._longitudes, values, channels)

    def positions(self, rows: NDArray[np.int64]) -> Points:
        down, across = np.divmod(rows, self._shape[1])
        return towards(self._colatitudes[down], self._longitudes[across])

    @cached_property
    def rows_of_sites(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.has_value)

    @property
    def surface(self) -> Surface:  # type: ignore[override]
        return self.grid.surface

    @property
    def pixel_size(self) -> float:  # type: ignore[override]
        return self.grid.pixel_size

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return super().nbytes + self.grid.nbytes

    def picture(self, h: float) -> Picture:
        return self.grid.picture(self.image, len(self.channels), 1.0, h)

    def pixel_sizes(self) -> Histogram:
        return self.grid.pixel_sizes()

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return self.grid.pixel_size_at()

    def sites(self) -> Iterator[Sites]:
        return self.grid.sites()

    def pixels(self) -> Pixels:
        return GridPixels(self.grid, self.image, 1.0)

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        is_whole = ~np.isnan(self.values[:, [group[0] for group in self.groups]]).any(axis=1)
        corners = whole_tiles(np.asarray(is_whole, np.uint8).reshape(self._shape), side)
        return cut_tiles(self.image, corners[evenly(len(corners), most)], side)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self._colatitudes, self._longitudes, self.has_value.reshape(self._shape))

    @cached_property
    def image(self) -> NDArray[np.float32]:
        """The values by row and column. The nearest stand in for those that only some channels lack."""
        values, rows = self.values.copy(), self.rows_of_sites
        if np.isnan(values[rows]).any():
            values[rows] = fill_gaps(self.positions(rows), values[rows])
        return values.reshape(*self._shape, -1)
