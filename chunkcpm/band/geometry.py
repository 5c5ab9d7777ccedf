"""What the band keeps of the surface at each node, beyond the closest point. Lengths are in cells."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.grid import Grid
from chunkcpm.kernels.keys import Keys
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import dot, lengths, unit

FAR_INSIDE = 3.0
"""The depth given to every node that is at least so far from a rim."""

_WEIGHT_RADIUS = 2.0
_ROUNDING = 1e-4
_PROBES, _PROBE_DISTANCE = 2, 4.0


class Rim(NamedTuple):
    conormal: Points
    depth: NDArray[np.float64]
    """The distance from the rim along the surface: negative for a node beyond it."""
    mirror: Points
    """cp(2cp(x) − x) − cp(x) for a node beyond the rim, and 0 for the others."""


def normal_from_dcp(surface: Surface, closest: Points, h: float) -> Points:
    """On the surface Dcp = I − nnᵀ: two eigenvectors are a tangent basis, and the third is the normal."""
    columns = [
        surface.closest_point(closest + step) - surface.closest_point(closest - step)
        for step in h * np.eye(3)
    ]
    dcp = np.stack(columns, axis=-1) / (2 * h)
    return np.linalg.eigh(dcp + dcp.transpose(0, 2, 1)).eigenvectors[:, :, 0]


def find_rim(
    surface: Surface, grid: Grid, cell_keys: Keys, closest: Points, offset: Points, normal: Points
) -> Rim:
    """`offset` is x − cp(x). Nodes of one cell come together."""
    h, count = grid.h, len(closest)
    rim = Rim(np.zeros((count, 3)), np.full(count, FAR_INSIDE), np.zeros((count, 3)))
    # Most cells are far from any rim, which one node can tell for all.
    is_first = np.diff(cell_keys, prepend=-1) != 0
    probes = closest[is_first]
    is_near = lengths(surface._nearest_rim(probes)[0] - probes) < (FAR_INSIDE + 2) * h
    rows = np.flatnonzero(is_near[np.cumsum(is_first) - 1])
    if not len(rows):
        return rim
    nearest, conormal = surface._nearest_rim(closest[rows])
    depth = lengths(nearest - closest[rows]) / h
    # A crack between unwelded faces, or a hole too small to see, is no rim: the surface goes on behind it.
    outside = nearest + h / 2 * conormal
    is_rim = (lengths(surface.closest_point(outside) - outside) > h / 4) & (depth < FAR_INSIDE)
    rows, conormal, depth = rows[is_rim], conormal[is_rim], depth[is_rim]
    rim.conormal[rows], rim.depth[rows] = conormal, depth

    sideways = offset[rows] - dot(offset[rows], normal[rows])[:, None] * normal[rows]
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
        along_surface = away - dot(away, normal)[:, None] * normal
        is_clear = (dot(along_surface, conormal) > 0.5)[:, None]  # Not so across a narrow hole.
        conormal = np.where(is_clear, unit(along_surface), conormal)
    return conormal


def area_weights(offset: Points, rim: Rim | None) -> NDArray[np.floating]:
    """A smooth delta function of the height above the surface, cut off over one cell at a rim."""
    squared_height = dot(offset, offset)
    if rim is not None:
        squared_height = np.maximum(squared_height - np.minimum(rim.depth, 0) ** 2, 0)
    share_of_radius = np.minimum(np.sqrt(squared_height, dtype=np.float32) / _WEIGHT_RADIUS, 1)
    delta = (1 + np.cos(np.pi * share_of_radius)) / (2 * _WEIGHT_RADIUS)
    return delta if rim is None else delta * np.clip(0.5 + rim.depth, 0, 1)
