"""One image on some of a mesh's triangles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import BATCH_POINTS, Values
from chunkcpm.io.images import Raster
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.atlas import Atlas, Layout, build_atlas
from chunkcpm.io.paint.geometry import Faces, gradient_lengths
from chunkcpm.io.paint.tiles import cut_tiles, whole_tiles
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sites import Sites

_Samples = tuple[NDArray[np.int64], NDArray[np.float64], Points, NDArray[np.int32]]
"""Texels by their flat index, their weights, and the points and faces where they lie."""

_PADDING = 3
"""Beyond the texels that a renderer reads. Any farther may belong to another file."""
_ALIEN_FACTOR, _ALIEN_SHADE = 4, 0.2
"""A texel beside a chart is not its own if its change exceeds both: times the usual, and of white."""


@dataclass(frozen=True)
class Mapping:
    """The triangles that show one image."""

    raster: Raster
    faces: Faces
    layout: Layout
    is_active: NDArray[np.bool_]
    reserved: list[Layout]
    """Triangles of other parts of the file that use the image."""


class TextureLayer:
    def __init__(
        self, mapping: Mapping, vertices: Points, places: NDArray[np.int32], is_unseen: NDArray[np.bool_]
    ) -> None:
        """A triangle is a hole if it is not active, is unseen, or shows no texel that has a picture."""
        self.raster, self.vertices = mapping.raster, vertices
        layout, is_active = mapping.layout, mapping.is_active & ~is_unseen
        shape = self.raster.pixels.shape
        self._missing = _missing_texels(self.raster, layout.select(is_unseen))
        if self._missing is not None:
            is_active &= texels.shows_any(layout.corners, layout.wraps, ~self._missing)
        self.faces = mapping.faces if is_active.all() else mapping.faces[is_active]
        self.layout = layout.select(is_active)
        self.atlas = build_atlas(
            self.layout, places[self.faces], [layout.select(~is_active), *mapping.reserved], shape
        )
        self._shades = self._without_gaps(self.raster.shades())

    @property
    def held_bytes(self) -> int:
        copy = 0 if self._shades is self.raster.pixels else self._shades.nbytes + self.atlas.labels.size
        return self.raster.pixels.nbytes + copy + self.atlas.labels.nbytes + 60 * len(self.faces)

    @property
    def writing_bytes(self) -> int:
        return self.raster.pixels.nbytes + max(self.atlas.labels.size, self.raster.encoding_bytes)

    def share_of(self, marked: NDArray[np.bool_] | None) -> float:
        """Of the texels that the surface shows."""
        if marked is None:
            return 0.0
        is_used = self.atlas.labels >= texels.FIRST_CHART
        return int(np.count_nonzero(marked & is_used)) / max(int(np.count_nonzero(is_used)), 1)

    def sampler(self, h: float) -> "TextureSampler":
        densities = gradient_lengths(self.vertices, self.faces, self.layout.corners)
        bands, white = self.raster.colour_bands, self.raster.white
        return TextureSampler(self._shades, bands, white, self.layout, self.atlas, densities, float(h))

    def tile_corners(self, side: int) -> NDArray[np.int64]:
        is_picture = self.atlas.labels >= texels.FIRST_CHART
        if self._missing is not None:
            is_picture &= ~self._missing
        return whole_tiles(self.atlas.labels * is_picture, side)

    def tiles(self, corners: NDArray[np.int64], side: int) -> NDArray[np.float32]:
        return cut_tiles(self._shades[..., : self.raster.colour_bands], corners, side) / np.float32(
            self.raster.white
        )

    def sites(self, first_face: int) -> Iterator[Sites]:
        for _, batches in self._strips():
            for _, _, points, faces in batches:
                yield Sites(points, faces + np.int32(first_face))

    def filtered(self, results: Iterator[Values]) -> Raster:
        """Take a result for each batch of `sites`, placing the texels again rather than keeping them."""
        pixels, bands = self.raster.pixels.copy(), self.raster.colour_bands
        distances = np.full(pixels.shape[:2], texels.FAR, np.uint8)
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
            is_written = (totals > 0).reshape(distances[rows].shape)
            means = np.divide(sums, totals, out=sums, where=totals > 0).reshape(bands, *is_written.shape)
            stored = self.raster.stored(np.moveaxis(means, 0, 2), rows)
            np.copyto(pixels[rows, :, :bands], stored, where=is_written[..., None])
            distances[rows][is_written] = 0
        if not self.raster.is_premultiplied:  # There a colour is right only with its own alpha.
            self._pad(pixels, distances)
        if self._missing is not None:
            np.copyto(pixels, self.raster.pixels, where=self._missing[..., None])
        return replace(self.raster, pixels=pixels)

    def _pad(self, pixels: NDArray[Any], distances: NDArray[np.uint8]) -> None:
        """Gutters are narrow, or flat, or repeat their chart's edge. What is none of these is a picture."""
        original, labels, (height, width) = self.raster.colours, self.atlas.labels, distances.shape
        texels.spread(pixels, self.raster.colour_bands, labels, distances, _PADDING)
        y, x = np.nonzero((distances < texels.FAR) & ((distances > 0) | (labels == texels.UNUSED)))
        is_rendered = distances[y, x] == 0
        reach = _PADDING + is_rendered
        own, is_flat, is_wide = original[y, x].astype(np.float32), *np.zeros((2, len(y)), bool)
        for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            neighbours = original[(y + down) % height, (x + across) % width]
            is_flat |= np.isclose(own, neighbours, rtol=0, atol=self.raster.white / 200).all(axis=1)
            beyond = (y + reach * down) % height, (x + reach * across) % width
            is_wide |= (distances[beyond] == texels.FAR) & (labels[beyond] == texels.UNUSED)
        # What a renderer reads for the chart follows it, unless it is plainly another picture's.
        most = max(_ALIEN_FACTOR * self._usual_change(pixels), _ALIEN_SHADE * self.raster.white)
        is_alien = self._changes(pixels, (y, x)) > most
        is_spared = is_wide & ~is_flat & (is_alien | ~is_rendered)
        spared = y[is_spared], x[is_spared]
        pixels[spared] = self.raster.pixels[spared]

    def _changes(self, pixels: NDArray[Any], where: Any) -> NDArray[np.float32]:
        before, after = self.raster.colours[where], pixels[..., : self.raster.colour_bands][where]
        return np.abs(np.nan_to_num(after.astype(np.float32) - np.nan_to_num(before))).max(axis=-1)

    def _usual_change(self, pixels: NDArray[Any]) -> float:
        rows = slice(None, None, len(pixels) // 64 | 1)
        changes = self._changes(pixels, rows)[self.atlas.labels[rows] >= texels.FIRST_CHART]
        return float(np.median(changes)) if len(changes) else np.inf

    def _without_gaps(self, shades: NDArray[Any]) -> NDArray[Any]:
        """Where a triangle goes on over texels without a picture, its chart's nearest colour stands in."""
        if (
            self._missing is None
            or not texels.shows_any(self.layout.corners, self.layout.wraps, self._missing).any()
        ):
            return shades
        shades, labels, bands = shades.copy(), self.atlas.labels, self.raster.colour_bands
        distances = self._missing * np.uint8(texels.FAR)
        while texels.spread(shades, bands, labels, distances, texels.FAR):
            pass
        distances[distances < texels.FAR] = 0  # What its own chart could not reach takes any colour.
        texels.spread(shades, bands, np.zeros_like(labels), distances, texels.FAR)
        return shades

    def _strips(self) -> Iterator[tuple[slice, Iterator[_Samples]]]:
        """Every use of a texel falls in one strip of rows, so averages need no image-sized sums."""
        height, width = self.atlas.labels.shape
        step = max(1, BATCH_POINTS // (2 * width))
        corners, wraps = self.layout.corners, self.layout.wraps
        faces, starts = texels.faces_by_strip(corners, wraps, height, step)
        for strip, top in enumerate(range(0, height, step)):
            reaching = faces[starts[strip] : starts[strip + 1]]
            spans = texels.list_spans(corners, wraps, reaching, (height, width), top, top + step)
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
    shades: NDArray[Any]
    bands: int
    white: float
    layout: Layout
    atlas: Atlas
    densities: NDArray[np.float32]
    """Texels per unit length, along x and y."""
    h: float

    def __call__(self, faces: NDArray[Any], weights: NDArray[np.float64]) -> Values:
        atlas = self.atlas
        values = np.empty((len(faces), self.bands), np.float32)
        triangles = (self.layout.corners, self.layout.wraps, self.densities, atlas.face_charts)
        charts = (atlas.chart_labels, atlas.chart_bounds)
        texels.sample_charts(self.shades, atlas.labels, triangles, charts, self.h, faces, weights, values)
        return values / np.float32(self.white)


def _missing_texels(raster: Raster, unseen: Layout) -> NDArray[np.bool_] | None:
    """Those that are neither read nor changed, if any."""
    kinds = [marked for marked in (raster.holes(), raster.glare()) if marked is not None]
    if len(unseen.corners):
        kinds.append(_spots(raster, unseen))
    return reduce(np.logical_or, kinds) if kinds else None


def _spots(raster: Raster, unseen: Layout) -> NDArray[np.bool_]:
    """The texels of these triangles, and the rest of any small patch of flat colour that they lie in."""
    from scipy.ndimage import binary_dilation

    labels = np.zeros(raster.pixels.shape[:2], np.uint8)
    texels.keep_texels(unseen.corners, unseen.wraps, labels)
    spots = labels == texels.KEPT
    colours = np.unique(raster.colours[spots], axis=0)
    for colour in colours if len(colours) <= 4 else ():
        is_alike = (raster.colours == colour).all(axis=2)
        spots |= binary_dilation(spots & is_alike, iterations=8, mask=is_alike)
    return spots
