"""Cells of latitude and longitude: where they lie, and the picture that their values make."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.document import BATCH_BYTES, BATCH_POINTS, BYTES_PER_TRIANGLE, Evaluate, Histogram, Values
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.geometry import size_histogram
from chunkcpm.io.paint.tiles import cut_tiles, evenly, whole_tiles
from chunkcpm.surfaces import Mesh, Sphere
from chunkcpm.surfaces.base import Points, Surface, dot
from chunkcpm.surfaces.sites import Sites

Angles = NDArray[np.float64]
"""In radians, increasing."""

TURN = 2 * np.pi
_LONGEST_FLAT_SIDE, _MERGED_SIDE = np.radians(3.0), np.radians(0.5)


class Grid:
    """Rows by their angle from the north pole, and columns by longitude.

    A whole grid with no missing cell is the sphere itself; any other is a mesh of the cells that it has.
    """

    def __init__(
        self,
        colatitudes: Angles,
        longitudes: Angles,
        has_value: NDArray[np.bool_],
        is_picture: NDArray[np.bool_] | None = None,
    ) -> None:
        """A cell that has a value but is no picture is surface, but is neither read nor written."""
        self.colatitudes, self.longitudes, self.has_value = colatitudes, longitudes, has_value
        self.is_picture = has_value if is_picture is None else is_picture
        self.row_edges, self.column_edges = _edges(colatitudes), _edges(longitudes)
        row_step, column_step = np.diff(colatitudes).mean(), np.diff(longitudes).mean()
        self.pixel_size = float(np.sqrt(row_step * column_step))
        # Gaussian grids, and grids that leave out the rows at the poles, stop a little short of them.
        if self.row_edges[0] < 0.6 * row_step:
            self.row_edges[0] = 0
        if self.row_edges[-1] > np.pi - 0.6 * row_step:
            self.row_edges[-1] = np.pi
        self.wraps = bool(np.ptp(self.column_edges) > TURN - column_step / 2)
        if self.wraps:
            self.column_edges[0] = (longitudes[0] + longitudes[-1] - TURN) / 2
            self.column_edges[-1] = self.column_edges[0] + TURN
        is_whole = self.wraps and np.ptp(self.row_edges) == np.pi and has_value.all()
        self.surface: Surface = Sphere() if is_whole else self._mesh()

    @property
    def nbytes(self) -> int:
        triangles = len(self.surface.faces) if isinstance(self.surface, Mesh) else 0
        return self.has_value.size + BYTES_PER_TRIANGLE * triangles + BATCH_BYTES

    def picture(self, pixels: NDArray[Any], bands: int, white: float, h: float) -> "GridPicture":
        labels = self.is_picture.view(np.uint8)
        rows, columns = _knots(self.row_edges, self.colatitudes), _knots(self.column_edges, self.longitudes)
        return GridPicture(pixels, labels, bands, white, rows, columns, self.wraps, float(h))

    def pixel_sizes(self) -> Histogram:
        return size_histogram(self._row_pixels(), self.is_picture.sum(axis=1))

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return partial(_by_row, self.colatitudes, self._row_pixels())

    def sites(self) -> Iterator[Sites]:
        return map(self.centres, self.strips())

    def tiles(self, pixels: NDArray[Any], side: int, most: int) -> NDArray[np.float32]:
        corners = whole_tiles(self.is_picture.view(np.uint8), side)
        return cut_tiles(pixels, corners[evenly(len(corners), most)], side)

    def filtered(self, evaluate: Evaluate) -> Iterator[tuple[slice, NDArray[np.bool_], Values]]:
        """Yield strips of rows, which of their cells are picture, and the filtered values of those."""
        for rows, values in zip(self.strips(), evaluate(self.sites()), strict=True):
            yield rows, self.is_picture[rows], values

    def _row_pixels(self) -> NDArray[np.float64]:
        return np.sqrt(-np.diff(np.cos(self.row_edges)) * np.diff(self.column_edges).mean())

    def strips(self) -> list[slice]:
        """List the runs of rows that are evaluated together. Those without any picture are left out."""
        step = max(1, BATCH_POINTS // len(self.longitudes))
        strips = (slice(top, top + step) for top in range(0, len(self.colatitudes), step))
        return [rows for rows in strips if self.is_picture[rows].any()]

    def centres(self, rows: slice) -> Sites:
        """Return the sites of those cells in these rows that are picture."""
        return self.sites_towards(
            towards(self.colatitudes[rows, None], self.longitudes)[self.is_picture[rows]]
        )

    def sites_towards(self, centres: Points) -> Sites:
        """Return the sites of the surface that lie in these directions."""
        if not isinstance(self.surface, Mesh):
            return Sites(centres)
        # Straight down onto the flat face, so that a site still points at its cell's centre.
        faces = self.surface.locate(centres)[0]
        a, b, c = self.surface.vertices[self.surface.faces[faces].T]
        normals = np.cross(b - a, c - a)
        return Sites(centres * (dot(a, normals) / dot(centres, normals))[:, None], faces)

    def _mesh(self) -> Mesh:
        cells = self.has_value
        row_edges, row_cells = _mesh_lines(self.row_edges, (cells[1:] != cells[:-1]).any(axis=1))
        column_edges, column_cells = _mesh_lines(
            self.column_edges, (cells[:, 1:] != cells[:, :-1]).any(axis=0)
        )
        corners = towards(row_edges[:, None], column_edges)
        if self.wraps:  # Equal bits, so that the mesh is welded along the date line.
            corners[:, -1] = corners[:, 0]
        rows, columns = np.nonzero(cells[np.ix_(row_cells, column_cells)])
        width = len(column_edges)
        first = (rows * width + columns).astype(np.int32)
        offsets = np.array([0, width, width + 1, 0, width + 1, 1], np.int32)
        return Mesh(corners.reshape(-1, 3), (first[:, None] + offsets).reshape(-1, 3))


@dataclass(frozen=True)
class GridPicture:
    pixels: NDArray[Any]
    labels: NDArray[np.uint8]
    bands: int
    white: float
    row_knots: Angles
    column_knots: Angles
    wraps: bool
    h: float

    def __call__(self, sites: Sites) -> Values:
        points = np.ascontiguousarray(sites.points, np.float64)
        values = np.empty((len(points), self.bands), np.float32)
        boxes = _boxes(points, self.row_knots, self.column_knots, self.h)
        texels.sample_boxes(
            self.pixels, self.labels, boxes, texels.REPEAT if self.wraps else texels.CLAMP, values
        )
        return values / np.float32(self.white)


def _by_row(colatitudes: Angles, values: NDArray[np.float64], sites: Sites) -> NDArray[np.float32]:
    x, y, z = sites.points.T
    return np.interp(np.arctan2(np.hypot(x, y), z), colatitudes, values).astype(np.float32)


def _edges(centres: Angles) -> Angles:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _knots(edges: Angles, centres: Angles) -> Angles:
    """Return edges and centres by turns: on an uneven grid a centre is not the middle of its cell."""
    return np.insert(edges, np.arange(1, len(edges)), centres)


def _mesh_lines(edges: Angles, borders_hole: NDArray[np.bool_]) -> tuple[Angles, NDArray[np.int64]]:
    """Return the mesh's lines, and a cell between each two. Large cells are split, and small ones merged."""
    largest, cells = np.diff(edges).max(), len(edges) - 1
    parts, merged = math.ceil(largest / _LONGEST_FLAT_SIDE), max(int(_MERGED_SIDE / largest), 1)
    lines = np.unique(
        np.r_[np.arange(0, cells * parts, merged) / parts, np.flatnonzero(borders_hole) + 1, cells]
    )
    return np.interp(lines, np.arange(len(edges)), edges), lines[:-1].astype(np.int64)


def towards(colatitudes: Angles, longitudes: Angles) -> NDArray[np.float64]:
    """Return the points of the unit sphere at these angles, which are broadcast against each other."""
    radius = np.sin(np.minimum(colatitudes, np.pi - colatitudes))  # Exactly 0 at both poles.
    axes = radius * np.cos(longitudes), radius * np.sin(longitudes), np.cos(colatitudes)
    return np.stack(np.broadcast_arrays(*axes), axis=-1) + 0.0


@compiled
def _boxes(points: Points, row_knots: Angles, column_knots: Angles, h: float) -> NDArray[np.float64]:
    """Return each point's column and row, and how many of each span `h`: at a pole, all the columns."""
    boxes = np.empty((len(points), 4))
    rows, columns = len(row_knots) // 2, len(column_knots) // 2
    west = (column_knots[0] + column_knots[-1] - TURN) / 2
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        radius = math.hypot(x, y)
        boxes[point, 0], width = _place(column_knots, west + (math.atan2(y, x) - west) % TURN)
        boxes[point, 1], height = _place(row_knots, math.atan2(radius, z))
        boxes[point, 2] = min(max(h / (radius * width), 1.0), columns) if radius > 0 else columns
        boxes[point, 3] = min(max(h / height, 1.0), rows + 1)
    return boxes


@compiled
def _place(knots: Angles, angle: float) -> tuple[float, float]:
    """Return an angle as a fractional cell number, and the size of its cell."""
    halves = len(knots) - 1
    angle = min(max(knots[0], angle), knots[-1])
    half = min(max(int((angle - knots[0]) / (knots[-1] - knots[0]) * halves), 0), halves - 1)
    while half > 0 and angle < knots[half]:
        half -= 1
    while half < halves - 1 and angle > knots[half + 1]:
        half += 1
    size, edge = knots[half + 1] - knots[half], half - half % 2
    share = (angle - knots[half]) / size if size > 0 else 1 - half % 2  # A centre may lie on a pole.
    return (half + share - 1) / 2, knots[edge + 2] - knots[edge]
