"""Turning a glTF tree and its buffers into files."""

import base64
import json
import struct
from collections.abc import Sequence
from typing import BinaryIO

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.gltf.asset import BINARY_CHUNK, GLB_MAGIC, JSON_CHUNK, Json
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination

MEDIA_TYPES = {".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".webp": "image/webp"}


def image_suffix(filtered: Filtered, index: int, destination: Destination, allow_webp: bool = False) -> str:
    suffix = filtered.texture_suffix(index, (".png", ".jpg", ".webp") if allow_webp else (".png", ".jpg"))
    if suffix is None:
        raise destination.refuse(f"a texture of {filtered.rasters[index].pixels.dtype}", (".obj", ".ply"))
    return suffix


def append_view(tree: Json, buffer: bytearray, content: bytes) -> int:
    """Add to the first buffer, and return the new view's index."""
    buffer += _padding(buffer)
    views = tree.setdefault("bufferViews", [])
    views.append({"buffer": 0, "byteOffset": len(buffer), "byteLength": len(content)})
    buffer += content
    return len(views) - 1


def replace_view(tree: Json, buffers: list[bytearray], index: int, content: bytes) -> None:
    """Later views move by a multiple of four bytes, which keeps them aligned."""
    view = tree["bufferViews"][index]
    start = view.get("byteOffset", 0)
    end = start + view["byteLength"]
    padded = content + bytes((view["byteLength"] - len(content)) % 4)
    buffers[view["buffer"]][start:end] = padded
    for other in tree["bufferViews"]:
        if other["buffer"] == view["buffer"] and other.get("byteOffset", 0) >= end:
            other["byteOffset"] += len(padded) - view["byteLength"]
    view["byteLength"] = len(content)


def merge_buffers(tree: Json, buffers: list[bytearray]) -> list[bytearray]:
    merged, starts = bytearray(), []
    for buffer in buffers:
        merged += _padding(merged)
        starts.append(len(merged))
        merged += buffer
    for view in tree.get("bufferViews", []):
        if view["buffer"]:
            view |= {"buffer": 0, "byteOffset": view.get("byteOffset", 0) + starts[view["buffer"]]}
    tree["buffers"] = [{key: value for key, value in tree["buffers"][0].items() if key != "uri"}]
    return [merged]


def data_uri(content: bytes | bytearray, media_type: str = "application/octet-stream") -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def write_json(stream: BinaryIO, tree: Json) -> None:
    stream.write(json.dumps(tree, indent=2).encode() + b"\n")


def write_glb(
    stream: BinaryIO, tree: Json, binary: bytearray | None, others: Sequence[tuple[bytes, bytes]] = ()
) -> None:
    text = json.dumps(tree, separators=(",", ":")).encode()
    chunks: list[tuple[bytes, bytes | bytearray]] = [
        (JSON_CHUNK, text + b" " * (-len(text) % 4)),
        *([(BINARY_CHUNK, binary)] if binary else []),
        *others,
    ]
    length = 12 + sum(8 + len(body) + len(_padding(body)) for _, body in chunks)
    if length >= 1 << 32:
        raise InputError("the output is larger than the 4 GiB that GLB can hold: write it as .gltf")
    stream.write(struct.pack("<4sII", GLB_MAGIC, 2, length))
    for kind, body in chunks:
        stream.writelines([struct.pack("<I4s", len(body) + len(_padding(body)), kind), body, _padding(body)])


def _padding(content: bytes | bytearray) -> bytes:
    return bytes(-len(content) % 4)
