"""Radiance HDR. The header is kept as it is, so its exposure and primaries still hold."""

import re
from types import ModuleType
from typing import BinaryIO

import numpy as np

from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.guards import FormatError, import_extra, require_plausible

SIGNATURES = (b"#?",)
_SIZE = re.compile(rb"\n\r?\n([-+][XY]) +(\d+) +([-+][XY]) +(\d+)[ \r]*\n")
_ORIENTATIONS = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
"""In the order of EXIF's numbers."""


def library() -> ModuleType:
    return import_extra("imagecodecs", "hdr")


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    content = stream.read()
    size = _SIZE.search(content)
    if size is None:
        raise FormatError("has a Radiance header that gives no size: export it again")
    header, rows, columns = content[: size.end()], int(size[2]), int(size[4])
    require_plausible(rows * columns, "pixels", file_bytes)
    # The library knows only the plainest header.
    pixels = library().rgbe_decode(_plain_header(rows, columns) + content[size.end() :])
    if b"rle_xyze" in header:
        raise FormatError("stores CIE XYZ: save it as RGB, for example with Radiance's ra_xyze -r")
    orientation = 1 + _ORIENTATIONS.index(size[1] + size[3])
    return Raster(pixels, 3, ".hdr", {"radiance_header": header}, orientation=orientation)


def write(stream: BinaryIO, raster: Raster) -> None:
    pixels = np.maximum(raster.pixels, 0)
    # The library rounds down, to 8 bits of the brightest band.
    brightest = pixels.max(axis=2, keepdims=True)
    pixels += np.ldexp((brightest > 0).astype(np.float32), np.frexp(brightest)[1] - 9)
    content = library().rgbe_encode(pixels)
    size = _SIZE.search(content)
    assert size
    stream.writelines([raster.metadata.get("radiance_header", content[: size.end()]), content[size.end() :]])


def _plain_header(rows: int, columns: int) -> bytes:
    return b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % (rows, columns)
