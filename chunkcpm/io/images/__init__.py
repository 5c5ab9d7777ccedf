"""Image files, at their own depth and with their own metadata."""

import io
from pathlib import Path
from typing import BinaryIO

import numpy as np

from chunkcpm.io.images import common, png, tiff
from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.guards import parsing, quietly, require_file

__all__ = ["IMAGE_SUFFIXES", "Raster", "read_image", "suffixes_for", "write_image"]

_TIFF_SUFFIXES = (".tif", ".tiff")
IMAGE_SUFFIXES = (".png", *_TIFF_SUFFIXES, *common.WRITTEN_FORMATS)


def read_image(source: Path | bytes, name: str = "") -> Raster:
    """Read a file, or the bytes of an embedded one that `name` describes. The content tells the format."""
    if isinstance(source, Path):
        require_file(source)
    size = source.stat().st_size if isinstance(source, Path) else len(source)
    with parsing(name or str(source)), quietly("tifffile"), quietly("PIL"), _open(source) as stream:
        signature = stream.read(8)
        stream.seek(0)
        if signature == png.SIGNATURE:
            return png.read(stream, size)
        if signature[:4] in tiff.SIGNATURES:
            return tiff.read(stream, size)
        return common.read(stream, size)


def suffixes_for(raster: Raster) -> tuple[str, ...]:
    """The formats that keep this image's depth and its alpha."""
    dtype, bands = raster.pixels.dtype, raster.pixels.shape[2]
    if (
        dtype not in (np.uint8, np.uint16)
        or bands - raster.colour_bands > 1
        or raster.colour_bands not in (1, 3)
    ):
        return _TIFF_SUFFIXES
    others = [suffix for suffix, (_, counts) in common.WRITTEN_FORMATS.items() if bands in counts]
    return (".png", *_TIFF_SUFFIXES, *(others if dtype == np.uint8 else ()))


def write_image(stream: BinaryIO, raster: Raster, suffix: str) -> None:
    if suffix == ".png":
        png.write(stream, raster)
    elif suffix in _TIFF_SUFFIXES:
        tiff.write(stream, raster)
    else:
        common.write(stream, raster, suffix)


def _open(source: Path | bytes) -> BinaryIO:
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)
