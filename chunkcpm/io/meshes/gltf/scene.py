"""The primitives that a glTF scene shows, and where it shows them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.gltf.asset import Asset, Json
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.parsing.guards import FormatError

TRIANGLES, _STRIP, _FAN = 4, 5, 6


class Instance(NamedTuple):
    node: int
    mesh: int
    number: int
    """Of the primitive in its mesh."""
    primitive: Json
    matrix: NDArray[np.float64]


def instances(asset: Asset) -> Iterator[Instance]:
    """Depth first through the default scene, leaving out points and lines."""
    nodes = asset.tree.get("nodes", [])
    if asset.tree.get("scenes"):
        roots = asset.item("scenes", asset.tree.get("scene", 0)).get("nodes", [])
    else:
        roots = sorted(
            set(range(len(nodes))) - {child for node in nodes for child in node.get("children", [])}
        )
    waiting, seen = [(root, np.eye(4)) for root in reversed(roots)], set()
    while waiting:
        index, above = waiting.pop()
        if index in seen:
            raise FormatError(f"reaches node {index} twice, so its nodes are not a tree: export it again")
        seen.add(index)
        node = asset.item("nodes", index)
        matrix = above @ _local_matrix(node)
        waiting += [(child, matrix) for child in reversed(node.get("children", []))]
        primitives = asset.item("meshes", node["mesh"])["primitives"] if "mesh" in node else []
        for number, primitive in enumerate(primitives):
            if is_surface(primitive):
                # A skin places its mesh by its joints, not by its node; this is the bind pose.
                yield Instance(
                    index, node["mesh"], number, primitive, np.eye(4) if "skin" in node else matrix
                )


def is_surface(primitive: Json) -> bool:
    return primitive.get("mode", TRIANGLES) >= TRIANGLES and "POSITION" in primitive["attributes"]


def triangles(asset: Asset, primitive: Json, vertex_count: int) -> NDArray[np.int64]:
    indices = asset.rows(primitive["indices"])[:, 0] if "indices" in primitive else np.arange(vertex_count)
    if len(indices) and not 0 <= indices.min() <= indices.max() < vertex_count:
        raise FormatError(
            f"has a vertex index out of range (there are {vertex_count:,} vertices): export it again"
        )
    indices = indices.astype(np.int64)
    if primitive.get("indices") in asset.decoded:  # Draco gives triangles, whatever the mode.
        return indices.reshape(-1, 3)
    if primitive.get("mode") == _STRIP:
        return Polygons.regular(indices[None]).as_strips().corners.reshape(-1, 3).astype(np.int64)
    if primitive.get("mode") == _FAN:
        return np.column_stack([np.broadcast_to(indices[:1], indices[2:].shape), indices[1:-1], indices[2:]])
    return indices[: len(indices) // 3 * 3].reshape(-1, 3)


def upward_uv(uv: NDArray[Any], transform: Json) -> NDArray[np.float32]:
    """Transformed, and with v up the image: glTF's runs down."""
    u, v = (uv * np.array(transform.get("scale", (1, 1)), float)).T
    cos, sin = np.cos(transform.get("rotation", 0)), np.sin(transform.get("rotation", 0))
    across, down = transform.get("offset", (0, 0))
    return np.column_stack([cos * u + sin * v + across, 1 - (cos * v - sin * u + down)]).astype(np.float32)


def _local_matrix(node: Json) -> NDArray[np.float64]:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    quaternion = np.array(node.get("rotation", (0, 0, 0, 1)), float)
    x, y, z, w = quaternion / np.linalg.norm(quaternion)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix = np.eye(4)
    matrix[:3, :3] = (np.eye(3) + 2 * w * cross + 2 * cross @ cross) * node.get("scale", 1)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix
