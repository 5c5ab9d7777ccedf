"""FreeSurfer's surfaces, its per-vertex data (lh.thickness and the like) and its labels."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.opening.formats import KNOWN_SUFFIXES
from chunkcpm.io.parsing.guards import (
    FormatError,
    cut_off,
    parsing,
    require_file,
    require_within_limit,
)
from chunkcpm.io.parsing.text import Text, read_numbers
from chunkcpm.io.tables.source import Source, Wanted, hemisphere_in_name
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_CURV_HEADER = struct.Struct(">3siii")
_CURV_MAGIC = b"\xff\xff\xff"
_CONFORMED_AXES = np.array([[-1, 0, 0], [0, 0, -1], [0, 1, 0]])
"""Left, inferior and anterior: surface coordinates take every volume to lie so."""
_NAME = "data"


@dataclass(kw_only=True)
class CurvTable(Source):
    face_count: int

    def rewrites(self, suffix: str) -> bool:
        """These files have no suffix of their own, so any that is not another format's will do."""
        return suffix not in KNOWN_SUFFIXES

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        return {destination.path: lambda stream: _write_curv(stream, filtered.fields[_NAME], self.face_count)}


def read_model(path: Path) -> Model:
    data = path.read_bytes()
    start = data.index(b"\n", data.index(b"\n") + 1) + 1  # Two lines of comment follow the magic number.
    vertex_count, face_count = struct.unpack_from(">ii", data, start)
    require_within_limit(vertex_count, "vertices")
    require_within_limit(face_count, "faces")
    faces_start = start + 8 + 12 * vertex_count
    end = faces_start + 12 * face_count
    if end > len(data):
        raise cut_off()
    # The tags at the end say whether the coordinates are the scanner's and, if not, their origin there.
    is_in_scanner = data[end : end + 8] == struct.pack(">ii", 2, 1)
    return Model(
        path=path,
        vertices=np.frombuffer(data, ">f4", 3 * vertex_count, start + 8).astype(np.float64).reshape(-1, 3),
        polygons=Polygons.regular(np.frombuffer(data, ">i4", 3 * face_count, faces_start).reshape(-1, 3)),
        space="ras" if is_in_scanner else None,
        to_scanner=_read_geometry(data[end:]),
    )


def read_table(path: Path, wanted: Wanted) -> Source:
    data = path.read_bytes()
    _, count, face_count, _ = _CURV_HEADER.unpack_from(data)
    require_within_limit(count, "vertices")
    if _CURV_HEADER.size + 4 * count > len(data):
        raise cut_off()
    values = np.frombuffer(data, ">f4", count, _CURV_HEADER.size).astype(np.float32)
    return CurvTable(
        path=path,
        fields={_NAME: values},
        preferred=(_NAME,),
        face_count=face_count,
        hemisphere=hemisphere_in_name(path),
    )


def read_label(path: Path, vertex_count: int) -> NDArray[np.bool_]:
    """Which vertices a label such as lh.cortex.label lists."""
    require_file(path)
    with parsing(path):
        data = Text.read(path).data
        comment = re.match(rb"\s*(#[^\r\n]*)?", data)
        numbers = read_numbers(data, comment.end() if comment else 0).values
        if len(numbers) != 1 + 5 * numbers[0]:
            raise cut_off()
        listed = numbers[1::5]
        if not ((listed >= 0) & (listed < vertex_count)).all():
            raise FormatError(
                f"lists a vertex beyond the surface's {vertex_count:,}: give that surface's label"
            )
        return np.isin(np.arange(vertex_count), listed)


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    if sum(field[0].size for field in filtered.columns.fields.values()) > 1:
        raise destination.refuse("more than one column", (".mgh", ".mgz", ".gii"))
    faces = len(model.polygons.sizes)
    return {destination.path: lambda stream: _write_curv(stream, next(iter(filtered.fields.values())), faces)}


def surface_to_scanner(centre: list[float], directions: list[float] | None) -> NDArray[np.float64]:
    """From the centre of the volume that a surface was made in, and the directions of its three axes."""
    matrix = np.eye(4)
    matrix[:3, 3] = centre
    axes = np.reshape(directions or np.eye(3), (3, 3)).T
    # Programs that do not know the directions write zeros, or the identity.
    if not np.allclose(axes, np.eye(3)) and np.allclose(axes.T @ axes, np.eye(3), atol=1e-2):
        matrix[:3, :3] = axes @ _CONFORMED_AXES
    return matrix


def _read_geometry(tags: bytes) -> NDArray[np.float64] | None:
    found = {
        name: numbers for name, *numbers in re.findall(rb"([cxyz])ras\s*=\s*(\S+)\s+(\S+)\s+(\S+)", tags)
    }
    if b"c" not in found or re.search(rb"valid\s*=\s*0", tags):
        return None
    directions = [float(number) for axis in (b"x", b"y", b"z") for number in found.get(axis, (0, 0, 0))]
    return surface_to_scanner([float(number) for number in found[b"c"]], directions)


def _write_curv(stream: BinaryIO, values: NDArray[Any], face_count: int) -> None:
    stream.write(_CURV_HEADER.pack(_CURV_MAGIC, len(values), face_count, 1) + values.astype(">f4").tobytes())
