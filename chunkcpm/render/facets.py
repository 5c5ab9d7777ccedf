"""Any surface as triangles, and the way back from a triangle to the surface."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.errors import InputError
from chunkcpm.render.cloud import NodeCloud, one_per_cell
from chunkcpm.render.contour import Faces, contour
from chunkcpm.surfaces import Mesh, Points, Surface
from chunkcpm.surfaces.base import lengths, unit


class Facets:
    """A mesh's own triangles, or triangles of about this `spacing` for any other surface."""

    vertices: Points
    faces: Faces

    def __init__(self, surface: Surface, spacing: float) -> None:
        self.surface = surface
        if isinstance(surface, Mesh):
            self.vertices, self.faces = surface.vertices, surface.faces
        elif isinstance(surface, NodeCloud):
            self.vertices, self.faces = surface.tiles()
        else:
            self.vertices, self.faces = contour(surface, spacing)
        if len(self.faces) == 0:
            raise InputError("there is no surface to draw within its bounds: give bounds that fit it")

    def on_surface(self, face: NDArray[np.integer], barycentric: Points) -> tuple[Points, Points]:
        """The points of the surface behind these places on the triangles, and normals to shade them by."""
        corners, points, normals = self.faces[face], self._on_faces(face, barycentric), None
        if not isinstance(self.surface, Mesh):
            points, normals = self.surface.project(points)
        if normals is None:
            # Faces have no common orientation, so n nᵀ is averaged in place of n. Creases stay sharp.
            projectors, flat = (
                _vertex_projectors(self.vertices, self.faces),
                unit(self._face_normals(corners)),
            )
            normals = np.zeros_like(points)
            for corner, weight in zip(corners.T, barycentric.T, strict=True):
                normals += weight[:, None] * np.einsum("nij,nj->ni", projectors[corner], flat)
        return points, unit(normals)

    def scatter(self, spacing: float) -> tuple[Points, Points]:
        """Points spread evenly over the surface, about `spacing` apart, and their normals."""
        covered = np.cumsum(lengths(self._face_normals(self.faces)) / 2)
        # Several times too many, so that thinning them leaves no gap.
        face = np.searchsorted(covered, np.linspace(0, covered[-1], int(6 * covered[-1] / spacing**2))[1:])
        barycentric = np.random.default_rng(0).dirichlet((1, 1, 1), len(face))
        kept = one_per_cell(self._on_faces(face, barycentric), 1.15 * spacing)
        return self.on_surface(face[kept], barycentric[kept])

    def _on_faces(self, face: NDArray[np.integer], barycentric: Points) -> Points:
        a, b, c = (self.vertices[corner] for corner in self.faces[face].T)
        return a + barycentric[:, 1:2] * (b - a) + barycentric[:, 2:] * (c - a)

    def _face_normals(self, faces: Faces) -> Points:
        a, b, c = (self.vertices[corner] for corner in faces.T)
        return np.cross(b - a, c - a)


def extent(surface: Surface) -> float:
    """The longest side of the surface's box."""
    return float(np.ptp(surface.bounds, axis=0).max())


@compiled
def _vertex_projectors(vertices: Points, faces: Faces) -> NDArray[np.float64]:
    """At each vertex, the mean of n nᵀ over its faces, weighted by their areas."""
    means, areas = np.zeros((len(vertices), 3, 3)), np.zeros(len(vertices))
    for face in faces:
        normal = np.cross(vertices[face[1]] - vertices[face[0]], vertices[face[2]] - vertices[face[0]])
        area = np.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
        if area == 0:
            continue
        for vertex in face:
            before = areas[vertex]
            areas[vertex] += area
            for i in range(3):
                for j in range(3):
                    total = before * means[vertex, i, j] + normal[i] * normal[j] / area
                    means[vertex, i, j] = total / areas[vertex]
    return means
