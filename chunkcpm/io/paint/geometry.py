"""Measures of a mesh's triangles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Histogram
from chunkcpm.surfaces.base import Points, lengths, unit

Faces = NDArray[np.int32]
"""Shape (m, 3)."""

_BLOCK = 1 << 16
_OUTLYING_AREA = 0.01
_CELLS_ACROSS, _FEW_FACES = 64, 32
_BENT = 0.02
"""The mean squared sine by which the faces around a vertex leave their common plane: 8°."""


def weld(vertices: Points) -> NDArray[np.int32]:
    """A number for each vertex that equal positions share, counting up in order of first appearance."""
    order = np.lexsort(vertices.T)
    is_new = np.r_[True, (vertices[order[1:]] != vertices[order[:-1]]).any(axis=1)]
    ranks = np.argsort(np.argsort(order[is_new]))
    places = np.empty(len(vertices), np.int32)
    places[order] = ranks[np.cumsum(is_new) - 1]
    return places


def face_areas(vertices: Points, faces: Faces) -> NDArray[np.float64]:
    areas = np.empty(len(faces))
    for block, a, b in _sides(vertices, faces):
        areas[block] = lengths(np.cross(a, b)) / 2
    return areas


def mean_edge(vertices: Points, faces: Faces) -> float:
    total, count = 0.0, 0
    for _, a, b in _sides(vertices, faces):
        has_area = np.cross(a, b).any(axis=1)
        total += (lengths(a) + lengths(b) + lengths(a - b))[has_area].sum()
        count += 3 * int(has_area.sum())
    return total / max(count, 1)


def gradient_lengths(vertices: Points, faces: Faces, corner_values: NDArray[Any]) -> NDArray[np.float32]:
    """How fast each of the values (m, 3, k) changes per unit length on each triangle; 0 without area."""
    result = np.zeros((len(faces), corner_values.shape[2]), np.float32)
    for block, a, b in _sides(vertices, faces):
        twice_area = lengths(np.cross(a, b))
        rises = corner_values[block, 1:] - corner_values[block, :1]
        for column in range(result.shape[1]):
            across = lengths(rises[:, 0, column, None] * b - rises[:, 1, column, None] * a)
            np.divide(across, twice_area, out=result[block, column], where=twice_area > 1e-30 * across)
    return result


def typical_pixel(areas: NDArray[np.float64], pixel_counts: NDArray[Any]) -> float | None:
    """√(area / pixels). The densest parts count as no denser than the rest, since one may be tiled."""
    has_pixels = (areas > 0) & (pixel_counts > 0)
    if not has_pixels.any():
        return None
    areas = areas[has_pixels]
    densities = pixel_counts[has_pixels] / areas
    densest = np.quantile(densities, 1 - _OUTLYING_AREA, weights=areas, method="inverted_cdf")
    return float(np.average(np.minimum(densities, densest), weights=areas) ** -0.5)


def vertex_pixel(vertices: Points, faces: Faces) -> float:
    """The mean edge; but less on a model of few faces, whose corners a grid that coarse would cut off."""
    edge, areas = mean_edge(vertices, faces), face_areas(vertices, faces)
    resolving = float(np.sqrt(areas.sum())) / _CELLS_ACROSS
    if edge <= resolving or len(faces) < _FEW_FACES:
        return min(edge, resolving)
    # n nᵀ has one eigenvalue 1 on a plane, however its faces are oriented.
    corners, places = vertices[faces[areas > 0]], weld(vertices)[faces[areas > 0]]
    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    sums = np.zeros((len(vertices), 3, 3))
    np.add.at(sums, places, (normals[:, :, None] * normals[:, None, :])[:, None])
    eigenvalues = np.linalg.eigvalsh(sums[np.unique(places)])
    return resolving if np.median(1 - eigenvalues[:, 2] / eigenvalues.sum(axis=1)) > _BENT else edge


def size_histogram(sizes: NDArray[Any], counts: NDArray[Any]) -> Histogram:
    """In bins an eighth of an octave wide."""
    chosen = np.isfinite(sizes) & (sizes > 0) & (counts > 0)
    sizes, counts = sizes[chosen], counts[chosen].astype(np.float64)
    bins = np.unique(np.rint(8 * np.log2(sizes)), return_inverse=True)[1]
    totals = np.bincount(bins, counts).astype(np.float64)
    return np.bincount(bins, counts * sizes) / totals, totals


def edge_sizes(vertices: Points, faces: Faces) -> Histogram:
    """Each triangle's mean edge, and its share of the vertices."""
    edges = [(lengths(a) + lengths(b) + lengths(a - b)) / 3 for _, a, b in _sides(vertices, faces)]
    return np.concatenate([*edges, []]), (1 / np.bincount(faces.ravel()).clip(1))[faces].sum(axis=1)


def spread_over(vertices: Points, faces: Faces, count: int) -> tuple[Points, NDArray[np.int64]]:
    """Points that lie evenly on the surface, the same each time, and their faces."""
    covered = np.cumsum(face_areas(vertices, faces))
    chosen = np.searchsorted(covered, (np.arange(count) + 0.5) / count * covered[-1])
    weights = np.random.default_rng(0).dirichlet((1, 1, 1), count)
    return np.einsum("nc,ncx->nx", weights, vertices[faces[chosen]]), chosen


def _sides(vertices: Points, faces: Faces) -> Iterator[tuple[slice, Points, Points]]:
    """The two sides from each first corner, in blocks that keep temporaries small."""
    for start in range(0, len(faces), _BLOCK):
        block = slice(start, start + _BLOCK)
        corners = vertices[faces[block]]
        yield block, corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
