"""Writing any model as OBJ."""

from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.conversion import exported_colours, exported_uv
from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.meshes.obj.mtl import new_material
from chunkcpm.io.parsing.text import format_rows
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan, holding


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    if not filtered.rasters:
        return {destination.path: lambda stream: _write_coloured(stream, model, filtered)}
    uv = exported_uv(model, destination)
    plan: Plan = {}
    images = filtered.plan_textures(destination, model.textures, plan)
    materials = [new_material(_material(number), image.name) for number, image in enumerate(images)]
    if (model.polygon_textures == NO_TEXTURE).any():
        materials.append(b"newmtl %s\nKd 0.8 0.8 0.8\n" % _material(NO_TEXTURE))
    library = destination.beside(".mtl")
    plan[library] = holding(b"\n".join(materials))
    plan[destination.path] = lambda stream: _write_textured(stream, model, uv, library.name)
    return plan


def _material(texture: int) -> bytes:
    return b"untextured" if texture == NO_TEXTURE else b"texture_%d" % texture


def _write_coloured(stream: BinaryIO, model: Model, filtered: Filtered) -> None:
    rows = np.column_stack([model.vertices, exported_colours(model, filtered)[:, :3]])
    stream.write(format_rows("v %r %r %r %.6f %.6f %.6f\n", rows))
    _write_faces(stream, model.polygons.sizes, model.polygons.corners[:, None] + 1)


def _write_textured(stream: BinaryIO, model: Model, uv: NDArray[np.float32], library: str) -> None:
    pairs, uv_indices = np.unique(uv.view(np.complex64).ravel(), return_inverse=True)
    stream.write(f"mtllib {library}\n".encode())
    stream.write(format_rows("v %r %r %r\n", model.vertices))
    stream.write(format_rows("vt %.9g %.9g\n", np.column_stack([pairs.real, pairs.imag])))
    corners = np.column_stack([model.polygons.corners, uv_indices]) + 1
    starts = np.r_[model.polygons.starts, len(corners)]
    for first, stop in _runs(model.polygon_textures):
        stream.write(b"usemtl %s\n" % _material(model.polygon_textures[first]))
        _write_faces(stream, model.polygons.sizes[first:stop], corners[starts[first] : starts[stop]])


def _write_faces(stream: BinaryIO, sizes: NDArray[np.int32], corners: NDArray[Any]) -> None:
    corner, at = " " + "/".join(["%d"] * corners.shape[1]), 0
    for first, stop in _runs(sizes):
        size, count = int(sizes[first]), stop - first
        if size >= 3:
            stream.write(
                format_rows(f"f{corner * size}\n", corners[at : at + size * count].reshape(count, -1))
            )
        at += size * count


def _runs(values: NDArray[Any]) -> list[tuple[int, int]]:
    return list(pairwise([0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]))
