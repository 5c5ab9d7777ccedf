"""FreeSurfer's surfaces, its per-vertex data (lh.thickness and the like, .mgh, .mgz) and its labels."""

import gzip
import math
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
    import_extra,
    parsing,
    quietly,
    require_file,
    require_plausible,
    require_within_limit,
)
from chunkcpm.io.parsing.text import Text, read_numbers
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_CURV_HEADER = struct.Struct(">3siii")
_CURV_MAGIC = b"\xff\xff\xff"
_MGH_SUFFIXES = (".mgh", ".mgz")
_NAME = "data"


@dataclass(kw_only=True)
class CurvTable(Source):
    face_count: int

    def rewrites(self, suffix: str) -> bool:
        """These files have no suffix of their own, so any that is not another format's will do."""
        return suffix not in KNOWN_SUFFIXES

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        return {destination.path: lambda stream: _write_curv(stream, filtered.fields[_NAME], self.face_count)}


@dataclass(kw_only=True)
class MghTable(Source):
    suffixes = _MGH_SUFFIXES

    image: Any

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        def write(stream: BinaryIO) -> None:
            values = filtered.fields[_NAME].reshape(self.image.shape, order="F")
            _write_mgh(stream, values, self.image.affine, self.image.header, destination.suffix)

        return {destination.path: write}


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
    origin = None if is_in_scanner else re.search(rb"cras\s*=\s*(\S+)\s+(\S+)\s+(\S+)", data[end:])
    return Model(
        path=path,
        vertices=np.frombuffer(data, ">f4", 3 * vertex_count, start + 8).astype(np.float64).reshape(-1, 3),
        polygons=Polygons.regular(np.frombuffer(data, ">i4", 3 * face_count, faces_start).reshape(-1, 3)),
        scanner_offset=(float(origin[1]), float(origin[2]), float(origin[3])) if origin else (0.0, 0.0, 0.0),
    )


def read_table(path: Path, rows: int) -> Source:
    if path.suffix.lower() in _MGH_SUFFIXES:
        with quietly("nibabel.global"):
            image = import_extra("nibabel", "neuro").MGHImage.from_filename(str(path), mmap=False)
        shape = tuple(map(int, image.shape))
        require_plausible(math.prod(shape), "values", path.stat().st_size)
        values = np.asarray(image.dataobj, np.float32).reshape(math.prod(shape[:3]), -1, order="F")
        fields = {_NAME: values[:, 0] if values.shape[1] == 1 else values}
        return MghTable(path=path, fields=fields, preferred=(_NAME,), image=image)
    data = path.read_bytes()
    _, count, face_count, _ = _CURV_HEADER.unpack_from(data)
    require_within_limit(count, "vertices")
    if _CURV_HEADER.size + 4 * count > len(data):
        raise cut_off()
    values = np.frombuffer(data, ">f4", count, _CURV_HEADER.size).astype(np.float32)
    return CurvTable(path=path, fields={_NAME: values}, preferred=(_NAME,), face_count=face_count)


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
    is_mgh = destination.suffix in _MGH_SUFFIXES
    if is_mgh:
        import_extra("nibabel", "neuro")
    elif sum(field[0].size for field in filtered.columns.fields.values()) > 1:
        raise destination.refuse("more than one column", (*_MGH_SUFFIXES, ".gii"))

    def write(stream: BinaryIO) -> None:
        values = np.column_stack(list(filtered.fields.values())).astype(np.float32)
        if is_mgh:
            frames = values[:, None, None, :] if values.shape[1] > 1 else values[:, :, None]
            _write_mgh(stream, frames, np.eye(4), None, destination.suffix)
        else:
            _write_curv(stream, values, len(model.polygons.sizes))

    return {destination.path: write}


def _write_curv(stream: BinaryIO, values: NDArray[Any], face_count: int) -> None:
    stream.write(_CURV_HEADER.pack(_CURV_MAGIC, len(values), face_count, 1) + values.astype(">f4").tobytes())


def _write_mgh(stream: BinaryIO, values: NDArray[Any], affine: Any, header: Any, suffix: str) -> None:
    image = import_extra("nibabel", "neuro").MGHImage(values, affine, header)
    image.set_data_dtype(np.float32)
    stream.write(gzip.compress(image.to_bytes(), mtime=0) if suffix == ".mgz" else image.to_bytes())
