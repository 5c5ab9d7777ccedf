"""Triangles between points on the unit sphere."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from chunkcpm.errors import InputError
from chunkcpm.io.paint.geometry import Faces
from chunkcpm.surfaces.base import Points

_WIDEST = 2.0
"""A triangle whose empty circle is so many times as wide as those around it spans a gap in the points."""


def triangulate(points: Points) -> Faces:
    """Return the Delaunay triangles, less those that span a continent or the outside of a region."""
    try:
        # On a sphere, the convex hull is the Delaunay triangulation. The centre closes that of a region.
        hull = ConvexHull(np.vstack([points, np.zeros(3)]))
    except QhullError:
        raise InputError("the field's points lie along a line", "give points that cover an area") from None
    is_outer = (hull.simplices < len(points)).all(axis=1)
    faces, radii = hull.simplices[is_outer], np.arccos(np.minimum(-hull.equations[is_outer, 3], 1))
    # A point on a coast may have any number of triangles over the gap, so its smallest one counts.
    smallest, usual = np.full(len(points), np.pi), np.zeros(len(points))
    np.minimum.at(smallest, faces, radii[:, None])
    np.maximum.at(usual, faces, np.median(smallest[faces], axis=1)[:, None])
    return np.ascontiguousarray(faces[radii <= _WIDEST * usual[faces].max(axis=1)], np.int32)
