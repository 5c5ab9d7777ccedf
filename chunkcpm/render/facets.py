"""Any surface as triangles, and the way back from a triangle to the surface."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.errors import InputError
from chunkcpm.render.cloud import NodeCloud
from chunkcpm.render.contour import Faces, contour
from chunkcpm.surfaces import Mesh, Points, Surface
from chunkcpm.surfaces.base import lengths, unit
from chunkcpm.surfaces.sites import Sites

_MEASURED_FACES = 100_000
_FARTHEST_FRAMED = 3.0
"""In widths of the box that holds nine tenths of the area."""
_INWARD = 0.25
"""The least mean cosine between a room's normals and the way to its middle."""


class Facets:
    """Holds a mesh's own triangles, or triangles of about this `spacing` for any other surface."""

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

    def on_surface(self, face: NDArray[np.integer], barycentric: Points) -> tuple[Sites, Points]:
        """Return the sites of the surface behind these places on the triangles, and normals to shade by."""
        if isinstance(self.surface, Mesh):
            sites, normals = self.sites(face, barycentric), None
        else:
            points, normals = self.surface.project(self._on_faces(face, barycentric))
            sites = Sites(points)
        if normals is None:
            normals = np.einsum("nc,ncx->nx", barycentric, self.corner_normals(face))
        return sites, unit(normals)

    def sites(self, face: NDArray[np.integer], barycentric: Points) -> Sites:
        """Return the sites of the surface behind these places on the triangles."""
        points = self._on_faces(face, barycentric)
        if isinstance(self.surface, Mesh):
            return Sites(points, face.astype(np.int32))
        return Sites(self.surface.closest_point(points))

    def corner_normals(self, face: NDArray[np.integer]) -> NDArray[np.float64]:
        """Return a normal for each corner of these triangles, on the side of the triangle's own."""
        # Faces have no common orientation, so n nᵀ is averaged in place of n. Creases stay sharp.
        flat = unit(self._face_normals(self.faces[face]))
        corners = self._welded[face].T
        return np.stack([np.einsum("nij,nj->ni", self._projectors[each], flat) for each in corners], axis=1)

    @cached_property
    def is_interior(self) -> bool:
        """Whether the triangles face inward, as those of a scanned room do."""
        faces = self.faces[:: len(self.faces) // _MEASURED_FACES + 1]
        normals, centres = self._face_normals(faces), self.vertices[faces].mean(axis=1)
        areas = lengths(normals)
        if not areas.any():
            return False
        outward = unit(centres - np.average(centres, axis=0, weights=areas))
        return bool(np.nansum(normals * outward) < -_INWARD * areas.sum())

    @cached_property
    def framed(self) -> NDArray[np.bool_]:
        """The vertices in use, less any specks so far off that they would shrink the rest to a dot."""
        is_used = np.zeros(len(self.vertices), dtype=bool)
        is_used[self.faces] = True
        faces = self.faces[:: len(self.faces) // _MEASURED_FACES + 1]
        areas = lengths(self._face_normals(faces))
        if not areas.any():
            return is_used
        corners = self.vertices[faces.ravel()]
        low, high = np.quantile(
            corners, (0.05, 0.95), axis=0, weights=np.repeat(areas, 3), method="inverted_cdf"
        )
        is_near = np.abs(self.vertices - (low + high) / 2) <= _FARTHEST_FRAMED * (high - low).max()
        return is_used & is_near.all(axis=1)

    @cached_property
    def _welded(self) -> Faces:
        """The faces, with one number for the vertices that a seam has split."""
        return self.surface.twins[self.faces] if isinstance(self.surface, Mesh) else self.faces

    @cached_property
    def _projectors(self) -> NDArray[np.float64]:
        return _vertex_projectors(self.vertices, self._welded)

    def _on_faces(self, face: NDArray[np.integer], barycentric: Points) -> Points:
        a, b, c = (self.vertices[corner] for corner in self.faces[face].T)
        return a + barycentric[:, 1:2] * (b - a) + barycentric[:, 2:] * (c - a)

    def _face_normals(self, faces: Faces) -> Points:
        a, b, c = (self.vertices[corner] for corner in faces.T)
        return np.cross(b - a, c - a)


def extent(surface: Surface) -> float:
    """Return the longest side of the surface's box."""
    return float(np.ptp(surface.bounds, axis=0).max())


@compiled
def _vertex_projectors(vertices: Points, faces: Faces) -> NDArray[np.float64]:
    """Return at each vertex the mean of n nᵀ over its faces, weighted by their areas."""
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
