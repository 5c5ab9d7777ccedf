"""Faces with any number of corners, and the triangles that cover them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled_in_place, inlined
from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.surfaces.base import Points

Indices = NDArray[np.int32]

_LARGEST_CLIPPED = 1000
"""Ear clipping takes quadratic time or more; larger polygons become fans."""


@dataclass(frozen=True)
class Polygons:
    corners: Indices
    """The vertex at each corner, polygon after polygon."""
    sizes: Indices

    @classmethod
    def of(cls, corners: NDArray[Any], sizes: NDArray[Any]) -> "Polygons":
        if (sizes < 0).any() or sizes.sum(dtype=np.int64) != len(corners):
            raise FormatError("has faces whose sizes do not match their indices: export it again")
        if corners.dtype != np.int32:  # An index that is out of range must stay so.
            corners = np.clip(np.nan_to_num(corners.astype(np.float64), nan=-1), -1, 2**31 - 1)
        return cls(np.ascontiguousarray(corners, np.int32), np.ascontiguousarray(sizes, np.int32))

    @classmethod
    def regular(cls, faces: NDArray[Any]) -> "Polygons":
        return cls.of(faces.reshape(-1), np.full(len(faces), faces.shape[1], np.int32))

    @classmethod
    def joined(cls, parts: list["Polygons"]) -> "Polygons":
        parts = [*parts, cls.regular(np.empty((0, 3), np.int32))]
        return cls(np.concatenate([p.corners for p in parts]), np.concatenate([p.sizes for p in parts]))

    @property
    def starts(self) -> NDArray[np.int64]:
        return np.cumsum(self.sizes, dtype=np.int64) - self.sizes

    def as_strips(self) -> "Polygons":
        """The triangles, if each polygon is read as a strip; an index of -1 starts a new one."""
        firsts = ranges(self.starts, np.maximum(self.sizes - 2, 0))
        triangles = self.corners[firsts[:, None] + np.arange(3)]
        is_start = np.r_[True, self.corners == -1]
        is_start[self.starts] = True
        strip_starts = np.maximum.accumulate(np.where(is_start, np.arange(len(is_start)), 0))
        is_odd = (firsts - strip_starts[firsts]) % 2 == 1
        triangles[is_odd] = triangles[is_odd][:, [1, 0, 2]]
        return Polygons.regular(triangles[(triangles != -1).all(axis=1)])

    def triangulate(self, vertices: Points) -> tuple[Indices, Indices]:
        """Each triangle as three places in `corners`, and the polygon that it belongs to."""
        counts = np.maximum(self.sizes - 2, 0)
        owners = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        if (self.sizes == 3).all():
            return np.arange(len(self.corners), dtype=np.int32).reshape(-1, 3), owners
        triangles = np.empty((len(owners), 3), np.int32)
        flat, following = np.empty((self.sizes.max(), 2)), np.empty(self.sizes.max(), np.int64)
        _clip_ears(vertices, self.corners, self.sizes, flat, following, triangles)
        return triangles, owners


def ranges(starts: NDArray[Any], counts: NDArray[Any], step: int = 1) -> NDArray[np.int64]:
    """`count` numbers from each start, all in one array."""
    before = np.cumsum(counts, dtype=np.int64) - counts
    return np.repeat(starts - step * before, counts) + step * np.arange(counts.sum(dtype=np.int64))


@compiled_in_place
def _clip_ears(
    vertices: Points,
    corners: Indices,
    sizes: Indices,
    flat: NDArray[np.float64],
    following: NDArray[np.int64],
    triangles: Indices,
) -> None:
    """Cut polygons into triangles: a convex one into the fan around its first corner, as renderers do."""
    start = count = 0
    for size in sizes:
        if size >= 3:
            _flatten(vertices, corners[start : start + size], flat)
            for corner in range(size):
                following[corner] = (corner + 1) % size
            first, failures = int(np.int64(0)), 0  # A literal would compile the helpers twice.
            left = int(size)
            while left >= 3:
                second = following[first]
                if left == 3 or size > _LARGEST_CLIPPED or failures > left or _is_ear(flat, following, first):
                    triangles[count, 0], triangles[count, 1] = start + first, start + second
                    triangles[count, 2] = start + following[second]
                    following[first] = following[second]
                    count, left, failures = count + 1, left - 1, failures if failures > left else 0
                else:
                    first, failures = second, failures + 1
        start += size


@inlined
def _flatten(vertices: Points, corners: Indices, flat: NDArray[np.float64]) -> None:
    """Project along the axis that shows the most area, such that the polygon runs anticlockwise."""
    largest, across, up = 0.0, 0, 1
    origin = corners[0]
    for axis in range(3):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        area = 0.0
        for corner in range(2, len(corners)):
            p, q = corners[corner - 1], corners[corner]
            area += (vertices[p, u] - vertices[origin, u]) * (vertices[q, v] - vertices[origin, v])
            area -= (vertices[p, v] - vertices[origin, v]) * (vertices[q, u] - vertices[origin, u])
        if abs(area) > largest:
            largest, across, up = abs(area), u if area > 0 else v, v if area > 0 else u
    for corner, vertex in enumerate(corners):
        flat[corner, 0], flat[corner, 1] = vertices[vertex, across], vertices[vertex, up]


@inlined
def _is_ear(flat: NDArray[np.float64], following: NDArray[np.int64], a: int) -> bool:
    b = following[a]
    c = following[b]
    if _turn(flat, a, b, c) < 0:
        return False
    other = following[c]
    while other != a:
        if _turn(flat, a, b, other) > 0 and _turn(flat, b, c, other) > 0 and _turn(flat, c, a, other) >= 0:
            return False
        other = following[other]
    return True


@inlined
def _turn(flat: NDArray[np.float64], a: int, b: int, c: int) -> float:
    x, y = flat[a, 0], flat[a, 1]
    return (flat[b, 0] - x) * (flat[c, 1] - y) - (flat[b, 1] - y) * (flat[c, 0] - x)
