"""A mesh whose picture is in textures or at its vertices."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import (
    BATCH_BYTES,
    BYTES_PER_TRIANGLE,
    Document,
    Evaluate,
    Histogram,
    Picture,
    band_names,
)
from chunkcpm.io.images import Raster, read_image, read_mask
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.measured.mesh_file import read_measurements
from chunkcpm.io.meshes.maps import NORMAL, OneBand, is_normal_map
from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.meshes.normals import turn_to_model_frame
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.triangles import Triangles
from chunkcpm.io.meshes.units import warn_of_degrees
from chunkcpm.io.opening.formats import plan_output
from chunkcpm.io.paint.charts import Charts
from chunkcpm.io.paint.geometry import edge_sizes, face_areas, size_histogram, typical_pixel, vertex_pixel
from chunkcpm.io.paint.holes import share, warn_of_marks
from chunkcpm.io.paint.picture import LayeredPicture, PerFace
from chunkcpm.io.paint.pixels import of_mesh
from chunkcpm.io.paint.texture import TextureLayer
from chunkcpm.io.paint.tiles import evenly, evenly_over
from chunkcpm.io.paint.unseen import find_unseen
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.parsing.guards import one_line, parsing
from chunkcpm.io.pixels import Pixels
from chunkcpm.io.tables.columns import Columns
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.filtered import Filtered, sites_of
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.options import ReadOptions
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sites import Sites


class PaintedMesh(Document):
    surface: Mesh
    _last: tuple[Evaluate, Filtered] | None = None

    def __init__(
        self,
        model: Model,
        source: Source,
        columns: Columns | None,
        mask: NDArray[np.bool_] | None,
        options: ReadOptions,
        textured: bool,
        rasters: list[Raster] | None = None,
    ) -> None:
        """`source` is the model itself, or the table that `columns` come from.

        `rasters` stand in for the images that the model names.
        """
        self.mask, self._options = mask, options
        self.unseen = np.empty(0, np.int64)
        """The model's triangles that lie on one spot of a texture."""
        self.model, self._source, self._columns = model, source, columns
        self.notes, self.warnings = list(dict.fromkeys(model.notes + source.notes)), list(model.warnings)
        triangles = Triangles(model, mask)
        self._textures = self._lay_textures(triangles, options, rasters) if textured else []
        self._vertices = self._lay_vertices(triangles, options.nodata)
        self._layers: list[TextureLayer | VertexLayer] = [
            *self._textures,
            *([self._vertices] if self._vertices else []),
        ]
        self.surface = triangles.surface([layer.faces for layer in self._layers])
        self.warnings += warn_of_degrees(model.path, self.surface.bounds)
        self.channels, self.is_colour = self._describe_channels()
        self.is_texture = self.is_colour and self._vertices is None
        self.pixel_size = self._texel_size() or vertex_pixel(self.surface.vertices, self.surface.faces)
        self.charts = Charts(self._textures, self.surface, self.pixel_size)
        self.map_name = model.map_name
        if model.map_name == NORMAL:
            corners = [triangles.corners(number, layer) for number, layer in enumerate(self._textures)]
            self.notes += dict.fromkeys(turn_to_model_frame(self.charts, corners))
            self.is_colour = True
        images = [texture.image for texture in model.textures if isinstance(texture.image, Path)]
        self.files = tuple(dict.fromkeys([model.path, *model.companions, *images]))
        self.nbytes = (
            BYTES_PER_TRIANGLE * len(triangles.faces)
            + sum(layer.held_bytes + layer.writing_bytes for layer in self._layers)
            + max((layer.raster.encoding_bytes for layer in self._textures), default=0)
            + sum(file.stat().st_size for file in self.files if file not in images)
            + BATCH_BYTES
        )
        self.bare_triangles = (
            len(triangles.of_texture(NO_TEXTURE)) if self._textures and not self._vertices else 0
        )
        """How many have neither a texture nor vertex colours."""
        if holes := len(triangles.faces) - len(self.surface.faces):
            self.notes.append(
                f"{holes:,} of {len(triangles.faces):,} triangles are masked or have no picture: "
                "they are holes in the surface, and stay as they are"
            )

    def picture(self, h: float) -> Picture:
        counts = np.array([len(layer.faces) for layer in self._layers])
        samplers = [layer.sampler(h) for layer in self._layers]
        return LayeredPicture(self.surface, samplers, np.cumsum(counts) - counts, len(self.channels))

    def sampling_variance(self, h: float) -> float:
        if self._vertices and not self._textures:
            return self._vertices.sampling_variance(h)
        return super().sampling_variance(h)

    def pixel_sizes(self) -> Histogram:
        return size_histogram(*self._face_pixels())

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return PerFace(self.surface, self._face_pixels()[0].astype(np.float32))

    def sites(self) -> Iterator[Sites]:
        return sites_of(self._textures, self._vertices)

    def pixels(self) -> Pixels:
        return of_mesh(self.charts, self._vertices.values if self._vertices else None)

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        corners = [layer.tile_corners(side) for layer in self._textures]
        chosen, first = evenly(sum(map(len, corners)), most), 0
        tiles = np.empty((len(chosen), side, side, len(self.channels)), np.float32)
        for layer, own in zip(self._textures, corners, strict=True):
            is_own = (first <= chosen) & (chosen < first + len(own))
            tiles[is_own] = layer.tiles(own[chosen[is_own] - first], side)
            first += len(own)
        return tiles

    def tiles_by_texture(self, side: int, most: int) -> Iterator[tuple[range, NDArray[np.float32]]]:
        if len(self._textures) < 2:
            return
        for layer, ends in zip(self._textures, pairwise(self.charts.first_texels.tolist()), strict=True):
            corners = layer.tile_corners(side)
            yield range(*ends), layer.tiles(corners[evenly(len(corners), most)], side)

    def with_rasters(self, rasters: list[Raster]) -> "PaintedMesh":
        """Return the model, as it is now, with other images as its textures."""
        return PaintedMesh(self.model, self._source, self._columns, self.mask, self._options, True, rasters)

    def as_measurements(self) -> Measurements:
        """Return vertex colours as rows. Those that are transparent, lamps or absent are left out."""
        source, columns = self._source, self._columns
        assert columns is not None
        rows = read_measurements(self.model, source, columns, self.mask, self._options)
        is_left_out = np.isnan(columns.picture(source.fields, None, source.alpha_cutoff))
        rows.is_left_out = is_left_out & (~np.isnan(columns.values()) | source.may_lack_colours)
        return rows

    def filtered(self, evaluate: Evaluate) -> Filtered:
        """Return the picture that `evaluate` gives. The last is kept, so that its preview is free."""
        if self._last is None or self._last[0] is not evaluate:
            self._last = evaluate, Filtered(self.charts, self._vertices, self._columns, evaluate)
        return self._last[1]

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        return plan_output(self.model, self._source, destination, self.filtered(evaluate))

    def _lay_textures(
        self, triangles: Triangles, options: ReadOptions, given: list[Raster] | None
    ) -> list[TextureLayer]:
        model = self.model
        rasters = given or [self._read_texture(texture, options) for texture in model.textures]
        with parsing(model.path):
            mappings = [triangles.mapping(number, raster) for number, raster in enumerate(rasters)]
            unseen = find_unseen(mappings, triangles.vertices, triangles.places)
            for number, own in enumerate(unseen):
                rows = triangles.of_texture(number)
                own &= ~np.isin(triangles.polygons[rows], model.moved)
                self.unseen = np.r_[self.unseen, rows[own]]
            layers = [
                TextureLayer(mapping, triangles.vertices, triangles.places, own)
                for mapping, own in zip(mappings, unseen, strict=True)
            ]
        if count := len(self.unseen):
            self.notes.append(
                f"{count:,} triangles lie on one spot or tiny patch of a texture, as those that no camera "
                "saw do: they are holes"
            )
        for number, (texture, layer) in enumerate(zip(model.textures, layers, strict=True)):
            layer.source = None if given else texture.image
            if texture.band is not None and (
                coding := OneBand.of(layer.raster, texture.band, texture.is_packed)
            ):
                if coding.original.suffix != layer.raster.suffix:
                    self.notes.append(
                        one_line(f"{texture.name} is written as PNG, which spares its other bands")
                    )
                layer.recode(coding, coding.decoded())
            self.notes += map(one_line, _remarks(texture.name, layer))
            if triangles.counts_texels(number, layer.raster):
                self.notes.append(
                    one_line(f"the UVs run to the size of {texture.name}: they are taken as texels")
                )
        return layers

    def _lay_vertices(self, triangles: Triangles, nodata: float | None) -> VertexLayer | None:
        if self._columns is None:
            return None
        values = self._columns.picture(self._source.fields, nodata, self._source.alpha_cutoff)
        faces = triangles.active(NO_TEXTURE if self._textures else None)
        layer = VertexLayer(values, triangles.vertices, faces)
        if self._textures and len(layer.faces) == 0:
            self._columns = None
            return None
        if layer.gaps:
            self.notes.append(
                f"{layer.gaps:,} values are missing where other columns go on: they stay missing"
            )
        self.warnings += warn_of_marks(self._source.path, values)
        return layer

    def _read_texture(self, texture: Texture, options: ReadOptions) -> Raster:
        if self.model.fault or texture.image is None:
            raise InputError(one_line(f"{self.model.path} {self.model.fault or texture.fault}"))
        name = (
            str(texture.image) if isinstance(texture.image, Path) else f"{texture.name} in {self.model.path}"
        )
        raster = replace(read_image(texture.image, name, options), cutoff=texture.cutoff)
        if self.model.map_name == NORMAL and not is_normal_map(raster):
            raise InputError(
                one_line(f"{name} holds no directions"), "leave out --map normal, or bake a normal map"
            )
        if texture.opacity:
            shown, (height, width) = read_mask(texture.opacity), raster.pixels.shape[:2]
            rows, columns = evenly_over(shown.shape[0], height), evenly_over(shown.shape[1], width)
            raster = replace(raster, mask=shown[rows][:, columns])
        self.notes += [one_line(f"{name} {note}") for note in raster.notes]
        self.warnings += raster.warn_of_marks(one_line(name))
        return raster

    def _describe_channels(self) -> tuple[tuple[str, ...], bool]:
        if self._columns and not self._textures:
            return self._columns.channels, self._columns.is_colour
        counts = {layer.raster.colour_bands for layer in self._textures} | ({3} if self._columns else set())
        if len(counts - {1}) > 1:
            raise InputError(f"{self.model.path} has textures with different bands: save them all alike")
        return band_names(max(counts)), all(layer.raster.is_colour for layer in self._textures)

    def _face_pixels(self) -> Histogram:
        """The size of each face's pixels, and their number. A face within one texel has the usual size."""
        parts = []
        for layer in self._textures:
            counts, areas = layer.layout.areas().astype(np.float64), face_areas(layer.vertices, layer.faces)
            usual = np.full(len(areas), self.pixel_size**2)
            parts.append((np.sqrt(np.divide(areas, counts, out=usual, where=areas * counts > 0)), counts))
        if self._vertices:
            parts.append(edge_sizes(self.surface.vertices, self._vertices.faces))
        sizes, counts = map(np.concatenate, zip(*parts, strict=True))
        return sizes, counts

    def _texel_size(self) -> float | None:
        if not self._textures:
            return None
        areas = [face_areas(layer.vertices, layer.faces) for layer in self._textures]
        counts = [layer.layout.areas() for layer in self._textures]
        return typical_pixel(np.concatenate(areas), np.concatenate(counts))


def _remarks(name: str, layer: TextureLayer) -> Iterator[str]:
    if layer.atlas.shared_texels > layer.layout.areas().sum() / 1000:
        yield f"parts of the surface share texels of {name}: those get their average"
    if part := layer.share_of(layer.raster.holes()):
        yield f"{share(part, 1)} of the texels in use of {name} are transparent or no data: they are holes"
    if part := layer.share_of(layer.raster.glare()):
        yield f"{share(part, 1)} of the texels in use of {name} outshine the rest, and are not filtered"
