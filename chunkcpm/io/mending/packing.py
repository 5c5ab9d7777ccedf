"""Laying small patches of a mesh flat, and finding room for them in an atlas."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.paint import texels
from chunkcpm.surfaces.base import Points

_CELL, _MARGIN = 4, 2
"""In texels: room is handed out in square cells, and each chart keeps a margin within its own."""
_CHART_SIDE, _LONGEST_SIDE = 40, 256
_SHRINKING, _ATTEMPTS = 0.7, 10


class Patches(NamedTuple):
    """Polygons that need texels."""

    points: Points
    """Of their corners, polygon after polygon."""
    owners: NDArray[Any]
    """The polygon of each corner."""
    normals: Points
    links: NDArray[Any]
    """Shape (2, n): the pairs that share an edge."""


class Packed(NamedTuple):
    positions: NDArray[np.float64]
    """Of the corners, in texels."""
    boxes: NDArray[np.int64]
    """The left, top, right and bottom of the texels that a renderer may read for each chart."""


def pack(patches: Patches, labels: NDArray[Any], texel_size: float) -> Packed | None:
    """Place the polygons on unused texels, at the usual size or else as large as fits. None if none does."""
    rows, columns = (side // _CELL for side in labels.shape)
    cells = labels[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL)
    is_free = cells.max(axis=1).max(axis=2) == texels.UNUSED
    for scale in _SHRINKING ** np.arange(_ATTEMPTS):
        charts, flat = _flatten(patches, texel_size / scale)
        low, high = np.full((charts.max() + 1, 2), np.inf), np.full((charts.max() + 1, 2), -np.inf)
        np.minimum.at(low, charts, flat)
        np.maximum.at(high, charts, flat)
        longest = (high - low).max(axis=1, keepdims=True).clip(1e-30)
        factors = longest.clip(1, max(_LONGEST_SIDE * scale**2, _CELL)) / longest
        sizes = np.ceil(((high - low) * factors + 2 * _MARGIN) / _CELL).astype(np.int64)
        order = np.lexsort(-sizes.T)
        corners = np.empty_like(sizes)
        if sizes.prod(axis=1).sum() <= is_free.sum() and _place(is_free.copy(), sizes, order, corners):
            positions = (flat - low[charts]) * factors[charts] + (_CELL * corners + _MARGIN - 0.5)[charts]
            return Packed(positions, np.hstack([_CELL * corners + 1, _CELL * (corners + sizes) - 1]))
    return None


def _flatten(patches: Patches, texel_size: float) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """Return each corner's chart and position. A chart faces along one axis, so it cannot fold."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    points, owners, normals, links = patches
    points, count = (points - points.min(axis=0)) / texel_size, len(normals)
    axes = np.abs(normals).argmax(axis=1)
    is_backward = normals[np.arange(count), axes] < 0
    boxes = points[np.searchsorted(owners, np.arange(count))] // _CHART_SIDE
    kinds = np.column_stack([axes, is_backward, boxes])
    links = links[:, (kinds[links[0]] == kinds[links[1]]).all(axis=1)]
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    flat = np.take_along_axis(points, (axes[owners, None] + [1, 2]) % 3, axis=1)
    # An image's y runs down, and no chart is to be mirrored.
    flat[~is_backward[owners], 1] *= -1
    return connected_components(graph, directed=False)[1][owners], flat


@compiled
def _place(
    is_free: NDArray[np.bool_], sizes: NDArray[Any], order: NDArray[Any], corners: NDArray[Any]
) -> bool:
    """Put each rectangle in the first place where it fits. `order` keeps equal sizes together."""
    rows, columns = is_free.shape
    x = y = width = height = 0
    for chart in order:
        if sizes[chart, 0] != width or sizes[chart, 1] != height:
            x, y, width, height = 0, 0, sizes[chart, 0], sizes[chart, 1]
        while True:
            if x + width > columns:
                x, y = 0, y + 1
            if y + height > rows or width > columns:
                return False
            blocked = -1
            for cell in range(width * height - 1, -1, -1):
                if not is_free[y + cell % height, x + cell // height]:
                    blocked = x + cell // height
                    break
            if blocked < 0:
                break
            x = blocked + 1
        corners[chart, 0], corners[chart, 1] = x, y
        for cell in range(width * height):
            is_free[y + cell % height, x + cell // height] = False
    return True
