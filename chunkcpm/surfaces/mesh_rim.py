"""The rim of a triangle mesh: the edges that belong to one triangle only."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.surfaces.base import Points, dot, lengths, unit
from chunkcpm.surfaces.triangle_tree import TriangleTree


class Edges:
    """Sides of triangles, by their two ends and the triangle's third corner."""

    def __init__(self, vertices: Points, corners: NDArray[np.int32]) -> None:
        start, end, opposite = corners.T
        self.edge_count = len(corners)
        along = unit(vertices[end] - vertices[start])
        outward = vertices[start] - vertices[opposite]
        self._conormals = unit(outward - dot(outward, along)[:, None] * along)
        # An edge is a triangle with a repeated corner.
        self._tree = TriangleTree(vertices, np.stack([start, end, end], axis=1)) if len(start) else None

    def nearest(self, points: Points) -> tuple[Points, Points]:
        """The nearest point of an edge, and the co-normal there."""
        assert self._tree is not None
        edge, _, closest = self._tree.nearest(points)
        return closest, self._conormals[edge]

    def distances(self, points: Points, most: float) -> NDArray[np.float64]:
        """Give each point's distance from the edges, or `most` if it is greater."""
        distances = np.full(len(points), most)
        if self._tree is not None:
            edges = self._tree.faces_within(points, most)
            near = np.flatnonzero(edges >= 0)
            distances[near] = lengths(self._tree.nearest(points[near], edges[near])[2] - points[near])
        return distances


class MeshRim(Edges):
    def __init__(self, vertices: Points, faces: NDArray[np.int32], twins: NDArray[np.int32]) -> None:
        corners = np.stack(_lone_edges(twins[faces], len(vertices)), axis=1)
        super().__init__(vertices, corners)
        self.touches_vertex = np.isin(twins, corners[:, :2])


def first_at_same_position(vertices: Points) -> NDArray[np.int32]:
    """Files repeat vertices along UV seams, and those seams are no rim."""
    order = np.lexsort(vertices.T)
    is_new = _differs_from_previous(vertices[order])
    twin = np.empty(len(vertices), np.int32)
    twin[order] = order[is_new][np.cumsum(is_new) - 1]
    return twin


def _lone_edges(faces: NDArray[np.int32], vertex_count: int) -> tuple[NDArray[np.int32], ...]:
    """Both ends of each edge with a single triangle, and that triangle's third corner."""
    faces = np.sort(faces, axis=1)
    faces = faces[(faces[:, 0] < faces[:, 1]) & (faces[:, 1] < faces[:, 2])]
    faces = faces[np.lexsort(faces.T)]
    faces = faces[_differs_from_previous(faces)]
    start, end = faces[:, [0, 0, 1]].ravel(), faces[:, [1, 2, 2]].ravel()
    keys = start.astype(np.int64) * vertex_count + end
    order = np.argsort(keys)
    is_first = _differs_from_previous(keys[order, None])
    lone = order[is_first & np.roll(is_first, -1)]
    return start[lone], end[lone], faces[lone // 3, 2 - lone % 3]


def _differs_from_previous(rows: NDArray[np.generic]) -> NDArray[np.bool_]:
    differs = np.ones(len(rows), dtype=bool)
    differs[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    return differs
