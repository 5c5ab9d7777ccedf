"""The cells of an unstructured grid that are pieces of surface, as polygons."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.parsing.guards import FormatError

TRIANGLE, POLYGON, QUAD = 5, 7, 9
_STRIP = 6
_POINTS_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
_PIECES: dict[int, list[tuple[int, ...]]] = {
    8: [(0, 1, 3, 2)],  # A pixel.
    22: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],  # A quadratic triangle.
    23: [(0, 4, 7), (4, 1, 5), (5, 2, 6), (7, 6, 3), (4, 5, 6), (4, 6, 7)],  # A quadratic quad.
    28: [(0, 4, 8, 7), (4, 1, 5, 8), (8, 5, 2, 6), (7, 8, 6, 3)],  # A biquadratic quad.
    30: [(0, 4, 5, 3), (4, 1, 2, 5)],  # A quad that is quadratic along one side.
    34: [(0, 3, 6, 5), (3, 1, 4, 6), (6, 4, 2, 5)],  # A biquadratic triangle.
}


def surface_cells(cells: Polygons, types: NDArray[Any]) -> tuple[Polygons, int]:
    """The polygons, and how many cells are solids or of a higher order."""
    if len(types) != len(cells.sizes):
        raise FormatError("has cell types that do not match its cells: export it again")
    flat, strips = (
        Polygons(cells.corners[np.repeat(chosen, cells.sizes)], cells.sizes[chosen])
        for chosen in (np.isin(types, (TRIANGLE, POLYGON, QUAD)), types == _STRIP)
    )
    parts = [flat, strips.as_strips()]
    for kind, pieces in _PIECES.items():
        if (cells.sizes[types == kind] != np.max(pieces) + 1).any():
            raise FormatError(f"has a cell of type {kind} with the wrong number of points: export it again")
        places = cells.starts[types == kind, None, None] + np.array(pieces)
        parts.append(Polygons.regular(cells.corners[places].reshape(-1, len(pieces[0]))))
    known = (TRIANGLE, POLYGON, QUAD, _STRIP, *_PIECES, *_POINTS_AND_LINES)
    return Polygons.joined(parts), int(np.count_nonzero(~np.isin(types, known)))
