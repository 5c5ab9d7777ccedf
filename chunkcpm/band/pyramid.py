"""Coarser bands of the same surface, and the transfer of fields from one band to another."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from chunkcpm.band import build
from chunkcpm.band.directory import Directory, Gathering
from chunkcpm.band.evaluation import Chunked, outside_error
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import HOME, SHEET, Layout
from chunkcpm.band.stored import StoredBand
from chunkcpm.kernels.cover import Cover
from chunkcpm.kernels.extension import LAGRANGE, extend
from chunkcpm.kernels.keys import slot_cells, slot_keys, sorting_order
from chunkcpm.kernels.layers import CellFinder, changes
from chunkcpm.kernels.rows import gather, scatter
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.shelf import Shelf
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import temporary_folder

TRANSFER_BYTES = 20
"""What the plans of both transfers between two bands take, for each node of the finer."""

_WORTHWHILE = 0.8
"""A coarser band must have under this share of the nodes. Sheets that are mostly fringe shrink no more."""
_FRACTION_STEPS = np.float32(65535)


def coarser_bands(context: Context, band: StoredBand) -> Iterator[StoredBand]:
    """Build temporary bands at 2h, 4h and so on, one as each is asked for, while they get smaller."""
    surface, layout = band.surface, band.layout
    while surface is not None and 2 * layout.grid.h < np.ptp(surface.bounds, axis=0).max():
        grid = Grid.around(surface, 2 * layout.grid.h, np.array(layout.grid.origin))
        blueprint = build.Blueprint.draw(surface, grid, None, bool(layout.sheets), rounded=True)
        if blueprint.estimate > _WORTHWHILE * layout.nodes:
            return
        store = Store(temporary_folder(context.scratch_root))
        build.build(context, store, blueprint, None)
        yield (band := StoredBand(store, surface))
        layout = band.layout


class Transfer:
    """E of one band at the targets of another. Its plan is made once, and waits on the shelf."""

    def __init__(self, context: Context, shelf: Shelf, source: StoredBand, destination: Layout) -> None:
        self._shelf, self._group = shelf, f"transfer-{source.layout.identity}-{destination.identity}"
        shared = context.share(source, part=source.given_surface)
        context.map(partial(_plan, shelf, self._group, shared, destination), destination.chunks)

    def of(self, field: Chunked, cubics: Rows = LAGRANGE) -> Chunked:
        """Give a field of the source, of one or three channels, as one that tasks of the destination read."""
        return Chunked(partial(_transferred, self._shelf, self._group, field.read, cubics), field.channels)


def pieces_of_sheets(context: Context, layout: Layout) -> NDArray[np.int32]:
    """Number the separate pieces of a surface, and give the piece of each sheet. Walks join the sheets."""
    if not layout.has_turns:
        return np.zeros(1, np.int32)
    sheets, homes = np.concatenate(context.map(partial(_walks, layout), layout.chunks), axis=1)
    joins = coo_array((np.ones(len(sheets)), (sheets, homes)), shape=(layout.sheets, layout.sheets))
    return connected_components(joins, directed=False)[1]


def _walks(layout: Layout, chunk: int) -> NDArray[np.int64]:
    pairs = layout.column(SHEET, chunk).astype(np.int64) << 32 | layout.column(HOME, chunk)
    return np.stack(np.divmod(np.unique(pairs[changes(pairs)]), 1 << 32))


def _plan(shelf: Shelf, group: str, shared: Shared[StoredBand], destination: Layout, chunk: int) -> None:
    source, sites = shared.get(), destination.read_sites(chunk)
    directory = Directory(source.layout)
    cells, fractions = source.layout.grid.locate(sites.points)
    cells = slot_keys(directory.shifted(cells, source.sheets_of(sites)))
    places = np.argsort(cells, kind="stable").astype(np.uint32)
    starts = changes(cells := cells[places])
    found = Gathering(directory).around(Cover(slot_cells(cells[starts]), margin=0))
    if not found:
        raise outside_error()
    nodes = np.concatenate([keys for _, keys in found.values()])
    order = sorting_order(nodes)
    runs = CellFinder(nodes[order]).runs(cells[starts])
    if (runs < 0).any():
        raise outside_error()
    stencils = (
        runs.view(np.uint32),
        np.append(starts, len(cells)).astype(np.uint32),
        np.rint(fractions[places] * _FRACTION_STEPS).astype(np.uint16),
    )
    sources = np.array(list(found)), *(rows for rows, _ in found.values())
    shelf.put(group, chunk, *stencils, order.view(np.uint32), places, *sources)


def _transferred(shelf: Shelf, group: str, read: Callable[[int], Rows], cubics: Rows, chunk: int) -> Rows:
    runs, starts, fractions, order, places, sources, *rows = shelf.get(group, chunk)
    parts = [gather(read(source), at) for source, at in zip(sources.tolist(), rows, strict=True)]
    slots = gather(np.concatenate(parts), order)
    by_cell, result = np.empty((2, len(places), slots.shape[1]), np.float32)
    extend(runs, starts, np.asarray(fractions / _FRACTION_STEPS, np.float32), slots, by_cell, cubics=cubics)
    scatter(result, places, by_cell)
    return result
