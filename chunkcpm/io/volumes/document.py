"""A mesh whose picture is a volume that it passes through."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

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
    Values,
)
from chunkcpm.io.images import Raster
from chunkcpm.io.measured.coding import Angles
from chunkcpm.io.measured.vertices import VertexValues
from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.triangles import Triangles
from chunkcpm.io.opening.formats import TEXTURE_SUFFIXES, plan_output
from chunkcpm.io.paint.charts import Charts
from chunkcpm.io.paint.geometry import (
    edge_sizes,
    face_areas,
    gradient_lengths,
    size_histogram,
    spread_over,
    vertex_pixel,
)
from chunkcpm.io.paint.holes import share, warn_of_marks
from chunkcpm.io.paint.picture import PerFace
from chunkcpm.io.paint.pixels import sampled
from chunkcpm.io.paint.texture import TextureLayer
from chunkcpm.io.paint.tiles import BLOCK, evenly
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.parsing.guards import LIMITS, parsing
from chunkcpm.io.pixels import Pixels
from chunkcpm.io.tables.columns import Columns
from chunkcpm.io.volumes import space
from chunkcpm.io.volumes.picture import VolumePicture, samples_across
from chunkcpm.io.volumes.volume import Volume, VolumeSampler
from chunkcpm.io.writing.filtered import Filtered, FilteredColumns, sites_of
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.options import ReadOptions
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sites import Sites

_TEXTURE_SIDES = (16, 1 << 20)
_SAMPLED_AT_ONCE = 1 << 18
_PROBES = 1000
_MOST_VOXELS_IN_AN_EDGE = 4


class MeshInVolume(Document):
    """It is written as a texture if the mesh has UVs and the output can hold one, and else per vertex."""

    surface: Mesh
    is_colour = False

    def __init__(
        self, model: Model, volume: Volume, mask: NDArray[np.bool_] | None, options: ReadOptions
    ) -> None:
        self._model, self._quality = model, options.quality
        self._volume, guess = space.place(model, replace(volume, nodata=options.nodata), options.space)
        self.notes, self.warnings = [*model.notes, *volume.notes, *guess], list(model.warnings)
        has_value, self._fill = self._survey()
        if options.period is not None:
            self._take_as_angles(has_value, options.period)
        if model.polygons_with_uv().any() and not model.textures:
            model.use_texture(Texture("volume", None))
        self._has_own_uv = not self._fit_uv()
        self._triangles = Triangles(model, has_value if mask is None else has_value & mask)
        # In the order that the layers of an output have.
        groups = [*range(len(model.textures)), NO_TEXTURE] if model.textures else [None]
        self.surface = self._triangles.surface([self._triangles.active(group) for group in groups])
        self._note_absent_chunks()
        stored = volume.stored_channels
        self._names = ("value",) if stored == 1 else tuple(f"value_{n}" for n in range(stored))
        self.channels = self._volume.coding.names(self._names)
        self.files = tuple(dict.fromkeys([model.path, *model.companions, *volume.files]))
        self._sizes = [self._texture_size(number) for number in range(len(model.textures))]
        # Without UVs, nothing finer than the mesh can be written.
        finest = 0.0 if self._sizes else vertex_pixel(self.surface.vertices, self.surface.faces)
        self.pixel_size = max(self._volume.voxel_size, finest)
        texels = sum(height * width for height, width in self._sizes)
        self.nbytes = (
            BYTES_PER_TRIANGLE * len(self._triangles.faces)
            + (8 * texels + 64 * len(model.vertices)) * len(self.channels)
            + 3 * texels
            + self._volume.cache_bytes
            + BATCH_BYTES
        )

    def picture(self, h: float) -> Picture:
        return VolumePicture(
            VolumeSampler(self._volume), self.surface, self._volume.voxel_size, self._fill, h
        )

    def sampling_variance(self, h: float) -> float:
        """Count only the box, since the unfiltered picture is interpolated between voxels too."""
        count = samples_across(h, self._volume.voxel_size)
        return (h * h - (h / count) ** 2) / 12

    def at_vertices(self) -> VertexValues | None:
        """Return the volume's values at the vertices, if they are close enough to stand for all of it."""
        if self._sizes or self.pixel_size > _MOST_VOXELS_IN_AN_EDGE * self._volume.voxel_size:
            return None
        mesh, volume = self.surface, self._volume
        values = np.full((len(mesh.vertices), volume.channels), np.nan, np.float32)
        sampler, used = VolumeSampler(volume), np.unique(mesh.faces)
        # In the order of the volume's blocks, so that each is read about once.
        used = used[np.lexsort((volume.indices(mesh.vertices[used]) // volume.block).T)]
        for part in np.array_split(used, len(used) * volume.channels // _SAMPLED_AT_ONCE + 1):
            values[part] = sampler(mesh.vertices[part])
        found = VertexValues(mesh.vertices, mesh.faces, values, self.channels)
        found.files, found.planner = self.files, partial(self._plan_values, values)
        return found

    def pixel_sizes(self) -> Histogram:
        return size_histogram(*self._face_pixels())

    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        return PerFace(self.surface, self._face_pixels()[0].astype(np.float32))

    def sites(self) -> Iterator[Sites]:
        vertices = None if self._sizes else self._vertex_layer(self._names)
        return sites_of(self._texture_layers(self._names), vertices)

    def pixels(self) -> Pixels:
        vertices = None if self._sizes else self._vertex_layer(self.channels)
        return sampled(self._charts(self.channels), vertices, self.picture(0.0))

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        """Return slices of voxels through points of the surface, across the axis nearest to its normal."""
        mesh, volume = self.surface, self._volume
        points, faces = spread_over(mesh.vertices, mesh.faces, 4 * most)
        a, b, c = (volume.indices(mesh.vertices[corner]) for corner in mesh.faces[faces].T)
        is_normal = np.eye(3, dtype=bool)[np.abs(np.cross(b - a, c - a)).argmax(axis=1)]
        sizes, voxels = np.where(is_normal, 1, side), np.rint(volume.indices(points)).astype(np.int64)
        room, stride = np.array(volume.shape) - sizes, -(-side // BLOCK) * BLOCK
        starts = np.where(is_normal, voxels, np.minimum(voxels // stride * stride, room // BLOCK * BLOCK))
        boxes = np.unique(
            np.column_stack([starts, sizes])[((starts >= 0) & (starts <= room)).all(axis=1)], axis=0
        )
        boxes = boxes[~volume.is_absent(boxes[:, :3]) & ~volume.is_absent(boxes[:, :3] + boxes[:, 3:] - 1)]
        slices = (
            volume.read(box[:3], box[3:]).reshape(side, side, -1)
            for box in boxes[evenly(len(boxes), most)].tolist()
        )
        tiles = [tile for tile in slices if np.isfinite(tile).all()]
        return np.array(tiles, np.float32).reshape(-1, side, side, volume.channels)

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        model, evaluate = self._model, self._keeping_holes(evaluate)
        if self._sizes and destination.suffix in TEXTURE_SUFFIXES:
            filtered = Filtered(self._charts(self._names), None, None, evaluate)
            return plan_output(model, model if self._has_own_uv else None, destination, filtered)
        filtered = Filtered(None, self._vertex_layer(self._names), self._blank_columns(), evaluate)
        return plan_output(model, None, destination, filtered)

    def _plan_values(self, given: Values, destination: Destination, filtered: Callable[[], Values]) -> Plan:
        def decoded() -> Values:
            values = filtered()
            return self._volume.coding.decode(np.where(np.isnan(values), given, values))

        return plan_output(self._model, None, destination, FilteredColumns(self._blank_columns(), decoded))

    def _blank_columns(self) -> Columns:
        """Return the output's columns as NaN, which the vertices in holes keep."""
        blank = np.full(len(self._model.vertices), np.nan, np.float32)
        return Columns(dict.fromkeys(self._names, blank))

    def _take_as_angles(self, has_value: NDArray[np.bool_], period: float) -> None:
        vertices = self._model.finite_vertices()[has_value]
        coding = Angles.like(VolumeSampler(self._volume)(vertices[evenly(len(vertices), _PROBES)]), period)
        self._volume, self._fill = replace(self._volume, coding=coding), coding.encode(self._fill)

    def _charts(self, channels: tuple[str, ...]) -> Charts:
        return Charts(self._texture_layers(channels), self.surface, self.pixel_size)

    def _texture_layers(self, channels: tuple[str, ...]) -> list[TextureLayer]:
        triangles = self._triangles
        with parsing(self._model.path):
            mappings = [
                triangles.mapping(n, self._blank(size, channels)) for n, size in enumerate(self._sizes)
            ]
        return [
            TextureLayer(m, triangles.vertices, triangles.places, np.zeros(len(m.faces), bool))
            for m in mappings
        ]

    def _vertex_layer(self, channels: tuple[str, ...]) -> VertexLayer:
        blank = np.zeros((len(self.surface.vertices), len(channels)), np.float32)
        return VertexLayer(blank, self.surface.vertices, self.surface.faces)

    def _face_pixels(self) -> Histogram:
        mesh, voxel = self.surface, self._volume.voxel_size
        if self._sizes:
            return np.full(len(mesh.faces), voxel), face_areas(mesh.vertices, mesh.faces) / voxel**2
        edges, counts = edge_sizes(mesh.vertices, mesh.faces)
        return np.maximum(edges, voxel), counts

    def _keeping_holes(self, evaluate: Evaluate) -> Evaluate:
        """Return an `evaluate` in the volume's own terms, without what stood in for missing voxels."""
        volume = self._volume
        sampler, holes = VolumeSampler(volume), []
        mark = np.nan if self._texture_type().kind == "f" or volume.nodata is None else volume.nodata

        def noting(batches: Iterable[Sites]) -> Iterator[Sites]:
            for sites in batches:
                holes.append(np.flatnonzero(np.isnan(volume.coding.decode(sampler(sites.points)))))
                yield sites

        def evaluate_with_holes(batches: Iterable[Sites]) -> Iterator[Values]:
            for values in evaluate(noting(batches)):
                values = np.array(volume.coding.decode(values))
                values.flat[holes.pop(0)] = mark
                yield values

        if volume.may_have_holes:
            return evaluate_with_holes
        return lambda batches: map(volume.coding.decode, evaluate(batches))

    def _survey(self) -> tuple[NDArray[np.bool_], Values]:
        """Return which vertices the volume has a value for, and a value for points far from any."""
        model, volume, vertices = self._model, self._volume, self._model.finite_vertices()
        has_value, fill = volume.contains(vertices), np.zeros(volume.channels, np.float32)
        if volume.may_have_holes:
            sampler = VolumeSampler(volume)
            inside = np.intersect1d(np.flatnonzero(has_value), model.polygons.corners)
            for part in np.array_split(inside, len(inside) * volume.channels // _SAMPLED_AT_ONCE + 1):
                values = sampler(vertices[part])
                has_value[part] = np.isfinite(values).any(axis=1)
                known = np.ma.masked_invalid(values).mean(axis=0)
                fill = np.where(np.ma.getmaskarray(known), fill, np.ma.getdata(known)).astype(np.float32)
                self.warnings = list(dict.fromkeys(self.warnings + warn_of_marks(volume.name, values)))
        if not has_value[model.polygons.corners].any():
            raise InputError(f"{model.path} lies where {volume.name} has no data: check --axes and --space")
        if outside := np.count_nonzero(~has_value):
            self.notes.append(
                f"{outside:,} of {len(vertices):,} vertices lie outside the volume or where it has no "
                "data: they are holes in the surface"
            )
        return has_value, fill

    def _note_absent_chunks(self) -> None:
        """Note the chunks that are not stored. They may be all fill, which zarr leaves out, or lost."""
        volume = self._volume
        if np.isfinite(volume.fill) and volume.fill != volume.nodata:
            points, _ = spread_over(self.surface.vertices, self.surface.faces, _PROBES)
            voxels = np.rint(volume.indices(points)).clip(0, np.subtract(volume.shape, 1)).astype(np.int64)
            if absent := int(volume.is_absent(voxels).sum()):
                self.notes.append(
                    f"{share(absent, _PROBES)} of the surface lies in chunks that are absent from "
                    f"{volume.name}, and reads as {volume.fill:g}: --nodata={volume.fill:g} makes that a hole"
                )

    def _fit_uv(self) -> bool:
        """Scale UVs into one texture, since a baked one cannot repeat. Say whether that was needed."""
        model, is_scaled = self._model, False
        for number in range(len(model.textures)):
            assert model.uv is not None
            own = np.repeat(model.polygon_textures == number, model.polygons.sizes)
            low, extent = model.uv[own].min(axis=0), np.ptp(model.uv[own], axis=0)
            if extent.max() > 1.01:
                model.uv[own], is_scaled = (model.uv[own] - low) / np.where(extent > 0, extent, 1), True
                self.notes.append(
                    f"the UVs of {model.path} span {extent[0]:g} × {extent[1]:g}: they are scaled to 0..1"
                )
        return is_scaled

    def _texture_size(self, number: int) -> tuple[int, int]:
        """Return the height and width that give about a texel per voxel."""
        triangles, chosen = self._triangles, self._triangles.of_texture(number)
        slopes = gradient_lengths(triangles.vertices, triangles.faces[chosen], triangles.uv(chosen))
        typical = [np.median(slope[slope > 0]) if slope.any() else np.inf for slope in slopes.T]
        wanted = np.maximum(
            np.rint(1 / (np.array(typical, np.float64) * self._volume.voxel_size)), _TEXTURE_SIDES[0]
        )
        excess = max(wanted.max() / _TEXTURE_SIDES[1], np.sqrt(wanted.prod() / LIMITS["pixels"]), 1)
        width, height = (max(int(side / excess), 1) for side in wanted)
        if excess > 1:
            self.warnings.append(
                f"a texel for each voxel would be {wanted[0]:,.0f} × {wanted[1]:,.0f}, and a texture is "
                f"squeezed to {width:,} × {height:,}: split the mesh to keep every voxel"
            )
        return height, width

    def _texture_type(self) -> np.dtype[np.generic]:
        return self._volume.dtype if self._volume.dtype in (np.uint8, np.uint16) else np.dtype(np.float32)

    def _blank(self, size: tuple[int, int], channels: tuple[str, ...]) -> Raster:
        dtype = self._texture_type() if channels == self._names else np.dtype(np.float32)
        pixels = np.zeros((*size, len(channels)), dtype)
        return Raster(pixels, len(channels), ".png", keeps_units=True, quality=self._quality)
