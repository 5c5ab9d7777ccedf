"""The images that Pillow reads and writes faithfully."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, UnidentifiedImageError

from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.guards import FormatError, require_plausible

WRITTEN_FORMATS = {
    ".jpg": ("JPEG", (1, 3)),
    ".jpeg": ("JPEG", (1, 3)),
    ".bmp": ("BMP", (1, 3)),
    ".tga": ("TGA", (1, 2, 3, 4)),
    ".webp": ("WEBP", (3, 4)),
}
"""Pillow's name for each, and the numbers of bands that it holds."""

# Pillow knows more, but reads some of those by running other programs.
_READ_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "TGA")
_SUFFIXES = {"JPEG": ".jpg", "MPO": ".jpg", "TIFF": ".tif", "BMP": ".bmp", "TGA": ".tga", "WEBP": ".webp"}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 100, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_METADATA = ("icc_profile", "exif", "xmp", "dpi")
_STRIP_PIXELS = 1 << 20
_limit_lock = threading.Lock()


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    with opened(stream, file_bytes) as image:
        mode = _plain_mode(image)
        pixels = to_array(image, mode)
        metadata = {key: image.info[key] for key in _METADATA if image.info.get(key)}
        notes: tuple[str, ...] = ()
        if image.mode in ("P", "PA"):
            notes = ("has a palette, which cannot hold the filtered colours: it is written as 8-bit RGB",)
        elif image.mode in ("CMYK", "LAB"):
            notes = (f"is {image.mode}: it is written as RGB",)
            metadata.pop("icc_profile", None)
        suffix = _SUFFIXES.get(image.format or "", ".png")
    return Raster(pixels, 3 if pixels.shape[2] >= 3 else 1, suffix, metadata, notes)


def write(stream: BinaryIO, raster: Raster, suffix: str) -> None:
    name, _ = WRITTEN_FORMATS[suffix]
    metadata = {key: value for key, value in raster.metadata.items() if key in _METADATA}
    pixels = raster.pixels[..., 0] if raster.pixels.shape[2] == 1 else raster.pixels
    Image.fromarray(pixels).save(stream, name, **metadata, **_SAVE_OPTIONS.get(name, {}))


@contextmanager
def opened(stream: BinaryIO, file_bytes: int) -> Iterator[ImageFile.ImageFile]:
    """Open under chunkcpm's limit on pixels: Pillow's own refuses a 16,384² texture."""
    with _limit_lock:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            with Image.open(stream, formats=_READ_FORMATS) as image:
                require_plausible(image.width * image.height, "pixels", file_bytes)
                yield image
        except UnidentifiedImageError:
            raise FormatError("is not an image that can be read: save it as PNG, JPEG or TIFF") from None
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def to_array(image: Image.Image, mode: str) -> NDArray[Any]:
    """Copy strip by strip, since `np.asarray(image)` makes two more copies of the whole."""
    rows = max(1, _STRIP_PIXELS // image.width)
    pixels = np.empty(0)
    for top in range(0, image.height, rows):
        with closing(image.crop((0, top, image.width, min(top + rows, image.height)))) as part:
            strip = np.atleast_3d(np.asarray(part if part.mode == mode else part.convert(mode)))
        if top == 0:
            pixels = np.empty((image.height, *strip.shape[1:]), strip.dtype.newbyteorder("="))
        pixels[top : top + rows] = strip
    return pixels


def _plain_mode(image: Image.Image) -> str:
    if image.mode[0] in "IF":
        return image.mode
    colours = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return colours + "A" if image.has_transparency_data else colours
