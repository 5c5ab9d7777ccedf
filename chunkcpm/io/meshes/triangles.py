"""A model's polygons as triangles, sorted by what is painted on them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.images import Raster
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.normals import Corners
from chunkcpm.io.paint.atlas import Layout
from chunkcpm.io.paint.geometry import Faces, face_areas, weld
from chunkcpm.io.paint.texture import Mapping, TextureLayer
from chunkcpm.surfaces import Mesh


class Triangles:
    def __init__(self, model: Model, mask: NDArray[np.bool_] | None) -> None:
        """A triangle is active if `mask` chooses all of its vertices, and they all have a position."""
        self._model = model
        self.vertices = model.finite_vertices()
        self._corners, self.polygons = model.polygons.triangulate(self.vertices)
        self.faces = model.polygons.corners[self._corners]
        chosen = model.has_position() if mask is None else model.has_position() & mask
        self._is_active = np.asarray(chosen[self.faces].all(axis=1))

    @cached_property
    def places(self) -> NDArray[np.int32]:
        return weld(self.vertices)

    def active(self, texture: int | None = None) -> Faces:
        """All that are active, or those of one texture."""
        chosen = np.arange(len(self.faces)) if texture is None else self.of_texture(texture)
        return self.faces[chosen[self._is_active[chosen]]]

    def active_polygons(self) -> NDArray[np.int32]:
        """Return the polygon of each active triangle."""
        return self.polygons[self._is_active]

    def of_texture(self, number: int) -> NDArray[np.int64]:
        order, numbers = self._by_texture
        return order[np.searchsorted(numbers, number) : np.searchsorted(numbers, number, side="right")]

    def uv(self, chosen: NDArray[np.int64]) -> NDArray[np.float32]:
        assert self._model.uv is not None
        return self._model.uv[self._corners[chosen]]

    def corners(self, number: int, layer: TextureLayer) -> Corners:
        """Return what the file says of the corners of the faces in a texture's layer."""
        rows = self._corners[self.of_texture(number)[layer.is_active]]
        normals, tangents = (
            np.full((*rows.shape, width), np.nan) if given is None else given[rows]
            for given, width in ((self._model.normals, 3), (self._model.tangents, 4))
        )
        return Corners(self.places[layer.faces], normals, tangents)

    def counts_texels(self, number: int, raster: Raster) -> bool:
        """Whether a texture's UVs run to its size in pixels, and not to 1."""
        uv, size = self.uv(self.of_texture(number)), np.array(raster.pixels.shape[1::-1])
        if len(uv) == 0 or size.min() < 32 or uv.min() < -1:
            return False
        reach = uv.max(axis=(0, 1))
        return bool(((reach > 0.75 * size) & (reach <= size + 1)).all())

    def mapping(self, number: int, raster: Raster) -> Mapping:
        model, chosen, shape = self._model, self.of_texture(number), raster.pixels.shape
        wraps = (
            np.zeros((len(chosen), 2), np.uint8)
            if model.wraps is None
            else model.wraps[self.polygons[chosen]]
        )
        uv = self.uv(chosen)
        if self.counts_texels(number, raster):
            uv /= np.array(shape[1::-1], np.float32)
        reserved = [
            Layout.from_uv(use.uv.copy(), np.tile(np.array(use.wraps, np.uint8), (len(use.uv), 1)), shape)
            for use in model.textures[number].reserved
        ]
        return Mapping(
            raster, self.faces[chosen], Layout.from_uv(uv, wraps, shape), self._is_active[chosen], reserved
        )

    def surface(self, parts: list[Faces]) -> Mesh:
        self.require_surface(faces := np.concatenate(parts))
        return Mesh(self.vertices, faces)

    def require_surface(self, faces: Faces) -> None:
        """Refuse a model of which no area is left."""
        path = self._model.path
        if len(faces) == 0:
            raise InputError(f"{path} has a masked or NaN value on every triangle: check --mask and the data")
        if not face_areas(self.vertices, faces).any():
            raise InputError(f"{path} has no face with any area: give a surface, not points or lines")

    @cached_property
    def _by_texture(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        numbers = self._model.polygon_textures[self.polygons]
        order = np.argsort(numbers, kind="stable")
        return order, numbers[order]
