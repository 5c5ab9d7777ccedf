"""Build a band: find its nodes tile by tile, then sort them into equal chunks along the Z-curve."""

import uuid
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band import budget, surface_record
from chunkcpm.band.directory import visited_blocks
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import (
    CLOSEST,
    FIRST_KEYS,
    FOOT,
    HOME,
    INDEX,
    SHEET,
    SHEET_OF_FACE,
    SHIFTS,
    VISITORS,
    Layout,
)
from chunkcpm.band.nodes import Nodes, describe
from chunkcpm.band.receipts import Receipts, receipts_for
from chunkcpm.band.search import FOUND, find_nodes, find_tiles
from chunkcpm.band.sheets import Sheets
from chunkcpm.errors import InputError
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.shelf import FileShelf, Shelf
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Mesh, Surface

BASES = ("householder", "dcp")


@dataclass(frozen=True)
class Blueprint:
    """All that decides a band's nodes."""

    surface: Surface
    grid: Grid
    basis: str
    is_cut: bool
    is_rounded: bool
    most_laps: int = 8
    """A walk of under five cells that comes round so often is on something that the grid cannot see."""

    @classmethod
    def draw(
        cls, surface: Surface, grid: Grid, basis: str | None, sheets: bool, rounded: bool
    ) -> "Blueprint":
        """Only a mesh is cut into sheets, and those are always rounded."""
        has_normals = surface.project(surface.bounds)[1] is not None
        if basis == "householder" and not has_normals:
            raise InputError(
                'the basis "householder" needs normals: give the surface some, or use basis="dcp"'
            )
        is_cut = bool(sheets) and isinstance(surface, Mesh)
        return cls(
            surface, grid, basis or ("householder" if has_normals else "dcp"), is_cut, is_cut or rounded
        )

    @cached_property
    def searched(self) -> Surface:
        """The surface whose closest points the nodes have."""
        return (
            Sheets(self.surface, self.grid)
            if self.is_cut and isinstance(self.surface, Mesh)
            else self.surface
        )

    @property
    def estimate(self) -> int:
        return budget.estimate_nodes(self.searched, self.grid.h)

    @property
    def sheets(self) -> int:
        return self.searched.count if isinstance(self.searched, Sheets) else 0

    def layout(self, folder: Folder, nodes: int, chunk_nodes: int) -> Layout:
        searched = self.searched
        faces = len(searched.of_mesh_face) if isinstance(searched, Sheets) else 0
        facts = (self.basis, searched.is_open, self.sheets, faces)
        return Layout(
            folder,
            uuid.uuid4().hex,
            self.grid,
            nodes,
            chunk_nodes,
            *facts,
            is_rounded=self.is_rounded,
            most_laps=self.most_laps,
        )


class _Cut(NamedTuple):
    """Where a chunk's nodes wait."""

    chunk: int
    packets: NDArray[np.int64]
    """The bundle, name and tile of each that holds some, by tile."""
    skipped: int
    """Of the first tile's sorted nodes, so many belong to earlier chunks."""


def waits_in_memory(context: Context, blueprint: Blueprint, chunk_nodes: int) -> bool:
    waiting = blueprint.estimate * budget.UNSORTED_BYTES
    return context.fits_in_memory(budget.task_bytes(min(chunk_nodes, blueprint.estimate)), waiting)


def check_room(context: Context, folder: Folder, blueprint: Blueprint, chunk_nodes: int | None) -> None:
    size = blueprint.estimate * budget.stored_bytes(blueprint.is_rounded)
    chunk_nodes = chunk_nodes or budget.choose_chunk_nodes(blueprint.estimate, context)
    scratch = (
        0 if waits_in_memory(context, blueprint, chunk_nodes) else blueprint.estimate * budget.UNSORTED_BYTES
    )
    require_disk((folder, size), (context.scratch_root, scratch))


def build(
    context: Context,
    store: Store,
    blueprint: Blueprint,
    chunk_nodes: int | None,
    channels: int = 0,
    split: int = 1,
) -> None:
    choose = partial(budget.choose_chunk_nodes, context=context, channels=channels, split=split)
    searched, estimate = blueprint.searched, blueprint.estimate
    likely_chunk, shared = chunk_nodes or choose(estimate), context.share(searched)
    extent = searched.grid if isinstance(searched, Sheets) else blueprint.grid
    (tiles,) = context.map(partial(find_tiles, shared), [extent])
    tasks = list(enumerate(np.array_split(tiles, max(min(-(-estimate // likely_chunk), len(tiles)), 1))))
    layout = blueprint.layout(store.folder, estimate, likely_chunk)

    description = surface_record.describe(blueprint.surface)
    in_memory = waits_in_memory(context, blueprint, likely_chunk)
    with receipts_for(context, store, layout.record() | {"identity": description or layout.identity}) as kept:
        # Nodes that wait in memory are lost with the process, whatever a receipt says.
        receipts = Receipts() if in_memory else kept
        shelf = (
            context.shelf(in_memory)
            if receipts.folder is None
            else FileShelf(receipts.folder / "nodes", context.clear)
        )
        found = context.map(partial(_find, shared, layout, shelf, receipts), tasks, "Finding the band")
        nodes = sum(int(packets[:, 2].sum()) for packets in found)
        if nodes == 0:
            raise InputError("no part of the surface lies within its bounds: give bounds that hold it")
        layout = replace(layout, nodes=nodes, chunk_nodes=int(min(chunk_nodes or choose(nodes), nodes)))
        write = partial(_store_chunk, shared, layout, shelf, receipts, not store.is_temporary)
        stored = context.map(write, _cut(found, layout), "Storing the band")
        _commit(store, blueprint, layout, description, stored)
        shelf.clear()


def _commit(store: Store, blueprint: Blueprint, layout: Layout, description: Any, stored: list[Any]) -> None:
    """`stored` is what `_write_chunk` returned for each chunk."""
    visitors = sorted((block, chunk) for chunk, (_, blocks) in enumerate(stored) for block in blocks)
    layout = replace(layout, visitors=len(visitors))
    tables: dict[str, Any] = {FIRST_KEYS: [first_key for first_key, _ in stored], VISITORS: visitors}
    if isinstance(searched := blueprint.searched, Sheets):
        tables |= {SHIFTS: searched.shifts, SHEET_OF_FACE: searched.of_mesh_face}
    for name in layout.tables:
        layout.array(name).write((0,), np.array(tables[name]), durable=not store.is_temporary)
    arrays = {name: layout.array(name) for name in (*layout.names, *layout.tables)}
    arrays |= surface_record.write_arrays(store, blueprint.surface, description)
    # zarr-python loses members of a group that are not listed together.
    store.commit(dict(sorted(arrays.items())), band=layout.record() | {"surface": description})


def stored_arrays(store: Store) -> dict[str, ZarrArray]:
    """Those of a store's arrays that make up its band."""
    layout = Layout.from_record(store.folder, store.record("band"))
    names = (*layout.names, *layout.tables)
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


def _find(surface: Shared[Surface], layout: Layout, shelf: Shelf, receipts: Receipts, task: Any) -> Any:
    listed = receipts.once(f"found-{task[0]}", partial(find_nodes, surface, layout, shelf, task))
    return np.array(listed, np.int64).reshape(-1, 3)


def _cut(found: list[NDArray[np.int64]], layout: Layout) -> list[_Cut]:
    """Every worker waits for this, and there may be millions of packets."""
    bundles = np.repeat(np.arange(len(found)), list(map(len, found)))
    table = np.column_stack([bundles, np.concatenate(found)])
    table = table[np.argsort(table[:, 2], kind="stable")]
    first_packets = np.append(np.unique(table[:, 2], return_index=True)[1], len(table))
    first_nodes = np.append(0, np.cumsum(table[:, 3]))[first_packets]
    starts = np.arange(0, layout.nodes, layout.chunk_nodes)
    first_tiles = np.searchsorted(first_nodes, starts, "right") - 1
    end_tiles = np.searchsorted(first_nodes, np.minimum(starts + layout.chunk_nodes, layout.nodes))
    along = (first_packets[first_tiles], first_packets[end_tiles], starts - first_nodes[first_tiles])
    return [
        _Cut(chunk, table[first:end, :3], skipped)
        for chunk, (first, end, skipped) in enumerate(np.column_stack(along).tolist())
    ]


def _store_chunk(
    surface: Shared[Surface], layout: Layout, shelf: Shelf, receipts: Receipts, durable: bool, cut: _Cut
) -> Any:
    written = ((layout.array(name), (cut.chunk,)) for name in layout.names)
    write = partial(_write_chunk, surface, layout, shelf, durable, cut)
    return receipts.once(f"stored-{cut.chunk}-of-{layout.chunk_nodes}", write, written)


def _write_chunk(
    surface: Shared[Surface], layout: Layout, shelf: Shelf, durable: bool, cut: _Cut
) -> tuple[int, list[int]]:
    """Returns the chunk's first key, and the blocks that its nodes visit."""
    chunk, packets, skipped = cut
    parts, lacking = [], layout.chunk_nodes
    for _, of_tile in groupby(packets.tolist(), key=itemgetter(2)):
        nodes = Nodes.joined(shelf.get_from(FOUND, *place) for *place, _ in of_tile)
        order = np.argsort(nodes.keys, kind="stable")[skipped : skipped + lacking]
        parts.append(nodes.taken(order))
        skipped, lacking = 0, lacking - len(order)
    first_key = int(parts[0].keys[0])
    columns = describe(surface.get(), layout, np.concatenate([part.places for part in parts]))
    for name in layout.names:
        layout.array(name).write((chunk,), columns[name], durable=durable)
    if not layout.has_turns or not isinstance(sheets := surface.get(), Sheets):
        return first_key, []
    # The others lie within the band's half width of their targets.
    walked = np.flatnonzero((columns[HOME] != columns[SHEET]) | (columns[FOOT] != 0) @ np.ones(3, bool))
    index, targets = (
        np.stack([columns[name][walked] for name in names], axis=1) for names in (INDEX, CLOSEST)
    )
    index += sheets.shifts.take(columns[SHEET][walked], axis=0) - np.array(layout.grid.corner, np.int32)
    cells = layout.grid.locate(targets)[0] + sheets.shifts.take(columns[HOME][walked], axis=0)
    return first_key, visited_blocks(index, cells).tolist()
