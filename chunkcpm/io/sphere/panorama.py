"""An equirectangular image."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Document, Evaluate, Histogram, Picture, band_names
from chunkcpm.io.images import (
    Raster,
    check_writing,
    keeps_orientation,
    read_image,
    read_mask,
    suffixes_for,
    write_image,
)
from chunkcpm.io.measured.coding import Angles, Coding
from chunkcpm.io.paint.holes import share
from chunkcpm.io.parsing.guards import parsing
from chunkcpm.io.pixels import Pixels
from chunkcpm.io.sphere.extent import find_extent
from chunkcpm.io.sphere.grid import Grid
from chunkcpm.io.sphere.pixels import GridPixels
from chunkcpm.io.sphere.strips import write_png
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.options import ReadOptions
from chunkcpm.surfaces.sites import Sites


class Panorama(Document):
    is_globe = True

    def __init__(self, path: Path, options: ReadOptions, raster: Raster | None = None) -> None:
        """`raster` stands in for the image at `path`."""
        if options.texture or options.data or options.properties or options.space:
            raise InputError(
                f"{path} is the picture itself: leave out --texture, --data, --property and --space"
            )
        self.raster = raster = raster or read_image(path, options=options)
        self._shades = np.ascontiguousarray(raster.upright(raster.shades()))
        height, width = self._shades.shape[:2]
        if min(height, width) < 2:
            raise InputError(f"{path} is {width}×{height} pixels: a panorama needs at least 2×2")
        self.notes, self.warnings = [f"{path} {note}" for note in raster.notes], raster.warn_of_marks(path)
        self._grid = self._lay_out(path, *self._find_picture(path, options.mask))
        self.surface, self.pixel_size = self._grid.surface, self._grid.pixel_size
        self.is_colour, self._white, self._coding = raster.is_colour, raster.white, Coding()
        if options.period is not None:
            self._take_as_angles(path, options.period)
        self.channels = self._coding.names(band_names(raster.colour_bands))
        self.files = (path, Path(options.mask)) if options.mask else (path,)
        copy = 0 if np.may_share_memory(self._shades, raster.pixels) else self._shades.nbytes
        self.nbytes = 2 * raster.pixels.nbytes + copy + raster.encoding_bytes + self._grid.nbytes

    def picture(self, h: float) -> Picture:
        return self._grid.picture(self._shades, len(self.channels), self._white, h)

    def pixel_sizes(self) -> Histogram:
        return self._grid.pixel_sizes()

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return self._grid.pixel_size_at()

    def sites(self) -> Iterator[Sites]:
        return self._grid.sites()

    def pixels(self) -> Pixels:
        return GridPixels(self._grid, self._shades[..., : len(self.channels)], self._white)

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        return self._grid.tiles(self._shades[..., : len(self.channels)], side, most) / np.float32(self._white)

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        raster, suffix = self.raster, destination.suffix
        if suffix not in suffixes_for(raster):
            what = f"an image with {raster.pixels.shape[2]} bands of {raster.pixels.dtype}"
            raise destination.refuse(what, suffixes_for(raster))
        check_writing(raster, suffix, destination)

        scale = self._white / raster.white
        if suffix == ".png" and raster.orientation == 1 and not raster.is_premultiplied:
            return {destination.path: partial(write_png, raster, self._grid, self._coding, scale, evaluate)}

        def write(stream: BinaryIO) -> None:
            pixels = raster.pixels.copy()
            places = [
                raster.upright(axis)
                for axis in np.broadcast_arrays(*np.indices(pixels.shape[:2], sparse=True))
            ]
            for rows, is_picture, values in self._grid.filtered(evaluate):
                where = tuple(axis[rows][is_picture] for axis in places)
                shades = self._coding.decode(values) * scale
                pixels[..., : raster.colour_bands][where] = raster.stored(shades, where)
            if not keeps_orientation(raster, suffix):
                pixels = np.ascontiguousarray(raster.upright(pixels))
            write_image(stream, replace(raster, pixels=pixels), suffix)

        return {destination.path: write}

    def _take_as_angles(self, path: Path, period: float) -> None:
        if self.raster.colour_bands == 3 and self.raster.white > 1:
            raise InputError(f"{path} is colours, not angles", "leave out --period")
        is_picture = self._grid.is_picture[..., None]
        angles = np.where(is_picture, self._shades[..., : self.raster.colour_bands], np.nan).astype(
            np.float32
        )
        self.is_colour, self._white, self._coding = False, 1.0, Angles.like(angles, period)
        self._shades = self._coding.encode(np.nan_to_num(angles))

    def _find_picture(self, path: Path, mask: str | None) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which pixels are surface, and which are picture: a sun stays as it is, but cuts no hole."""
        raster = self.raster
        has_value = np.ones(self._shades.shape[:2], bool)
        if (holes := raster.holes()) is not None:
            has_value &= ~raster.upright(holes)
        if mask:
            has_value &= _read_mask(Path(mask), has_value.shape)
        if lost := int(np.count_nonzero(~has_value)):
            self.notes.append(
                f"{share(lost, has_value.size)} of {path} is transparent, masked or without data: "
                "those pixels are holes, and stay as they are"
            )
        is_picture = has_value
        if (glare := raster.glare()) is not None:
            is_picture = has_value & ~raster.upright(glare)
            self.notes.append(f"{glare.sum():,} pixels of {path} outshine the rest, and are not filtered")
        if not is_picture.any():
            raise InputError(f"{path} is masked or NaN in every pixel: check it, --mask and --nodata")
        return has_value, is_picture

    def _lay_out(self, path: Path, has_value: NDArray[np.bool_], is_picture: NDArray[np.bool_]) -> Grid:
        height, width = has_value.shape
        with parsing(path):
            extent = find_extent(self.raster, height, width)
        if extent.width < 359.9 or extent.height < 179.9:
            self.notes.append(
                f"{path} covers {extent.width:.4g}° × {extent.height:.4g}°, by its {extent.told_by}"
            )
        elif abs(width - 2 * height) > 2 and not extent.told_by:
            self.warnings.append(
                f"{path} is {width}×{height}, not 2:1, and is stretched over the whole sphere: "
                "if it shows only a part, pad it to 2:1 with transparent pixels"
            )
        colatitudes = (extent.top + (np.arange(height) + 0.5) / height * extent.height).clip(0, 180)
        longitudes = extent.left + (np.arange(width) + 0.5) / width * extent.width - 180
        return Grid(np.radians(colatitudes), np.radians(longitudes), has_value, is_picture)


def _read_mask(path: Path, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    chosen = read_mask(path)
    if chosen.shape != shape:
        raise InputError(f"{path} is not {shape[1]}×{shape[0]} like the image: give --mask one of that size")
    return chosen
