"""The Laplacian of values at a mesh's vertices, by linear finite elements."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from chunkcpm.surfaces.base import Points, dot, lengths

_THINNEST = 0.01
"""A triangle counts as at least this high for its length, which bounds its cotangents."""
_COUPLING, _LONGEST_COUPLING = 0.75, 0.15
"""The share of the consistent mass matrix; and a bound, in times, that keeps narrow kernels positive."""
_ADDED_AREA = 0.01


def vertex_areas(vertices: Points, faces: NDArray[np.int32]) -> NDArray[np.float64]:
    """Return a third of the area of the triangles around each vertex."""
    thirds = np.repeat(_measure(vertices, faces)[1] / 3, 3)
    return np.asarray(np.bincount(faces.ravel(), thirds, len(vertices)), np.float64)


def heat_generator(vertices: Points, faces: NDArray[np.int32], time: float) -> csr_array:
    """Return the A for which exp(−A) is the heat flow over this time. It has no negative eigenvalue.

    With the mass lumped at the vertices, M⁻¹K, the finest detail decays too slowly, so the kernel is spiky.
    One term of the series for the consistent mass matrix, (M − C)⁻¹ ≈ M⁻¹ + M⁻¹CM⁻¹, mends that.
    """
    products, areas = _measure(vertices, faces)
    stiffness = _graph_laplacian(faces, time * products / (4 * areas[:, None]), len(vertices))
    shares = np.minimum(_COUPLING * areas / 12, _LONGEST_COUPLING * time)
    coupling = _graph_laplacian(faces, np.repeat(shares[:, None], 3, axis=1), len(vertices))
    masses = _softened(vertices, vertex_areas(vertices, faces), stiffness.diagonal(), time)
    inverse = diags_array(np.divide(1, masses, out=np.zeros_like(masses), where=masses > 0))
    lumped = inverse @ stiffness
    return csr_array(lumped + inverse @ coupling @ lumped)


def _measure(vertices: Points, faces: NDArray[np.int32]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the product of the two sides at each corner, and each triangle's area."""
    a, b, c = (vertices[corner] for corner in faces.T)
    products = np.column_stack([dot(b - a, c - a), dot(c - b, a - b), dot(a - c, b - c)])
    longest_squared = products.sum(axis=1) - products.min(axis=1)
    return products, np.maximum(lengths(np.cross(b - a, c - a)), _THINNEST * longest_squared) / 2


def _graph_laplacian(faces: NDArray[np.int32], weights: NDArray[np.float64], count: int) -> csr_array:
    """Give each corner's weight to the edge that lies opposite it."""
    ends = np.roll(faces, 1, axis=1).ravel(), np.roll(faces, -1, axis=1).ravel()
    edges = csr_array((weights.ravel(), ends), shape=(count, count))
    edges = edges + edges.T
    return csr_array(diags_array(edges.sum(axis=1)) - edges)


def _softened(
    vertices: Points, areas: NDArray[np.float64], conductances: NDArray[np.float64], time: float
) -> NDArray[np.float64]:
    """Enlarge the tiniest areas, whose rates would set the cost; but add under 1% within any kernel."""
    corners = np.floor((vertices - vertices.min(axis=0)) / np.sqrt(4 * np.pi * time))
    boxes = np.unique(corners @ np.cumprod([1, *(corners.max(axis=0)[:2] + 1)]), return_inverse=True)[1]
    allowed = _ADDED_AREA * min(4 * np.pi * time, areas.sum())
    rate = conductances.sum() / areas.sum()
    while np.bincount(boxes, (conductances / rate - areas).clip(0)).max() > allowed:
        rate *= 1.5
    return np.maximum(areas, conductances / rate)
