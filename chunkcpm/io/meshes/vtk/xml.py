"""VTK's XML: polygonal data, .vtp, or an unstructured grid of surface cells, .vtu."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.units import declared_space
from chunkcpm.io.meshes.vtk.cells import surface_cells
from chunkcpm.io.meshes.vtk.model import VtkModel, as_field
from chunkcpm.io.meshes.vtk.writing import XML_TYPES
from chunkcpm.io.meshes.vtk.xml_arrays import XmlFile
from chunkcpm.io.parsing.guards import FormatError, require_within_limit
from chunkcpm.io.parsing.text import Text
from chunkcpm.io.tables.columns import Fields
from chunkcpm.io.writing.filtered import Filtered


@dataclass(kw_only=True)
class XmlModel(VtkModel):
    suffixes = (".vtp",)

    data: bytes

    def rewritten(self, filtered: Filtered) -> bytes:
        file, start = XmlFile(self.data), 0
        for piece in _pieces(file):
            stop = start + int(piece.attrib["NumberOfPoints"])
            arrays = _point_arrays(piece)
            for name, field in filtered.fields.items():
                file.replace(arrays[name], field[start:stop])
            start = stop
        return file.to_bytes()


class GridModel(XmlModel):
    suffixes = (".vtu",)


def read_model(path: Path) -> XmlModel:
    data = Text.read(path).data
    file = XmlFile(data)
    pieces = _pieces(file)
    if not pieces:
        raise FormatError("holds no polygons or cells: in ParaView apply Extract Surface, and save that")
    vertices, polygons, fields, first, solids = [], [], [], 0, 0
    for piece in pieces:
        count = int(piece.attrib["NumberOfPoints"])
        require_within_limit(count, "vertices")
        points = file.read(piece.findall("Points/DataArray")[0], keep_digits=True)
        vertices.append(points.astype(np.float64).reshape(count, 3))
        parts = [_read_cells(file, piece, "Polys"), _read_cells(file, piece, "Strips").as_strips()]
        for types in piece.findall("Cells/DataArray[@Name='types']"):
            surface, others = surface_cells(_read_cells(file, piece, "Cells"), file.read(types))
            parts, solids = [surface], solids + others
        for cells in parts:
            in_range = (cells.corners >= 0) & (cells.corners < count)
            polygons.append(Polygons.of(np.where(in_range, cells.corners + first, -1), cells.sizes))
        fields.append(_read_fields(file, piece, count))
        first += count
    return (XmlModel if file.root.find("PolyData") is not None else GridModel)(
        path=path,
        vertices=np.concatenate(vertices),
        polygons=Polygons.joined(polygons),
        fields={name: np.concatenate([own[name] for own in fields]) for name in fields[0]},
        roles={role.lower(): name for part in pieces[0].findall("PointData") for role, name in part.items()},
        solids=solids,
        per_face=tuple(array.get("Name", "an array") for array in pieces[0].findall("CellData/DataArray")),
        space=_read_space(file) or declared_space(data),
        data=data,
    )


def _pieces(file: XmlFile) -> list[Element]:
    pieces = file.root.findall("PolyData/Piece") + file.root.findall("UnstructuredGrid/Piece")
    return [piece for piece in pieces if int(piece.attrib["NumberOfPoints"])]


def _read_space(file: XmlFile) -> str | None:
    """3D Slicer keeps it in a string, whose letters are stored like any other bytes."""
    array = file.root.find("*/FieldData/*[@Name='SPACE'][@type='String']")
    return None if array is None else declared_space(b"SPACE=" + file.read(array).tobytes())


def _point_arrays(piece: Element) -> dict[str, Element]:
    arrays = [array for array in piece.findall("PointData/DataArray") if array.get("type") in XML_TYPES]
    return {array.get("Name", f"array_{number}"): array for number, array in enumerate(arrays)}


def _read_cells(file: XmlFile, piece: Element, kind: str) -> Polygons:
    count = int(piece.get(f"NumberOf{kind}", 0))
    require_within_limit(count, "faces")
    if count == 0:
        return Polygons.joined([])
    arrays = {array.get("Name"): array for array in piece.findall(f"{kind}/DataArray")}
    ends = file.read(arrays["offsets"]).astype(np.int64)
    return Polygons.of(file.read(arrays["connectivity"]), np.diff(ends, prepend=0))


def _read_fields(file: XmlFile, piece: Element, count: int) -> Fields:
    fields = {}
    for name, array in _point_arrays(piece).items():
        fields[name] = as_field(file.read(array), int(array.get("NumberOfComponents", 1)))
        if len(fields[name]) != count:
            raise FormatError(
                f"has {len(fields[name]):,} rows of {name} for {count:,} points: export it again"
            )
    return fields
