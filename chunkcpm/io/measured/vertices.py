"""Measurements at the vertices of a mesh."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import BYTES_PER_TRIANGLE, Histogram, Picture, Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.paint.geometry import Faces, edge_sizes, size_histogram, vertex_pixel
from chunkcpm.io.paint.picture import LayeredPicture, PerFace
from chunkcpm.io.paint.pixels import of_vertices
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.pixels import Pixels
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.mesh_rim import first_at_same_position
from chunkcpm.surfaces.sheets import join
from chunkcpm.surfaces.sheets.joins import NONE
from chunkcpm.surfaces.sites import Sites

_HAIRLINE = 0.02
"""Of an edge. A wider gap is a hole."""


class VertexValues(Measurements):
    """A row for each vertex. The surface is the triangles whose three vertices each have some value."""

    def __init__(
        self, vertices: Points, faces: Faces, values: Values, channels: Sequence[str] | None = None
    ) -> None:
        super().__init__(values, channels)
        self.vertices, self._all_faces = vertices, faces
        self.faces = faces[self.has_value[faces].all(axis=1)]

    def _at_same_places(self, values: Values, channels: Sequence[str] | None) -> Self:
        return type(self)(self.vertices, self._all_faces, values, channels)

    def positions(self, rows: NDArray[np.int64]) -> Points:
        return self.vertices[rows]

    @cached_property
    def rows_of_sites(self) -> NDArray[np.int64]:
        return np.flatnonzero(np.bincount(self.faces.ravel()))

    @cached_property
    def surface(self) -> Mesh:  # type: ignore[override]
        return Mesh(self.vertices, self.faces)

    @cached_property
    def pixel_size(self) -> float:  # type: ignore[override]
        return vertex_pixel(self.vertices, self.faces)

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return super().nbytes + BYTES_PER_TRIANGLE * len(self._all_faces)

    def picture(self, h: float) -> Picture:
        return LayeredPicture(self.surface, [self._layer.sampler(h)], np.zeros(1, int), len(self.channels))

    def sampling_variance(self, h: float) -> float:
        return self._layer.sampling_variance(h)

    def is_joined_at_vertices(self) -> bool:
        """Say whether faces join just where they share positions: with no T-junction, and in one layer."""
        return are_joined_at_vertices(self.vertices, self._all_faces, self.pixel_size)

    def pixel_sizes(self) -> Histogram:
        return size_histogram(*edge_sizes(self.vertices, self.faces))

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return PerFace(self.surface, edge_sizes(self.vertices, self.faces)[0].astype(np.float32))

    def sites(self) -> Iterator[Sites]:
        return self._layer.sites(0)

    def pixels(self) -> Pixels:
        return of_vertices(self.surface, join(self.surface, self.pixel_size), self._layer.values)

    @cached_property
    def _layer(self) -> VertexLayer:
        return VertexLayer(self.values, self.vertices, self.faces)


def are_joined_at_vertices(vertices: Points, faces: Faces, pixel_size: float) -> bool:
    """Say whether these faces have no T-junction or crack, and lie in one layer."""
    nodes = first_at_same_position(vertices)[faces].astype(np.int64)
    starts, ends = np.sort([nodes.ravel(), np.roll(nodes, 1, axis=1).ravel()], axis=0)
    counts = np.unique((starts * len(vertices) + ends)[starts != ends], return_counts=True)[1]
    if counts.max() > 2 and (nodes != faces).any():
        return False
    if counts.min() > 1:
        return True
    web = join(Mesh(vertices, faces), _HAIRLINE * pixel_size)
    return not (web.is_open & (web.across != NONE)).any()
