"""The images that Pillow reads and writes faithfully."""

import io
import struct
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageFile, JpegImagePlugin, UnidentifiedImageError

from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.foreign import recognise
from chunkcpm.io.parsing.guards import FormatError, require_plausible

WRITTEN_FORMATS = {
    ".jpg": ("JPEG", (1, 3), 65_500),
    ".jpeg": ("JPEG", (1, 3), 65_500),
    ".bmp": ("BMP", (1, 3), 1 << 30),
    ".tga": ("TGA", (1, 2, 3, 4), 65_535),
    ".webp": ("WEBP", (3, 4), 16_383),
}
"""Pillow's name for each, the numbers of bands that it holds, and its longest side."""

# Pillow knows more, but reads some of those by running other programs.
_READ_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "PPM", "TGA")
_SUFFIXES = {"JPEG": ".jpg", "MPO": ".jpg", "TIFF": ".tif", "BMP": ".bmp", "TGA": ".tga", "WEBP": ".webp"}
_METADATA = ("icc_profile", "exif", "xmp", "dpi")
_LONGEST_JPEG_SEGMENT = 65_504
# What Pillow writes itself, and what describes bytes that will be gone.
_REMADE_SEGMENTS = (b"JFIF", b"JFXX", b"Exif", b"http://ns.adobe.com/xap/", b"ICC_PROFILE", b"MPF", b"Adobe")
_WEBP_QUALITY = 90
"""A lossy WebP does not record its own."""
_STRIP_PIXELS = 1 << 20
_limit_lock = threading.Lock()


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    with opened(stream, file_bytes) as image:
        pixels = to_array(image, _plain_mode(image))
        metadata, orientation = describe(image)
        notes = []
        if image.mode in ("P", "PA"):
            notes.append("has a palette, which cannot hold the filtered colours: it is written as 8-bit RGB")
        elif image.mode in ("CMYK", "LAB"):
            notes.append(f"is {image.mode}: it is written as RGB")
            metadata.pop("icc_profile", None)
        suffix = _SUFFIXES.get(image.format or "", ".png")
        if suffix == ".jpg":
            metadata["jpeg_options"] = _jpeg_options(image)
        if suffix != ".tif" and getattr(image, "n_frames", 1) > 1:
            notes.append("has several frames: only the first is written")
    if suffix == ".webp":
        metadata["is_lossy"] = _is_lossy_webp(stream)
    bands = 3 if pixels.shape[2] >= 3 else 1
    return Raster(pixels, bands, suffix, metadata, tuple(notes), orientation=orientation)


def describe(image: Image.Image) -> tuple[dict[str, Any], int]:
    """The metadata that other formats can hold too, and the orientation."""
    metadata = {key: image.info[key] for key in _METADATA if image.info.get(key)}
    if "exif" in metadata:
        metadata["exif"] = b"Exif\0\0" + metadata["exif"].removeprefix(b"Exif\0\0")
    try:
        orientation = image.getexif().get(ExifTags.Base.Orientation)
    except (SyntaxError, ValueError, struct.error):  # Damaged EXIF does no harm to the picture.
        orientation = 1
        metadata.pop("exif", None)
    return metadata, orientation if isinstance(orientation, int) and 1 <= orientation <= 8 else 1


def portable(raster: Raster, suffix: str) -> dict[str, Any]:
    """What a format with room for metadata can take of the image's."""
    return {
        key: value
        for key, value in raster.metadata.items()
        if key in _METADATA
        and not (suffix == ".jpg" and key in ("exif", "xmp") and len(value) > _LONGEST_JPEG_SEGMENT)
    }


def write(stream: BinaryIO, raster: Raster, suffix: str) -> None:
    options = portable(raster, suffix)
    if suffix == ".jpg":
        options |= raster.metadata.get("jpeg_options", {"quality": 100, "subsampling": 0})
        if raster.quality:
            options |= {"quality": raster.quality, "qtables": None}
    elif suffix == ".webp":
        quality = (
            raster.quality or (raster.metadata.get("is_lossy") or raster.suffix == ".jpg") * _WEBP_QUALITY
        )
        options |= {"exact": True} | ({"quality": quality} if quality else {"lossless": True})
    pixels = raster.pixels[..., 0] if raster.pixels.shape[2] == 1 else raster.pixels
    Image.fromarray(pixels).save(stream, WRITTEN_FORMATS[suffix][0], **options)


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
            stream.seek(0)
            raise FormatError(
                recognise(stream.read(512))
                or "is not an image that can be read: save it as PNG, JPEG or TIFF"
            ) from None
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


def _jpeg_options(image: Any) -> dict[str, Any]:
    """Those that compress as the file did, with its comments, IPTC and other segments."""
    segments = [
        struct.pack(">BBH", 0xFF, 0xFE if kind == "COM" else 0xE0 + int(kind[3:]), len(body) + 2) + body
        for kind, body in image.applist
        if kind == "COM" or not body.startswith(_REMADE_SEGMENTS)
    ]
    return {
        "qtables": [image.quantization[layer[3]] for layer in image.layer[:3]],
        "subsampling": max(JpegImagePlugin.get_sampling(image), 0),
        "extra": b"".join(segments),
    }


def _is_lossy_webp(stream: BinaryIO) -> bool:
    stream.seek(12)
    while len(header := stream.read(8)) == 8 and not header.startswith((b"VP8 ", b"VP8L")):
        length = int.from_bytes(header[4:], "little")
        stream.seek(length + length % 2, io.SEEK_CUR)
    return header.startswith(b"VP8 ")
