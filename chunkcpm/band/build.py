"""Build a band: find its nodes tile by tile, then sort them into equal chunks along the Z-curve."""

import uuid
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band import budget, surface_record
from chunkcpm.band.geometry import area_weights, find_rim, normal_from_dcp
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import FIRST_KEYS, Layout
from chunkcpm.band.search import FOUND, Nodes, find_nodes, find_tiles, packet_name
from chunkcpm.errors import InputError
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.shelf import Shelf
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Surface

BASES = ("householder", "dcp")

_SMALL_TILE, _LARGE_TILE = 64, 128
_NODES_AT_ONCE = 1 << 15


class _Piece(NamedTuple):
    """The part of one tile's sorted nodes that falls in a chunk."""

    packets: list[str]
    start: int
    stop: int


def choose_basis(surface: Surface, basis: str | None) -> str:
    has_normals = surface._project(surface.bounds)[1] is not None
    if basis == "householder" and not has_normals:
        raise InputError('the basis "householder" needs normals: give the surface some, or use basis="dcp"')
    return basis or ("householder" if has_normals else "dcp")


def check_room(context: Context, folder: Folder, nodes: int, chunk_nodes: int) -> None:
    task_bytes, waiting = budget.task_bytes(chunk_nodes), nodes * budget.FOUND_BYTES
    scratch = 0 if context.fits_in_memory(task_bytes, waiting) else waiting
    require_disk((folder, nodes * budget.STORED_BYTES), (context.scratch_root, scratch))


def build(
    context: Context,
    store: Store,
    surface: Surface,
    grid: Grid,
    basis: str,
    chunk_nodes: int | None,
    channels: int = 0,
) -> None:
    estimate = budget.estimate_nodes(surface, grid.h)
    likely_chunk = min(chunk_nodes or budget.choose_chunk_nodes(estimate, context, channels), estimate)
    # The nodes come out in the same order whatever the tiles' size.
    edge = _LARGE_TILE if budget.tile_bytes(_LARGE_TILE) <= context.task_memory / 2 else _SMALL_TILE
    task_bytes = max(budget.task_bytes(likely_chunk), budget.tile_bytes(edge))
    shelf = context.shelf(context.fits_in_memory(task_bytes, estimate * budget.FOUND_BYTES))
    shared = context.share(surface)

    tiles = [tuple(tile) for tile in context.map(partial(find_tiles, shared, edge), [grid])[0].tolist()]
    counts = context.map(partial(find_nodes, shared, edge, grid, shelf), tiles, "Finding the band")
    nodes = sum(sum(found.values()) for found in counts)
    if nodes == 0:
        raise InputError("no part of the surface lies within its bounds: give bounds that hold it")
    chunk_nodes = min(chunk_nodes or budget.choose_chunk_nodes(nodes, context, channels), nodes)
    layout = Layout(store.folder, uuid.uuid4().hex, grid, nodes, int(chunk_nodes), basis, surface.is_open)

    durable = not store.is_temporary
    write = partial(_write_chunk, shared, layout, shelf, durable)
    first_keys = context.map(write, list(enumerate(_cut(tiles, counts, layout))), "Storing the band")
    shelf.drop(FOUND)
    layout.array(FIRST_KEYS).write((0,), np.array(first_keys), durable=durable)

    description = surface_record.describe(surface)
    arrays = {name: layout.array(name) for name in (*layout.names, FIRST_KEYS)}
    arrays |= surface_record.write_arrays(store, surface, description)
    store.commit(arrays, band=layout.record() | {"surface": description})


def stored_arrays(store: Store) -> dict[str, ZarrArray]:
    """Those of a store's arrays that make up its band."""
    names = (*Layout.from_record(store.folder, store.record("band")).names, FIRST_KEYS)
    return {
        name: array for name, array in store.arrays().items() if name in names or name.startswith("surface/")
    }


def copy(context: Context, source: Store, target: Store) -> None:
    """Give `target` the band of `source`."""
    arrays = stored_arrays(source)
    copies = {name: replace(array, folder=target.folder / name) for name, array in arrays.items()}
    chunks = defaultdict(list)
    for name, array in arrays.items():
        for position in array.positions():
            chunks[position[0]].append((array, copies[name], position))
    context.map(_copy_chunks, list(chunks.values()), "Storing the band")
    target.commit(copies, band=source.record("band"))


def _copy_chunks(chunks: list[tuple[ZarrArray, ZarrArray, tuple[int, ...]]]) -> None:
    for source, target, position in chunks:
        target.write(position, source.read(position), durable=True)


def _cut(tiles: list[tuple[int, ...]], counts: list[dict[int, int]], layout: Layout) -> list[list[_Piece]]:
    packets, sizes = defaultdict(list), defaultdict[int, int](int)
    for tile, found in zip(tiles, counts, strict=True):
        for home, count in found.items():
            packets[home].append(packet_name(home, tile))
            sizes[home] += count
    pieces: list[list[_Piece]] = [[] for _ in layout.chunks]
    size, before = layout.chunk_nodes, 0
    for home in sorted(sizes):
        for chunk in range(before // size, (before + sizes[home] - 1) // size + 1):
            start = chunk * size - before
            pieces[chunk].append(_Piece(packets[home], max(start, 0), min(start + size, sizes[home])))
        before += sizes[home]
    return pieces


def _write_chunk(
    surface: Shared[Surface], layout: Layout, shelf: Shelf, durable: bool, task: tuple[int, list[_Piece]]
) -> int:
    chunk, pieces = task
    size = sum(piece.stop - piece.start for piece in pieces)
    columns = {name: np.empty(size, layout.array(name).dtype) for name in layout.names}
    first_keys, done = [], 0
    for nodes in _sorted_batches(shelf, pieces):
        for column, values in zip(columns.values(), _describe(surface.get(), layout, nodes), strict=True):
            column[done : done + len(values)] = values
        first_keys.append(int(nodes.key[0]))
        done += len(nodes.key)
    for name, column in columns.items():
        layout.array(name).write((chunk,), column, durable=durable)
    return first_keys[0]


def _sorted_batches(shelf: Shelf, pieces: list[_Piece]) -> Iterator[Nodes]:
    for piece in pieces:
        nodes = Nodes.joined([shelf.get(FOUND, name) for name in piece.packets])
        order = np.argsort(nodes.key, kind="stable")[piece.start : piece.stop]
        for start in range(0, len(order), _NODES_AT_ONCE):
            yield nodes.taken(order[start : start + _NODES_AT_ONCE])


def _describe(surface: Surface, layout: Layout, nodes: Nodes) -> list[NDArray[Any]]:
    """A column for each of the layout's names."""
    grid = layout.grid
    index = [along + corner for along, corner in zip(nodes.grid_index.T, grid.corner, strict=True)]
    offset = (grid.positions(nodes.grid_index) - nodes.closest) / grid.h
    normal = (
        normal_from_dcp(surface, nodes.closest, grid.h)
        if layout.basis == "dcp"
        else nodes.normal.astype(float)
    )
    rim = find_rim(surface, grid, nodes.key, nodes.closest, offset, normal) if layout.is_open else None
    columns = [*index, *nodes.closest.T, *normal.T, area_weights(offset, rim) * np.float64(grid.h) ** 2]
    return columns if rim is None else [*columns, *rim.conormal.T, rim.depth, *rim.mirror.T]
