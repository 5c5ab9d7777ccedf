"""A mesh and its values in memory, as NumPy, trimesh, PyVista or meshio hold them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.mesh_file import read_measurements
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.vtk.cells import POLYGON, surface_cells
from chunkcpm.io.parsing.guards import parsing
from chunkcpm.io.tables.columns import Columns
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.precision import merged
from chunkcpm.options import ReadOptions

_MESH, _VALUES = "the mesh", "values"
_MESHIO_TYPES = dict.fromkeys(("triangle", "quad", "polygon"), POLYGON) | {
    "triangle6": 22,
    "quad8": 23,
    "quad9": 28,
}
"""VTK's numbers for the cells that are surface."""


class Arrays:
    """Values with a row for each vertex, read as a .npy file of them would be."""

    def __init__(self, mesh: Any, values: ArrayLike, mask: ArrayLike | None, options: ReadOptions) -> None:
        model, given = _as_model(mesh), np.asanyarray(values)
        count = len(model.vertices)
        if given.dtype.kind not in "biuf" or given.shape[:1] != (count,) or given.size == 0:
            raise InputError(
                f"values is {given.dtype} of shape {given.shape}",
                f"give real numbers, with a row for each of the {count:,} vertices",
            )
        if mask is not None and np.shape(mask) != (count,):
            raise InputError(f"mask has shape {np.shape(mask)}", "give one value per vertex, 0 for a hole")
        self._shape, rows = given.shape, given.reshape(count, -1) if given.ndim > 1 else given
        columns = Columns.of({_VALUES: np.asarray(rows)})
        if not columns.is_colour or np.ma.is_masked(rows):
            columns = Columns({_VALUES: np.ma.filled(rows if rows.dtype.kind == "f" else 1.0 * rows, np.nan)})
        chosen = None if mask is None else np.nan_to_num(np.asarray(mask)) != 0
        self._columns = columns
        self.measurements = read_measurements(model, Source(path=Path(_VALUES)), columns, chosen, options)

    def restored(self, filtered: Values) -> NDArray[Any]:
        """Return the values in their own shape, from the rows of the filtered measurements."""
        changes = self._columns.split(self.measurements.coding.decode(filtered))[_VALUES]
        return merged(self._columns.fields[_VALUES], changes).reshape(self._shape)


def _as_model(mesh: Any) -> Model:
    with parsing(_MESH):
        vertices, polygons = _geometry(mesh)
        vertices = np.array(vertices, np.float64)
        if vertices.ndim != 2 or vertices.shape[1] not in (2, 3):
            raise InputError(f"vertices has shape {vertices.shape}", "give an array of shape (n, 3)")
        vertices = np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1])))
        return Model(path=Path(_MESH), vertices=vertices, polygons=polygons)


def _geometry(mesh: Any) -> tuple[ArrayLike, Polygons]:
    """Tell the libraries' meshes apart by what they have, so that none of them need be installed."""
    if hasattr(mesh, "cast_to_unstructured_grid"):
        grid = mesh.cast_to_unstructured_grid()
        offsets = grid.cell_offsets if hasattr(grid, "cell_offsets") else grid.offset
        cells = Polygons.of(np.asarray(grid.cell_connectivity), np.diff(offsets))
        return grid.points, surface_cells(cells, np.asarray(grid.celltypes)).polygons
    if hasattr(mesh, "cells_dict"):
        blocks = [block for block in mesh.cells if block.type in _MESHIO_TYPES]
        types = np.repeat([_MESHIO_TYPES[block.type] for block in blocks], [len(b.data) for b in blocks])
        cells = Polygons.joined([Polygons.regular(block.data) for block in blocks])
        return mesh.points, surface_cells(cells, types).polygons
    if hasattr(mesh, "vertices") and hasattr(mesh, "faces"):
        mesh = mesh.vertices, mesh.faces
    if not (isinstance(mesh, tuple | list) and len(mesh) == 2):
        raise InputError(
            f"{type(mesh).__name__} is not a mesh",
            "give a Mesh, (vertices, faces), or a trimesh, PyVista or meshio object",
        )
    faces = np.asarray(mesh[1])
    if faces.ndim != 2 or faces.dtype.kind not in "iu":
        raise InputError(f"faces is {faces.dtype} of shape {faces.shape}", "give integers of shape (m, 3)")
    return mesh[0], Polygons.regular(faces)
