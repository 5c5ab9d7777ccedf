"""PNG. Pillow cuts 16-bit colour to 8 bits and drops most chunks, so this module fills those gaps.

It writes strips of rows that are compressed apart, so that many threads or workers can share the encoding.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import common
from chunkcpm.io.images.raster import Raster
from chunkcpm.runtime.ahead import ahead
from chunkcpm.runtime.choice import local_threads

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
_LEFT_FILTER, _UP_FILTER = 1, 2
_ZLIB_HEADER, _LAST_BLOCK, _ADLER_PRIME = b"\x78\x5e", b"\x03\x00", 65521
_TRAILER = struct.Struct(">IQ")
_STRIP_BYTES, _MOST_THREADS = 1 << 20, 16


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
    write_pieces(stream, raster, encoded_strips(raster.pixels))


def write_pieces(stream: BinaryIO, raster: Raster, pieces: Iterable[NDArray[np.uint8]]) -> None:
    """Write an image of the raster's shape and metadata, whose rows come `encoded`, from the top."""
    height, width, bands = raster.pixels.shape
    depth = 8 * raster.pixels.itemsize
    header = struct.pack(">IIBBBBB", width, height, depth, _COLOUR_TYPES[bands], 0, 0, 0)
    stream.write(_SIGNATURE)
    for kind, body in [(b"IHDR", header), *_chunks_for(raster.metadata), (b"IDAT", _ZLIB_HEADER)]:
        stream.write(_chunk(kind, body))
    checksum = zlib.adler32(b"")
    for piece in pieces:
        stream.write(piece[: -_TRAILER.size].data)
        checksum = _joined_checksum(checksum, *_TRAILER.unpack(piece[-_TRAILER.size :].data))
    stream.write(_chunk(b"IDAT", _LAST_BLOCK + struct.pack(">I", checksum)) + _chunk(b"IEND", b""))


def encoded_strips(pixels: NDArray[Any]) -> Iterator[NDArray[np.uint8]]:
    """Encode any number of rows as pieces, on this machine's threads."""
    rows = max(1, _STRIP_BYTES // (pixels[:1].nbytes or 1))
    strips = (pixels[top : top + rows] for top in range(0, len(pixels), rows))
    return ahead(encoded, strips, min(local_threads().threads, _MOST_THREADS))


def encoded(pixels: NDArray[Any]) -> NDArray[np.uint8]:
    """Encode some rows as a data chunk that refers to no other. Their checksum and length follow it."""
    lines = pixels.astype(pixels.dtype.newbyteorder(">"), order="C").reshape(len(pixels), -1).view(np.uint8)
    filtered, step = np.empty((len(lines), 1 + lines.shape[1]), np.uint8), pixels[0, 0].nbytes
    filtered[0, 0], filtered[1:, 0] = _LEFT_FILTER, _UP_FILTER
    filtered[0, 1:] = lines[0]
    filtered[0, 1 + step :] -= lines[0, :-step]
    np.subtract(lines[1:], lines[:-1], out=filtered[1:, 1:])
    compressor = zlib.compressobj(level=4, wbits=-zlib.MAX_WBITS)
    # This flush ends on a whole byte and leaves the stream open, so that any other piece can follow.
    blocks = compressor.compress(filtered.data) + compressor.flush(zlib.Z_SYNC_FLUSH)
    trailer = _TRAILER.pack(zlib.adler32(filtered.data), filtered.size)
    return np.frombuffer(_chunk(b"IDAT", blocks) + trailer, np.uint8)


def _joined_checksum(first: int, second: int, length: int) -> int:
    """Return the Adler-32 of two runs of bytes, from that of each and the length of the second."""
    (first_high, first_low), (high, low) = divmod(first, 1 << 16), divmod(second, 1 << 16)
    high, low = first_high + high + length * (first_low - 1), first_low + low - 1
    return (high % _ADLER_PRIME) << 16 | low % _ADLER_PRIME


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


def _chunk(kind: bytes, body: bytes) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(kind))
    return b"".join([struct.pack(">I4s", len(body), kind), body, struct.pack(">I", checksum)])
