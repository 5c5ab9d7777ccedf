"""The cells of a VTK file that are pieces of surface, as polygons."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.parsing.guards import FormatError

TRIANGLE, POLYGON, QUAD = 5, 7, 9
_STRIP = 6
_POLYGONAL_TYPES = (2, 4, POLYGON, _STRIP)
"""Polygonal data counts its vertices first, then its lines, its polygons and its strips."""
_POINTS_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
_PIECES: dict[int, list[tuple[int, ...]]] = {
    8: [(0, 1, 3, 2)],  # A pixel.
    22: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],  # A quadratic triangle.
    23: [(0, 4, 7), (4, 1, 5), (5, 2, 6), (7, 6, 3), (4, 5, 6), (4, 6, 7)],  # A quadratic quad.
    28: [(0, 4, 8, 7), (4, 1, 5, 8), (8, 5, 2, 6), (7, 8, 6, 3)],  # A biquadratic quad.
    30: [(0, 4, 5, 3), (4, 1, 2, 5)],  # A quad that is quadratic along one side.
    34: [(0, 3, 6, 5), (3, 1, 4, 6), (6, 4, 2, 5)],  # A biquadratic triangle.
}


class SurfaceCells(NamedTuple):
    """A file's cells, of which each may make one polygon, several, or none."""

    polygons: Polygons
    owners: NDArray[np.int64]
    """The cell of each polygon."""
    total: int
    solids: int
    """How many cells are solids, or of a higher order."""


def polygonal_cells(kinds: list[Polygons]) -> SurfaceCells:
    """Take the vertices, lines, polygons and strips of polygonal data, in that order."""
    types = np.repeat(_POLYGONAL_TYPES, [len(cells.sizes) for cells in kinds])
    return surface_cells(Polygons.joined(kinds), types)


def surface_cells(cells: Polygons, types: NDArray[Any]) -> SurfaceCells:
    """Take the cells of an unstructured grid, with VTK's number for the type of each."""
    if len(types) != len(cells.sizes):
        raise FormatError("has cell types that do not match its cells: export it again")
    is_flat, is_strip = np.isin(types, (TRIANGLE, POLYGON, QUAD)), types == _STRIP
    flat, strips = (
        Polygons(cells.corners[np.repeat(chosen, cells.sizes)], cells.sizes[chosen])
        for chosen in (is_flat, is_strip)
    )
    if (strips.corners < 0).any():
        raise FormatError("has a strip with a vertex index out of range: export it again")
    parts = [flat, strips.as_strips()]
    owners = [np.flatnonzero(is_flat), np.repeat(np.flatnonzero(is_strip), np.maximum(strips.sizes - 2, 0))]
    for kind, pieces in _PIECES.items():
        if (cells.sizes[types == kind] != np.max(pieces) + 1).any():
            raise FormatError(f"has a cell of type {kind} with the wrong number of points: export it again")
        places = cells.starts[types == kind, None, None] + np.array(pieces)
        parts.append(Polygons.regular(cells.corners[places].reshape(-1, len(pieces[0]))))
        owners.append(np.repeat(np.flatnonzero(types == kind), len(pieces)))
    known = (TRIANGLE, POLYGON, QUAD, _STRIP, *_PIECES, *_POINTS_AND_LINES)
    solids = int(np.count_nonzero(~np.isin(types, known)))
    return SurfaceCells(Polygons.joined(parts), np.concatenate(owners), len(types), solids)
