"""A model's polygons as triangles, sorted by what is painted on them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.images import Raster
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.paint.atlas import Layout
from chunkcpm.io.paint.geometry import Faces, face_areas, weld
from chunkcpm.io.paint.texture import TextureLayer
from chunkcpm.surfaces import Mesh


class Triangles:
    def __init__(self, model: Model, mask: NDArray[np.bool_] | None) -> None:
        """`mask` says which vertices to filter; a triangle is active if all of its vertices are."""
        self._model = model
        self._corners, self._polygons = model.polygons.triangulate(model.vertices)
        self.faces = model.polygons.corners[self._corners]
        self._is_active = np.ones(len(self.faces), bool)
        if mask is not None:
            self._is_active &= mask[self.faces].all(axis=1)

    def active(self, texture: int | None = None) -> Faces:
        """All that are active, or those of one texture."""
        chosen = np.arange(len(self.faces)) if texture is None else self.of_texture(texture)
        return self.faces[chosen[self._is_active[chosen]]]

    def of_texture(self, number: int) -> NDArray[np.int64]:
        order, numbers = self._by_texture
        return order[np.searchsorted(numbers, number) : np.searchsorted(numbers, number, side="right")]

    def uv(self, chosen: NDArray[np.int64]) -> NDArray[np.float32]:
        assert self._model.uv is not None
        return self._model.uv[self._corners[chosen]]

    def texture_layer(self, number: int, raster: Raster) -> TextureLayer:
        model, chosen = self._model, self.of_texture(number)
        wraps = (
            np.zeros((len(chosen), 2), np.uint8)
            if model.wraps is None
            else model.wraps[self._polygons[chosen]]
        )
        layout = Layout.from_uv(self.uv(chosen), wraps, raster.pixels.shape)
        faces, is_active, may_pad = (
            self.faces[chosen],
            self._is_active[chosen],
            model.textures[number].may_pad,
        )
        return TextureLayer(raster, model.vertices, self._places, faces, layout, is_active, may_pad)

    @cached_property
    def _by_texture(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        numbers = self._model.polygon_textures[self._polygons]
        order = np.argsort(numbers, kind="stable")
        return order, numbers[order]

    @cached_property
    def _places(self) -> NDArray[np.int32]:
        return weld(self._model.vertices)


def make_surface(model: Model, parts: list[Faces]) -> Mesh:
    faces = np.concatenate(parts)
    if len(faces) == 0:
        raise InputError(
            f"{model.path} has a masked or NaN value on every triangle: check --mask and the data"
        )
    if not face_areas(model.vertices, faces).any():
        raise InputError(f"{model.path} has no face with any area: give a surface, not points or lines")
    return Mesh(model.vertices, faces)
