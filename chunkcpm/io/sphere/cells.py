"""Measurements on a grid of latitude and longitude, where each channel may have holes of its own."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Evaluate, Histogram, Picture
from chunkcpm.io.paint.holes import channels_by_holes, fill_gaps
from chunkcpm.io.paint.tiles import cut_tiles, evenly, whole_tiles
from chunkcpm.io.pixels import Pixels
from chunkcpm.io.sphere.grid import Angles, Grid
from chunkcpm.io.sphere.pixels import GridPixels
from chunkcpm.surfaces import Surface
from chunkcpm.surfaces.sites import Sites


class Cells:
    is_colour = False

    def __init__(
        self, colatitudes: Angles, longitudes: Angles, values: NDArray[np.float32], channels: tuple[str, ...]
    ) -> None:
        """`values` has shape (rows, columns, channels), and NaN in the holes."""
        self.channels = channels
        self._angles, self._values, self._has_value = (colatitudes, longitudes), values, ~np.isnan(values)

    @property
    def surface(self) -> Surface:
        return self._grid.surface

    @property
    def pixel_size(self) -> float:
        return self._grid.pixel_size

    @property
    def nbytes(self) -> int:
        return 10 * self._values.nbytes + self._grid.nbytes

    def picture(self, h: float) -> Picture:
        return self._grid.picture(self._pixels, len(self.channels), 1.0, h)

    def pixel_sizes(self) -> Histogram:
        return self._grid.pixel_sizes()

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return self._grid.pixel_size_at()

    def sites(self) -> Iterator[Sites]:
        return self._grid.sites()

    def pixels(self) -> Pixels:
        return GridPixels(self._grid, self._pixels, 1.0)

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        is_whole = self._has_value[..., self._has_value.any(axis=(0, 1))].all(axis=2)
        corners = whole_tiles(np.asarray(is_whole, np.uint8), side)
        return cut_tiles(self._pixels, corners[evenly(len(corners), most)], side)

    def parts(self) -> Iterator["Cells"]:
        """One for each of `groups`, so that each can have a surface of its own."""
        for group in self.groups:
            yield Cells(*self._angles, self._values[..., group], tuple(self.channels[n] for n in group))

    def evaluated(self, evaluate: Evaluate) -> NDArray[np.float32]:
        """The filtered cells, with NaN in the holes."""
        pixels = np.full(self._values.shape, np.nan, np.float32)
        for rows, has_value, values in self._grid.filtered(evaluate):
            pixels[rows][has_value] = values
        return np.where(self._has_value, pixels, np.nan)

    @cached_property
    def groups(self) -> list[list[int]]:
        """The channels that have values, sorted by which holes they have."""
        has_value = self._has_value.reshape(-1, len(self.channels))
        return [group for group in channels_by_holes(has_value) if has_value[:, group[0]].any()]

    @cached_property
    def _grid(self) -> Grid:
        return Grid(*self._angles, np.asarray(self._has_value.any(axis=2)))

    @cached_property
    def _pixels(self) -> NDArray[np.float32]:
        pixels, cells = self._values.copy(), self._grid.has_value
        if not self._has_value[cells].all():
            pixels[cells] = fill_gaps(self._grid.directions(), pixels[cells])
        return pixels
