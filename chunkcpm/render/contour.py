"""Triangles for a surface that is known only by its closest-point function.

This is dual contouring without a sign, so open and one-sided surfaces work too:
each grid edge that meets the surface gives a quad between the four cells around it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import lengths

Faces = NDArray[np.integer]
"""Shape (m, 3)."""

_Distance = Callable[[NDArray], NDArray[np.float64]]
"""From grid positions to their distance from the surface, in cells."""

_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
# In cells. Uneven, so that no grid edge lies in a flat side of the surface.
_MARGIN = np.array([1.382, 1.414, 1.447])
_BISECTIONS = 7


def contour(surface: Surface, spacing: float) -> tuple[Points, Faces]:
    """Vertices on the surface, about `spacing` apart, and triangles of no particular orientation."""
    origin = surface.bounds[0] - _MARGIN * spacing
    shape = tuple(int(cells) + 5 for cells in np.ptp(surface.bounds, axis=0) / spacing)

    def distance(positions: NDArray) -> NDArray[np.float64]:
        points = origin + spacing * positions
        return lengths(surface.closest_point(points) - points) / spacing

    nodes = _nodes_near(distance, shape)
    quads = []
    for axis in range(3):
        along, first, second = np.roll(np.eye(3, dtype=np.int64), -axis, axis=0)
        around = np.array([0 * first, first, first + second, second])
        quads.append(nodes[_meets_surface(distance, nodes, along), None] - around)
    keys = np.ravel_multi_index(tuple(np.concatenate(quads).reshape(-1, 3).T), shape, mode="clip")
    cells, corners = np.unique(keys, return_inverse=True)
    vertices = surface.closest_point(
        origin + spacing * (np.column_stack(np.unravel_index(cells, shape)) + 0.5)
    )
    if surface.is_open:
        rim = surface.nearest_rim(vertices)[0]
        vertices = np.where(lengths(rim - vertices)[:, None] < 0.87 * spacing, rim, vertices)
    return vertices, corners.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _nodes_near(distance: _Distance, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """The grid nodes within one cell of the surface, found coarse to fine."""
    blocks = np.zeros((1, 3), dtype=np.int64)
    for level in reversed(range(max(shape).bit_length())):
        blocks = (blocks[:, None] + (_CORNERS << level)).reshape(-1, 3)
        half = (2**level - 1) / 2
        blocks = blocks[distance(blocks + half) <= 1 + np.sqrt(3) * half]
    return blocks


def _meets_surface(distance: _Distance, starts: NDArray[np.int64], along: NDArray) -> NDArray[np.int64]:
    """The numbers of the edges that meet the surface, or all but graze it.

    A piece of an edge can meet it only if the distances at its two ends add up to no more than its length.
    """
    edge, begin, length = np.arange(len(starts)), np.zeros(len(starts)), 1.0
    before, after = distance(starts), distance(starts + along)
    for _ in range(_BISECTIONS):
        may_meet = before + after <= length + 1e-3
        edge, begin, before, after = edge[may_meet], begin[may_meet], before[may_meet], after[may_meet]
        length /= 2
        middle = distance(starts[edge] + (begin + length)[:, None] * along)
        edge, begin = np.r_[edge, edge], np.r_[begin, begin + length]
        before, after = np.r_[before, middle], np.r_[middle, after]
    return np.unique(edge[before + after <= length + 1e-3])
