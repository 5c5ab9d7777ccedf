"""Choose the band's nodes among some grid points, and work out all that the store keeps of them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band import layout as names
from chunkcpm.band.geometry import Rim, along_surface, area_weights, depth_inside, find_rim, normal_from_dcp
from chunkcpm.band.grid import HALF_WIDTH
from chunkcpm.band.layout import Layout
from chunkcpm.band.sheets import CUT, RIM, Sheets
from chunkcpm.kernels.keys import GridIndices, morton_keys
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import dot, lengths
from chunkcpm.surfaces.sheets.walk import walk
from chunkcpm.surfaces.vectors import NO_TURN

KEY = "key"
"""The Morton key of the target's cell, by which nodes are ordered."""

Columns = dict[str, NDArray[Any]]

# The bits below these are noise, which would not compress.
_POSITION_BITS, _DIRECTION_BITS = 20, 14
_SHORTEST_WALK = 1e-7


def describe(surface: Surface, layout: Layout, index: GridIndices) -> Columns:
    """A column for `KEY`, and for each of the layout's names."""
    found = (
        _on_sheets(surface, layout, index) if isinstance(surface, Sheets) else _single(surface, layout, index)
    )
    return {KEY: found[KEY]} | {
        name: found[name].astype(names.KINDS[name].dtype, copy=False) for name in layout.names
    }


def _single(surface: Surface, layout: Layout, index: GridIndices) -> Columns:
    grid = layout.grid
    positions = grid.positions(index)
    closest, normal = surface.project(positions)
    rows = np.flatnonzero(lengths(closest - positions) <= HALF_WIDTH * grid.h)
    index, closest = index.take(rows, axis=0), closest.take(rows, axis=0)
    offset = (positions.take(rows, axis=0) - closest) / grid.h
    if layout.basis == "dcp" or normal is None:
        normal = normal_from_dcp(surface, closest, grid.h)
    else:
        normal = normal.take(rows, axis=0).astype(np.float32).astype(float)
    rim = find_rim(surface, grid.h, closest, offset, normal) if layout.is_open else None
    weight = area_weights(offset) if rim is None else area_weights(_upright(offset, normal, rim), rim.depth)
    closest = _rounded_points(layout, closest)
    columns = {KEY: morton_keys(grid.locate(closest)[0]), names.SHEET: np.zeros(len(rows), np.int32)}
    return columns | _common(layout, index, closest, normal, weight, rim)


def _upright(offset: Points, normal: Points, rim: Rim) -> Points:
    """Beyond a rim, only the part of the offset that is height."""
    return np.where(rim.depth[:, None] < 0, dot(offset, normal)[:, None] * normal, offset)


def _on_sheets(sheets: Sheets, layout: Layout, index: GridIndices) -> Columns:
    """`index` is among the sheets set apart, and so are the feet."""
    grid, h = layout.grid, layout.grid.h
    positions = grid.positions(index)
    faces, barycentric, feet = sheets.feet(positions)
    rows = np.flatnonzero(lengths(feet - positions) <= HALF_WIDTH * h)
    index, faces = index.take(rows, axis=0), faces[rows]
    barycentric, feet = barycentric.take(rows, axis=0), feet.take(rows, axis=0)
    offset, sheet = (positions.take(rows, axis=0) - feet) / h, sheets.of_face[faces]
    faces, normal, border, over_crack, filling = sheets.places(faces, barycentric, offset)
    feet[over_crack] += h * filling
    offset[over_crack] -= filling
    shift = sheets.shifts.take(sheet, axis=0)
    target, index = feet - h * shift, index - shift

    beyond = np.flatnonzero(border)
    sideways = along_surface(offset[beyond], normal[beyond])
    is_far = lengths(sideways) > _SHORTEST_WALK
    beyond, sideways = beyond[is_far], sideways[is_far]
    upright = offset.copy()
    upright[beyond] -= sideways
    starts = target[beyond]
    walks = walk(sheets.web, faces[beyond], starts, normal[beyond], h * sideways, border[beyond] == RIM)
    target[beyond], faces[beyond] = walks.stopped.points, walks.stopped.faces
    target, home = _rounded_points(layout, target), sheets.of_face[faces]

    past_cut = border[beyond] & CUT > 0
    depth = depth_inside(sheets.cuts, h, feet)
    depth[beyond[past_cut]] = -lengths(sideways[past_cut])
    rim, columns = None, {}
    if layout.is_open:
        offset[beyond[past_cut]] = upright[beyond[past_cut]]
        rim = find_rim(sheets, h, feet, offset, normal)
        # A rim that lies around a fold is known to the walk alone.
        is_met = past_cut & (walks.beyond > 0)
        rim.conormal[beyond[is_met]], rim.depth[beyond[is_met]] = (
            walks.conormals[is_met],
            -walks.beyond[is_met] / h,
        )
        rim.mirror[:] = 0
        rim.mirror[beyond] = (walks.mirrored.points - target[beyond]) / h
        columns[names.MIRROR_HOME] = _spread(home, beyond, sheets.of_face[walks.mirrored.faces])
        columns[names.MIRROR_TURN] = _turns(len(rows), beyond, walks.mirrored.turns)
    weight = area_weights(upright, depth) if rim is None else area_weights(upright, depth, rim.depth)

    unfolded = (starts - target[beyond]) / h + sideways
    columns |= {
        KEY: morton_keys(grid.locate(target)[0] + sheets.shifts.take(home, axis=0)),
        names.SHEET: sheet,
        names.FACE: sheets.web.mesh_faces[faces],
        names.FOOT: _spread(
            np.zeros((len(rows), 3), np.float32), beyond, _rounded(unfolded, _DIRECTION_BITS - 3)
        ),
        names.HOME: home,
        names.TURN: _turns(len(rows), beyond, walks.stopped.turns),
    }
    if layout.basis == "dcp":
        normal = _spread(normal_from_dcp(sheets, feet, h), beyond, normal[beyond])
    return columns | _common(layout, index, target, normal, weight, rim)


def _common(
    layout: Layout, index: GridIndices, target: Points, normal: Points, weight: NDArray[Any], rim: Rim | None
) -> Columns:
    grid = layout.grid
    weight = weight * np.float64(grid.h) ** 2
    if layout.is_rounded:
        normal, weight = _rounded(normal, _DIRECTION_BITS), _rounded(weight, _DIRECTION_BITS, grid.h**2)
        rim = rim and rim._replace(mirror=_rounded(rim.mirror, _POSITION_BITS))
    along = [each + corner for each, corner in zip(index.T, grid.corner, strict=True)]
    values = [
        *along,
        *target.T,
        *normal.T,
        weight,
        *([*rim.conormal.T, rim.depth, *rim.mirror.T] if rim else []),
    ]
    return dict(
        zip((*names.INDEX, *names.CLOSEST, *names.NORMAL, names.WEIGHT, *names.RIM), values, strict=False)
    )


def _turns(count: int, rows: NDArray[np.intp], turns: NDArray[np.float64]) -> NDArray[np.float32]:
    return _spread(np.tile(np.array(NO_TURN, np.float32), (count, 1)), rows, _rounded(turns, _DIRECTION_BITS))


def _spread(usual: NDArray[Any], rows: NDArray[np.intp], values: NDArray[Any]) -> NDArray[Any]:
    changed = usual.copy()
    changed[rows] = values
    return changed


def _rounded_points(layout: Layout, points: Points) -> Points:
    return _rounded(points, _POSITION_BITS, layout.grid.h) if layout.is_rounded else points


def _rounded(values: NDArray[Any], bits: int, scale: float = 1.0) -> NDArray[Any]:
    """To a power of two, which is at most `scale` / 2 ** `bits`."""
    quantum = 2.0 ** (math.floor(math.log2(scale)) - bits)
    return np.rint(values * (1 / quantum)) * quantum
