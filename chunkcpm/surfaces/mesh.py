"""A triangle mesh: open or closed, and of any orientation or none."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.errors import InputError
from chunkcpm.surfaces.base import Points, Surface, lengths, unit
from chunkcpm.surfaces.mesh_rim import MeshRim, first_at_same_position
from chunkcpm.surfaces.triangle_tree import TriangleTree

_FACES_AT_ONCE = 1 << 18


class Mesh(Surface):
    """`vertices` has shape (n, 3); `faces` has shape (m, 3) and counts vertices from 0.

    Unused and repeated vertices, and degenerate, duplicate or flipped faces, do no harm.
    """

    def __init__(self, vertices: ArrayLike, faces: ArrayLike) -> None:
        self.vertices, self.faces = _checked(vertices, faces)
        parts = np.array_split(self.faces, len(self.faces) // _FACES_AT_ONCE + 1)
        areas = np.concatenate([lengths(self._face_normals(part)) / 2 for part in parts])
        self._area = float(areas.sum())
        if self._area == 0:
            raise InputError("every face of the mesh has zero area: give a surface, not points or lines")
        self._solid_faces = np.flatnonzero(areas).astype(np.int32)
        solid = self.faces[self._solid_faces]
        is_used = np.zeros(len(self.vertices), dtype=bool)
        is_used[solid] = True
        used = self.vertices[is_used]
        self._bounds = np.array([used.min(axis=0), used.max(axis=0)])
        self.twins = first_at_same_position(self.vertices)
        self._rim = MeshRim(self.vertices, self.faces, self.twins)
        self._tree = TriangleTree(self.vertices, solid)

    def __repr__(self) -> str:
        kind = "open" if self.is_open else "closed"
        return f"Mesh({len(self.vertices):,} vertices, {len(self.faces):,} triangles, {kind})"

    @property
    def bounds(self) -> Points:
        return self._bounds

    @property
    def area(self) -> float:
        return self._area

    @property
    def is_open(self) -> bool:
        return self._rim.edge_count > 0

    def closest_point(self, points: Points) -> Points:
        return self._tree.nearest(points)[2]

    def locate(self, points: Points) -> tuple[NDArray[np.int32], Points]:
        """The face that holds each point's closest point, and the barycentric coordinates there."""
        face, barycentric, _ = self._tree.nearest(points)
        return self._solid_faces[face], barycentric

    def project(self, points: Points) -> tuple[Points, Points]:
        face, barycentric, closest = self._tree.nearest(points)
        corners = self.faces[self._solid_faces[face]]
        normal = self._face_normals(corners)
        # Around a crease the normal turns with x − cp(x). Beyond the rim that vector is no normal.
        plays_part = barycentric > 1e-12
        on_rim = (self._rim.touches_vertex[corners] | ~plays_part).all(axis=1)
        offset = points - closest
        has_direction = lengths(offset) > 1e3 * np.spacing(np.abs(self.bounds).max())
        around_crease = ~plays_part.all(axis=1) & ~on_rim & has_direction
        return closest, unit(np.where(around_crease[:, None], offset, normal))

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        return self._rim.nearest(points)

    def arguments(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "faces": self.faces}

    def _face_normals(self, corners: NDArray[np.int32]) -> Points:
        """Each as long as twice its face's area."""
        a, b, c = (self.vertices.take(corner, axis=0) for corner in corners.T)
        return np.cross(b - a, c - a)


def _checked(vertices: ArrayLike, faces: ArrayLike) -> tuple[Points, NDArray[np.int32]]:
    positions, corners = np.array(vertices, dtype=np.float64, order="C"), np.asarray(faces)
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise InputError(f"vertices has shape {positions.shape}: give an array of shape (n, 3)")
    if corners.size == 0:
        raise InputError("the mesh has no faces: reconstruct a surface from the points first")
    if corners.ndim != 2 or corners.shape[1] != 3 or corners.dtype.kind not in "iu":
        raise InputError(f"faces is {corners.dtype} of shape {corners.shape}: give integers of shape (m, 3)")
    if corners.min() < 0 or corners.max() >= len(positions):
        wrong = corners.min() if corners.min() < 0 else corners.max()
        raise InputError(f"a face names vertex {wrong}: number the vertices from 0 to {len(positions) - 1}")
    finite = np.isfinite(positions).all(axis=1)
    if not finite.all():
        raise InputError(f"vertex {np.argmin(finite)} has no finite position: repair or remove it")
    return positions, corners.astype(np.int32, order="C")
