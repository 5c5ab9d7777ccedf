"""A glTF file's JSON and its buffers, and the arrays in them."""

import base64
import json
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.gltf import draco
from chunkcpm.io.parsing.guards import FormatError, cut_off, require_plausible
from chunkcpm.io.parsing.references import describe_missing, find_file
from chunkcpm.io.parsing.text import Text

Json = dict[str, Any]

GLB_MAGIC, JSON_CHUNK, BINARY_CHUNK = b"glTF", b"JSON", b"BIN\0"
COMPONENT_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}
# These hide images in forms that only their own codecs can change.
_COMPRESSIONS = {"KHR_texture_basisu", "EXT_texture_avif"}


@dataclass(frozen=True)
class Asset:
    tree: Json
    buffers: list[bytes]
    buffer_files: list[Path | None]
    folder: Path
    is_binary: bool
    other_chunks: list[tuple[bytes, bytes]]
    decoded: dict[int, NDArray[Any]] = field(default_factory=dict)
    """The rows of the accessors that are compressed."""

    def item(self, kind: str, index: int) -> Json:
        items = self.tree.get(kind, [])
        if not (isinstance(index, int) and 0 <= index < len(items)):
            raise FormatError(f"refers to item {index} of its {len(items)} {kind}: export it again")
        return items[index]

    def image(self, index: int) -> Path | bytes | None:
        image = self.item("images", index)
        if "uri" in image:
            return _follow_uri(image["uri"], self.folder)
        return bytes(_view(self, self.buffers, image["bufferView"]))

    def stored(self, index: int, buffers: list[Any]) -> NDArray[Any]:
        """An accessor's rows as a view into `buffers`, which are this asset's or a copy to change."""
        accessor = self.item("accessors", index)
        return self._array(buffers, accessor, accessor["componentType"], accessor["count"], accessor["type"])

    def rows(self, index: int) -> NDArray[Any]:
        """An accessor's rows, with normalised integers as floats."""
        rows, is_normalised = self.dense(index), self.item("accessors", index).get("normalized")
        return np.maximum(rows / np.iinfo(rows.dtype).max, -1) if is_normalised else rows

    def dense(self, index: int) -> NDArray[Any]:
        """An accessor's rows in their own type, decoded and with its sparse values in place."""
        accessor = self.item("accessors", index)
        kind, shape = accessor["componentType"], accessor["type"]
        require_plausible(accessor["count"], "vertices", sum(map(len, self.buffers)))
        if index in self.decoded:
            rows = self.decoded[index].astype(COMPONENT_TYPES[kind]).reshape(-1, _WIDTHS[shape])
        elif "bufferView" in accessor:
            rows = self.stored(index, self.buffers)
        else:
            rows = np.zeros((accessor["count"], _WIDTHS[shape]), COMPONENT_TYPES[kind])
        if sparse := accessor.get("sparse"):
            where, count = sparse["indices"], sparse["count"]
            changed = self._array(self.buffers, where, where["componentType"], count, "SCALAR")[:, 0]
            rows = rows.copy()
            rows[changed] = self._array(self.buffers, sparse["values"], kind, count, shape)
        return rows

    def _array(self, buffers: list[Any], place: Json, kind: int, count: int, shape: str) -> NDArray[Any]:
        dtype, width = np.dtype(COMPONENT_TYPES[kind]), _WIDTHS[shape]
        data, offset = _view(self, buffers, place["bufferView"]), place.get("byteOffset", 0)
        row_bytes = width * dtype.itemsize
        stride = self.item("bufferViews", place["bufferView"]).get("byteStride") or row_bytes
        if offset < 0 or stride < row_bytes or offset + stride * (count - 1) + row_bytes > len(data):
            raise FormatError("has an accessor that reaches beyond its buffer: export it again")
        return np.ndarray((count, width), dtype, data, offset, (stride, dtype.itemsize))


def read_asset(path: Path) -> Asset:
    data = Text.read(path).data
    is_binary = data.startswith(GLB_MAGIC)
    chunks = _split_glb(data) if is_binary else [(JSON_CHUNK, data)]
    tree = _parse_json(chunks[0][1])
    if not str(tree["asset"]["version"]).startswith("2"):
        raise FormatError(f"is glTF {tree['asset']['version']}: convert it to glTF 2.0")
    packed = _COMPRESSIONS.intersection(tree.get("extensionsRequired", []))
    if packed := packed | {name for name in tree.get("extensionsUsed", []) if "meshopt" in name}:
        raise FormatError(f"is compressed with {min(packed)}: export it without compression, or with Draco")
    buffers, files = [], []
    for buffer in tree.get("buffers", []):
        source = _follow_uri(buffer["uri"], path.parent) if "uri" in buffer else dict(chunks)[BINARY_CHUNK]
        if source is None:
            raise FormatError(str(describe_missing(buffer["uri"], "put the file beside it")))
        buffers.append(source.read_bytes() if isinstance(source, Path) else source)
        files.append(source if isinstance(source, Path) else None)
        if len(buffers[-1]) < buffer["byteLength"]:
            raise FormatError(f"has a buffer ({files[-1] or 'embedded'}) that is cut off: copy it again")
    others = [chunk for chunk in chunks if chunk[0] not in (JSON_CHUNK, BINARY_CHUNK)]
    asset = Asset(tree, buffers, files, path.parent, is_binary, others)
    for index in range(len(tree.get("bufferViews", []))):
        _view(asset, buffers, index)
    for mesh in tree.get("meshes", []):
        for primitive in mesh["primitives"]:
            if compressed := primitive.get("extensions", {}).get(draco.EXTENSION):
                asset.decoded.update(
                    draco.decode(bytes(_view(asset, buffers, compressed["bufferView"])), primitive)
                )
    return asset


def _view(asset: Asset, buffers: list[Any], index: int) -> memoryview:
    view = asset.item("bufferViews", index)
    asset.item("buffers", view["buffer"])
    buffer, start = memoryview(buffers[view["buffer"]]), view.get("byteOffset", 0)
    if not 0 <= start <= start + view["byteLength"] <= len(buffer):
        raise FormatError("has a buffer view that reaches beyond its buffer: export it again")
    return buffer[start : start + view["byteLength"]]


def _parse_json(text: bytes) -> Json:
    try:
        return json.loads(text.rstrip(b"\0").decode(), parse_float=_number)
    except UnicodeDecodeError:
        raise FormatError("is not UTF-8, as glTF must be: save it as UTF-8") from None


def _number(text: str) -> float:
    """glTF lets an index or a count be written as 1.0."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 1 << 53 else value


def _split_glb(data: bytes) -> list[tuple[bytes, bytes]]:
    end = int.from_bytes(data[8:12], "little")
    chunks, at = [], 12
    if data[4:8] == struct.pack("<I", 1):
        raise FormatError("is glTF 1.0: convert it to glTF 2.0")
    if not 20 <= end <= len(data):
        raise cut_off()
    while at + 8 <= end:
        length, kind = struct.unpack_from("<I4s", data, at)
        chunks.append((kind, data[at + 8 : at + 8 + length]))
        at += 8 + length
    return chunks


def _follow_uri(uri: str, folder: Path) -> Path | bytes | None:
    if uri.startswith("data:"):
        return base64.b64decode(uri.partition(",")[2])
    return find_file(unquote(uri), folder) or find_file(uri, folder)
