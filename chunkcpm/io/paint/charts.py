"""The textured faces of a mesh, and how their charts meet along seams."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import Raster
from chunkcpm.io.paint import walks
from chunkcpm.io.paint.picture import LayeredPicture, by_layer
from chunkcpm.io.paint.texture import TextureLayer, colours_at
from chunkcpm.io.pixels import Numbers
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sheets.joins import NONE, Web, join

_POINTS_AT_ONCE = 1 << 17


class Places(NamedTuple):
    """Points of a mesh, by their faces and their barycentric coordinates."""

    faces: NDArray[np.int64]
    weights: NDArray[np.float64]


class Charts:
    """The mesh lists the faces of each layer in turn. Texels are numbered through all the layers' images."""

    def __init__(self, layers: Sequence[TextureLayer], mesh: Mesh, pixel_size: float) -> None:
        self.layers, self.mesh, self._pixel_size = layers, mesh, pixel_size
        self.first_faces = np.cumsum([0, *(len(layer.faces) for layer in layers)])
        self.first_texels = np.cumsum([0, *(layer.atlas.labels.size for layer in layers)])
        self.first_charts = np.cumsum([0, *(len(layer.atlas.chart_labels) for layer in layers)])
        self.renews_gutters = False
        """Whether writing mends every gutter, and not only those beside a change."""
        self.channels = max((layer.raster.colour_bands for layer in layers), default=0)

    @cached_property
    def web(self) -> Web:
        return join(self.mesh, self._pixel_size)

    @cached_property
    def sides(self) -> walks.Sides:
        web, count = self.web, 3 * self.first_faces[-1]
        in_mesh = (3 * web.mesh_faces[:, None] + np.arange(3, dtype=np.int32)).ravel()
        is_joined = (web.across != NONE) & (in_mesh < count) & (in_mesh[web.across] < count)
        mates, cracks = np.full((2, count), NONE, np.int32)
        mates[in_mesh[is_joined]] = in_mesh[web.across[is_joined]]
        cracks[in_mesh[is_joined & web.is_open]] = np.flatnonzero(is_joined & web.is_open)
        corners = np.concatenate([layer.layout.corners for layer in self.layers])
        images = np.repeat(np.arange(len(self.layers), dtype=np.int32), np.diff(self.first_faces))
        kinds = walks.classify_sides(self.mesh.twins, self.mesh.faces, corners, images, mates)
        return walks.Sides(self.mesh.faces, corners, mates, kinds, cracks)

    def boxes(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the least x and y of each chart in its image, and its width and height."""
        lows, extents = [], []
        for layer in self.layers:
            bounds, size = layer.atlas.chart_bounds, np.array(layer.atlas.labels.shape[::-1])
            low, extent = (bounds[:, ::2] + 0.5) % size - 0.5, (bounds[:, 1::2] - bounds[:, ::2]).clip(1)
            goes_round = low + extent > size
            lows.append(np.where(goes_round, -0.5, low))
            extents.append(np.where(goes_round, size, extent))
        return np.concatenate(lows), np.concatenate(extents)

    def areas(self) -> NDArray[np.float64]:
        """Return the area of each chart, in texels."""
        parts = [np.bincount(layer.atlas.face_charts, layer.layout.areas()) for layer in self.layers]
        return np.concatenate(parts, dtype=np.float64)

    def borders(self, layer: int) -> Numbers:
        """Return the sides at which a layer's charts end, in its own numbering."""
        kinds = self.sides.kinds[3 * self.first_faces[layer] : 3 * self.first_faces[layer + 1]]
        return np.flatnonzero(kinds != walks.INSIDE)

    def walk(self, starts: Places, goals: NDArray[np.float64]) -> tuple[Places, NDArray[np.uint8]]:
        """Walk towards positions in the starts' images. Return the ends, and what each walk met."""
        faces, weights, met = walks.walk(self.web, self.sides, *starts, goals)
        return Places(faces, weights), met

    def seam_points(self, per_texel: float) -> Iterator[tuple[Places, Places]]:
        """Yield batches of points along every seam, as they lie on its one bank and on its other."""
        sides = self.sides
        chosen = np.flatnonzero(sides.kinds == walks.SEAM)
        mates = sides.mates[chosen]
        chosen = chosen[(chosen < mates) | (sides.mates[mates] != chosen)]
        lengths = np.maximum(self._lengths(chosen), self._lengths(sides.mates[chosen]))
        counts = np.ceil(per_texel * lengths).astype(np.int64).clip(1, _POINTS_AT_ONCE)
        for part in in_batches(counts, _POINTS_AT_ONCE):
            faces, weights = walks.seam_points(
                self.web, sides, chosen[part], counts[part], counts[part].sum()
            )
            yield Places(faces[0], weights[0]), Places(faces[1], weights[1])

    def picture(self, rasters: Sequence[Raster]) -> LayeredPicture:
        """Return these images as a picture that interpolates within each chart, and reads no gutter."""
        samplers = [layer.sampler(0.0, raster) for layer, raster in zip(self.layers, rasters, strict=True)]
        return LayeredPicture(self.mesh, samplers, self.first_faces[:-1], self.channels)

    def bilinear(self, places: Places) -> tuple[Numbers, NDArray[np.float64]]:
        """Return the four texels that a renderer reads for each point, and their weights."""
        numbers, shares = np.empty((len(places.faces), 4), np.int64), np.empty((len(places.faces), 4))
        for layer, chosen, faces in by_layer(self.first_faces[:-1], places.faces):
            flat, shares[chosen] = self.layers[layer].bilinear(faces, places.weights[chosen])
            numbers[chosen] = flat + self.first_texels[layer]
        return numbers, shares

    def gather(self, images: Sequence[NDArray[Any]], numbers: Numbers) -> NDArray[Any]:
        """Look texels up in arrays that are laid out like the layers' images, with no bands."""
        found = np.empty(numbers.size, images[0].dtype)
        for layer, chosen, flat in by_layer(self.first_texels[:-1], numbers.ravel()):
            found[chosen] = images[layer].ravel()[flat]
        return found.reshape(numbers.shape)

    def colours(self, rasters: Sequence[Raster], numbers: Numbers) -> NDArray[np.float32]:
        """Return the colours of texels, with white at 1."""
        found = np.empty((numbers.size, self.channels), np.float32)
        for layer, chosen, flat in by_layer(self.first_texels[:-1], numbers.ravel()):
            found[chosen] = colours_at(rasters[layer], flat)
        return found.reshape(*numbers.shape, self.channels)

    def _lengths(self, sides: NDArray[Any]) -> NDArray[np.float32]:
        corners = self.sides.corners
        return np.hypot(*(corners[sides // 3, sides % 3] - corners[sides // 3, (sides + 1) % 3]).T)


def in_batches(sizes: NDArray[Any], most: int) -> list[slice]:
    """Cut a list into runs whose sizes add up to about `most`."""
    cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(sizes) // most)) + 1).tolist(), len(sizes)]
    return [slice(start, stop) for start, stop in pairwise(cuts) if stop > start]
