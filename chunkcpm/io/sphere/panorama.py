"""An equirectangular image."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Document, Evaluate, Picture, band_names
from chunkcpm.io.images import read_image, suffixes_for, write_image
from chunkcpm.io.options import ReadOptions
from chunkcpm.io.sphere.grid import TURN, Grid
from chunkcpm.io.writing.outputs import Destination, Plan


class Panorama(Document):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        if options.texture or options.data or options.properties:
            raise InputError(f"{path} is the picture itself: leave out --texture, --data and --property")
        self._raster = raster = read_image(path)
        height, width = raster.pixels.shape[:2]
        if min(height, width) < 2:
            raise InputError(f"{path} is {width}×{height} pixels: a panorama needs at least 2×2")
        holes = raster.holes()
        has_value = np.ones((height, width), bool) if holes is None else ~holes
        if options.mask:
            has_value &= _read_mask(Path(options.mask), (height, width))
        if not has_value.any():
            raise InputError(f"{path} is masked or NaN in every pixel: check the image and --mask")
        colatitudes, longitudes = (
            (np.arange(height) + 0.5) / height * np.pi,
            (np.arange(width) + 0.5) / width * TURN,
        )
        self._grid = Grid(colatitudes, longitudes - np.pi, has_value)
        self.surface, self.pixel_size = self._grid.surface, self._grid.pixel_size
        self.channels, self.is_colour = band_names(raster.colour_bands), raster.is_colour
        self.files = (path, Path(options.mask)) if options.mask else (path,)
        self.notes = [f"{path} {note}" for note in raster.notes]
        if abs(width - 2 * height) > 2:
            self.notes.append(f"{path} is {width}×{height}, not 2:1: it is stretched over the whole sphere")
        self.nbytes = 2 * raster.pixels.nbytes + raster.encoding_bytes + self._grid.nbytes

    def picture(self, h: float) -> Picture:
        return self._grid.picture(self._raster.pixels, self._raster.colour_bands, self._raster.white, h)

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        raster = self._raster
        if destination.suffix not in suffixes_for(raster):
            what = f"an image with {raster.pixels.shape[2]} bands of {raster.pixels.dtype}"
            raise destination.refuse(what, suffixes_for(raster))

        def write(stream: BinaryIO) -> None:
            pixels = raster.pixels.copy()
            for rows, has_value, values in self._grid.filtered(evaluate):
                pixels[rows, :, : raster.colour_bands][has_value] = raster.stored(values)
            write_image(stream, replace(raster, pixels=pixels), destination.suffix)

        return {destination.path: write}


def _read_mask(path: Path, shape: tuple[int, int]) -> NDArray[np.bool_]:
    mask = read_image(path)
    if mask.pixels.shape[:2] != shape:
        raise InputError(f"{path} is not {shape[1]}×{shape[0]} like the image: give --mask one of that size")
    return np.asarray(np.nan_to_num(mask.pixels[..., : mask.colour_bands]).any(axis=2))
