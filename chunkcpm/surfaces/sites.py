"""Places on a surface. Two faces of a mesh may coincide, so a point alone does not always say where it is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.mesh import Mesh

_SLIVER = 1e-8
"""A face whose height is less than this share of its length counts as a line."""


class Sites(NamedTuple):
    points: Points
    faces: NDArray[np.int32] | None = None
    """Rows of the mesh's `faces`. None on any other surface, or where they are not known."""


def on_faces(mesh: Mesh, sites: Sites) -> tuple[NDArray[np.int32], Points]:
    """Each site's face, and its barycentric coordinates there. Only sites without faces are searched for."""
    if sites.faces is None:
        return mesh.locate(sites.points)
    points, faces = (
        np.ascontiguousarray(sites.points, np.float64),
        np.ascontiguousarray(sites.faces, np.int32),
    )
    return faces, barycentric(mesh.vertices, mesh.faces, points, faces)


@compiled
def barycentric(
    vertices: Points, triangles: NDArray[np.int32], points: Points, faces: NDArray[np.int32]
) -> Points:
    """The coordinates of points that lie on their faces but for rounding, clipped to those faces."""
    weights = np.empty((len(points), 3))
    for site in range(len(points)):
        corners = triangles[faces[site]]
        # Measured along and across the longest side, which stays well conditioned on a sliver.
        first, longest = 0, 0.0
        for corner in range(3):
            length = 0.0
            for axis in range(3):
                length += (vertices[corners[(corner + 1) % 3], axis] - vertices[corners[corner], axis]) ** 2
            if length > longest:
                first, longest = corner, length
        second, third = (first + 1) % 3, (first + 2) % 3
        a, b, c = corners[first], corners[second], corners[third]
        along = foot = 0.0
        for axis in range(3):
            side = (vertices[b, axis] - vertices[a, axis]) / longest if longest > 0 else 0.0
            along += (points[site, axis] - vertices[a, axis]) * side
            foot += (vertices[c, axis] - vertices[a, axis]) * side
        across = height = 0.0
        for axis in range(3):
            side = vertices[b, axis] - vertices[a, axis]
            rise = vertices[c, axis] - vertices[a, axis] - foot * side
            across += (points[site, axis] - vertices[a, axis] - along * side) * rise
            height += rise * rise
        along = min(max(along, 0.0), 1.0)
        # The third corner's weight on the two short sides, which is the most that it can have.
        most = along / foot if along < foot else (1 - along) / (1 - foot) if along > foot else 1.0
        up = min(max(across / height, 0.0), most) if height > _SLIVER**2 * longest else most
        weights[site, third] = up
        weights[site, second] = max(along - up * foot, 0.0)
        weights[site, first] = max(1 - up - weights[site, second], 0.0)
    return weights
