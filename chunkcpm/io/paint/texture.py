"""One image on some of a mesh's triangles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import BATCH_POINTS, Values
from chunkcpm.io.images import Raster
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.atlas import Atlas, Layout, build_atlas
from chunkcpm.io.paint.geometry import Faces, gradient_lengths
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sites import Sites

_Samples = tuple[NDArray[np.int64], NDArray[np.float64], Points, NDArray[np.int32]]
"""Texels by their flat index, their weights, and the points and faces where they lie."""


class TextureLayer:
    def __init__(
        self,
        raster: Raster,
        vertices: Points,
        places: NDArray[np.int32],
        faces: Faces,
        layout: Layout,
        is_active: NDArray[np.bool_],
        may_pad: bool = True,
    ) -> None:
        """Triangles that are not active, or that show a NaN, are holes."""
        missing = raster.holes()
        if missing is not None:
            is_active = is_active & ~texels.covers_any(layout.corners, layout.wraps, missing)
        self.raster = raster
        self.vertices = vertices
        self.faces = faces if is_active.all() else faces[is_active]
        self.layout = layout.select(is_active)
        self.atlas = build_atlas(
            self.layout, places[self.faces], layout.select(~is_active), raster.pixels.shape
        )
        if missing is not None:
            self.atlas.labels[missing] = texels.KEPT
        self._may_pad = may_pad and missing is None and bool(is_active.all())

    @property
    def held_bytes(self) -> int:
        return self.raster.pixels.nbytes + self.atlas.labels.nbytes + 60 * len(self.faces)

    @property
    def writing_bytes(self) -> int:
        return self.raster.pixels.nbytes + max(self.atlas.labels.size, self.raster.encoding_bytes)

    def sampler(self, h: float) -> "TextureSampler":
        densities = gradient_lengths(self.vertices, self.faces, self.layout.corners)
        return TextureSampler(self.raster, self.layout, self.atlas, densities, float(h))

    def sites(self, first_face: int) -> Iterator[Sites]:
        for _, batches in self._strips():
            for _, _, points, faces in batches:
                yield Sites(points, faces + np.int32(first_face))

    def filtered(self, results: Iterator[Values]) -> Raster:
        """Take a result for each batch of `sites`, placing the texels again rather than keeping them."""
        pixels, bands = self.raster.pixels.copy(), self.raster.colour_bands
        distances = np.full(pixels.shape[:2], 255, np.uint8)
        for rows, batches in self._strips():
            size = distances[rows].size
            totals, sums = np.zeros(size), np.zeros((bands, size))
            for flat, weights, _, _ in batches:
                flat -= rows.start * pixels.shape[1]
                values = next(results)
                if values.shape[1] != bands:  # A grey texture among coloured ones stays grey.
                    values = values.mean(axis=1, keepdims=True)
                totals += np.bincount(flat, weights, size)
                for band in range(bands):
                    sums[band] += np.bincount(flat, weights * values[:, band], size)
            written = np.flatnonzero(totals)
            strip = pixels[rows].reshape(size, -1)
            for band in range(bands):
                strip[written, band] = self.raster.stored(sums[band, written] / totals[written])
            distances[rows].reshape(-1)[written] = 0
        if self._may_pad:
            texels.pad(pixels, bands, distances)
        return replace(self.raster, pixels=pixels)

    def _strips(self) -> Iterator[tuple[slice, Iterator[_Samples]]]:
        """Every use of a texel falls in one strip of rows, so averages need no image-sized sums."""
        height, width = self.atlas.labels.shape
        step = max(1, BATCH_POINTS // (2 * width))
        corners, wraps = self.layout.corners, self.layout.wraps
        faces, starts = texels.faces_by_strip(corners, wraps, height, step)
        for strip, top in enumerate(range(0, height, step)):
            reaching = faces[starts[strip] : starts[strip + 1]]
            spans = texels.list_spans(corners, wraps, reaching, height, top, top + step)
            yield slice(top, top + step), self._batches(spans)

    def _batches(self, spans: NDArray[np.int32]) -> Iterator[_Samples]:
        batch_numbers = np.cumsum(spans[:, 3] - spans[:, 2]) // BATCH_POINTS
        for batch in np.split(spans, np.flatnonzero(np.diff(batch_numbers)) + 1):
            samples = texels.place_texels(
                batch, self.layout.corners, self.layout.wraps, self.atlas.labels, self.vertices, self.faces
            )
            if len(samples[0]):
                yield samples


@dataclass(frozen=True)
class TextureSampler:
    raster: Raster
    layout: Layout
    atlas: Atlas
    densities: NDArray[np.float32]
    """Texels per unit length, along x and y."""
    h: float

    def __call__(self, faces: NDArray[Any], weights: NDArray[np.float64]) -> Values:
        atlas = self.atlas
        values = np.empty((len(faces), self.raster.colour_bands), np.float32)
        triangles = (self.layout.corners, self.layout.wraps, self.densities, atlas.face_charts)
        charts = (atlas.chart_labels, atlas.chart_bounds)
        texels.sample_charts(
            self.raster.pixels, atlas.labels, triangles, charts, self.h, faces, weights, values
        )
        values /= np.float32(self.raster.white)
        # Only a chart thinner than a texel can lie in a texel without a value.
        return np.nan_to_num(values, copy=False, posinf=0, neginf=0) if self.raster.white == 1 else values
