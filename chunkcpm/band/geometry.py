"""What the band keeps of the surface at each node, beyond the closest point. Lengths are in cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import dot, lengths, unit
from chunkcpm.surfaces.mesh_rim import Edges
from chunkcpm.surfaces.vectors import minus, norm, row

FAR_INSIDE = 3.0
"""The depth given to every node that is at least so far from a rim."""

_WEIGHT_RADIUS = 2.0
_ROUNDING = 1e-4
_GROUP_RADIUS = 4.0
_PROBES, _PROBE_DISTANCE = 2, 4.0


class Rim(NamedTuple):
    conormal: Points
    depth: NDArray[np.float64]
    """The distance from the rim along the surface: negative for a node beyond it."""
    mirror: Points
    """cp(2cp(x) − x) − cp(x) for a node beyond the rim, and 0 for the others."""


def along_surface(vectors: Points, normal: Points) -> Points:
    return vectors - dot(vectors, normal)[:, None] * normal


def normal_from_dcp(surface: Surface, closest: Points, h: float) -> Points:
    """On the surface Dcp = I − nnᵀ: two eigenvectors are a tangent basis, and the third is the normal."""
    columns = [
        surface.closest_point(closest + step) - surface.closest_point(closest - step)
        for step in h * np.eye(3)
    ]
    dcp = np.stack(columns, axis=-1) / (2 * h)
    return np.linalg.eigh(dcp + dcp.transpose(0, 2, 1)).eigenvectors[:, :, 0]


def find_rim(surface: Surface, h: float, closest: Points, offset: Points, normal: Points) -> Rim:
    """`offset` is x − cp(x)."""
    count = len(closest)
    rim = Rim(np.zeros((count, 3)), np.full(count, FAR_INSIDE), np.zeros((count, 3)))
    rows = _rows_near_rim(surface, h, closest)
    if not len(rows):
        return rim
    nearest, conormal = surface.nearest_rim(closest[rows])
    depth = lengths(nearest - closest[rows]) / h
    # A crack between unwelded faces, or a hole too small to see, is no rim: the surface goes on behind it.
    outside = nearest + h / 2 * conormal
    is_rim = (lengths(surface.closest_point(outside) - outside) > h / 4) & (depth < FAR_INSIDE)
    rows, conormal, depth = rows[is_rim], conormal[is_rim], depth[is_rim]
    rim.conormal[rows], rim.depth[rows] = conormal, depth

    sideways = along_surface(offset[rows], normal[rows])
    is_beyond = (depth < _ROUNDING) & (lengths(sideways) > _ROUNDING)
    beyond, sideways = rows[is_beyond], sideways[is_beyond]
    if len(beyond):
        rim.conormal[beyond], rim.depth[beyond] = unit(sideways), -lengths(sideways)
        mirrored = surface.closest_point(closest[beyond] - h * offset[beyond])
        rim.mirror[beyond] = (mirrored - closest[beyond]) / h
    if len(rows):
        rim.conormal[rows] = _seen_from_afar(surface, h, nearest[is_rim], rim.conormal[rows], normal[rows])
    return rim


def _seen_from_afar(surface: Surface, h: float, on_rim: Points, conormal: Points, normal: Points) -> Points:
    """The co-normal at the grid's scale: a mask's rim zigzags, but from outside it looks smooth.

    Each probe is turned toward the way in which the surface is farthest. A smooth rim's co-normal stays.
    """
    for _ in range(_PROBES):
        outside = on_rim + _PROBE_DISTANCE * h * conormal
        away = (outside - surface.closest_point(outside)) / h
        away = along_surface(away, normal)
        is_clear = (dot(away, conormal) > 0.5)[:, None]  # Not so across a narrow hole.
        conormal = np.where(is_clear, unit(away), conormal)
    return conormal


def depth_inside(edges: Edges, h: float, points: Points) -> NDArray[np.float64]:
    """The distance from the edges, as far as `area_weights` tells distances apart."""
    return edges.distances(points, h / 2) / h


def area_weights(upright: Points, *depths: NDArray[np.float64]) -> NDArray[np.floating]:
    """A smooth delta function of the height above the surface, cut off over one cell at a border."""
    share_of_radius = np.minimum(np.sqrt(dot(upright, upright), dtype=np.float32) / _WEIGHT_RADIUS, 1)
    weight = (1 + np.cos(np.pi * share_of_radius)) / (2 * _WEIGHT_RADIUS)
    for depth in depths:
        weight = weight * np.clip(0.5 + depth, 0, 1)
    return weight


def _rows_near_rim(surface: Surface, h: float, points: Points) -> NDArray[np.intp]:
    """List at least the points that are not far inside. Most are, which one can tell for its fellows."""
    if not len(points):
        return np.empty(0, np.intp)
    is_first = _leads_a_group(points, _GROUP_RADIUS * h)
    probes = points[is_first]
    is_near = lengths(surface.nearest_rim(probes)[0] - probes) < (FAR_INSIDE + _GROUP_RADIUS) * h
    return np.flatnonzero(is_near[np.cumsum(is_first) - 1])


@compiled
def _leads_a_group(points: Points, radius: float) -> NDArray[np.bool_]:
    is_first, first = np.zeros(len(points), np.bool_), 0
    for n in range(len(points)):
        if n == 0 or norm(minus(row(points, n), row(points, first))) > radius:
            is_first[n], first = True, n
    return is_first
