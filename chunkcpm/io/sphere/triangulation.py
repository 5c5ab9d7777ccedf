"""Triangles between points on the unit sphere."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError

from chunkcpm.errors import InputError
from chunkcpm.io.paint.geometry import Faces
from chunkcpm.surfaces.base import Points, lengths

_LONGEST = 2.0
"""A triangle that is so many times as long as those around it spans a gap in the points."""


def triangulate(points: Points) -> Faces:
    """Return the Delaunay triangles, less those that span a continent or the outside of a region."""
    try:
        # On a sphere, the convex hull is the Delaunay triangulation. The centre closes that of a region.
        faces = ConvexHull(np.vstack([points, np.zeros(3)])).simplices
    except QhullError:
        faces = np.empty((0, 3), np.int32)
    faces = faces[(faces < len(points)).all(axis=1)]
    if len(faces) == 0:
        raise InputError("the field's points lie along a line", "give points that cover an area")
    longest = np.max([lengths(points[faces[:, n]] - points[faces[:, n - 1]]) for n in range(3)], axis=0)
    usual = longest
    for _ in range(2):  # A point on a coast may have more triangles over the gap than beside it.
        usual = np.median(_median_around(faces, usual, len(points))[faces], axis=1)
    return np.ascontiguousarray(faces[longest < _LONGEST * usual], np.int32)


def _median_around(faces: Faces, values: NDArray[np.float64], vertices: int) -> NDArray[np.float64]:
    """Return for each vertex the median of its triangles' values."""
    values = np.repeat(values, 3)
    counts = np.bincount(faces.ravel(), minlength=vertices)
    middles = np.cumsum(counts) - counts // 2 - 1
    return values[np.lexsort((values, faces.ravel()))[middles]]
