"""A stand-in for a surface that its store could not keep, made of the band's own closest points."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from chunkcpm.render.contour import Faces
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import unit

_MOST_CELLS = 250_000
_NODES_AT_ONCE = 1 << 20


class NodeCloud(Surface):
    """Points of the surface with their normals, thinned to a number that does not grow with the band."""

    def __init__(self, nodes: xr.Dataset, h: float) -> None:
        self._area = float(nodes["weight"].sum())
        cell = max(h / 2, np.sqrt(self._area / _MOST_CELLS))
        self._tile = max(h, 1.5 * cell)
        parts = []
        for start in range(0, nodes.sizes["node"], _NODES_AT_ONCE):
            part = nodes.isel(node=slice(start, start + _NODES_AT_ONCE))
            rows = np.column_stack([part[name].values for name in ("x", "y", "z", "nx", "ny", "nz")])
            parts.append(rows[_one_per_cell(rows[:, :3], cell)])
        self._points, self._normals = np.hsplit(np.concatenate(parts), 2)
        self._tree = KDTree(self._points)

    @property
    def bounds(self) -> Points:
        return np.array([self._tree.mins, self._tree.maxes])

    @property
    def area(self) -> float:
        return self._area

    def closest_point(self, points: Points) -> Points:
        return self.project(points)[0]

    def project(self, points: Points) -> tuple[Points, Points]:
        nearest = self._tree.query(points)[1]
        return self._points[nearest], self._normals[nearest]

    def tiles(self) -> tuple[Points, Faces]:
        """Lay a triangle in the tangent plane of each point, large enough to overlap its neighbours."""
        first = unit(np.cross(self._normals, np.eye(3)[np.abs(self._normals).argmin(axis=1)]))
        second = np.cross(self._normals, first)
        corners = [first + np.sqrt(3) * second, first - np.sqrt(3) * second, -2 * first]
        vertices = (self._points[:, None] + 0.75 * self._tile * np.stack(corners, axis=1)).reshape(-1, 3)
        return vertices, np.arange(len(vertices)).reshape(-1, 3)


def _one_per_cell(points: Points, spacing: float) -> NDArray[np.int64]:
    """Return the number of the first point in each cell of a grid."""
    cells = ((points - points.min(axis=0)) / spacing).astype(np.int64)
    return np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_index=True)[1]
