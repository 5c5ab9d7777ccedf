"""Giving a model's faces to the UDIM tiles that they lie on, and naming the tiles of an output."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.model import NO_TEXTURE, Model, Split
from chunkcpm.io.meshes.polygons import ranges
from chunkcpm.io.meshes.texture import Texture, plan_tiles
from chunkcpm.io.meshes.udim import Tile, TileSet
from chunkcpm.io.paint.texels import REPEAT
from chunkcpm.io.parsing.guards import one_line
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan


def split_tiles(model: Model) -> None:
    """Make each UDIM tile a texture of its own. UVs stay as they are, since textures repeat."""
    declared, numbers = model.textures, model.polygon_textures.copy()
    model.textures = []
    for number, texture in enumerate(declared):
        polygons = np.flatnonzero(numbers == number)
        tiles = texture.tiles or _implied_tiles(model, texture, polygons, declared)
        if tiles is None:
            model.splits.append(Split(None, {(0, 0): len(model.textures)}))
            model.polygon_textures[polygons] = len(model.textures)
            model.textures.append(texture)
        else:
            model.splits.append(Split(tiles, _add_tiles(model, tiles, polygons, texture)))
    if not model.textures:
        raise InputError(
            f"{model.path} has no face on any tile of its textures: put the other tiles beside it"
        )


def plan_named_textures(model: Model, destination: Destination, filtered: Filtered, plan: Plan) -> list[str]:
    """Plan the filtered textures, and return a new name for each that the file names."""
    if not model.is_tiled:
        return [path.name for path in filtered.plan_textures(destination, model.textures, plan)]
    names = []
    for tiles, parts in model.splits:
        suffixes = {tile: filtered.texture_suffix(number) or ".tif" for tile, number in parts.items()}
        writers = {tile: filtered.texture_writer(parts[tile], suffixes[tile], destination) for tile in parts}
        if tiles:
            names.append(plan_tiles(tiles, writers, destination, plan))
        else:
            path = destination.beside(suffixes[0, 0], model.textures[parts[0, 0]].name)
            plan[path] = writers[0, 0]
            names.append(path.name)
    return names


def _tiles_of(model: Model, polygons: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """The tile that each polygon lies in, and whether it stays within that one."""
    assert model.uv is not None
    sizes = model.polygons.sizes[polygons]
    uv, starts = model.uv[ranges(model.polygons.starts[polygons], sizes)], np.cumsum(sizes) - sizes
    low, high = np.minimum.reduceat(uv, starts), np.maximum.reduceat(uv, starts)
    tiles = np.floor(low / 2 + high / 2)
    return tiles, np.asarray(((low > tiles - 0.01) & (high < tiles + 1.01)).all(axis=1))


def _implied_tiles(
    model: Model, texture: Texture, polygons: NDArray[np.int64], declared: list[Texture]
) -> TileSet | None:
    """Some programs name the first tile and mean them all. Others give each tile its own material."""
    tiles = TileSet.around(texture.image) if model.has_udim and isinstance(texture.image, Path) else None
    if tiles is None or sum(other.image in tiles.files.values() for other in declared) > 1:
        return None
    places, stays = _tiles_of(model, polygons)
    used = {(int(u), int(v)) for u, v in np.unique(places[stays], axis=0)}
    if not (used & tiles.files.keys()) - {tiles.named} or not (tiles.named in used or tiles.named == (0, 0)):
        return None
    model.notes.append(
        one_line(f"{texture.name} is taken as one of {len(tiles.files)} UDIM tiles: to repeat it, rename it")
    )
    return tiles


def _add_tiles(
    model: Model, tiles: TileSet, polygons: NDArray[np.int64], texture: Texture
) -> dict[Tile, int]:
    opacity = texture.opacity
    opacities = TileSet.around(opacity) if opacity else None
    places, stays = _tiles_of(model, polygons)
    model.polygon_textures[polygons] = NO_TEXTURE
    model.companions += tiles.files.values()
    parts = {}
    for tile, file in tiles.files.items():
        if len(chosen := polygons[stays & (places == tile).all(axis=1)]):
            model.polygon_textures[chosen] = parts[tile] = len(model.textures)
            own_opacity = opacities.files.get(tile) if opacities else opacity
            model.textures.append(
                Texture(file.stem, file, opacity=own_opacity, band=texture.band, is_packed=texture.is_packed)
            )
    if model.wraps is not None:
        model.wraps[polygons] = REPEAT
    if lost := np.count_nonzero(model.polygon_textures[polygons] == NO_TEXTURE):
        model.warnings.append(
            one_line(f"{lost:,} faces lie on a missing tile of {tiles.stem}, or on two: they are holes")
        )
    return parts
