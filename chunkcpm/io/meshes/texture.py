"""An image that a mesh's file names, and the files that it becomes in an output."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.udim import Tile, TileSet
from chunkcpm.io.parsing.guards import Fault
from chunkcpm.io.parsing.references import decode_name, describe_missing, find_file
from chunkcpm.io.writing.outputs import Destination, Plan, Writer, copying


class Use(NamedTuple):
    """Triangles that show an image and are not filtered."""

    uv: NDArray[np.float32]
    """Shape (m, 3, 2)."""
    wraps: tuple[int, int]


@dataclass(frozen=True)
class Texture:
    name: str
    image: Path | bytes | None
    """Of a set of tiles, the first."""
    fault: Fault | None = None
    """Why there is no image. That matters only if the texture is to be filtered."""
    tiles: TileSet | None = field(default=None, compare=False)
    """The set that a token in its name stands for."""
    cutoff: float | None = 0.0
    """As in `Raster`."""
    opacity: Path | None = field(default=None, compare=False)
    """An image that is black, or transparent, where this one is not shown."""
    reserved: tuple[Use, ...] = field(default=(), compare=False)
    band: int | None = field(default=None, compare=False)
    """The band that holds the map, if that is one number."""
    is_packed: bool = field(default=False, compare=False)
    """Whether other maps are read from the other bands."""

    @classmethod
    def named(cls, name: str | bytes, folder: Path) -> "Texture":
        if found := find_file(name, folder):
            return cls(found.stem, found)
        if tiles := TileSet.for_token(name, folder):
            return cls(tiles.stem, next(iter(tiles.files.values())), tiles=tiles)
        return cls(name if isinstance(name, str) else decode_name(name), None, describe_missing(name))

    def carry(self, destination: Destination, home: Path, plan: Plan, is_tiled: bool) -> str | None:
        """Plan a copy that does not change, and return the output's reference to it."""
        if not isinstance(self.image, Path):
            return None
        tiles = self.tiles or (TileSet.around(self.image) if is_tiled else None)
        if tiles is None:
            return destination.carry(self.image, home, plan)
        return plan_tiles(tiles, {}, destination, plan)


def plan_tiles(tiles: TileSet, changed: dict[Tile, Writer], destination: Destination, plan: Plan) -> str:
    """Plan every tile under one new name, and return that name as the input spelled it."""
    suffix = next(iter(tiles.files.values())).suffix
    base = destination.beside(f".{tiles.marker}{suffix}", tiles.stem).name.removesuffix(
        f".{tiles.marker}{suffix}"
    )
    for tile, file in tiles.files.items():
        plan[destination.claim(f"{base}.{tiles.markers[tile]}{suffix}")] = changed.get(tile) or copying(file)
    return f"{base}.{tiles.marker}{suffix}"
