"""Values at a mesh's vertices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.document import BATCH_POINTS, Values
from chunkcpm.io.paint.geometry import Faces, face_areas, mean_edge, weld
from chunkcpm.io.paint.holes import fill_gaps
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sites import Sites

_MOST_AVERAGINGS = 200


class VertexLayer:
    def __init__(self, values: Values, vertices: Points, faces: Faces) -> None:
        """A vertex with no finite value takes its triangles with it; one with some lacks only the others."""
        self.values = values
        self.vertices = vertices
        self._is_missing = ~np.isfinite(values)
        self.faces = faces[~np.asarray(self._is_missing.all(axis=1))[faces].any(axis=1)]
        is_used = np.zeros(len(vertices), bool)
        is_used[self.faces] = True
        self.gaps = np.count_nonzero(self._is_missing[is_used])
        """How many values of the surface's vertices are missing."""
        if self.gaps:
            self.values = values.copy()
            self.values[is_used] = fill_gaps(vertices[is_used], values[is_used])
        size = max(1, min(BATCH_POINTS, 16 * BATCH_POINTS // values.shape[1]))
        used = np.flatnonzero(is_used)
        self._batches = [used[start : start + size] for start in range(0, len(used), size)]

    @property
    def held_bytes(self) -> int:
        # The file's own values, these, and an averaged copy.
        return 4 * self.values.nbytes + self.faces.nbytes + 8 * len(self.vertices)

    @property
    def writing_bytes(self) -> int:
        return 12 * self.values.nbytes  # Text takes up to 32 bytes a value on its way out.

    def sampler(self, h: float) -> "VertexSampler":
        rounds = _averagings(h, mean_edge(self.vertices, self.faces))
        return VertexSampler(self._averaged(rounds) if rounds else self.values, self.faces)

    def sampling_variance(self, h: float) -> float:
        """Return the variance along each direction of the sampler's blur. Interpolation has edge²/8 of it."""
        edge = mean_edge(self.vertices, self.faces)
        return edge**2 * (1 / 8 + _averagings(h, edge) / 3)

    def sites(self, first_face: int) -> Iterator[Sites]:
        owners = np.empty(len(self.vertices), np.int32)
        numbers = np.arange(first_face, first_face + len(self.faces), dtype=np.int32)[:, None]
        has_area = face_areas(self.vertices, self.faces) > 0
        owners[self.faces] = numbers
        owners[self.faces[has_area]] = numbers[has_area]
        return (Sites(self.vertices[batch], owners[batch]) for batch in self._batches)

    def filtered(self, results: Iterator[Values]) -> Values:
        """One row per vertex; NaN at those that are no part of the surface."""
        values = np.full_like(self.values, np.nan)
        for batch in self._batches:
            values[batch] = next(results)
        values[self._is_missing] = np.nan
        return values

    def _averaged(self, rounds: int) -> Values:
        places, areas = weld(self.vertices), face_areas(self.vertices, self.faces)
        values = self.values
        for _ in range(rounds):
            values = _average_once(values, self.faces, areas, places)
        return values


def _averagings(h: float, edge: float) -> int:
    # One averaging has variance edge²/3 along each axis; a box of width h has h²/12.
    return max(min(round(((h / edge) ** 2 - 1) / 4), _MOST_AVERAGINGS), 0) if edge else 0


@dataclass(frozen=True)
class VertexSampler:
    values: Values
    faces: Faces

    def __call__(self, faces: NDArray[Any], weights: NDArray[np.float64]) -> Values:
        return _interpolate(self.values, self.faces[faces], weights)


@compiled
def _interpolate(values: Values, corners: Faces, weights: NDArray[np.float64]) -> Values:
    result = np.empty((len(corners), values.shape[1]), np.float32)
    for point in range(len(corners)):
        for channel in range(values.shape[1]):
            total = 0.0
            for corner in range(3):
                total += weights[point, corner] * values[corners[point, corner], channel]
            result[point, channel] = total
    return result


@compiled
def _average_once(
    values: Values, faces: Faces, areas: NDArray[np.float64], places: NDArray[np.int32]
) -> Values:
    """Each vertex takes the mean over the triangles around its place."""
    sums, totals = np.zeros(values.shape), np.zeros(len(values))
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for vertex in (a, b, c):
            totals[places[vertex]] += 3 * areas[face]
            for channel in range(values.shape[1]):
                corner_sum = np.float64(values[a, channel]) + values[b, channel] + values[c, channel]
                sums[places[vertex], channel] += areas[face] * corner_sum
    result = values.copy()
    for vertex, place in enumerate(places):
        if totals[place] > 0:
            for channel in range(values.shape[1]):
                result[vertex, channel] = sums[place, channel] / totals[place]
    return result
