"""Find the band's nodes coarse to fine: a cube is searched only if its centre is near enough to the surface.

Space is cut into tiles, each a task. A node belongs with the tile of its *closest point*, so the task that
finds it leaves it on the shelf for that tile.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.grid import HALF_WIDTH, Grid
from chunkcpm.kernels.keys import GridIndices, Keys, morton_keys
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.shelf import Shelf
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import lengths

FOUND = "found"

_CUBES_AT_ONCE = 4096
_OCTANTS = np.array(list(itertools.product((0, 1), repeat=3)), np.int32)


class Nodes(NamedTuple):
    key: Keys
    """The Morton key of the closest point's cell."""
    grid_index: GridIndices
    closest: Points
    normal: Rows
    """No columns, if the surface gives no normals."""

    @staticmethod
    def joined(parts: list[Any]) -> "Nodes":
        return Nodes(*map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, rows: NDArray[np.intp]) -> "Nodes":
        return Nodes._make(column.take(rows, axis=0) for column in self)


def find_tiles(surface: Shared[Surface], tile_edge: int, grid: Grid) -> GridIndices:
    """The low corners of the tiles that may hold nodes, in Morton order."""
    edge = max(tile_edge, 1 << math.ceil(math.log2(max(grid.size))))
    return _refine(surface.get(), grid, np.zeros((1, 3), np.int32), edge, tile_edge)


def find_nodes(
    surface: Shared[Surface], tile_edge: int, grid: Grid, shelf: Shelf, tile: tuple[int, ...]
) -> dict[int, int]:
    """Shelve the nodes in a tile, and say how many go to which tile."""
    pairs = _refine(surface.get(), grid, np.array([tile], np.int32), tile_edge, 2)
    parts = [_band_nodes(surface.get(), grid, index) for index in _children(pairs, 1)]
    if not parts:
        return {}
    nodes = Nodes.joined(parts)
    del parts
    order = np.argsort(nodes.key, kind="stable")
    homes, starts = np.unique(nodes.key[order] // tile_edge**3, return_index=True)
    counts = {}
    for home, rows in zip(homes.tolist(), np.split(order, starts[1:]), strict=False):
        shelf.put(FOUND, packet_name(home, tile), *nodes.taken(rows))
        counts[home] = len(rows)
    return counts


def packet_name(home: int, tile: tuple[int, ...]) -> str:
    return "-".join(map(str, (home, *tile)))


def _refine(surface: Surface, grid: Grid, cubes: GridIndices, edge: int, final_edge: int) -> GridIndices:
    while edge > final_edge and len(cubes):
        edge //= 2
        # The distance to a surface changes no faster than the position does.
        reach = (HALF_WIDTH + math.sqrt(3) * (edge - 1) / 2) * grid.h
        kept = []
        for corners in _children(cubes, edge):
            centres = grid.positions(corners, (edge - 1) / 2)
            kept.append(corners.compress(lengths(surface.closest_point(centres) - centres) <= reach, axis=0))
        cubes = np.concatenate(kept)
    return cubes


def _children(cubes: GridIndices, child_edge: int) -> Iterator[GridIndices]:
    for start in range(0, len(cubes), _CUBES_AT_ONCE):
        parents = cubes[start : start + _CUBES_AT_ONCE]
        yield (np.tile(parents, 8) + (child_edge * _OCTANTS).ravel()).reshape(-1, 3)


def _band_nodes(surface: Surface, grid: Grid, index: GridIndices) -> Nodes:
    positions = grid.positions(index)
    closest, normal = surface._project(positions)
    rows = np.flatnonzero(lengths(closest - positions) <= HALF_WIDTH * grid.h)
    closest = closest.take(rows, axis=0)
    normals = np.empty((len(rows), 0)) if normal is None else normal.take(rows, axis=0)
    cell, _ = grid.locate(closest)
    return Nodes(morton_keys(cell), index.take(rows, axis=0), closest, normals.astype(np.float32))
