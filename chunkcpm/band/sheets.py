"""A mesh's sheets, each shifted by whole cells to a box of the grid that it has to itself.

Set apart like that they are one ordinary surface, whose closest points and stencils never reach another
sheet.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.geometry import along_surface, depth_inside
from chunkcpm.band.grid import MARGIN, Grid
from chunkcpm.errors import InputError
from chunkcpm.kernels.keys import EXTENT, GridIndices, morton_cells
from chunkcpm.surfaces import Mesh, Points, Surface
from chunkcpm.surfaces.base import dot, lengths, unit
from chunkcpm.surfaces.mesh_rim import Edges
from chunkcpm.surfaces.sheets import cut, join
from chunkcpm.surfaces.sheets.joins import HAIRLINE, NONE, Numbers, corners_of, doubled_areas
from chunkcpm.surfaces.triangle_tree import TriangleTree

CUT, RIM = 1, 2
"""The kinds of border, as bits."""
Kinds = NDArray[np.uint8]


class Places(NamedTuple):
    faces: Numbers
    """To walk from."""
    normals: Points
    borders: Kinds
    over_crack: NDArray[np.intp]
    filling: Points
    """For those rows, the way from the foot into the crack, which is filled up to its middle."""


class Sheets(Surface):
    def __init__(self, mesh: Mesh, grid: Grid) -> None:
        self.web = web = join(mesh, grid.h)
        self.of_face = cut(web)
        self.count = int(self.of_face.max()) + 1
        self.of_mesh_face = np.full(len(mesh.faces), -1, np.int32)
        self.of_mesh_face[web.mesh_faces] = self.of_face

        corner_keys = self.of_face.astype(np.int64)[:, None] << 32 | mesh.twins[web.faces]
        vertex_keys, corners = np.unique(corner_keys, return_inverse=True)
        self._faces = corners.reshape(-1, 3).astype(np.int32)
        vertices, sheet_of_vertex = mesh.vertices[vertex_keys & 0xFFFFFFFF], vertex_keys >> 32
        self.shifts, size = _boxes(grid, grid.locate(vertices)[0], sheet_of_vertex)
        self.grid = replace(grid, size=size)
        """Large enough for all the boxes."""
        self._vertices = vertices + grid.h * self.shifts[sheet_of_vertex]
        self._area, self._tree = mesh.area, TriangleTree(self._vertices, self._faces)
        self._find_normals()

        is_cut = np.repeat(self.of_face, 3) != self.of_face[web.across // 3]
        self._kind_of_side = np.where(web.across == NONE, RIM, CUT * is_cut).astype(np.uint8)
        border = np.flatnonzero(self._kind_of_side)
        ends, kinds = corners_of(self._faces, border), self._kind_of_side[border]
        self._kind_of_vertex = np.zeros(len(vertices), np.uint8)
        np.bitwise_or.at(self._kind_of_vertex, ends[:, :2], kinds[:, None])
        sides = self._vertices[ends[:, 1]] - self._vertices[ends[:, 0]]
        self.border_length = float(lengths(sides).sum())
        self._rims, self.cuts = (Edges(self._vertices, ends[kinds == kind]) for kind in (RIM, CUT))
        # A face beside a crack may touch a border at a vertex that it shares with no other.
        cracked = np.flatnonzero(web.is_open & (web.across != NONE))
        self._gap_at_vertex = np.full(len(vertices), -1, np.float32)
        np.maximum.at(self._gap_at_vertex, corners_of(self._faces, cracked)[:, :2], web.gaps[cracked, None])
        loose = np.flatnonzero(self._gap_at_vertex >= 0)
        for kind, edges in ((RIM, self._rims), (CUT, self.cuts)):
            depth = depth_inside(edges, grid.h, self._vertices[loose])
            self._kind_of_vertex[loose[depth < HAIRLINE]] |= kind

    @property
    def bounds(self) -> Points:
        return np.array([self._vertices.min(axis=0), self._vertices.max(axis=0)])

    @property
    def area(self) -> float:
        return self._area

    @property
    def is_open(self) -> bool:
        return self._rims.edge_count > 0

    def closest_point(self, points: Points) -> Points:
        return self._tree.nearest(points)[2]

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        return self._rims.nearest(points)

    def feet(self, points: Points, faces: Numbers | None = None) -> tuple[Numbers, Points, Points]:
        """Give the web's face that holds each closest point, its barycentric coordinates, and that point."""
        return self._tree.nearest(points, faces)

    def places(self, faces: Numbers, barycentric: Points, offset: Points) -> Places:
        """Of feet with these offsets, in cells."""
        kinds, is_absent = np.zeros(len(faces), np.uint8), barycentric <= 1e-9
        rows = np.flatnonzero(is_absent[:, 0] | is_absent[:, 1] | is_absent[:, 2])
        is_absent, normal = is_absent[rows], self._face_normals.take(faces, axis=0)
        is_vertex, vertex = is_absent.sum(axis=1) > 1, self._faces[faces[rows], is_absent.argmin(axis=1)]
        side = 3 * faces[rows] + (is_absent.argmax(axis=1) + 1) % 3
        kinds[rows] = np.where(is_vertex, self._kind_of_vertex[vertex], self._kind_of_side[side])
        # Which of a vertex's faces the search names is a matter of rounding.
        at, met, faces = rows[is_vertex], vertex[is_vertex], faces.copy()
        faces[at], normal[at] = self._face_of_vertex[met], self._vertex_normals[met]
        gap_at_side = np.where(self.web.is_open[side], self.web.gaps[side], -1)
        gap, is_inside = np.where(is_vertex, self._gap_at_vertex[vertex], gap_at_side), kinds[rows] == 0
        # Around a crease within a sheet the normal turns with x − cp(x).
        around_crease = rows[is_inside & (gap < 0) & (lengths(offset[rows]) > 1e-4)]
        normal[around_crease] = unit(offset[around_crease])
        over_crack, gap = rows[is_inside & (gap > 0)], gap[is_inside & (gap > 0)] / self.web.h
        sideways = along_surface(offset[over_crack], normal[over_crack])
        filling = sideways * (gap / 2 / np.maximum(lengths(sideways), gap / 2))[:, None]
        return Places(faces, normal, kinds, over_crack, filling)

    def _find_normals(self) -> None:
        """A vertex has the mean of its faces' in the sheet, on the side of its first face's."""
        doubled = doubled_areas(self.web.vertices, self.web.faces)
        corners, count = self._faces.ravel(), len(self._vertices)
        self._face_normals, self._face_of_vertex = unit(doubled), np.empty(count, np.int32)
        self._face_of_vertex[corners[::-1]] = np.arange(len(corners))[::-1] // 3
        sums = np.zeros((count, 3))
        for corner in self._faces.T:
            sign = np.sign(dot(doubled, doubled[self._face_of_vertex[corner]]))
            for axis in range(3):
                sums[:, axis] += np.bincount(corner, sign * doubled[:, axis], count)
        self._vertex_normals = unit(sums)


def _boxes(grid: Grid, cells: GridIndices, sheets: NDArray[np.int64]) -> tuple[GridIndices, tuple[int, ...]]:
    """The shift of each sheet, and the size of all.

    Boxes follow each other along the Z-curve, as chunks do.
    """
    starts = np.flatnonzero(np.diff(sheets, prepend=-1))
    if len(starts) == 1:
        return np.zeros((1, 3), np.int32), grid.size
    low, high = np.minimum.reduceat(cells, starts) - MARGIN, np.maximum.reduceat(cells, starts) + MARGIN + 1
    sides = [1 << int(extent).bit_length() for extent in (high - low).max(axis=1)]
    first_keys, end = [], 0
    for side in sides:
        first_keys.append(-(-end // side**3) * side**3)
        end = first_keys[-1] + side**3
    if end > EXTENT**3:
        raise InputError(
            f"h is {grid.h:g}, too fine to set this mesh's sheets apart on one grid: use a larger h"
        )
    corners = morton_cells(np.array(first_keys))
    return corners - low, tuple((corners + high - low).max(axis=0).tolist())
