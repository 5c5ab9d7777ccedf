"""NumPy's .npy: shape (vertices,) or (vertices, ...), or that of one row per column."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.parsing.guards import FormatError, cut_off, require_within_limit
from chunkcpm.io.tables.source import Source, Wanted
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_NAME = "data"


@dataclass(kw_only=True)
class NpyTable(Source):
    suffixes = (".npy",)

    shape: tuple[int, ...]
    vertex_axis: int

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        def restored() -> NDArray[Any]:
            return np.moveaxis(filtered.fields[_NAME].reshape(self.shape), 0, self.vertex_axis)

        return {destination.path: lambda stream: np.save(stream, restored())}


def read_table(path: Path, wanted: Wanted) -> NpyTable:
    with path.open("rb") as stream:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
        if dtype.kind not in "biuf" or not shape or 0 in shape:
            raise FormatError(f"holds {dtype} of shape {shape}: save a plain array of real numbers")
        require_within_limit(math.prod(shape), "values")
        if math.prod(shape) * dtype.itemsize > path.stat().st_size - stream.tell():
            raise cut_off()
    vertex_axis = -1 if shape[0] != wanted.rows and shape[-1] == wanted.rows else 0
    array = np.moveaxis(np.load(path, allow_pickle=False), vertex_axis, 0)
    field = array.reshape(len(array), -1) if array.ndim > 1 else array
    fields = {_NAME: field.astype(np.float32) if dtype.kind == "b" else field}
    return NpyTable(path=path, fields=fields, preferred=(_NAME,), shape=array.shape, vertex_axis=vertex_axis)


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    def joined() -> NDArray[Any]:
        fields = list(filtered.fields.values())
        return fields[0] if len(fields) == 1 else np.column_stack(fields)

    return {destination.path: lambda stream: np.save(stream, joined())}
