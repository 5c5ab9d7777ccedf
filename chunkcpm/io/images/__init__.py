"""Image files, at their own depth and with their own metadata."""

import io
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import common, exr, png, radiance, tiff
from chunkcpm.io.images.raster import Raster
from chunkcpm.io.paint.holes import find_sentinels
from chunkcpm.io.parsing.guards import parsing, quietly, require_file
from chunkcpm.io.writing.outputs import Destination
from chunkcpm.io.writing.precision import quantise
from chunkcpm.options import ReadOptions

__all__ = [
    "IMAGE_SUFFIXES",
    "TIFF_SUFFIXES",
    "Raster",
    "check_writing",
    "keeps_orientation",
    "read_image",
    "read_mask",
    "suffixes_for",
    "write_image",
]

TIFF_SUFFIXES = (".tif", ".tiff")
_OWN_MODULES = {".png": png, ".tif": tiff, ".tiff": tiff, ".exr": exr, ".hdr": radiance}
IMAGE_SUFFIXES = (*_OWN_MODULES, *common.WRITTEN_FORMATS)
_SAME_FORMAT = {".jpeg": ".jpg", ".tiff": ".tif"}
_HOLDS_METADATA = (".png", ".tif", ".jpg", ".webp")
_NO_OPTIONS = ReadOptions()


def read_image(source: Path | bytes, name: str = "", options: ReadOptions = _NO_OPTIONS) -> Raster:
    """Read a file, or the bytes of an embedded one that `name` describes. The content tells the format."""
    if isinstance(source, Path):
        require_file(source)
    size = source.stat().st_size if isinstance(source, Path) else len(source)
    with parsing(name or str(source)), quietly("tifffile"), quietly("PIL"), _open(source) as stream:
        start = stream.read(8)
        stream.seek(0)
        module = next((own for own in _OWN_MODULES.values() if start.startswith(own.SIGNATURES)), common)
        raster = module.read(stream, size)
    marks = (*find_sentinels(raster.colours), *(() if options.nodata is None else (options.nodata,)))
    return replace(raster, nodata=raster.nodata + marks, quality=options.quality)


def read_mask(path: Path) -> NDArray[np.bool_]:
    """Which pixels of an upright image are neither black nor transparent."""
    mask = read_image(path)
    chosen = np.asarray(np.nan_to_num(mask.colours).any(axis=2))
    return mask.upright(chosen if (holes := mask.holes()) is None else chosen & ~holes)


def suffixes_for(raster: Raster) -> tuple[str, ...]:
    """The formats that keep this image's size, its depth and its alpha."""
    dtype, (height, width, bands) = raster.pixels.dtype, raster.pixels.shape
    if bands - raster.colour_bands > 1 or raster.other_bands or raster.colour_bands not in (1, 3):
        return TIFF_SUFFIXES
    if dtype == np.float32:
        is_plain_light = bands == 3 and raster.is_colour and raster.holes() is None
        return (*TIFF_SUFFIXES, ".exr", *([".hdr"] if is_plain_light else []))
    if dtype not in (np.uint8, np.uint16):
        return TIFF_SUFFIXES
    others = [
        suffix
        for suffix, (_, counts, longest) in common.WRITTEN_FORMATS.items()
        if dtype == np.uint8 and bands in counts and max(height, width) <= longest
    ]
    return (".png", *TIFF_SUFFIXES, *others)


def check_writing(raster: Raster, suffix: str, destination: Destination) -> None:
    """Before the run: ask for any extra that the format needs, and warn of what it cannot hold."""
    suffix = _SAME_FORMAT.get(suffix, suffix)
    if suffix in (".exr", ".hdr"):
        with parsing(destination.path):
            _OWN_MODULES[suffix].library()
    kept = common.portable(raster, suffix) if suffix in _HOLDS_METADATA else {}
    names = {"icc_profile": "colour profile", "exif": "EXIF", "xmp": "XMP"}
    lost = [label for key, label in names.items() if key in raster.metadata and key not in kept]
    if suffix != raster.suffix:
        lost += raster.metadata.get("own_extras", [])
    if lost:
        destination.warnings.append(
            f"{suffix} cannot hold the image's {', '.join(lost)}: write {raster.suffix} to keep everything"
        )


def write_image(stream: BinaryIO, raster: Raster, suffix: str) -> None:
    if suffix not in TIFF_SUFFIXES:  # TIFF alone can say which of the two its alpha is.
        raster = _with_alpha(raster, premultiplied=suffix == ".exr")
    if suffix in _OWN_MODULES:
        with quietly("tifffile"):
            _OWN_MODULES[suffix].write(stream, raster)
    else:
        common.write(stream, raster, _SAME_FORMAT.get(suffix, suffix))


def keeps_orientation(raster: Raster, suffix: str) -> bool:
    suffix = _SAME_FORMAT.get(suffix, suffix)
    return suffix == raster.suffix or (
        suffix in _HOLDS_METADATA and "exif" in common.portable(raster, suffix)
    )


def _with_alpha(raster: Raster, premultiplied: bool) -> Raster:
    if raster.alpha is None or raster.is_premultiplied == premultiplied:
        return raster
    pixels = raster.pixels.copy()
    colours = raster.colours * raster.alpha[..., None] if premultiplied else raster.shades()
    pixels[..., : raster.colour_bands] = quantise(colours, pixels.dtype)
    return replace(raster, pixels=pixels, is_premultiplied=premultiplied)


def _open(source: Path | bytes) -> BinaryIO:
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)
