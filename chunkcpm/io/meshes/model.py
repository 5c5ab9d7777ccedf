"""What every mesh format is read into."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.io.parsing.references import decode_name, describe_missing, find_file
from chunkcpm.io.tables.source import Source
from chunkcpm.surfaces.base import Points

NO_TEXTURE = -1
_EXTENTS = (1e-15, 1e15)


@dataclass(frozen=True)
class Texture:
    name: str
    image: Path | bytes | None
    fault: str = ""
    """Why there is no image. That matters only if the texture is to be filtered."""
    may_pad: bool = True
    """False if parts of the file that are not filtered use its other texels."""

    @classmethod
    def named(cls, name: str | bytes, folder: Path) -> "Texture":
        if found := find_file(name, folder):
            return cls(found.stem, found)
        return cls(name if isinstance(name, str) else decode_name(name), None, describe_missing(name))


@dataclass(kw_only=True)
class Model(Source):
    vertices: Points
    """In world coordinates."""
    polygons: Polygons
    uv: NDArray[np.float32] | None = None
    """One pair per corner of a polygon, with v up the image; NaN where a corner has none."""
    textures: list[Texture] = field(default_factory=list)
    polygon_textures: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    wraps: NDArray[np.uint8] | None = None
    """One pair per polygon; None if all repeat."""
    fault: str = ""
    """Why the file's textures are not all known."""
    scanner_offset: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """What takes its coordinates to those of a volume."""

    def __post_init__(self) -> None:
        corners = self.polygons.corners
        if len(self.vertices) == 0:
            raise FormatError("has no vertices: check that it is a mesh, and that it was copied whole")
        if not (self.polygons.sizes >= 3).any():
            raise FormatError("has points but no faces: reconstruct a surface from the point cloud first")
        if corners.min() < 0 or corners.max() >= len(self.vertices):
            raise FormatError(
                f"has a face with a vertex index out of range (there are {len(self.vertices):,} vertices): "
                "export it again"
            )
        is_finite = np.isfinite(self.vertices).all(axis=1)
        if not is_finite.all():
            raise FormatError(
                f"has a NaN or infinite position at vertex {np.argmin(is_finite)}, counting from 0: remove it"
            )
        if not _EXTENTS[0] < (extent := np.ptp(self.vertices, axis=0).max()) < _EXTENTS[1]:
            raise FormatError(
                f"is {extent:g} across: scale it to between {_EXTENTS[0]:g} and {_EXTENTS[1]:g}"
            )

    def polygons_with_uv(self) -> NDArray[np.bool_]:
        if self.uv is None:
            return np.zeros(len(self.polygons.sizes), bool)
        without = np.flatnonzero(~np.isfinite(self.uv).all(axis=1))
        has_uv = np.ones(len(self.polygons.sizes), bool)
        has_uv[np.searchsorted(self.polygons.starts, without, side="right") - 1] = False
        return has_uv

    def assign_textures(self, textures: list[Texture], polygon_textures: NDArray[np.integer]) -> list[int]:
        """Keep the textures that a polygon with UVs uses; return their numbers in the given list."""
        numbers = np.where(self.polygons_with_uv(), polygon_textures, NO_TEXTURE)
        used = np.flatnonzero(np.bincount(numbers + 1, minlength=1)[1:])
        renumbered = np.full(len(textures) + 1, NO_TEXTURE, np.int32)
        renumbered[used] = np.arange(len(used))
        self.textures, self.polygon_textures = [textures[number] for number in used], renumbered[numbers]
        return used.tolist()

    def use_texture(self, texture: Texture) -> None:
        """In place of the only texture or, if there is none, on every polygon with UVs."""
        if len(self.textures) > 1:
            raise FormatError(f"has {len(self.textures)} textures, and --texture can stand in for only one")
        if self.textures:
            self.textures = [texture]
        elif not self.assign_textures([texture], np.zeros(len(self.polygons.sizes), np.int32)):
            raise FormatError(
                "has no UVs to place a texture by: unwrap it, or give --data with a row per vertex"
            )
        self.fault = ""

    def fit_rows(self, rows: int) -> None:
        """A format whose vertices can be counted in two ways picks the one that gives this many."""
