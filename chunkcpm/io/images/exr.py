"""OpenEXR. Channels and parts other than the picture come back as they were."""

import io
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.guards import FormatError, cut_off, import_extra, require_plausible, silenced_output

SIGNATURES = (b"\x76\x2f\x31\x01",)
_LOSSLESS = ("NO_COMPRESSION", "RLE_COMPRESSION", "ZIPS_COMPRESSION", "ZIP_COMPRESSION", "PIZ_COMPRESSION")


def library() -> ModuleType:
    return import_extra("OpenEXR", "hdr")


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    content = stream.read()
    declared = _open(content, header_only=True).parts
    for part in declared:
        low, high = np.array(part.header["dataWindow"], np.int64)
        require_plausible(int(np.prod(high - low + 1)), "pixels", file_bytes)
        if "deep" in part.type().name:
            raise FormatError("is a deep EXR, with many samples in a pixel: flatten it")
    file = _open(content)
    if len(file.parts) < len(declared):
        raise cut_off()
    header, channels = file.header(), file.channels()
    colours, alpha = _choose(list(channels))
    planes = [channels[name].pixels for name in (*colours, *alpha)]
    if any(plane.dtype.kind != "f" for plane in planes):
        raise FormatError("holds whole numbers, such as object ids: give an EXR of half or float colours")
    notes = []
    if others := [name for name in channels if name not in (*colours, *alpha)] + [
        p.name() for p in file.parts[1:]
    ]:
        notes.append(f"also holds {', '.join(others[:9])}: those are kept, and not filtered")
    if int(getattr(header.get("tiles"), "mode", 0)):
        notes.append("has smaller copies of its picture: only the full size is written")
    metadata: dict[str, Any] = {
        "exr": (content, (*colours, *alpha)),
        "half_precision": all(plane.dtype == np.float16 for plane in planes),
        "own_extras": ["other channels"] if others else [],
    }
    # The data window may be any part of the frame, or reach beyond it.
    (left, top), (right, bottom) = np.array(header["displayWindow"]) - header["dataWindow"][0]
    metadata["frame"] = (-int(left), -int(top), int(right - left + 1), int(bottom - top + 1))
    if int(header.get("envmap", 0)):
        metadata["projection"] = "cube"
    pixels = np.stack(planes, axis=2, dtype=np.float32)
    return Raster(pixels, len(colours), ".exr", metadata, tuple(notes), is_premultiplied=bool(alpha))


def write(stream: BinaryIO, raster: Raster) -> None:
    exr = library()
    planes = np.moveaxis(raster.pixels, 2, 0)
    if "exr" not in raster.metadata:
        dtype = np.float16 if raster.metadata.get("half_precision") else np.float32
        names = ("RGBA" if raster.colour_bands == 3 else "YA")[: len(planes)]
        channels = {
            name: np.ascontiguousarray(plane, dtype) for name, plane in zip(names, planes, strict=True)
        }
        file = exr.File({"compression": exr.ZIP_COMPRESSION, "type": exr.scanlineimage}, channels)
    else:
        content, names = raster.metadata["exr"]
        file = _open(content)
        for name, plane in zip(names, planes, strict=True):
            target = file.channels()[name].pixels
            most = np.finfo(target.dtype).max
            target[:] = np.where(np.isfinite(plane), plane.clip(-most, most), plane)
        for part in file.parts:
            if part.header["compression"].name not in _LOSSLESS:  # A second loss would change what is kept.
                part.header["compression"] = exr.ZIP_COMPRESSION
            if "tiles" in part.header:
                part.header["tiles"].mode = exr.ONE_LEVEL
    file.write(stream)


def _open(content: bytes, header_only: bool = False) -> Any:
    with silenced_output():
        return library().File(io.BytesIO(content), separate_channels=True, header_only=header_only)


def _choose(names: list[str]) -> tuple[list[str], list[str]]:
    """The colour channels and any alpha: of the main layer, or else of the first that has colours."""
    if "RY" in names:
        raise FormatError("stores luminance and chroma: save it as RGB")
    layers = sorted({name[: name.rfind(".") + 1] for name in names})
    for layer in layers:
        for colours in ([layer + band for band in "RGB"], [layer + "Y"]):
            if set(colours) <= set(names):
                return colours, [layer + "A"] if layer + "A" in names else []
    if len(names) == 1:
        return names, []
    raise FormatError(f"has the channels {', '.join(names[:9])}: name those of the picture R, G and B, or Y")
