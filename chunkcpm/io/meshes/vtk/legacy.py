"""Legacy .vtk files: polygonal data, or an unstructured grid of surface cells."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes import records
from chunkcpm.io.meshes.polygons import Polygons, ranges
from chunkcpm.io.meshes.units import declared_space
from chunkcpm.io.meshes.vtk.cells import SurfaceCells, polygonal_cells, surface_cells
from chunkcpm.io.meshes.vtk.model import VtkModel, as_field
from chunkcpm.io.meshes.vtk.writing import LEGACY_TYPES, XML_TYPES
from chunkcpm.io.parsing.guards import FormatError, cut_off, require_within_limit
from chunkcpm.io.parsing.references import decode_name
from chunkcpm.io.parsing.text import Offsets, Text, bad_line, read_numbers
from chunkcpm.io.tables.source import name_per_face
from chunkcpm.io.writing.filtered import Filtered

_TYPES = LEGACY_TYPES | {
    "signed_char": "i1",
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
    **{f"vtktype{name.lower()}": code for name, code in XML_TYPES.items()},
}
_HEADER = re.compile(
    rb"\s*# *vtk[^\r\n]*(?:\r\n?|\n)[^\r\n]*\s+(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE
)
_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r\n?|\n|$)")
_ANY_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)")
_BLANK_LINE = re.compile(rb"(?:^|\n)[ \t\r]*\n|\Z")
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_POLYGONAL = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
_ROLES = {
    "SCALARS": "scalars",
    "COLOR_SCALARS": "scalars",
    "NORMALS": "normals",
    "TEXTURE_COORDINATES": "tcoords",
}


class _Array(NamedTuple):
    values: NDArray[Any]
    places: Offsets | range
    """Where each value starts in the file."""
    is_fraction: bool = False
    """Text gives colours as 0..1, though they are bytes."""


@dataclass(kw_only=True)
class LegacyModel(VtkModel):
    suffixes = (".vtk",)

    text: Text
    is_binary: bool
    arrays: dict[str, _Array]

    def rewritten(self, filtered: Filtered) -> bytes:
        replacements = []
        for name, field in filtered.fields.items():
            changed = ~np.isnan(filtered.changes[name].ravel())
            places, values = self.arrays[name].places, field.ravel()[changed]
            starts = (
                np.arange(places.start, places.stop, places.step) if isinstance(places, range) else places
            )
            # VTK multiplies by 255 and may then round down.
            fractions = np.minimum(np.round((values + 0.01) / 255, 6), 1)
            replacements.append((starts[changed], fractions if self.arrays[name].is_fraction else values))
        if self.is_binary or not replacements:
            return self.text.stored(records.replace_binary(self.text.data, replacements, ">"))
        return self.text.stored(records.replace_text(self.text.data, replacements))


def read_model(path: Path) -> LegacyModel:
    text = Text.read(path)
    header = _HEADER.match(text.data)
    if header is None:
        raise FormatError("does not start as a legacy VTK file does: export it again")
    if header[2].upper() not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
        raise FormatError(
            f"holds {header[2].decode()}, not a surface: in ParaView apply Extract Surface, and save that"
        )
    parser = _Parser(text.data, header.end(), header[1].upper() == b"BINARY")
    while words := parser.line():
        parser.section(words[0].upper(), words[1:])
    if any(len(array.values) != len(parser.points) for array in parser.arrays.values()):
        raise FormatError("has point data that does not match its points: export it again")
    cells = parser.grid or polygonal_cells([parser.cells[kind] for kind in _POLYGONAL])
    if any(len(array.values) != cells.total for array in parser.cell_arrays.values()):
        raise FormatError("has cell data that does not match its cells: export it again")
    per_face = {name_per_face(name, parser.arrays): array for name, array in parser.cell_arrays.items()}
    return LegacyModel(
        path=path,
        vertices=parser.points,
        polygons=cells.polygons,
        cells=cells,
        fields={name: array.values for name, array in parser.arrays.items()},
        roles=parser.roles,
        per_face={name: array.values for name, array in per_face.items()},
        cell_scalars=parser.cell_roles.get("scalars"),
        space=declared_space(text.data),
        text=text,
        is_binary=parser.is_binary,
        arrays=parser.arrays | per_face,
    )


class _Parser:
    def __init__(self, data: bytes, at: int, is_binary: bool) -> None:
        self.is_binary = is_binary
        self.points = np.empty((0, 3))
        self.cells = dict.fromkeys((*_POLYGONAL, "CELLS"), Polygons.joined([]))
        self.grid: SurfaceCells | None = None
        self.arrays: dict[str, _Array] = {}
        self.cell_arrays: dict[str, _Array] = {}
        self.roles: dict[str, str] = {}
        self.cell_roles: dict[str, str] = {}
        self._data, self._at = data, at
        self._rows, self._is_point_data = 0, False
        self._components = 3
        """Of the latest array."""

    def line(self) -> list[str]:
        while (line := self._read_line()).strip().upper() == b"METADATA":
            self._skip_metadata()
        return decode_name(line).split()

    def section(self, keyword: str, words: list[str]) -> None:
        match keyword:
            case "POINTS":
                require_within_limit(int(words[0]), "vertices")
                numbers, _ = self._numbers(3 * int(words[0]), words[1])
                self.points, self._components = numbers.astype(np.float64).reshape(-1, 3), 3
            case "POLYGONS" | "TRIANGLE_STRIPS" | "CELLS" | "VERTICES" | "LINES":
                self.cells[keyword] = self._read_cells(int(words[0]), int(words[1]))
            case "CELL_TYPES":
                self.grid = surface_cells(self.cells["CELLS"], self._numbers(int(words[0]), "int")[0])
            case "POINT_DATA" | "CELL_DATA":
                self._rows, self._is_point_data = int(words[0]), keyword == "POINT_DATA"
            case "FIELD":
                for _ in range(int(words[1])):
                    if (array := self.line()) != ["NULL_ARRAY"]:
                        self._read_array(array[0], array[3], int(array[1]), int(array[2]))
            case "LOOKUP_TABLE":
                self._numbers(4 * int(words[1]), "unsigned_char")
            case _:
                self._read_attribute(keyword, words)

    def _read_attribute(self, keyword: str, words: list[str]) -> None:
        if keyword == "SCALARS":
            if self._next_is(b"LOOKUP_TABLE"):
                self.line()
            kind, components = words[1], int(words[2]) if len(words) > 2 else 1
        elif keyword == "COLOR_SCALARS":
            kind, components = "unsigned_char", int(words[1])
        elif keyword == "TEXTURE_COORDINATES":
            kind, components = words[2], int(words[1])
        elif keyword in _COMPONENTS:
            kind, components = words[1], _COMPONENTS[keyword]
        else:
            raise bad_line(self._data, self._at - 2, "has an unknown section")
        self._read_array(
            words[0], kind, components, self._rows, keyword == "COLOR_SCALARS" and not self.is_binary
        )
        if keyword in _ROLES:
            roles = self.roles if self._is_point_data else self.cell_roles
            roles.setdefault(_ROLES[keyword], unquote(words[0]))

    def _read_array(
        self, name: str, kind: str, components: int, rows: int, is_fraction: bool = False
    ) -> None:
        self._components = components
        if kind.lower() in ("string", "utf8_string"):
            return self._skip_strings(components * rows)
        numbers, places = self._numbers(components * rows, kind)
        if self._is_point_data or rows == self._rows > 0:  # Any other array is of the file as a whole.
            arrays = self.arrays if self._is_point_data else self.cell_arrays
            values = records.typed(numbers * 255 if is_fraction else numbers, np.dtype(_TYPES[kind.lower()]))
            arrays[unquote(name)] = _Array(as_field(values, components), places, is_fraction)

    def _read_cells(self, count: int, size: int) -> Polygons:
        require_within_limit(count, "faces")
        if self._next_is(b"OFFSETS"):
            offsets, _ = self._numbers(count, self.line()[1])
            return Polygons.of(self._numbers(size, self.line()[1])[0], np.diff(offsets.astype(np.int64)))
        numbers = self._numbers(size, "int")[0].astype(np.float64)
        starts = records.walk_records(numbers, 0, count, [(1, 1)], False)[0][:, 0]
        sizes = numbers[starts].astype(np.int64)
        return Polygons.of(numbers[ranges(starts + 1, sizes)], sizes)

    def _skip_metadata(self) -> None:
        """It ends at a blank line; but a component without a name is a blank line too."""
        if self._next_is(b"COMPONENT_NAMES"):
            self._read_line()
            for _ in range(self._components):
                if found := _ANY_LINE.match(self._data, self._at):
                    self._at = found.end()
        if self._next_is(b"INFORMATION"):
            self._read_line()
            self._at = next(_BLANK_LINE.finditer(self._data, self._at - 1)).end()

    def _read_line(self) -> bytes:
        found = _LINE.match(self._data, self._at)
        assert found
        self._at = found.end()
        return found[1]

    def _next_is(self, keyword: bytes) -> bool:
        return self._data[self._at : self._at + 80].lstrip().upper().startswith(keyword)

    def _numbers(self, count: int, kind: str) -> tuple[NDArray[Any], Offsets | range]:
        require_within_limit(count, "values")
        if kind.lower() not in _TYPES:
            raise FormatError(f"has an array of type {kind[:40]}, which cannot be read: remove that array")
        if not self.is_binary:
            values, starts, self._at = read_numbers(self._data, self._at, count)
            return values, starts
        dtype, start = np.dtype(">" + _TYPES[kind.lower()]), self._at
        self._at += count * dtype.itemsize
        if self._at > len(self._data):
            raise cut_off()
        return np.frombuffer(self._data, dtype, count, start), range(start, self._at, dtype.itemsize)

    def _skip_strings(self, count: int) -> None:
        for _ in range(count):
            if self.is_binary:  # The top two bits say how many bytes give the length.
                width = 8 >> (self._data[self._at] >> 6)
                length = int.from_bytes(self._data[self._at : self._at + width]) % (1 << 8 * width - 2)
                self._at += width + length
            else:
                self._at = self._data.index(b"\n", self._at) + 1
