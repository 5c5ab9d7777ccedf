"""Find the band's nodes coarse to fine: a cube is searched only if its centre is near enough to the surface.

Space is cut into tiles, and a task searches some of them. A node belongs with the tile of its *target*, so
the task that finds it leaves it on the shelf for that tile.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from chunkcpm.band.grid import HALF_WIDTH, Grid
from chunkcpm.band.layout import Layout
from chunkcpm.band.nodes import Nodes, choose
from chunkcpm.kernels.keys import GridIndices
from chunkcpm.kernels.layers import changes
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.shelf import Shelf
from chunkcpm.surfaces import Surface
from chunkcpm.surfaces.base import lengths

FOUND = "found"
TILE = 64

_CUBES_AT_ONCE = 4096
_OCTANTS = np.array(list(itertools.product((0, 1), repeat=3)), np.int32)


def find_tiles(surface: Shared[Surface], grid: Grid) -> GridIndices:
    """The low corners of the tiles that may hold nodes, in Morton order."""
    edge = max(TILE, 1 << math.ceil(math.log2(max(grid.size))))
    return _refine(surface.get(), grid, np.zeros((1, 3), np.int32), edge, TILE)


def find_nodes(
    surface: Shared[Surface], layout: Layout, shelf: Shelf, task: tuple[int, GridIndices]
) -> list[tuple[int, int, int]]:
    """Shelve the nodes of some tiles as one bundle of packets. Returns each packet's name, tile and size."""
    number, tiles = task
    packets: dict[int, Nodes] = {}
    listed, parts = [], list[Nodes]()

    def pack() -> None:
        nodes = Nodes.joined(parts)
        parts.clear()
        order = np.argsort(nodes.keys, kind="stable")
        homes = nodes.keys[order] // TILE**3
        starts = changes(homes)
        for home, rows in zip(homes[starts].tolist(), np.split(order, starts[1:]), strict=False):
            listed.append((len(packets), home, len(rows)))
            packets[len(packets)] = nodes.taken(rows)

    for index in _children(_refine(surface.get(), layout.grid, tiles, TILE, 2), 1):
        parts.append(choose(surface.get(), layout, index))
        if sum(len(part.keys) for part in parts) > TILE**3 // 2:
            pack()
    if parts:
        pack()
    shelf.put_bundle(FOUND, number, packets)
    return listed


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
