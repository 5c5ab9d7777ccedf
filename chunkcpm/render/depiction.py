"""A picture on its surface, as a renderer would show it. Stills and pages are drawn from this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io import Document, Evaluate
from chunkcpm.io.images import Raster
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.meshes.document import PaintedMesh
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.atlas import Layout
from chunkcpm.io.paint.picture import by_layer
from chunkcpm.io.paint.texture import colours_at
from chunkcpm.render.colours import Values
from chunkcpm.surfaces import Mesh, Surface
from chunkcpm.surfaces.sites import Sites, on_faces

Paint = Callable[[Sites], Values]


@dataclass(frozen=True)
class Textured:
    """Triangles, and the image that they show."""

    layout: Layout
    raster: Raster

    def texel_values(self, flat: NDArray[np.int64]) -> Values:
        """Return texels by their flat index, with NaN for those that are transparent or hold no data."""
        values = colours_at(self.raster, flat)
        if self._holes is not None:
            values[self._holes.ravel()[flat]] = np.nan
        return values

    def values(self, faces: NDArray[np.int64], weights: NDArray[np.float64]) -> Values:
        """Interpolate the four nearest texels, whichever chart they belong to."""
        shape = self.raster.pixels.shape[:2]
        flat, shares = texels.bilinear_texels(self.layout.corners, self.layout.wraps, shape, faces, weights)
        return np.einsum("nt,ntc->nc", shares, self.texel_values(flat.ravel()).reshape(*flat.shape, -1))

    @cached_property
    def _holes(self) -> NDArray[np.bool_] | None:
        return self.raster.holes()


@dataclass(frozen=True)
class Depiction:
    """The first triangles of a mesh may show textures, each in turn. `paint` gives the values elsewhere."""

    surface: Surface
    paint: Paint
    pixel_size: float
    """The length of the finest detail."""
    is_colour: bool = False
    textures: Sequence[Textured] = ()

    @classmethod
    def of(cls, document: Document, evaluate: Evaluate | None = None) -> "Depiction":
        """Depict a document as it was read, or as it is written with `evaluate`."""
        if isinstance(document, Measurements):
            return cls.of_values(document, document.evaluated(evaluate) if evaluate else document.values)
        paint = document.picture(0.0) if evaluate is None else lambda sites: next(evaluate([sites]))
        if not (isinstance(document, PaintedMesh) and document.charts.layers):
            return cls(document.surface, paint, document.pixel_size, document.is_colour)
        layers, mesh = document.charts.layers, document.surface
        rasters = [layer.raster for layer in layers]
        if evaluate is not None:
            rasters = document.filtered(evaluate).new_rasters
        # Triangles that are holes to a filter, such as those that no camera saw, are drawn like the rest.
        if holes := sum(len(layer.mapping.faces) - len(layer.faces) for layer in layers):
            untextured = mesh.faces[sum(len(layer.faces) for layer in layers) :]
            faces = np.concatenate([*(layer.mapping.faces for layer in layers), untextured])
            mesh, paint = Mesh(mesh.vertices, faces), partial(_renumbered, paint, -holes)
        textures = [Textured(layer.mapping.layout, new) for layer, new in zip(layers, rasters, strict=True)]
        return cls(mesh, paint, document.pixel_size, document.is_colour, textures)

    @classmethod
    def of_values(cls, document: Measurements, values: Values) -> "Depiction":
        """Depict these values in place of the document's own: its colours, or else its first channel."""
        channels = document.groups[0] if document.is_colour else document.groups[0][:1]
        shown = document.select(channels)
        return cls(shown.surface, shown.picture_of(values[:, channels]), shown.pixel_size, document.is_colour)

    @property
    def first_faces(self) -> NDArray[np.int64]:
        """The first triangle of each texture, and then the first that has none."""
        return np.cumsum([0, *(len(texture.layout.corners) for texture in self.textures)])

    def values(self, sites: Sites) -> Values:
        """Return a row of channels for each site."""
        if not self.textures:
            return self.paint(sites)
        assert isinstance(self.surface, Mesh)
        faces, weights = on_faces(self.surface, sites)
        values = np.empty((len(faces), max(t.raster.colour_bands for t in self.textures)), np.float32)
        for layer, chosen, own in by_layer(self.first_faces, faces):
            if layer < len(self.textures):
                values[chosen] = self.textures[layer].values(own, weights[chosen])
            else:
                painted = self.paint(Sites(sites.points[chosen], faces[chosen]))
                values = np.broadcast_to(values, (len(faces), painted.shape[1])).copy()
                values[chosen] = painted
        return values


def _renumbered(paint: Paint, shift: int, sites: Sites) -> Values:
    assert sites.faces is not None
    return paint(Sites(sites.points, sites.faces + np.int32(shift)))
