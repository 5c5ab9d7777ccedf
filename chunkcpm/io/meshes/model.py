"""What every mesh format is read into."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.maps import COLOUR, SLOTS
from chunkcpm.io.meshes.polygons import Polygons, ranges
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.udim import Tile, TileSet
from chunkcpm.io.parsing.guards import Fault, FormatError
from chunkcpm.io.tables.source import Source
from chunkcpm.surfaces.base import Points

NO_TEXTURE = -1
_EXTENTS = (1e-15, 1e15)


class Split(NamedTuple):
    """A texture as the file names it."""

    tiles: TileSet | None
    parts: dict[Tile, int]
    """The number in `textures` of each of its tiles that is in use, or of itself."""


@dataclass(kw_only=True)
class Model(Source):
    has_udim: ClassVar[bool] = True
    colour_name: ClassVar[str] = "vertex colours"

    vertices: Points
    """In world coordinates."""
    polygons: Polygons
    uv: NDArray[np.float32] | None = None
    """One pair per corner of a polygon, with v up the image; NaN where a corner has none."""
    textures: list[Texture] = field(default_factory=list)
    polygon_textures: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    wraps: NDArray[np.uint8] | None = None
    """One pair per polygon; None if all repeat."""
    fault: Fault | None = None
    """Why the file's textures are not all known."""
    unread_picture: str = ""
    """What it has in place of a picture that can be read, and the cure."""
    map_name: str = COLOUR
    """The map of its materials that `textures` are."""
    map_images: dict[str, set[Path]] = field(default_factory=dict)
    """The resolved files of each map that it has, of those that can be the picture."""
    normals: NDArray[np.float32] | None = None
    """One for each corner of a polygon, or NaN. They are read only for a normal map."""
    tangents: NDArray[np.float32] | None = None
    """Likewise, with the sign of the bitangent as a fourth number."""
    other_maps: list[str] = field(default_factory=list)
    """The names of the maps that are not its picture."""
    warnings: list[str] = field(default_factory=list)
    space: str | None = None
    """ "lps" or "ras", if the file says which."""
    to_scanner: NDArray[np.float64] | None = None
    """Shape (4, 4): from FreeSurfer's surface coordinates to a volume's, if the file records that."""
    splits: list[Split] = field(default_factory=list)
    """One for each texture that the file names, once they have been split into tiles."""
    moved: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The polygons, in order, whose `uv` is no longer the file's."""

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
        placed = self.vertices[self.has_position()]
        if len(placed) == 0:
            raise FormatError("has a NaN or infinite position at every vertex: export it again")
        if lost := len(self.vertices) - len(placed):
            self.notes.append(
                f"{self.path} has no finite position for {lost:,} of its vertices: they are holes"
            )
        if not _EXTENTS[0] < (extent := np.ptp(placed, axis=0).max()) < _EXTENTS[1]:
            raise FormatError(
                f"is {extent:g} across: scale it to between {_EXTENTS[0]:g} and {_EXTENTS[1]:g}"
            )

    def has_position(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.vertices).all(axis=1))

    def finite_vertices(self) -> Points:
        """With any other vertex's position for those that have none."""
        known = self.has_position()
        return (
            self.vertices
            if known.all()
            else np.where(known[:, None], self.vertices, self.vertices[known.argmax()])
        )

    @property
    def face_count(self) -> int:
        """How many rows a field per face has."""
        return len(self.polygons.sizes)

    def face_rows(self) -> NDArray[np.int64]:
        """Return each polygon's row in a field per face."""
        return np.arange(self.face_count)

    def image_files(self) -> list[Path]:
        """List the textures that are files of their own."""
        return [texture.image for texture in self.textures if isinstance(texture.image, Path)]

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

    def original_polygons(self) -> NDArray[np.int64]:
        """Return for each polygon the first that the file stores in the same place, as it does instances."""
        return np.arange(len(self.polygons.sizes))

    def corners_of(self, polygons: NDArray[np.int64]) -> NDArray[np.int64]:
        return ranges(self.polygons.starts[polygons], self.polygons.sizes[polygons])

    def move_uv(self, polygons: NDArray[np.int64], uv: NDArray[np.floating]) -> None:
        """Give original polygons, and their instances, new UVs. An output will have them."""
        assert self.uv is not None
        originals = self.original_polygons()
        instances = np.flatnonzero(np.isin(originals, polygons))
        self.uv[self.corners_of(polygons)] = uv
        self.uv[self.corners_of(instances)] = self.uv[self.corners_of(originals[instances])]
        self.moved = np.union1d(self.moved, instances)

    def use_texture(self, texture: Texture) -> None:
        """In place of the only texture or, if there is none, on every polygon with UVs."""
        if len(self.textures) > 1:
            raise FormatError(f"has {len(self.textures)} textures, and --texture can stand in for only one")
        texture = replace(texture, band=SLOTS[self.map_name].band)
        if self.textures:
            self.textures = [
                replace(texture, band=self.textures[0].band, is_packed=self.textures[0].is_packed)
            ]
        elif not self.assign_textures([texture], np.zeros(len(self.polygons.sizes), np.int32)):
            raise FormatError(
                "has no UVs to place a texture by: unwrap it, or give --data with a row per vertex"
            )
        self.fault = None

    @property
    def is_tiled(self) -> bool:
        return any(split.tiles for split in self.splits)

    def fit_rows(self, rows: int) -> None:
        """A format whose vertices can be counted in two ways picks the one that gives this many."""
