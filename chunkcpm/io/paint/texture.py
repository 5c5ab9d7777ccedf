"""One image on some of a mesh's triangles."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import BATCH_POINTS, Values
from chunkcpm.io.images import Raster
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.atlas import Atlas, Layout, build_atlas
from chunkcpm.io.paint.geometry import Faces, gradient_lengths
from chunkcpm.io.paint.tiles import cut_tiles, whole_tiles
from chunkcpm.io.pixels import Numbers
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sites import Sites

_Samples = tuple[Numbers, Points, NDArray[np.int32]]
"""Texels by their flat index, and the points and faces where they lie."""


@dataclass(frozen=True)
class Mapping:
    """The triangles that show one image."""

    raster: Raster
    faces: Faces
    layout: Layout
    is_active: NDArray[np.bool_]
    reserved: list[Layout]
    """Triangles of other parts of the file that use the image."""


class Coding(Protocol):
    """How a file's image holds a picture that is not simply its colours."""

    @property
    def original(self) -> Raster: ...

    def encoded(self, raster: Raster) -> Raster: ...


class TextureLayer:
    def __init__(
        self, mapping: Mapping, vertices: Points, places: NDArray[np.int32], is_unseen: NDArray[np.bool_]
    ) -> None:
        """A triangle is a hole if it is not active, is unseen, or shows no texel that has a picture."""
        self.raster, self.vertices = mapping.raster, vertices
        self.mapping = mapping
        """All the triangles that show the image, with those that are holes."""
        layout, is_active = mapping.layout, mapping.is_active & ~is_unseen
        self.source: Path | bytes | None = None
        """The encoded image that the raster was read from, if that is known."""
        shape = self.raster.pixels.shape
        self.missing = _missing_texels(self.raster, layout.select(is_unseen))
        """The texels that are neither read nor changed, if there are any."""
        if self.missing is not None:
            is_active &= texels.shows_any(layout.corners, layout.wraps, ~self.missing)
        self.is_active = is_active
        """Which of the mapping's triangles are this layer's."""
        self._coding: Coding | None = None
        self.faces = mapping.faces if is_active.all() else mapping.faces[is_active]
        self.layout = layout.select(is_active)
        self.atlas = build_atlas(
            self.layout, places[self.faces], [layout.select(~is_active), *mapping.reserved], shape
        )
        self._shades = self._without_gaps(self.raster.shades())

    def recode(self, coding: Coding, raster: Raster) -> None:
        """Take the picture that a coding has found in the image, in place of its colours."""
        self._coding, self.raster = coding, raster
        self._shades = self._without_gaps(raster.shades())

    @property
    def original(self) -> Raster:
        """The image as the file has it."""
        return self._coding.original if self._coding else self.raster

    def encoded(self, raster: Raster) -> Raster:
        """Return the image that the file is to have for a changed copy of the picture."""
        return self._coding.encoded(raster) if self._coding else raster

    @property
    def held_bytes(self) -> int:
        copy = 0 if self._shades is self.raster.pixels else self._shades.nbytes + self.atlas.labels.size
        copy += 2 * self.original.pixels.nbytes + 20 * self.atlas.labels.size if self._coding else 0
        return self.raster.pixels.nbytes + copy + self.atlas.labels.nbytes + 60 * len(self.faces)

    @property
    def writing_bytes(self) -> int:
        return self.raster.pixels.nbytes + 3 * self.atlas.labels.size + 120 * len(self.faces)

    @cached_property
    def is_pixel(self) -> NDArray[np.bool_]:
        is_used = self.atlas.labels >= texels.STRAY
        return is_used if self.missing is None else is_used & ~self.missing

    def share_of(self, marked: NDArray[np.bool_] | None) -> float:
        """Of the texels that the surface shows."""
        if marked is None:
            return 0.0
        is_used = self.atlas.labels >= texels.FIRST_CHART
        return int(np.count_nonzero(marked & is_used)) / max(int(np.count_nonzero(is_used)), 1)

    def sampler(self, h: float, raster: Raster | None = None) -> "TextureSampler":
        """Return a sampler of this layer's image, or of a changed copy of it."""
        corners, is_own = self.layout.corners, raster is None or raster is self.raster
        shades = self._shades if raster is None or is_own else self._without_gaps(raster.shades())
        densities = (
            gradient_lengths(self.vertices, self.faces, corners) if h else np.zeros_like(corners[:, 0])
        )
        bands, white = self.raster.colour_bands, self.raster.white
        return TextureSampler(shades, bands, white, self.layout, self.atlas, densities, float(h))

    def values(self, flat: Numbers) -> Values:
        """Return the colours of texels, with stand-ins for those that are missing."""
        shades = self._shades.reshape(-1, self._shades.shape[2]).take(flat, axis=0)
        return shades[:, : self.raster.colour_bands].astype(np.float32) / np.float32(self.raster.white)

    def owners(self) -> NDArray[np.int32]:
        """Return an image of the face that each texel in use lies on."""
        owners, strays = np.zeros(self.atlas.labels.shape, np.int32), self.atlas.strays
        texels.cover_texels(self.layout.corners, self.layout.wraps, owners)
        owners.ravel()[strays[:, 0].astype(np.int64)] = strays[:, 1]
        return owners

    def near(self, sides: Numbers) -> NDArray[np.bool_]:
        """Mark the texels from which one step may cross any of these sides."""
        marked = np.zeros(self.atlas.labels.shape, bool)
        texels.mark_near(self.layout.side_ends(sides), self.layout.wraps[sides // 3], 1.001, marked)
        if (self.layout.wraps != texels.REPEAT).any():
            marked[[0, -1]] = marked[:, [0, -1]] = True
        return marked

    def nearest(self, faces: Numbers, weights: NDArray[np.float64]) -> Numbers:
        """Return the flat index of the nearest texel of each point's own chart."""
        atlas = self.atlas
        triangles = (self.layout.corners, self.layout.wraps, atlas.face_charts)
        return texels.nearest_texels(
            atlas.labels, triangles, (atlas.chart_labels, atlas.chart_bounds), faces, weights
        )

    def bilinear(self, faces: Numbers, weights: NDArray[np.float64]) -> tuple[Numbers, NDArray[np.float64]]:
        """Return the flat indices of the texels that a renderer reads for each point, and their weights."""
        layout = self.layout
        return texels.bilinear_texels(layout.corners, layout.wraps, self.atlas.labels.shape, faces, weights)

    def tile_corners(self, side: int) -> NDArray[np.int64]:
        is_picture = self.atlas.labels >= texels.FIRST_CHART
        if self.missing is not None:
            is_picture &= ~self.missing
        return whole_tiles(self.atlas.labels * is_picture, side)

    def tiles(self, corners: NDArray[np.int64], side: int) -> NDArray[np.float32]:
        return cut_tiles(self._shades[..., : self.raster.colour_bands], corners, side) / np.float32(
            self.raster.white
        )

    def sites(self, first_face: int) -> Iterator[Sites]:
        for _, batches in self._strips():
            for _, points, faces in batches:
                yield Sites(points, faces + np.int32(first_face))

    def filtered(self, results: Iterator[Values]) -> Raster:
        """Take a result for each batch of `sites`. A texel that several faces share gets their mean."""
        raster = replace(self.raster, pixels=self.raster.pixels.copy())
        bands, width = raster.colour_bands, raster.pixels.shape[1]
        for rows, batches in self._strips():
            size, first = self.atlas.labels[rows].size, rows.start * width
            counts, sums = np.zeros(size), np.zeros((bands, size))
            for flat, _, _ in batches:
                flat -= first
                values = self.in_own_bands(next(results))
                counts += np.bincount(flat, minlength=size)
                for band in range(bands):
                    sums[band] += np.bincount(flat, values[:, band], size)
            if self.missing is not None:
                counts[self.missing[rows].ravel()] = 0
            written = np.flatnonzero(counts)
            self.put(raster, written + first, (sums[:, written] / counts[written]).T)
        return raster

    def in_own_bands(self, values: NDArray[Any]) -> NDArray[Any]:
        """A grey texture among coloured ones stays grey."""
        return values if values.shape[1] == self.raster.colour_bands else values.mean(axis=1, keepdims=True)

    def put(self, raster: Raster, flat: Numbers, values: NDArray[Any]) -> None:
        """Store values in texels of a copy of this layer's image."""
        where = np.divmod(flat, raster.pixels.shape[1])
        raster.colours[where] = self.raster.stored(self.in_own_bands(values), where)

    def _without_gaps(self, shades: NDArray[Any]) -> NDArray[Any]:
        """Where a triangle goes on over texels without a picture, its chart's nearest colour stands in."""
        if (
            self.missing is None
            or not texels.shows_any(self.layout.corners, self.layout.wraps, self.missing).any()
        ):
            return shades
        shades, labels, bands = shades.copy(), self.atlas.labels, self.raster.colour_bands
        distances = self.missing * np.uint8(texels.FAR)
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
            spans = texels.list_spans(corners, wraps, reaching, height, top, top + step)
            first, stop = np.searchsorted(self.atlas.strays[:, 0], [top * width, (top + step) * width])
            yield slice(top, top + step), self._batches(spans, self.atlas.strays[first:stop])

    def _batches(self, spans: NDArray[np.int32], strays: NDArray[np.float64]) -> Iterator[_Samples]:
        batch_numbers = np.cumsum(spans[:, 3] - spans[:, 2]) // BATCH_POINTS
        for batch in np.split(spans, np.flatnonzero(np.diff(batch_numbers)) + 1):
            samples = texels.place_texels(
                batch, self.layout.corners, self.layout.wraps, self.atlas.labels, self.vertices, self.faces
            )
            if len(samples[0]):
                yield samples
        if len(strays):
            faces = strays[:, 1].astype(np.int32)
            points = np.einsum("nc,ncx->nx", strays[:, 2:], self.vertices[self.faces[faces]])
            yield strays[:, 0].astype(np.int64), points, faces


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


def colours_at(raster: Raster, flat: Numbers) -> Values:
    """Return the colours of texels, free of any alpha and with white at 1."""
    some = replace(raster, pixels=raster.pixels.reshape(-1, raster.pixels.shape[2]).take(flat, axis=0)[None])
    return some.shades()[0, :, : raster.colour_bands].astype(np.float32) / np.float32(raster.white)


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
