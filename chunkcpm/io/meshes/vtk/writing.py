"""New VTK files from plain arrays."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.vtk.cells import POLYGON, QUAD, TRIANGLE
from chunkcpm.io.writing.outputs import Destination

Arrays = Mapping[str, NDArray[Any]]

XML_TYPES = {
    f"{name}{8 * size}": f"{kind}{size}"
    for name, kind in (("Int", "i"), ("UInt", "u"))
    for size in (1, 2, 4, 8)
}
XML_TYPES |= {"Float32": "f4", "Float64": "f8"}
LEGACY_TYPES = {
    "char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "vtktypeint64": "i8",
    "vtktypeuint64": "u8",
    "float": "f4",
    "double": "f8",
}


def write_vtp(
    path: str | Path, vertices: ArrayLike, faces: ArrayLike, point_data: Mapping[str, ArrayLike]
) -> None:
    """Write a mesh for ParaView. Each array has shape (n,) or (n, k); uint8 with k = 3 shows as colour."""
    points, corners = np.asarray(vertices), np.asarray(faces)
    arrays = {name: np.asarray(values) for name, values in point_data.items()}
    for name, values in arrays.items():
        if values.ndim not in (1, 2) or len(values) != len(points):
            raise InputError(
                f"{name} has shape {values.shape}: give a row for each of {len(points):,} vertices"
            )
    sizes = np.full(len(corners), corners.shape[1])
    Destination(Path(path)).write(
        {Path(path): lambda s: write_xml(s, points, corners.ravel(), sizes, arrays)}
    )


def write_xml(
    stream: BinaryIO,
    vertices: NDArray[Any],
    corners: NDArray[Any],
    sizes: NDArray[Any],
    arrays: Arrays,
    as_grid: bool = False,
) -> None:
    def write_arrays(tag: str, attributes: str, members: Arrays) -> None:
        stream.write(f"<{tag}{attributes}>\n".encode())
        for name, values in members.items():
            kind, raw = _encoded(values, XML_TYPES, "<")
            width = f' NumberOfComponents="{values[0].size}"' if values.ndim > 1 else ""
            stream.write(f'<DataArray type="{kind}" Name={quoteattr(name)}{width} format="binary">'.encode())
            stream.write(base64.b64encode(len(raw).to_bytes(8, "little") + raw) + b"</DataArray>\n")
        stream.write(f"</{tag}>\n".encode())

    kind, cell_tag = (b"UnstructuredGrid", "Cells") if as_grid else (b"PolyData", "Polys")
    stream.write(
        b'<?xml version="1.0"?>\n'
        b'<VTKFile type="%s" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        b'<%s>\n<Piece NumberOfPoints="%d" NumberOf%s="%d">\n'
        % (kind, kind, len(vertices), cell_tag.encode(), len(sizes))
    )
    shown = next((name for name, values in arrays.items() if values[0].size <= 4), None)
    write_arrays("PointData", f" Scalars={quoteattr(shown)}" if shown else "", arrays)
    write_arrays("Points", "", {"Points": vertices})
    cells: dict[str, NDArray[Any]] = {
        "connectivity": corners.astype(np.int64),
        "offsets": np.cumsum(sizes, dtype=np.int64),
    }
    if as_grid:
        cells["types"] = np.select([sizes == 3, sizes == 4], [TRIANGLE, QUAD], POLYGON).astype(np.uint8)
    write_arrays(cell_tag, "", cells)
    stream.write(b"</Piece>\n</%s>\n</VTKFile>\n" % kind)


def write_legacy(
    stream: BinaryIO, vertices: NDArray[Any], corners: NDArray[Any], sizes: NDArray[Any], arrays: Arrays
) -> None:
    def write_array(line: str, values: NDArray[Any]) -> None:
        kind, raw = _encoded(values, LEGACY_TYPES, ">")
        stream.writelines([f"{line} {kind}\n".encode(), raw, b"\n"])

    stream.write(b"# vtk DataFile Version 4.2\nchunkcpm\nBINARY\nDATASET POLYDATA\n")
    write_array(f"POINTS {len(vertices)}", vertices)
    cells = np.insert(corners, np.cumsum(sizes) - sizes, sizes).astype(">i4")
    stream.writelines([b"POLYGONS %d %d\n" % (len(sizes), len(cells)), cells.tobytes(), b"\n"])
    stream.write(b"POINT_DATA %d\nFIELD FieldData %d\n" % (len(vertices), len(arrays)))
    for name, values in arrays.items():
        write_array(f"{quote(name)} {values[0].size} {len(values)}", values)


def _encoded(values: NDArray[Any], types: dict[str, str], byte_order: str) -> tuple[str, bytes]:
    code = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
    return next(name for name in types if types[name] == code), values.astype(byte_order + code).tobytes()
