"""PNG. Pillow cuts 16-bit colour to 8 bits and drops most chunks, so this module fills those gaps."""

import io
import struct
import zlib
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import common
from chunkcpm.io.images.raster import Raster

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
SIGNATURES = (_SIGNATURE,)
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_KEPT_CHUNKS = {
    b"mDCV",
    b"cLLI",
    b"tIME",
    b"oFFs",
    b"pCAL",
    b"sCAL",
    b"gAMA",
    b"cHRM",
    b"sRGB",
    b"iCCP",
    b"cICP",
    b"pHYs",
    b"eXIf",
    b"tEXt",
    b"zTXt",
    b"iTXt",
}
_UP_FILTER = 2
_STRIP_BYTES = 1 << 22


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    depth, colour_type = stream.read(26)[24:]
    if depth == 16 and colour_type != _COLOUR_TYPES[1]:
        pixels = _read_deep(stream, file_bytes, colour_type)
        with common.opened(stream, file_bytes) as image:
            metadata, orientation = common.describe(image)
        raster = Raster(pixels, 3 if pixels.shape[2] >= 3 else 1, ".png", metadata, orientation=orientation)
    else:
        raster = common.read(stream, file_bytes)
    # At 8 bits a transparent colour has become an alpha band.
    kinds = _KEPT_CHUNKS | {b"tRNS"} if depth == 16 else _KEPT_CHUNKS
    chunks = _read_chunks(stream, kinds)
    transparent = tuple(np.frombuffer(body, ">u2") for kind, body in chunks if kind == b"tRNS")
    return replace(raster, metadata=raster.metadata | {"png_chunks": chunks}, nodata=transparent)


def write(stream: BinaryIO, raster: Raster) -> None:
    pixels = raster.pixels
    height, width, bands = pixels.shape
    stream.write(_SIGNATURE)
    header = struct.pack(">IIBBBBB", width, height, 8 * pixels.itemsize, _COLOUR_TYPES[bands], 0, 0, 0)
    for kind, body in [(b"IHDR", header), *_chunks_for(raster.metadata)]:
        _write_chunk(stream, kind, body)
    compressor = zlib.compressobj(level=4)
    rows = max(1, _STRIP_BYTES // pixels[0].nbytes)
    above = np.zeros((1, pixels[0].nbytes), np.uint8)
    for top in range(0, height, rows):
        strip = pixels[top : top + rows].astype(pixels.dtype.newbyteorder(">"), order="C")
        lines = strip.reshape(len(strip), -1).view(np.uint8)
        differences = np.insert(np.diff(lines, axis=0, prepend=above), 0, _UP_FILTER, axis=1)
        if packed := compressor.compress(differences.tobytes()):
            _write_chunk(stream, b"IDAT", packed)
        above = lines[-1:]
    _write_chunk(stream, b"IDAT", compressor.flush())
    _write_chunk(stream, b"IEND", b"")


def _read_deep(stream: BinaryIO, file_bytes: int, colour_type: int) -> NDArray[np.uint16]:
    def decode(layout: str) -> NDArray[np.uint8]:
        with common.opened(stream, file_bytes) as image:
            image.tile = [tile._replace(args=layout) for tile in image.tile]
            return common.to_array(image, image.mode)

    if colour_type == _COLOUR_TYPES[2]:
        return decode("RGBA").view(">u2").astype(np.uint16)
    # Pillow keeps the high byte of each value; told the wrong byte order, it keeps the low one.
    mode = "RGB" if colour_type == _COLOUR_TYPES[3] else "RGBA"
    pixels = decode(f"{mode};16B").astype(np.uint16)
    pixels <<= 8
    pixels |= decode(f"{mode};16L")
    return pixels


def _read_chunks(stream: BinaryIO, kinds: set[bytes]) -> list[tuple[bytes, bytes]]:
    chunks = []
    end = stream.seek(0, io.SEEK_END)
    at = len(_SIGNATURE)
    while at + 12 <= end:
        stream.seek(at)
        length, kind = struct.unpack(">I4s", stream.read(8))
        at += 12 + length
        if kind in kinds and at <= end:
            chunks.append((kind, stream.read(length)))
    return chunks


def _chunks_for(metadata: dict[str, Any]) -> list[tuple[bytes, bytes]]:
    if "png_chunks" in metadata:
        return metadata["png_chunks"]
    chunks = []
    if profile := metadata.get("icc_profile"):
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)))
    if exif := metadata.get("exif"):
        chunks.append((b"eXIf", exif.removeprefix(b"Exif\0\0")))
    if xmp := metadata.get("xmp"):
        chunks.append((b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + xmp))
    per_metre = [float(dots) / 0.0254 for dots in metadata.get("dpi", ())]
    if per_metre and all(1 <= dots < 1 << 31 for dots in per_metre):
        chunks.append((b"pHYs", struct.pack(">IIB", *map(round, per_metre), 1)))
    return chunks


def _write_chunk(stream: BinaryIO, kind: bytes, body: bytes) -> None:
    stream.write(struct.pack(">I4s", len(body), kind) + body + struct.pack(">I", zlib.crc32(kind + body)))
