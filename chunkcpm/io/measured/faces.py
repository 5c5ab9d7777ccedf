"""Measurements on the faces of a mesh, as finite-volume solvers keep them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from chunkcpm.io.document import BATCH_POINTS, BYTES_PER_TRIANGLE, Histogram, Picture, Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.measured.vertices import are_joined_at_vertices
from chunkcpm.io.paint.geometry import Faces, face_areas, size_histogram, vertex_pixel
from chunkcpm.io.paint.holes import fill_gaps
from chunkcpm.io.paint.picture import LayeredPicture, PerFace, Sampler
from chunkcpm.io.paint.pixels import of_faces
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.pixels import Pixels
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.base import Points, lengths
from chunkcpm.surfaces.sheets import join
from chunkcpm.surfaces.sites import Sites, on_faces

_FEWEST_CELLS_ACROSS = 8
_MOST_FACES_IN_A_CELL = 2.0
"""Along each side. On a coarser grid the faces are averaged before they are sampled."""


class FaceValues(Measurements):
    """A row for each face, which may be several triangles. Its value holds all over it."""

    def __init__(
        self,
        vertices: Points,
        faces: Faces,
        owners: NDArray[Any],
        values: Values,
        channels: Sequence[str] | None = None,
    ) -> None:
        """`faces` are triangles, and `owners` has the row of each."""
        super().__init__(values, channels)
        self.vertices, self._all_faces, self._all_owners = vertices, faces, owners
        self.faces, self.owners = faces[self.has_value[owners]], owners[self.has_value[owners]]

    def _at_same_places(self, values: Values, channels: Sequence[str] | None) -> Self:
        return type(self)(self.vertices, self._all_faces, self._all_owners, values, channels)

    def positions(self, rows: NDArray[np.int64]) -> Points:
        return self._centres[rows]

    @cached_property
    def rows_of_sites(self) -> NDArray[np.int64]:
        return np.flatnonzero(self._row_areas)

    @cached_property
    def surface(self) -> Mesh:  # type: ignore[override]
        return Mesh(self.vertices, self.faces)

    @cached_property
    def pixel_size(self) -> float:  # type: ignore[override]
        return float(np.sqrt(self._areas.sum() / max(len(self.rows_of_sites), _FEWEST_CELLS_ACROSS**2)))

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return super().nbytes + 2 * BYTES_PER_TRIANGLE * len(self._all_faces)

    def picture(self, h: float) -> Picture:
        sampler: Sampler = _Flat(self._filled, self.owners)
        if h > _MOST_FACES_IN_A_CELL * self.pixel_size:
            sampler = VertexLayer(self._at_vertices(), self.vertices, self.faces).sampler(h)
        return LayeredPicture(self.surface, [sampler], np.zeros(1, int), len(self.channels))

    def sampling_variance(self, h: float) -> float:
        corners = self.vertices[self.faces] - self._centres[self.owners, None]
        spreads = ((corners**2).sum(axis=(1, 2)) + (corners.sum(axis=1) ** 2).sum(axis=1)) / 24
        variance = float(spreads.mean())
        if h <= _MOST_FACES_IN_A_CELL * self.pixel_size:
            return variance
        # A face's corners lie twice as far out as its points, on average.
        return 4 * variance + VertexLayer(self._at_vertices(), self.vertices, self.faces).sampling_variance(h)

    def is_joined_at_vertices(self) -> bool:
        """Say whether faces join just where they share positions: with no T-junction, and in one layer."""
        vertices, faces = self.vertices, self._all_faces
        return are_joined_at_vertices(vertices, faces, vertex_pixel(vertices, faces))

    def pixel_sizes(self) -> Histogram:
        return size_histogram(np.sqrt(self._row_areas), np.ones(len(self.values)))

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return PerFace(self.surface, np.sqrt(self._row_areas[self.owners], dtype=np.float32))

    def sites(self) -> Iterator[Sites]:
        """Yield each face's centre, moved onto the nearest of its triangles."""
        corners = self.vertices[self.faces]
        distances = lengths(corners.mean(axis=1) - self._centres[self.owners])
        order = np.lexsort((distances, self._areas == 0, self.owners))
        nearest = order[np.searchsorted(self.owners[order], self.rows_of_sites)].astype(np.int32)
        for faces in np.array_split(nearest, len(nearest) // BATCH_POINTS + 1):
            weights = on_faces(self.surface, Sites(self._centres[self.owners[faces]], faces))[1]
            yield Sites(np.einsum("nc,ncx->nx", weights, corners[faces]), faces)

    def pixels(self) -> Pixels:
        return of_faces(self.surface, join(self.surface, self.pixel_size), self._filled, self.owners)

    def _at_vertices(self) -> Values:
        """Return the mean of the faces around each vertex, by area."""
        places = self.faces.ravel(), np.repeat(self.owners, 3)
        shape = len(self.vertices), len(self.values)
        weights = csr_array((np.repeat(self._areas, 3), places), shape=shape)
        totals = weights.sum(axis=1)[:, None]
        return (weights @ self._filled / np.where(totals > 0, totals, 1)).astype(np.float32)

    @cached_property
    def _areas(self) -> NDArray[np.float64]:
        return face_areas(self.vertices, self.faces)

    @cached_property
    def _row_areas(self) -> NDArray[Any]:
        return np.bincount(self.owners, self._areas, len(self.values))

    @cached_property
    def _centres(self) -> Points:
        moments = self.vertices[self.faces].mean(axis=1) * self._areas[:, None]
        sums = np.column_stack([np.bincount(self.owners, axis, len(self.values)) for axis in moments.T])
        return sums / np.where(self._row_areas > 0, self._row_areas, 1)[:, None]

    @cached_property
    def _filled(self) -> Values:
        values = self.values.copy()
        values[self.has_value] = fill_gaps(self._centres[self.has_value], values[self.has_value])
        return values


@dataclass(frozen=True)
class _Flat:
    values: Values
    owners: NDArray[Any]

    def __call__(self, faces: NDArray[Any], weights: NDArray[np.float64]) -> Values:
        return self.values[self.owners[faces]]
