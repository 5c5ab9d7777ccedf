"""Writing any model as glTF, with everything embedded."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.conversion import exported_colours, exported_uv
from chunkcpm.io.meshes.gltf import packing
from chunkcpm.io.meshes.gltf.asset import Json
from chunkcpm.io.meshes.gltf.colour import to_linear
from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan, written_by

_UNSIGNED_INT, _FLOAT = 5125, 5126
_VERTEX_TARGET, _INDEX_TARGET = 34962, 34963


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    suffixes = [packing.image_suffix(filtered, index, destination) for index in range(len(filtered.rasters))]
    writers = [filtered.texture_writer(index, suffix, destination) for index, suffix in enumerate(suffixes)]
    uv = exported_uv(model, destination) if writers else None

    def write(stream: BinaryIO) -> None:
        builder = _Builder(model, {n for n, raster in enumerate(filtered.rasters) if raster.is_cut_out})
        if uv is None:
            builder.add_coloured(exported_colours(model, filtered))
        else:
            for writer, suffix in zip(writers, suffixes, strict=True):
                builder.add_image(written_by(writer), packing.MEDIA_TYPES[suffix])
            builder.add_textured(uv)
        builder.tree["buffers"] = [{"byteLength": len(builder.buffer)}]
        if destination.suffix == ".glb":
            packing.write_glb(stream, builder.tree, builder.buffer)
        else:
            builder.tree["buffers"][0]["uri"] = packing.data_uri(builder.buffer)
            packing.write_json(stream, builder.tree)

    return {destination.path: write}


class _Builder:
    def __init__(self, model: Model, cut_out: set[int]) -> None:
        """`cut_out` are the textures that have transparent texels."""
        self._model, self._cut_out = model, cut_out
        vertices = model.finite_vertices()  # glTF allows no others, so triangles that had one are left out.
        corners, polygons = model.polygons.triangulate(vertices)
        is_whole = model.has_position()[model.polygons.corners[corners]].all(axis=1)
        self._corners, self._polygons = corners[is_whole], polygons[is_whole]
        # glTF has only float32 positions, so a model far from the origin keeps its place in its node.
        centre = vertices.mean(axis=0)
        is_far = np.abs(centre).max() > 100 * np.ptp(vertices, axis=0).max()
        self._positions = (vertices - centre if is_far else vertices).astype("<f4")
        self.buffer = bytearray()
        self.tree: Json = {
            "asset": {"version": "2.0", "generator": "chunkcpm"},
            "scene": 0,
            "scenes": [{"nodes": [0]}],
            "nodes": [{"mesh": 0} | ({"translation": centre.tolist()} if is_far else {})],
            "meshes": [{"primitives": []}],
            "materials": [],
            "accessors": [],
        }

    def add_image(self, content: bytes, media_type: str) -> None:
        view = packing.append_view(self.tree, self.buffer, content)
        self.tree.setdefault("images", []).append({"bufferView": view, "mimeType": media_type})
        self.tree.setdefault("textures", []).append({"source": len(self.tree["images"]) - 1})

    def add_coloured(self, colours: NDArray[Any]) -> None:
        linear = np.column_stack([to_linear(colours[:, :3]), colours[:, 3:]]).astype("<f4")
        faces = self._model.polygons.corners[self._corners]
        self._add_primitive({"POSITION": self._positions, "COLOR_0": linear}, faces, NO_TEXTURE)

    def add_textured(self, uv: NDArray[np.float32]) -> None:
        """glTF has one UV per vertex, so vertices repeat along the seams."""
        textures = self._model.polygon_textures[self._polygons]
        pairs, pair_numbers = np.unique(uv.view(np.complex64).ravel(), return_inverse=True)
        keys = self._model.polygons.corners.astype(np.int64) * len(pairs) + pair_numbers
        for texture in np.unique(textures).tolist():
            distinct, faces = np.unique(keys[self._corners[textures == texture]], return_inverse=True)
            vertices, own = self._positions[distinct // len(pairs)], pairs[distinct % len(pairs)]
            downward = np.column_stack([own.real, 1 - own.imag]).astype("<f4")
            self._add_primitive({"POSITION": vertices, "TEXCOORD_0": downward}, faces, texture)

    def _add_primitive(self, attributes: dict[str, NDArray[Any]], faces: NDArray[Any], texture: int) -> None:
        shown = {} if texture == NO_TEXTURE else {"baseColorTexture": {"index": texture}}
        self.tree["materials"].append(
            {"doubleSided": True, "pbrMetallicRoughness": {"metallicFactor": 0} | shown}
            | ({"alphaMode": "BLEND"} if texture in self._cut_out else {})
        )
        self.tree["meshes"][0]["primitives"].append(
            {
                "attributes": {name: self._add_accessor(rows) for name, rows in attributes.items()},
                "indices": self._add_accessor(faces.reshape(-1, 1).astype("<u4")),
                "material": len(self.tree["materials"]) - 1,
            }
        )

    def _add_accessor(self, rows: NDArray[Any]) -> int:
        is_indices = rows.shape[1] == 1
        view = packing.append_view(self.tree, self.buffer, rows.tobytes())
        self.tree["bufferViews"][view]["target"] = _INDEX_TARGET if is_indices else _VERTEX_TARGET
        self.tree["accessors"].append(
            {
                "bufferView": view,
                "componentType": _UNSIGNED_INT if is_indices else _FLOAT,
                "type": "SCALAR" if is_indices else f"VEC{rows.shape[1]}",
                "count": len(rows),
                "min": rows.min(axis=0).tolist(),
                "max": rows.max(axis=0).tolist(),
            }
        )
        return len(self.tree["accessors"]) - 1
