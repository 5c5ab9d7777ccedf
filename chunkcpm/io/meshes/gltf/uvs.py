"""Giving some triangles of a glTF primitive new UVs."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.gltf import draco, packing, scene
from chunkcpm.io.meshes.gltf.asset import COMPONENT_TYPES, Asset, Json
from chunkcpm.io.meshes.splitting import split_vertices

_VERTICES, _INDICES = 34962, 34963
_TYPE_CODES = {np.dtype(dtype): code for code, dtype in COMPONENT_TYPES.items()}


def move_uvs(
    asset: Asset,
    buffers: list[bytearray],
    primitive: Json,
    attribute: str,
    is_moved: NDArray[np.bool_],
    uv: NDArray[Any],
) -> None:
    """Give the marked triangles these UVs. The asset's tree, which holds the primitive, changes too."""
    attributes = primitive["attributes"]
    count = len(asset.dense(attributes["POSITION"]))
    corners = scene.triangles(asset, primitive, count).ravel()
    split = split_vertices(corners, np.repeat(is_moved, 3), uv, count)
    is_packed = primitive.get("extensions", {}).pop(draco.EXTENSION, None) is not None
    has_copies = len(split.sources) > count
    for owner in (attributes, *primitive.get("targets", [])):
        for name, index in list(owner.items()):
            if owner is attributes and name == attribute:
                rows = asset.rows(index).astype("<f4")[split.sources]
                rows[split.changed] = split.uv
                _store(asset, buffers, owner, name, rows, _VERTICES)
            elif has_copies or is_packed:
                _store(asset, buffers, owner, name, asset.dense(index)[split.sources], _VERTICES)
    if has_copies or is_packed:
        dtype = "<u2" if len(split.sources) < 65_535 else "<u4"
        _store(asset, buffers, primitive, "indices", split.corners.astype(dtype)[:, None], _INDICES)
        if "mode" in primitive:
            primitive["mode"] = scene.TRIANGLES
    if primitive.get("extensions") == {}:
        del primitive["extensions"]


def stored_uv(uv: NDArray[Any], transform: Json) -> NDArray[np.float32]:
    """Return the UVs that `scene.upward_uv` turns into these."""
    known = scene.upward_uv(np.array([[0.0, 0], [1, 0], [0, 1]]), transform).astype(np.float64)
    return ((uv - known[0]) @ np.linalg.pinv(known[1:] - known[0])).astype(np.float32)


def _store(
    asset: Asset, buffers: list[bytearray], owner: Json, name: str, rows: NDArray[Any], target: int
) -> None:
    """Store the rows of an accessor. It and its buffer view are used again unless something shares them."""
    tree, accessors = asset.tree, asset.tree["accessors"]
    old: Json = accessors[owner[name]] if name in owner else {"type": "SCALAR"}
    new = {key: value for key, value in old.items() if key not in ("sparse", "byteOffset", "bufferView")}
    new |= {"componentType": _TYPE_CODES[rows.dtype], "count": len(rows)}
    if rows.dtype.kind == "f":
        new.pop("normalized", None)
    if "min" in old or "max" in old:
        new |= {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()}
    # A vertex's values must start at a multiple of four bytes.
    padding = -rows[0].nbytes % 4 // rows.itemsize if target == _VERTICES else 0
    content = np.pad(rows, ((0, 0), (0, padding))).tobytes()
    is_own = name in owner and Counter(_accessors_in_use(tree))[owner[name]] == 1
    if is_own and [other.get("bufferView", -1) for other in accessors].count(old.get("bufferView")) == 1:
        new["bufferView"] = old["bufferView"]
        packing.replace_view(tree, buffers, new["bufferView"], content)
    else:
        new["bufferView"] = packing.append_view(tree, buffers[0], content)
    view = tree["bufferViews"][new["bufferView"]]
    view.pop("byteStride", None)
    view |= {"target": target} | ({"byteStride": len(content) // len(rows)} if padding else {})
    if not is_own:
        owner[name] = len(accessors)
        accessors.append(new)
    accessors[owner[name]] = new


def _accessors_in_use(tree: Json) -> Iterator[int]:
    for primitive in (primitive for mesh in tree["meshes"] for primitive in mesh["primitives"]):
        for owner in (primitive["attributes"], *primitive.get("targets", [])):
            yield from owner.values()
        yield primitive.get("indices", -1)
