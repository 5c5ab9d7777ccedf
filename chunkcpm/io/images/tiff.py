"""TIFF of any depth."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from chunkcpm.io.images import common
from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.guards import FormatError, import_extra, require_plausible

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Orientation, artist, XMP, copyright, the colour profile, and GeoTIFF's and GDAL's tags.
_KEPT_TAGS = (274, 315, 700, 33432, 34675, 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
_PLAIN_COMPRESSIONS = (1, 8, 32946)


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    with tifffile.TiffFile(stream, name="image.tif") as file:
        page = file.pages.first
        require_plausible(page.imagewidth * page.imagelength, "pixels", file_bytes)
        require_plausible(max(math.prod(page.shape), math.prod(page.chunks)) // 4, "values", file_bytes)
        metadata = _metadata(page)
        is_plain = page.compression in _PLAIN_COMPRESSIONS and page.predictor != 3
        is_direct = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
        pillow_is_faithful = page.bitspersample <= 8 or (
            page.samplesperpixel == 1 and page.bitspersample <= 32
        )
        if pillow_is_faithful and not (is_plain and is_direct and page.bitspersample >= 8):
            stream.seek(0)
            raster = common.read(stream, file_bytes)
            return raster if raster.notes else replace(raster, metadata=raster.metadata | metadata)
        if not is_direct or page.imagedepth != 1 or page.dtype is None or page.dtype.kind not in "iuf":
            raise FormatError("is a kind of TIFF that cannot be read: save it as plain grey or RGB")
        if not is_plain:
            import_extra("imagecodecs", "tiff")
        pixels = page.asarray(squeeze=False)[:, 0]  # (planes, rows, columns, samples)
        pixels = np.moveaxis(pixels, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        if pixels.dtype == np.float16:
            pixels, metadata["half_precision"] = pixels.astype(np.float32), True
        colour_bands = 3 if page.photometric == tifffile.PHOTOMETRIC.RGB else 1
        if not any(page.extrasamples):  # Bands that are not marked as alpha are measurements.
            colour_bands = 3 if colour_bands == 3 else pixels.shape[2]
        if not 0 < colour_bands <= pixels.shape[2] or pixels.size == 0:
            raise FormatError("has no pixels: export it again")
        return Raster(np.ascontiguousarray(pixels), colour_bands, ".tif", metadata)


def write(stream: BinaryIO, raster: Raster) -> None:
    pixels = raster.pixels.astype(np.float16) if raster.metadata.get("half_precision") else raster.pixels
    bands = pixels.shape[2]
    is_rgb = raster.colour_bands == 3
    measured = 0 if is_rgb else raster.colour_bands - 1
    extra_samples = ["unspecified"] * measured + ["unassalpha"] * (bands - raster.colour_bands)
    options = raster.metadata.get("tiff_options", {"iccprofile": raster.metadata.get("icc_profile")})
    tifffile.imwrite(
        stream,
        pixels[..., 0] if bands == 1 else pixels,
        photometric="rgb" if is_rgb else "minisblack",
        planarconfig="contig" if bands > 1 else None,
        compression="zlib",
        metadata=None,
        **{"extrasamples": extra_samples or None} | options,
    )


def _metadata(page: tifffile.TiffPage) -> dict[str, Any]:
    tags = [tag for code in _KEPT_TAGS if (tag := page.tags.get(code))]
    options: dict[str, Any] = {"extratags": [tag.astuple() for tag in tags]}
    if "XResolution" in page.tags and min(page.resolution) > 0:
        options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
    if page.extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,):
        options["extrasamples"] = page.extrasamples
    return {"tiff_options": options}
