"""STL, which has a shape and no picture."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.units import declared_space
from chunkcpm.io.paint.geometry import weld
from chunkcpm.io.parsing.guards import FormatError, cut_off, require_within_limit
from chunkcpm.io.parsing.text import Text, read_numbers
from chunkcpm.surfaces.base import Points

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER_BYTES = 84
_VERTEX = re.compile(rb"[\r\n][ \t]*vertex([^\r\n]*)", re.IGNORECASE)


@dataclass(kw_only=True)
class StlModel(Model):
    """Its vertices are the distinct positions, in order of first appearance."""

    def fit_rows(self, rows: int) -> None:
        """Data may instead have a row for every corner of every triangle."""
        if rows == len(self.polygons.corners):
            self.vertices = self.vertices[self.polygons.corners]
            self.polygons = Polygons(np.arange(rows, dtype=np.int32), self.polygons.sizes)


def read_model(path: Path) -> StlModel:
    corners = _read_corners(path)
    if len(corners) == 0:
        raise FormatError("has no triangles: export it again")
    places = weld(corners)
    vertices = np.empty((places.max() + 1, 3))
    vertices[places] = corners
    with path.open("rb") as stream:
        space = declared_space(stream.read(256))
    return StlModel(
        path=path, vertices=vertices, polygons=Polygons.regular(places.reshape(-1, 3)), space=space
    )


def _read_corners(path: Path) -> Points:
    data = path.read_bytes()
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    # Binary files too may start with "solid", so the size decides.
    if 0 <= len(data) - _HEADER_BYTES - count * _RECORD.itemsize < _RECORD.itemsize:
        return np.frombuffer(data, _RECORD, count, _HEADER_BYTES)["corners"].reshape(-1, 3).astype(np.float64)
    text = Text.read(path).data
    if text.lstrip()[:5].lower() != b"solid":
        require_within_limit(count, "faces")
        raise cut_off()
    if b"endsolid" not in text[-1000:].lower():
        raise cut_off()
    lines = _VERTEX.findall(text)
    numbers = read_numbers(b"\n".join(lines)).values
    if len(numbers) != 3 * len(lines) or len(lines) % 3:
        raise FormatError("has a facet without three vertices of three numbers: export it again")
    return numbers.reshape(-1, 3)
