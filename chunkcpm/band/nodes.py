"""Choose the band's nodes among some grid points, and work out all that the store keeps of them.

Nodes are sorted into chunks between those two steps, while each is still only a few numbers.
"""

import math
from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band import layout as names
from chunkcpm.band.geometry import Rim, along_surface, area_weights, depth_inside, find_rim, normal_from_dcp
from chunkcpm.band.grid import HALF_WIDTH, NODES_AT_ONCE
from chunkcpm.band.layout import Layout
from chunkcpm.band.sheets import CUT, RIM, Sheets
from chunkcpm.kernels.keys import GridIndices, Keys, morton_keys
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import dot, lengths
from chunkcpm.surfaces.sheets.joins import Numbers
from chunkcpm.surfaces.sheets.walk import walk
from chunkcpm.surfaces.vectors import NO_TURN

Columns = dict[str, NDArray[Any]]

# The bits below these are noise, which would not compress.
_POSITION_BITS, _DIRECTION_BITS = 20, 14
_SHORTEST_WALK = 1e-7
_FARTHEST_READ = np.array(
    [np.roll(offset, axis) for offset in product((-2, 3), (-2, 3), (-1, 2)) for axis in range(3)], np.int32
)
"""The nodes, counted from a point's cell, that may be as far from it as the band is wide."""


class Nodes(NamedTuple):
    keys: Keys
    """The Morton key of each target's cell, by which nodes are ordered."""
    places: GridIndices
    """Each node's index, and then the face of its foot if it lies in a sheet."""

    @classmethod
    def joined(cls, parts: Iterable[tuple[Any, ...]]) -> "Nodes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, rows: NDArray[np.intp]) -> "Nodes":
        return Nodes(self.keys[rows], self.places.take(rows, axis=0))


def choose(surface: Surface, layout: Layout, index: GridIndices) -> Nodes:
    """Keep the grid points that belong to the band."""
    grid = layout.grid
    positions = grid.positions(index)
    if isinstance(surface, Sheets):
        faces, barycentric, feet = surface.feet(positions)
        rows = np.flatnonzero(lengths(feet - positions) <= HALF_WIDTH * grid.h)
        faces, barycentric = faces.take(rows), barycentric.take(rows, axis=0)
        feet, positions = feet.take(rows, axis=0), positions.take(rows, axis=0)
        way = _WayToTargets(surface, layout, positions, faces, barycentric, feet)
        cells = grid.locate(way.target)[0] + surface.shifts.take(way.home, axis=0)
        return Nodes(morton_keys(cells), np.column_stack([index.take(rows, axis=0), faces]))
    closest = surface.project(positions)[0]
    rows = np.flatnonzero(lengths(closest - positions) <= HALF_WIDTH * grid.h)
    cells = grid.locate(_rounded_points(layout, closest.take(rows, axis=0)))[0]
    return Nodes(morton_keys(cells), index.take(rows, axis=0))


def describe(surface: Surface, layout: Layout, places: GridIndices) -> Columns:
    """Give a column for each of the layout's names."""
    columns = {
        name: np.empty((len(places), width) if width else len(places), dtype)
        for name in layout.names
        for dtype, _, width in [names.KINDS[name]]
    }
    for start in range(0, len(places), NODES_AT_ONCE):
        rows = slice(start, start + NODES_AT_ONCE)
        index = np.ascontiguousarray(places[rows, :3])
        if isinstance(surface, Sheets):
            found = _on_sheets(surface, layout, index, places[rows, 3].copy())
        else:
            found = _single(surface, layout, index)
        for name, column in columns.items():
            column[rows] = found[name]
    return columns


def _single(surface: Surface, layout: Layout, index: GridIndices) -> Columns:
    grid = layout.grid
    positions = grid.positions(index)
    closest, normal = surface.project(positions)
    offset = (positions - closest) / grid.h
    if layout.basis == "dcp" or normal is None:
        normal = normal_from_dcp(surface, closest, grid.h)
    else:
        normal = normal.astype(np.float32).astype(float)
    rim = find_rim(surface, grid.h, closest, offset, normal) if layout.is_open else None
    weight = area_weights(offset) if rim is None else area_weights(_upright(offset, normal, rim), rim.depth)
    columns = _common(layout, index, _rounded_points(layout, closest), normal, weight, rim)
    return columns | {names.SHEET: np.zeros(len(index), np.int32)}


def _upright(offset: Points, normal: Points, rim: Rim) -> Points:
    """Beyond a rim, only the part of the offset that is height."""
    return np.where(rim.depth[:, None] < 0, dot(offset, normal)[:, None] * normal, offset)


class _WayToTargets:
    """A node's target is its foot; but one that lies beyond its sheet's border walks on over the mesh.

    Positions and feet are among the sheets set apart, and targets are on the mesh itself.
    """

    def __init__(
        self,
        sheets: Sheets,
        layout: Layout,
        positions: Points,
        faces: Numbers,
        barycentric: Points,
        feet: Points,
    ) -> None:
        h = layout.grid.h
        self.offset, self.sheet = (positions - feet) / h, sheets.of_face[faces]
        self.faces, self.normal, self.border, over_crack, filling = sheets.places(
            faces, barycentric, self.offset
        )
        self.shift = sheets.shifts.take(self.sheet, axis=0)
        filling[~_has_stencils(sheets, layout, feet[over_crack] + h * filling, self.shift[over_crack])] = 0
        feet[over_crack] += h * filling
        self.offset[over_crack] -= filling
        target = feet - h * self.shift

        beyond = np.flatnonzero(self.border)
        sideways = along_surface(self.offset[beyond], self.normal[beyond])
        is_far = lengths(sideways) > _SHORTEST_WALK
        beyond, self.sideways = beyond[is_far], sideways[is_far]
        self.beyond, self.starts, from_rim = beyond, target[beyond], self.border[beyond] == RIM
        self.walks = walk(
            sheets.web,
            self.faces[beyond],
            self.starts,
            self.normal[beyond],
            h * self.sideways,
            from_rim,
            layout.most_laps,
        )
        target[beyond], self.faces[beyond] = self.walks.stopped.points, self.walks.stopped.faces
        self.target, self.home = _rounded_points(layout, target), sheets.of_face[self.faces]


def _has_stencils(sheets: Sheets, layout: Layout, points: Points, shifts: GridIndices) -> NDArray[np.bool_]:
    """Tell whether the band holds all that points in a crack read. That is sure only on the surface."""
    if not len(points):
        return np.ones(0, bool)
    grid = layout.grid
    cells = grid.locate(_rounded_points(layout, points - grid.h * shifts))[0] + shifts
    _, firsts, of_points = np.unique(morton_keys(cells), return_index=True, return_inverse=True)
    farthest = grid.positions((cells[firsts, None] + _FARTHEST_READ).reshape(-1, 3))
    is_node = lengths(sheets.closest_point(farthest) - farthest) <= HALF_WIDTH * grid.h
    return np.asarray(is_node.reshape(len(firsts), -1).all(axis=1))[of_points]


def _on_sheets(sheets: Sheets, layout: Layout, index: GridIndices, faces: Numbers) -> Columns:
    h, positions = layout.grid.h, layout.grid.positions(index)
    _, barycentric, feet = sheets.feet(positions, faces)
    way = _WayToTargets(sheets, layout, positions, faces, barycentric, feet)
    offset, normal, target, home = way.offset, way.normal, way.target, way.home
    beyond, sideways, walks = way.beyond, way.sideways, way.walks
    upright = offset.copy()
    upright[beyond] -= sideways

    past_cut = way.border[beyond] & CUT > 0
    depth, is_inside = np.empty(len(index)), np.ones(len(index), bool)
    depth[beyond[past_cut]], is_inside[beyond[past_cut]] = -lengths(sideways[past_cut]), False
    depth[is_inside] = depth_inside(sheets.cuts, h, feet[is_inside])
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
        columns[names.MIRROR_TURN] = _turns(len(index), beyond, walks.mirrored.turns)
    weight = area_weights(upright, depth) if rim is None else area_weights(upright, depth, rim.depth)

    unfolded = (way.starts - target[beyond]) / h + sideways
    columns |= {
        names.SHEET: way.sheet,
        names.FACE: sheets.web.mesh_faces[way.faces],
        names.FOOT: _spread(
            np.zeros((len(index), 3), np.float32), beyond, _rounded(unfolded, _DIRECTION_BITS - 3)
        ),
        names.HOME: home,
        names.TURN: _turns(len(index), beyond, walks.stopped.turns),
    }
    if layout.basis == "dcp":
        normal = _spread(normal_from_dcp(sheets, feet, h), beyond, normal[beyond])
    return columns | _common(layout, index - way.shift, target, normal, weight, rim)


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
