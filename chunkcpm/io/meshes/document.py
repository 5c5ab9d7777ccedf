"""A mesh whose picture is in textures or at its vertices."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import BATCH_BYTES, BYTES_PER_TRIANGLE, Document, Evaluate, Picture, band_names
from chunkcpm.io.images import Raster, read_image
from chunkcpm.io.meshes.model import NO_TEXTURE, Model, Texture
from chunkcpm.io.meshes.triangles import Triangles, make_surface
from chunkcpm.io.opening.formats import plan_output
from chunkcpm.io.paint.geometry import face_areas, mean_edge, typical_pixel
from chunkcpm.io.paint.picture import LayeredPicture
from chunkcpm.io.paint.texture import TextureLayer
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.parsing.guards import one_line, parsing
from chunkcpm.io.tables.columns import Columns
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces import Mesh


class PaintedMesh(Document):
    surface: Mesh

    def __init__(
        self,
        model: Model,
        source: Source,
        columns: Columns | None,
        mask: NDArray[np.bool_] | None,
        textured: bool,
    ) -> None:
        """`source` is the model itself, or the table that `columns` come from."""
        self._model, self._source, self._columns = model, source, columns
        self.notes = list(dict.fromkeys(model.notes + source.notes))
        self._textures: list[TextureLayer] = []
        self._vertices: VertexLayer | None = None
        triangle_count = self._lay_out(mask, textured)
        self._layers = [*self._textures, *([self._vertices] if self._vertices else [])]
        self.surface = make_surface(model, [layer.faces for layer in self._layers])
        self.channels, self.is_colour = self._describe_channels()
        self.pixel_size = self._texel_size() or mean_edge(model.vertices, self.surface.faces)
        images = [texture.image for texture in model.textures if isinstance(texture.image, Path)]
        self.files = tuple(dict.fromkeys([model.path, *model.companions, *images]))
        self.nbytes = (
            BYTES_PER_TRIANGLE * triangle_count
            + sum(layer.held_bytes for layer in self._layers)
            + max(layer.writing_bytes for layer in self._layers)
            + sum(file.stat().st_size for file in self.files if file not in images)
            + BATCH_BYTES
        )
        if holes := triangle_count - len(self.surface.faces):
            self.notes.append(
                f"{holes:,} of {triangle_count:,} triangles are masked or have no picture: "
                "they are holes in the surface, and stay as they are"
            )

    def picture(self, h: float) -> Picture:
        counts = np.array([len(layer.faces) for layer in self._layers])
        samplers = [layer.sampler(h) for layer in self._layers]
        return LayeredPicture(self.surface, samplers, np.cumsum(counts) - counts, len(self.channels))

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        filtered = Filtered(self._textures, self._vertices, self._columns, evaluate)
        return plan_output(self._model, self._source, destination, filtered)

    def _lay_out(self, mask: NDArray[np.bool_] | None, textured: bool) -> int:
        model = self._model
        rasters = [self._read_texture(texture) for texture in model.textures] if textured else []
        triangles = Triangles(model, mask)
        with parsing(model.path):
            self._textures = [
                triangles.texture_layer(number, raster) for number, raster in enumerate(rasters)
            ]
        for texture, layer in zip(model.textures, self._textures, strict=False):
            if layer.atlas.shared_texels > layer.layout.areas().sum() / 1000:
                self.notes.append(
                    one_line(f"parts of the surface share texels of {texture.name}: those get their average")
                )
        if self._columns:
            faces = triangles.active(NO_TEXTURE if textured else None)
            self._vertices = VertexLayer(self._columns.values(), model.vertices, faces)
            if textured and len(self._vertices.faces) == 0:
                self._vertices = self._columns = None
        return len(triangles.faces)

    def _read_texture(self, texture: Texture) -> Raster:
        if self._model.fault or texture.image is None:
            raise InputError(one_line(f"{self._model.path} {self._model.fault or texture.fault}"))
        name = (
            str(texture.image) if isinstance(texture.image, Path) else f"{texture.name} in {self._model.path}"
        )
        raster = read_image(texture.image, name)
        self.notes += [one_line(f"{name} {note}") for note in raster.notes]
        return raster

    def _describe_channels(self) -> tuple[tuple[str, ...], bool]:
        if self._columns and not self._textures:
            return self._columns.channels, self._columns.is_colour
        counts = {layer.raster.colour_bands for layer in self._textures} | ({3} if self._columns else set())
        if len(counts - {1}) > 1:
            raise InputError(f"{self._model.path} has textures with different bands: save them all alike")
        return band_names(max(counts)), all(layer.raster.is_colour for layer in self._textures)

    def _texel_size(self) -> float | None:
        if not self._textures:
            return None
        areas = [face_areas(layer.vertices, layer.faces) for layer in self._textures]
        counts = [layer.layout.areas() for layer in self._textures]
        return typical_pixel(np.concatenate(areas), np.concatenate(counts))
