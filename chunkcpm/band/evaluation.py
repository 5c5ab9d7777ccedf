"""Interpolate a field at sites of the surface, reading only the chunks that lie near them.

Each batch of sites is sorted to the tasks whose chunks hold their cells, and waits as one bundle. A task
gathers the stencils of all its sites, and leaves one bundle of values. On a cluster, further tasks put each
batch's values together, so the driver writes one file for a batch and reads one.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.band import budget
from chunkcpm.band.directory import Directory, Gathering
from chunkcpm.band.layout import Layout
from chunkcpm.band.stored import StoredBand
from chunkcpm.errors import InputError
from chunkcpm.kernels.cover import Cover
from chunkcpm.kernels.extension import extend
from chunkcpm.kernels.keys import Keys, morton_keys, slot_cells, slot_keys, sorting_order
from chunkcpm.kernels.layers import CellFinder, changes
from chunkcpm.kernels.rows import as_rows, extremes, scatter
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.sweeps import picture_parts
from chunkcpm.runtime.context import Context
from chunkcpm.storage.shelf import Shelf
from chunkcpm.surfaces.sites import Sites

T = TypeVar("T")

POINTS_AT_ONCE = 1 << 19

_SITES, _BLOCKS, _VALUES, _COLLECTED = "sites", "blocks", "values", "collected"
_NODES_IN_A_TASK = 1 << 20
_BATCHES_AT_ONCE = 2


class Chunked(NamedTuple):
    """A field whose chunks any task can read."""

    read: Callable[[int], Rows]
    channels: int


def evaluate_at(band: StoredBand, u: Any, sites: Sites) -> Rows:
    field, starts = band.blocks(u), range(0, len(sites.points) or 1, POINTS_AT_ONCE)
    batches = (
        Sites._make(None if each is None else each[at : at + POINTS_AT_ONCE] for each in sites)
        for at in starts
    )
    with band.context() as context:
        return np.concatenate(list(evaluate(context, band, field, batches, len(sites.points))))


def evaluate(
    context: Context,
    band: StoredBand,
    field: Chunked | Any,
    batches: Iterable[Sites],
    count: float = math.inf,
) -> Iterator[Rows]:
    """`field`, which may be a dask array, at each batch of sites; `count` is their number, if it is known."""
    layout, is_lazy = band.layout, not isinstance(field, Chunked)
    channels = field.channels if isinstance(field, Chunked) else field.shape[1]
    waiting = waiting_bytes(count, channels) + is_lazy * layout.nodes * 4 * channels
    task_bytes = budget.task_bytes(layout.chunk_nodes, channels)
    shelf, directory = context.shelf(context.fits_in_memory(task_bytes, waiting)), Directory(layout)
    most = min(_NODES_IN_A_TASK // layout.chunk_nodes, len(layout.chunks) // (2 * context.workers.threads))
    first_keys = directory.first_keys[:: max(min(most, int(context.task_memory // task_bytes)), 1)]

    posted = list(_ahead(partial(_post, band, directory, first_keys, shelf, is_lazy), enumerate(batches)))
    if is_lazy:
        near = sorted({chunk for _, chunks in posted for chunk in chunks})
        field = shelved(context, shelf, _BLOCKS, field, near, "Reading the result")[0]
    batches_of_task = defaultdict(list)
    for number, (tasks, _) in enumerate(posted):
        for task in tasks:
            batches_of_task[task].append(number)
    context.map(partial(_interpolate, layout, shelf, field), sorted(batches_of_task.items()), "Interpolating")
    shelf.drop(_BLOCKS)
    collect, parts = partial(_collect, shelf, channels), list(enumerate(tasks for tasks, _ in posted))
    if context.on_cluster:
        context.map(partial(_shelve_collected, shelf, collect), parts)
        yield from _ahead(partial(get_block, shelf, _COLLECTED), range(len(parts)))
    else:
        yield from _ahead(collect, parts)


def shelved(
    context: Context, shelf: Shelf, group: str, array: Any, chunks: Iterable[int], stage: str
) -> tuple[Chunked, list[Any]]:
    """Compute those chunks of a dask array. Also returns the extremes of each."""
    found = context.map_blocks(
        partial(_put_block, shelf, group), array, {chunk: chunk for chunk in chunks}, stage
    )
    return Chunked(partial(get_block, shelf, group), array.shape[1]), found


def get_block(shelf: Shelf, group: str, chunk: int) -> Rows:
    return shelf.get(group, chunk)[0]


def waiting_bytes(points: float, channels: int) -> float:
    return points * (24 + 4 * channels)


def as_points(points: ArrayLike) -> Any:
    array = np.asarray(points, dtype=np.float64)
    if array.ndim != 2 or array.shape[1] != 3 or not np.isfinite(array).all():
        raise InputError(
            f"points has shape {array.shape}: give finite positions, in an array of shape (n, 3)"
        )
    return array


def _put_block(shelf: Shelf, group: str, chunk: int, block: Rows) -> Any:
    shelf.put(group, chunk, rows := as_rows(block))
    return extremes(rows)


def _ahead(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """`map`, on threads that work while this one makes the next item or uses the last result."""
    with ThreadPoolExecutor(_BATCHES_AT_ONCE) as pool:
        running: deque[Future[T]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) == _BATCHES_AT_ONCE:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _post(
    band: StoredBand,
    directory: Directory,
    first_keys: Keys,
    shelf: Shelf,
    find_near: bool,
    batch: tuple[int, Sites],
) -> tuple[list[int], list[int]]:
    """Shelve a batch. Returns the tasks that have a part of it, and the chunks that may hold its stencils."""
    number, sites = batch
    cells, fractions = band.layout.grid.locate(as_points(sites.points))
    cells = directory.shifted(cells, band.sheets_of(sites))
    keys = morton_keys(cells)
    order = np.argsort(keys)
    keys, cells, fractions = keys[order], cells.take(order, axis=0), fractions.take(order, axis=0)
    bounds = [0, *np.searchsorted(keys, first_keys[1:]), len(keys)]
    rows = {task: slice(bounds[task], bounds[task + 1]) for task in np.flatnonzero(np.diff(bounds)).tolist()}
    parts: dict[Any, Any] = {task: (slot_keys(cells[at]), fractions[at]) for task, at in rows.items()}
    shelf.put_bundle(_SITES, number, parts | {"order": (order.astype(np.uint32),)})
    return list(rows), directory.chunks_in(Cover(cells[changes(keys)], margin=0).blocks) if find_near else []


def _interpolate(layout: Layout, shelf: Shelf, field: Chunked, task: tuple[int, list[int]]) -> None:
    name, batches = task
    wanted = (shelf.get_from(_SITES, number, name)[0] for number in batches)
    cover = Cover(slot_cells(np.concatenate([cells[changes(cells)] for cells in wanted])), margin=0)
    found = Gathering(Directory(layout)).around(cover)
    if not found:
        raise outside_error()
    nodes = np.concatenate([keys for _, keys in found.values()])
    values = np.concatenate([field.read(chunk).take(rows, axis=0) for chunk, (rows, _) in found.items()])
    order = sorting_order(nodes)
    finder = CellFinder(nodes[order])
    slots = [values[:, part].take(order, axis=0) for part in picture_parts(field.channels)]
    del found, nodes, values, order
    answers = {}
    for number in batches:
        cells, fractions = shelf.get_from(_SITES, number, name)
        starts = np.append(changes(cells), len(cells)).astype(np.uint32)
        runs = finder.runs(cells[starts[:-1]])
        if (runs < 0).any():
            raise outside_error()
        results = [np.empty((len(cells), w.shape[1]), np.float32) for w in slots]
        for w, out in zip(slots, results, strict=True):
            extend(runs.view(np.uint32), starts, fractions, w, out)
        answers[number] = (np.hstack(results),)
    shelf.put_bundle(_VALUES, name, answers)


def _collect(shelf: Shelf, channels: int, batch: tuple[int, list[int]]) -> Rows:
    number, tasks = batch
    (order,) = shelf.get_from(_SITES, number, "order")
    values = np.empty((len(order), channels), np.float32)
    if tasks:
        scatter(values, order, np.concatenate([shelf.get_from(_VALUES, task, number)[0] for task in tasks]))
    return values


def _shelve_collected(shelf: Shelf, collect: Callable[[Any], Rows], batch: tuple[int, list[int]]) -> None:
    shelf.put(_COLLECTED, batch[0], collect(batch))


def outside_error() -> InputError:
    return InputError("a point lies outside the band: move it to the surface with surface.closest_point")
