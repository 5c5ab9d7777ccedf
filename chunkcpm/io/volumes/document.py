"""A mesh whose picture is a volume that it passes through."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import BATCH_BYTES, BYTES_PER_TRIANGLE, Document, Evaluate, Picture, Values
from chunkcpm.io.images import Raster
from chunkcpm.io.meshes.model import NO_TEXTURE, Model, Texture
from chunkcpm.io.meshes.triangles import Triangles, make_surface
from chunkcpm.io.opening.formats import TEXTURE_SUFFIXES, plan_output
from chunkcpm.io.paint.geometry import gradient_lengths, mean_edge
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.parsing.guards import parsing
from chunkcpm.io.tables.columns import Columns
from chunkcpm.io.volumes.volume import Volume, VolumeSampler
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.base import Points, unit
from chunkcpm.surfaces.sites import Sites, on_faces

_TEXTURE_SIDES = (16, 16_384)
_MOST_SAMPLES_ACROSS = 8
_SAMPLED_AT_ONCE = 1 << 18


class MeshInVolume(Document):
    """Written as a texture if the mesh has UVs and the output is of a kind for textures, else per vertex."""

    surface: Mesh
    is_colour = False

    def __init__(self, model: Model, volume: Volume, mask: NDArray[np.bool_] | None) -> None:
        self._model, self._volume = model, volume.moved(-np.array(model.scanner_offset))
        self.notes = list(model.notes)
        has_value, self._fill = self._survey()
        self._triangles = Triangles(model, has_value if mask is None else has_value & mask)
        self.channels = (
            ("value",) if volume.channels == 1 else tuple(f"value_{n}" for n in range(volume.channels))
        )
        self.files = tuple(dict.fromkeys([model.path, *model.companions, *volume.files]))
        if model.polygons_with_uv().any() and not model.textures:
            model.use_texture(Texture("volume", None))
        # In the order that the layers of an output have.
        parts = [self._triangles.active(number) for number in range(len(model.textures))]
        self.surface = make_surface(
            model, [*parts, self._triangles.active(NO_TEXTURE)] if parts else [self._triangles.active()]
        )
        self._sizes = [self._texture_size(number) for number in range(len(model.textures))]
        # Without UVs, nothing finer than the mesh can be written.
        finest = 0.0 if self._sizes else mean_edge(model.vertices, self.surface.faces)
        self.pixel_size = max(volume.voxel_size, finest)
        texels = sum(height * width for height, width in self._sizes)
        self.nbytes = (
            BYTES_PER_TRIANGLE * len(self._triangles.faces)
            + (8 * texels + 64 * len(model.vertices)) * volume.channels
            + 3 * texels
            + volume.cache_bytes
            + BATCH_BYTES
        )

    def picture(self, h: float) -> Picture:
        across = min(max(round(h / self._volume.voxel_size), 1), _MOST_SAMPLES_ACROSS)
        offsets = tuple(h * ((np.arange(across) + 0.5) / across - 0.5))
        return _VolumePicture(
            VolumeSampler(self._volume), self._fill, self.surface if across > 1 else None, offsets
        )

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        model = self._model
        if self._sizes and destination.suffix in TEXTURE_SUFFIXES:
            with parsing(model.path):
                layers = [
                    self._triangles.texture_layer(n, self._blank(size)) for n, size in enumerate(self._sizes)
                ]
            return plan_output(model, model, destination, Filtered(layers, None, None, evaluate))
        # Vertices in holes come out as NaN.
        columns = Columns({name: np.full(len(model.vertices), np.nan, np.float32) for name in self.channels})
        layer = VertexLayer(np.nan_to_num(columns.values()), model.vertices, self.surface.faces)
        return plan_output(model, None, destination, Filtered([], layer, columns, evaluate))

    def _survey(self) -> tuple[NDArray[np.bool_], Values]:
        """Which vertices the volume has a value for, and a value for any point between them that has none."""
        model, volume = self._model, self._volume
        has_value, fill = volume.contains(model.vertices), np.zeros(volume.channels, np.float32)
        if volume.dtype.kind == "f":
            sampler = VolumeSampler(volume)
            inside = np.intersect1d(np.flatnonzero(has_value), model.polygons.corners)
            for part in np.array_split(inside, len(inside) * volume.channels // _SAMPLED_AT_ONCE + 1):
                values = sampler(model.vertices[part])
                has_value[part] = np.isfinite(values).all(axis=1)
                fill = values[has_value[part]].mean(axis=0) if has_value[part].any() else fill
        if not has_value[model.polygons.corners].any():
            raise InputError(
                f"{model.path} lies outside {volume.name}, or where it is NaN: "
                "check --axes, and that the two have the same unit and origin"
            )
        if outside := np.count_nonzero(~has_value):
            self.notes.append(
                f"{outside:,} vertices lie outside the volume or on NaN: they are holes in the surface"
            )
        return has_value, fill

    def _texture_size(self, number: int) -> tuple[int, int]:
        """About a texel per voxel."""
        chosen = self._triangles.of_texture(number)
        slopes = gradient_lengths(
            self._model.vertices, self._triangles.faces[chosen], self._triangles.uv(chosen)
        )
        typical = [np.median(slope[slope > 0]) if slope.any() else np.inf for slope in slopes.T]
        width, height = np.clip(np.rint(1 / (np.array(typical) * self._volume.voxel_size)), *_TEXTURE_SIDES)
        return int(height), int(width)

    def _blank(self, size: tuple[int, int]) -> Raster:
        volume = self._volume
        dtype = volume.dtype if volume.dtype in (np.uint8, np.uint16) else np.dtype(np.float32)
        return Raster(np.zeros((*size, volume.channels), dtype), volume.channels, ".png", keeps_units=True)


@dataclass(frozen=True)
class _VolumePicture:
    sampler: VolumeSampler
    fill: Values
    mesh: Mesh | None
    offsets: tuple[float, ...]

    def __call__(self, sites: Sites) -> Values:
        """Averages along the surface only: across it may lie the next sheet of a scroll."""
        points = sites.points
        if self.mesh is None:
            return self._sample(points)
        a, b, c = self.mesh.vertices[self.mesh.faces[on_faces(self.mesh, sites)[0]].T]
        normal = unit(np.cross(b - a, c - a))
        along = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)]))
        across = np.cross(normal, along)
        samples = (self._sample(points + s * along + t * across) for s in self.offsets for t in self.offsets)
        return (sum(samples, np.zeros(1)) / len(self.offsets) ** 2).astype(np.float32)

    def _sample(self, points: Points) -> Values:
        values = self.sampler(points)
        return np.where(np.isnan(values), self.fill, values)
