"""What every mesh format is read into."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.polygons import Polygons, ranges
from chunkcpm.io.meshes.texture import Texture, plan_tiles
from chunkcpm.io.meshes.udim import Tile, TileSet
from chunkcpm.io.paint.texels import REPEAT
from chunkcpm.io.parsing.guards import FormatError, one_line
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces.base import Points

NO_TEXTURE = -1
_EXTENTS = (1e-15, 1e15)


class _Split(NamedTuple):
    """A texture as the file names it."""

    tiles: TileSet | None
    parts: dict[Tile, int]
    """The number in `textures` of each of its tiles that is in use, or of itself."""


@dataclass(kw_only=True)
class Model(Source):
    has_udim: ClassVar[bool] = True
    colour_name: ClassVar[str] = "vertex colours"
    per_face_cure: ClassVar[str] = 'in MeshLab apply "Transfer Color: Face to Vertex", and save that'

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
    unread_picture: str = ""
    """What it has in place of a picture that can be read, and the cure."""
    texture_notes: list[str] = field(default_factory=list)
    """Notes that matter only if its textures are filtered."""
    warnings: list[str] = field(default_factory=list)
    space: str | None = None
    """ "lps" or "ras", if the file says which."""
    to_scanner: NDArray[np.float64] | None = None
    """Shape (4, 4): from FreeSurfer's surface coordinates to a volume's, if the file records that."""
    _splits: list[_Split] = field(default_factory=list)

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

    def describe_per_face(self) -> str:
        listed = ", ".join(self.per_face[:9])
        return (
            listed
            and f"has {listed} per face, and only values at vertices are filtered: {self.per_face_cure}"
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

    def split_tiles(self) -> None:
        """Make each UDIM tile a texture of its own. UVs stay as they are, since textures repeat."""
        declared, numbers = self.textures, self.polygon_textures.copy()
        self.textures = []
        for number, texture in enumerate(declared):
            polygons = np.flatnonzero(numbers == number)
            tiles = texture.tiles or self._implied_tiles(texture, polygons, declared)
            if tiles is None:
                self._splits.append(_Split(None, {(0, 0): len(self.textures)}))
                self.polygon_textures[polygons] = len(self.textures)
                self.textures.append(texture)
            else:
                self._splits.append(_Split(tiles, self._add_tiles(tiles, polygons)))
        if not self.textures:
            raise InputError(
                f"{self.path} has no face on any tile of its textures: put the other tiles beside it"
            )

    @property
    def is_tiled(self) -> bool:
        return any(split.tiles for split in self._splits)

    def plan_named_textures(self, destination: Destination, filtered: Filtered, plan: Plan) -> list[str]:
        """Plan the filtered textures, and return a new name for each that the file names."""
        if not self.is_tiled:
            return [path.name for path in filtered.plan_textures(destination, self.textures, plan)]
        names = []
        for tiles, parts in self._splits:
            suffixes = {tile: filtered.texture_suffix(number) or ".tif" for tile, number in parts.items()}
            writers = {
                tile: filtered.texture_writer(parts[tile], suffixes[tile], destination) for tile in parts
            }
            if tiles:
                names.append(plan_tiles(tiles, writers, destination, plan))
            else:
                path = destination.beside(suffixes[0, 0], self.textures[parts[0, 0]].name)
                plan[path] = writers[0, 0]
                names.append(path.name)
        return names

    def _tiles_of(self, polygons: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The tile that each polygon lies in, and whether it stays within that one."""
        assert self.uv is not None
        sizes = self.polygons.sizes[polygons]
        uv, starts = self.uv[ranges(self.polygons.starts[polygons], sizes)], np.cumsum(sizes) - sizes
        low, high = np.minimum.reduceat(uv, starts), np.maximum.reduceat(uv, starts)
        tiles = np.floor(low / 2 + high / 2)
        return tiles, np.asarray(((low > tiles - 0.01) & (high < tiles + 1.01)).all(axis=1))

    def _implied_tiles(
        self, texture: Texture, polygons: NDArray[np.int64], declared: list[Texture]
    ) -> TileSet | None:
        """Some programs name the first tile and mean them all. Others give each tile its own material."""
        tiles = TileSet.around(texture.image) if self.has_udim and isinstance(texture.image, Path) else None
        if tiles is None or sum(other.image in tiles.files.values() for other in declared) > 1:
            return None
        places, stays = self._tiles_of(polygons)
        used = {(int(u), int(v)) for u, v in np.unique(places[stays], axis=0)}
        if not (used & tiles.files.keys()) - {tiles.named} or not (
            tiles.named in used or tiles.named == (0, 0)
        ):
            return None
        self.notes.append(
            one_line(
                f"{texture.name} is taken as one of {len(tiles.files)} UDIM tiles: to repeat it, rename it"
            )
        )
        return tiles

    def _add_tiles(self, tiles: TileSet, polygons: NDArray[np.int64]) -> dict[Tile, int]:
        places, stays = self._tiles_of(polygons)
        self.polygon_textures[polygons] = NO_TEXTURE
        self.companions += tiles.files.values()
        parts = {}
        for tile, file in tiles.files.items():
            if len(chosen := polygons[stays & (places == tile).all(axis=1)]):
                self.polygon_textures[chosen] = parts[tile] = len(self.textures)
                self.textures.append(Texture(file.stem, file))
        if self.wraps is not None:
            self.wraps[polygons] = REPEAT
        if lost := np.count_nonzero(self.polygon_textures[polygons] == NO_TEXTURE):
            self.warnings.append(
                one_line(f"{lost:,} faces lie on a missing tile of {tiles.stem}, or on two: they are holes")
            )
        return parts

    def fit_rows(self, rows: int) -> None:
        """A format whose vertices can be counted in two ways picks the one that gives this many."""
