"""Giving some faces of a PLY file new UVs."""

import re

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.ply.body import Body
from chunkcpm.io.meshes.ply.header import read_header
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.splitting import split_vertices

_VERTEX_COUNT = re.compile(rb"(?<=[\r\n])([ \t]*element[ \t]+vertex[ \t]+)\d+")


def with_face_uvs(data: bytes, moved: NDArray[np.int64], uv: NDArray[np.float32]) -> bytes:
    """Return the file with these UVs in the `texcoord` lists of the moved polygons."""
    body = Body(data, read_header(data))
    lengths = body.lists("face", "texcoord")[1]
    is_moved = np.repeat(np.isin(np.arange(len(lengths)), moved), lengths)
    return body.replaced_items("face", "texcoord", is_moved, uv.ravel())


def with_vertex_uvs(
    data: bytes,
    polygons: Polygons,
    moved: NDArray[np.int64],
    uv: NDArray[np.float32],
    names: tuple[str, str, str],
) -> bytes:
    """Return the file with these UVs at the moved polygons' vertices. `names` are of u, v and the indices."""
    body = Body(data, read_header(data))
    count = len(body.scalars("vertex", names[0]))
    is_moved = np.repeat(np.isin(np.arange(len(polygons.sizes)), moved), polygons.sizes)
    split = split_vertices(polygons.corners, is_moved, uv, count)
    data = _VERTEX_COUNT.sub(
        rb"\g<1>%d" % len(split.sources), body.with_copies("vertex", split.sources[count:]), 1
    )
    body, is_changed = Body(data, read_header(data)), np.isin(np.arange(len(split.sources)), split.changed)
    columns = {name: body.scalars("vertex", name) for name in names[:2]}
    for column, own in zip(columns.values(), split.uv.T, strict=True):
        column[split.changed] = own
    data = body.replaced("vertex", {name: (column, is_changed) for name, column in columns.items()})
    is_new = split.corners != polygons.corners
    return Body(data, read_header(data)).replaced_items("face", names[2], is_new, split.corners[is_new])
