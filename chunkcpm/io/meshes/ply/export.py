"""Writing any model as binary PLY."""

import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import RGB
from chunkcpm.io.meshes.conversion import exported_fields, exported_uv, narrowest
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.ply.header import TYPE_NAMES
from chunkcpm.io.meshes.polygons import ranges
from chunkcpm.io.meshes.records import at_every_byte
from chunkcpm.io.tables.columns import Fields, single_columns, unique_name
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_Part = tuple[str, NDArray[Any], NDArray[Any] | None]
"""A property's name, its values and, for a list, the length in each record."""


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    plan: Plan = {}
    sizes = model.polygons.sizes
    faces: list[_Part] = [("vertex_indices", model.polygons.corners, sizes)]
    comments = []
    if filtered.rasters:
        images = filtered.plan_textures(destination, model.textures, plan)
        comments = [f"comment TextureFile {image.name}" for image in images]
        faces.append(("texcoord", exported_uv(model, destination).ravel(), 2 * sizes))
        if model.polygon_textures.any():
            faces.append(("texnumber", model.polygon_textures, None))

    def write(stream: BinaryIO) -> None:
        fields = {} if filtered.rasters else exported_fields(model, filtered)
        vertex_lines, vertex_records = _pack("vertex", len(model.vertices), _vertex_parts(model, fields))
        face_lines, face_records = _pack("face", len(sizes), faces)
        lines = [
            "ply",
            "format binary_little_endian 1.0",
            *comments,
            *vertex_lines,
            *face_lines,
            "end_header",
        ]
        stream.writelines(["".join(f"{line}\n" for line in lines).encode(), vertex_records, face_records])

    return plan | {destination.path: write}


def _vertex_parts(model: Model, fields: Fields) -> list[_Part]:
    columns = dict(zip("xyz", narrowest(model.vertices).T, strict=True))
    for name, field in fields.items():
        is_colour = name in ("RGB", "RGBA") and field.shape[1:] == (len(name),)
        named = zip((*RGB, "alpha"), field.T, strict=False) if is_colour else single_columns({name: field})
        for column_name, column in named:
            columns[unique_name(re.sub(r"\s+", "_", column_name), columns)] = column
    return [(name, _storable(column), None) for name, column in columns.items()]


def _storable(column: NDArray[Any]) -> NDArray[Any]:
    return column if column.dtype.str[1:] in TYPE_NAMES else column.astype(np.float64)


def _pack(element: str, count: int, parts: list[_Part]) -> tuple[list[str], bytes]:
    """An element's header lines and its records."""
    lines = [f"element {element} {count}"]
    pieces = []
    for name, values, lengths in parts:
        kind = TYPE_NAMES[values.dtype.str[1:]]
        if lengths is not None:
            lengths = lengths.astype(np.uint8 if lengths.max() < 256 else np.int32)
            kind = f"list {TYPE_NAMES[lengths.dtype.str[1:]]} {kind}"
            pieces.append((lengths, np.ones(count, np.int32)))
        lines.append(f"property {kind} {name}")
        pieces.append((values, np.ones(count, np.int32) if lengths is None else lengths.astype(np.int32)))
    widths = np.sum([values.itemsize * counts for values, counts in pieces], axis=0, dtype=np.int64)
    records, starts = np.empty(widths.sum(), np.uint8), np.cumsum(widths) - widths
    for values, counts in pieces:
        at_every_byte(records, values.dtype.newbyteorder("<"))[ranges(starts, counts, values.itemsize)] = (
            values
        )
        starts += values.itemsize * counts
    return lines, records.tobytes()
