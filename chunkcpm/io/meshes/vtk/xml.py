"""VTK's XML: polygonal data, .vtp, or an unstructured grid of surface cells, .vtu."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.units import declared_space
from chunkcpm.io.meshes.vtk.cells import SurfaceCells, polygonal_cells, surface_cells
from chunkcpm.io.meshes.vtk.model import VtkModel, as_field
from chunkcpm.io.meshes.vtk.writing import XML_TYPES
from chunkcpm.io.meshes.vtk.xml_arrays import XmlFile
from chunkcpm.io.parsing.guards import FormatError, require_within_limit
from chunkcpm.io.parsing.text import Text
from chunkcpm.io.tables.columns import Fields
from chunkcpm.io.tables.source import name_per_face
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.surfaces.base import Points

_POLYGONAL = ("Verts", "Lines", "Polys", "Strips")


@dataclass(kw_only=True)
class XmlModel(VtkModel):
    suffixes = (".vtp",)

    data: bytes

    def rewritten(self, filtered: Filtered) -> bytes:
        file, start = XmlFile(self.data), 0
        for piece in _pieces(file):
            arrays = _arrays(piece, "PointData") | _cell_arrays(piece)
            count = _count_cells(piece) if filtered.columns.per_face else int(piece.attrib["NumberOfPoints"])
            for name, field in filtered.fields.items():
                file.replace(arrays[name], field[start : start + count])
            start += count
        return file.to_bytes()


class GridModel(XmlModel):
    suffixes = (".vtu",)


def read_model(path: Path) -> XmlModel:
    data = Text.read(path).data
    file = XmlFile(data)
    pieces = _pieces(file)
    if not pieces:
        raise FormatError("holds no polygons or cells: in ParaView apply Extract Surface, and save that")
    vertices = [_read_points(file, piece) for piece in pieces]
    cells = _joined([_read_surface(file, piece) for piece in pieces], [len(points) for points in vertices])
    fields = [
        _read_fields(file, _arrays(piece, "PointData"), len(points), "points")
        for piece, points in zip(pieces, vertices, strict=True)
    ]
    per_face = [_read_fields(file, _cell_arrays(piece), _count_cells(piece), "cells") for piece in pieces]
    return (XmlModel if file.root.find("PolyData") is not None else GridModel)(
        path=path,
        vertices=np.concatenate(vertices),
        polygons=cells.polygons,
        cells=cells,
        fields={name: np.concatenate([own[name] for own in fields]) for name in fields[0]},
        roles={role.lower(): name for part in pieces[0].findall("PointData") for role, name in part.items()},
        per_face={name: np.concatenate([own[name] for own in per_face]) for name in per_face[0]},
        cell_scalars=next((part.get("Scalars") for part in pieces[0].findall("CellData")), None),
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


def _arrays(piece: Element, section: str) -> dict[str, Element]:
    arrays = [array for array in piece.findall(f"{section}/DataArray") if array.get("type") in XML_TYPES]
    return {array.get("Name", f"array_{number}"): array for number, array in enumerate(arrays)}


def _cell_arrays(piece: Element) -> dict[str, Element]:
    taken = _arrays(piece, "PointData")
    return {name_per_face(name, taken): array for name, array in _arrays(piece, "CellData").items()}


def _count_cells(piece: Element) -> int:
    return sum(int(piece.get(f"NumberOf{kind}", 0)) for kind in (*_POLYGONAL, "Cells"))


def _read_points(file: XmlFile, piece: Element) -> Points:
    count = int(piece.attrib["NumberOfPoints"])
    require_within_limit(count, "vertices")
    points = file.read(piece.findall("Points/DataArray")[0], keep_digits=True)
    return points.astype(np.float64).reshape(count, 3)


def _read_surface(file: XmlFile, piece: Element) -> SurfaceCells:
    types = piece.find("Cells/DataArray[@Name='types']")
    if types is None:
        return polygonal_cells([_read_cells(file, piece, kind) for kind in _POLYGONAL])
    return surface_cells(_read_cells(file, piece, "Cells"), file.read(types))


def _joined(pieces: list[SurfaceCells], point_counts: list[int]) -> SurfaceCells:
    """Count points and cells on from piece to piece. An index that is out of its piece's range stays so."""
    polygons, owners, points, cells = [], [], 0, 0
    for piece, count in zip(pieces, point_counts, strict=True):
        corners = piece.polygons.corners
        in_range = (corners >= 0) & (corners < count)
        polygons.append(Polygons.of(np.where(in_range, corners + points, -1), piece.polygons.sizes))
        owners.append(piece.owners + cells)
        points, cells = points + count, cells + piece.total
    solids = sum(piece.solids for piece in pieces)
    return SurfaceCells(Polygons.joined(polygons), np.concatenate(owners), cells, solids)


def _read_cells(file: XmlFile, piece: Element, kind: str) -> Polygons:
    count = int(piece.get(f"NumberOf{kind}", 0))
    require_within_limit(count, "faces")
    if count == 0:
        return Polygons.joined([])
    arrays = {array.get("Name"): array for array in piece.findall(f"{kind}/DataArray")}
    ends = file.read(arrays["offsets"]).astype(np.int64)
    return Polygons.of(file.read(arrays["connectivity"]), np.diff(ends, prepend=0))


def _read_fields(file: XmlFile, arrays: dict[str, Element], count: int, what: str) -> Fields:
    fields = {}
    for name, array in arrays.items():
        fields[name] = as_field(file.read(array), int(array.get("NumberOfComponents", 1)))
        if len(fields[name]) != count:
            raise FormatError(
                f"has {len(fields[name]):,} rows of {name} for {count:,} {what}: export it again"
            )
    return fields
