"""A filtered panorama as a PNG file, strip by strip."""

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from chunkcpm.io.document import Evaluate, Values
from chunkcpm.io.images import Raster, png
from chunkcpm.io.measured.coding import Coding
from chunkcpm.io.sphere.grid import Grid, towards
from chunkcpm.io.writing.pieces import Piece, Pieces, made
from chunkcpm.surfaces import Sphere
from chunkcpm.surfaces.sites import Sites


def write_png(
    raster: Raster, grid: Grid, coding: Coding, scale: float, evaluate: Evaluate, stream: BinaryIO
) -> None:
    """Write an upright image with its picture replaced by the decoded values, times `scale`."""

    def pieces() -> Iterator[Piece]:
        done = 0
        for rows, piece in zip(
            grid.strips(), made(_Strips(raster, grid, coding, scale), evaluate), strict=True
        ):
            yield from png.encoded_strips(raster.pixels[done : rows.start])
            yield piece
            done = rows.stop
        yield from png.encoded_strips(raster.pixels[done:])

    png.write_pieces(stream, raster, pieces())


class _Strips(Pieces):
    """The strips that hold some of the picture."""

    def __init__(self, raster: Raster, grid: Grid, coding: Coding, scale: float) -> None:
        self._rows, self._coding, self._scale = grid.strips(), coding, scale
        self._colatitudes, self._longitudes = grid.colatitudes, grid.longitudes
        self.count = len(self._rows)
        is_whole = isinstance(grid.surface, Sphere) and grid.is_picture.all()
        is_all_new = is_whole and raster.alpha is None and not raster.nodata
        # The image may take gigabytes, so workers get it only if some of it stays.
        self._grid = None if is_all_new else grid
        pixels = raster.pixels[:0] if is_all_new else raster.pixels
        self._raster = replace(raster, pixels=pixels, metadata={}, mask=None)

    def sites(self, number: int) -> Sites:
        if self._grid is not None:
            return self._grid.centres(self._rows[number])
        return Sites(towards(self._colatitudes[self._rows[number], None], self._longitudes).reshape(-1, 3))

    def encoded(self, number: int, values: Values) -> Piece:
        rows, shades = self._rows[number], self._coding.decode(values) * self._scale
        strip = replace(self._raster, pixels=self._raster.pixels[rows])
        if self._grid is None:
            return png.encoded(strip.stored(shades, ...).reshape(-1, *strip.pixels.shape[1:]))
        pixels, where = strip.pixels.copy(), self._grid.is_picture[rows]
        pixels[..., : strip.colour_bands][where] = strip.stored(shades, where)
        return png.encoded(pixels)
