"""Normal maps as directions in the model's frame, where charts that are turned or mirrored agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import Raster
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.charts import Charts
from chunkcpm.io.paint.texture import TextureLayer, colours_at
from chunkcpm.io.pixels import Numbers

Vectors = NDArray[np.floating[Any]]

_CREASE = np.cos(np.radians(40))
"""Where a file has no normals, a corner is smooth if its face is within this angle of those around it."""
_TEXELS_AT_ONCE = 1 << 17
_WHITE = 65535
_UP = np.array([0.0, 0.0, 1.0])
_CLEAR_STEP, _CLEAR_LEAD, _FEW_POINTS = 0.05, 3, 8
"""Green points down if that mends a clear step at far more points of the seams than it makes one."""


class Corners(NamedTuple):
    """What a file says of the corners of a layer's faces. Each has a row for each face; NaN says nothing."""

    places: NDArray[np.int32]
    normals: Vectors
    tangents: Vectors
    """With the sign of the bitangent as a fourth number."""


class Frames:
    """The tangent, bitangent and normal under each texel. A gutter has those of the nearest chart."""

    def __init__(self, layer: TextureLayer, given: Corners) -> None:
        self._layout, self._shape = layer.layout, layer.atlas.labels.shape
        self._owners, self.nearest = _owners(layer), _nearest_in_use(layer)
        points = layer.vertices[layer.faces]
        sides, in_image = (
            points[:, 1:] - points[:, :1],
            layer.layout.corners[:, 1:] - layer.layout.corners[:, :1],
        )
        across = np.cross(sides[:, 0], sides[:, 1])
        smooth, flat = _unit(_shared(given.places[..., None], across)), _unit(across)[:, None]
        guessed = np.where((smooth * flat).sum(axis=2, keepdims=True) > _CREASE, smooth, flat)
        self._normals = np.where(np.isfinite(given.normals), _unit(given.normals), guessed)

        # The derivatives of the position along the image's rows and up its columns.
        (x1, y1), (x2, y2) = in_image.transpose(1, 2, 0)[..., None]
        turn = np.sign(x1 * y2 - x2 * y1)
        right, up = turn * (y2 * sides[:, 0] - y1 * sides[:, 1]), turn * (x2 * sides[:, 0] - x1 * sides[:, 1])
        signs = np.where((np.cross(self._normals, right[:, None]) * up[:, None]).sum(axis=2) < 0, -1.0, 1.0)
        keys = np.dstack([given.places, layer.layout.corners, signs])
        derived = np.dstack([_unit(_shared(keys, _unit(right))), signs])
        self._tangents = np.where(np.isfinite(given.tangents), given.tangents, derived)

    def at(self, flat: Numbers) -> Vectors:
        """Return an orthonormal matrix for each texel, whose rows are its three directions."""
        flat = self.nearest[flat].astype(np.int64)
        faces = self._owners.ravel()[flat].astype(np.int64)
        weights, _ = texels.locate_texels(self._layout.corners, self._layout.wraps, self._shape, flat, faces)
        normal = _unit(np.einsum("nc,ncx->nx", weights, self._normals[faces]))
        tangent = np.einsum("nc,ncx->nx", weights, self._tangents[faces, :, :3])
        tangent = _unit(tangent - normal * (tangent * normal).sum(axis=1, keepdims=True))
        frames = np.stack([tangent, self._tangents[faces, :1, 3] * np.cross(normal, tangent), normal], axis=1)
        frames[np.abs(frames[:, 1]).sum(axis=1) < 0.5] = np.eye(3)  # A face without area has no frame.
        return frames


@dataclass(frozen=True)
class Directions:
    """A normal map whose picture is unit vectors, with −1 to 1 as black to white."""

    original: Raster
    frames: Frames | None
    """None if the vectors are taken as they are stored."""
    green: int = 1
    """−1 if green points down the image, as in DirectX."""

    def decoded(self) -> Raster:
        pixels, holes = np.empty((*self.original.pixels.shape[:2], 3), np.uint16), self.original.holes()
        for flat in self._strips():
            pixels.reshape(-1, 3)[flat] = self._in_model(flat, self._frames(flat))
        return Raster(pixels, 3, self.original.suffix, mask=None if holes is None else ~holes)

    def encoded(self, raster: Raster) -> Raster:
        """Store the directions that have changed, at unit length."""
        result = replace(self.original, pixels=self.original.pixels.copy())
        for flat in self._strips():
            frames, new = self._frames(flat), raster.pixels.reshape(-1, 3)[flat]
            changed = np.flatnonzero((new != self._in_model(flat, frames)).any(axis=1))
            if self.frames:  # A gutter repeats its chart: the direction beyond a crease would show as a rim.
                new = raster.pixels.reshape(-1, 3)[self.frames.nearest[flat]]
            vectors = _unit(np.einsum("nrx,nx->nr", frames[changed], new[changed] * (2 / _WHITE) - 1), _UP)
            where = np.divmod(flat[changed], result.pixels.shape[1])
            result.colours[where] = self.original.stored(0.5 + vectors / 2, where)
        return result

    def _frames(self, flat: Numbers) -> Vectors:
        frames = self.frames.at(flat) if self.frames else np.broadcast_to(np.eye(3), (len(flat), 3, 3))
        return frames * np.array([[1], [self.green], [1]])

    def _in_model(self, flat: Numbers, frames: Vectors) -> NDArray[np.uint16]:
        stored = _unit(2 * np.nan_to_num(colours_at(self.original, flat), posinf=0, neginf=0) - 1.0, _UP)
        return np.asarray(
            np.rint((np.einsum("nr,nrx->nx", stored, frames) + 1) * (_WHITE / 2)).clip(0, _WHITE), np.uint16
        )

    def _strips(self) -> Iterator[Numbers]:
        count = self.original.pixels[..., 0].size
        return (np.arange(at, min(at + _TEXELS_AT_ONCE, count)) for at in range(0, count, _TEXELS_AT_ONCE))


def turn_to_model_frame(charts: Charts, corners: Sequence[Corners]) -> Iterator[str]:
    """Give each layer its directions as its picture, and yield a note on whatever was guessed."""
    codings = []
    for layer, given in zip(charts.layers, corners, strict=True):
        if reason := _why_no_frames(layer):
            yield f"a normal map {reason}: its vectors are filtered as they are stored"
        codings.append(Directions(layer.raster, None if reason else Frames(layer, given)))
    as_opengl = _recoded(charts, codings)
    if as_opengl.any():
        as_directx = _recoded(
            charts, [replace(coding, green=-1) if coding.frames else coding for coding in codings]
        )
        if _mended(as_opengl, as_directx) > _CLEAR_LEAD * _mended(as_directx, as_opengl) + _FEW_POINTS:
            yield "the normal map's seams agree if its green points down, as in DirectX: it is read so"
        else:
            _recoded(charts, codings)


def _recoded(charts: Charts, codings: Sequence[Directions]) -> Vectors:
    """Read the layers so, and return the step across the seams at each of their points."""
    for layer, coding in zip(charts.layers, codings, strict=True):
        layer.recode(coding, coding.decoded())
    picture = charts.picture([layer.raster for layer in charts.layers]).on_faces
    steps = [np.linalg.norm(picture(*near) - picture(*far), axis=1) for near, far in charts.seam_points(1)]
    return np.concatenate([np.zeros(0), *steps])


def _mended(before: Vectors, after: Vectors) -> int:
    """Count the steps that all but vanish. On a tight curve neither is small, and that says nothing."""
    return int(np.sum(_CLEAR_LEAD * after + _CLEAR_STEP < before))


def _why_no_frames(layer: TextureLayer) -> str:
    blue = layer.raster.colours[..., 2][layer.is_pixel] / layer.raster.white
    if not len(blue):
        return "is on no face"
    if np.mean((blue > 0) & (blue < 0.4)) > 0.1:
        return "is in the model's frame already"
    left, right, top, bottom = layer.atlas.chart_bounds.T
    height, width = layer.atlas.labels.shape
    return (
        "repeats within a chart"
        if max((right - left).max() / width, (bottom - top).max() / height) > 1.01
        else ""
    )


def _owners(layer: TextureLayer) -> NDArray[np.int32]:
    """Return an image of the faces that give texels their frames. Of charts that overlap, one gives all."""
    order = np.argsort(layer.atlas.face_charts, kind="stable").astype(np.int32)
    covering = np.full(layer.atlas.labels.shape, -1, np.int32)
    texels.cover_texels(layer.layout.corners[order], layer.layout.wraps[order], covering)
    return np.where(covering < 0, layer.owners(), order[covering])


def _nearest_in_use(layer: TextureLayer) -> NDArray[np.int32]:
    from scipy.ndimage import distance_transform_edt

    rows, columns = distance_transform_edt(~layer.is_pixel, return_distances=False, return_indices=True)
    return np.asarray(rows * np.int32(layer.is_pixel.shape[1]) + columns).ravel()


def _shared(keys: NDArray[Any], of_faces: Vectors) -> Vectors:
    """Give each corner the sum over the faces of the corners that have the same row of keys."""
    groups = np.unique(keys.reshape(-1, keys.shape[2]), axis=0, return_inverse=True)[1].ravel()
    sums = np.column_stack([np.bincount(groups, np.repeat(axis, 3)) for axis in of_faces.T])
    return np.asarray(sums[groups], float).reshape(-1, 3, 3)


def _unit(vectors: Vectors, otherwise: Vectors | float = 0.0) -> Vectors:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), otherwise)
