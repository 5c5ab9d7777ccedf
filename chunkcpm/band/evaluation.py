"""Interpolate a field at sites of the surface, reading only the chunks that lie near them.

Each batch of sites is sorted to the tasks whose chunks hold their cells, and waits as one bundle. A task
gathers the stencils of all its sites, and leaves one bundle of values. On a cluster, further tasks put each
batch's values together, so the driver writes one file for a batch and reads one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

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
from chunkcpm.runtime.ahead import ahead
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.shelf import Shelf
from chunkcpm.surfaces.sites import Sites

SitesOf = Callable[[int], Sites]
Finish = Callable[[int, Rows], Any]
"""Makes an array of a batch's number and values."""

POINTS_AT_ONCE = 1 << 19

_SITES, _BLOCKS, _VALUES, _FINISHED = "sites", "blocks", "values", "finished"
_NODES_IN_A_TASK = 1 << 20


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
    shelf, post = _prepare(context, band, channels, waiting, is_lazy)
    posted = list(ahead(post, enumerate(batches)))
    if is_lazy:
        near = sorted({chunk for _, chunks in posted for chunk in chunks})
        field = shelved(context, shelf, _BLOCKS, field, near, "Reading the result")[0]
    parts = _interpolate_all(context, layout, shelf, field, [tasks for tasks, _ in posted])
    shelf.drop(_BLOCKS)
    if context.on_cluster:
        yield from _finished_by_workers(context, shelf, channels, parts, _as_they_are)
    else:
        yield from ahead(partial(_collect, shelf, channels), parts)


def evaluate_and_finish(
    context: Context, band: StoredBand, field: Chunked, count: int, sites: SitesOf, finish: Finish
) -> Iterator[Any]:
    """Yield `finish(number, values)` at `sites(number)` for so many batches. The workers call both."""
    shelf, post = _prepare(context, band, field.channels, math.inf, find_near=False)
    shared = context.share((post, sites, finish))
    posted = context.map(partial(_post_own, shared), range(count), "Listing the pixels")
    parts = _interpolate_all(context, band.layout, shelf, field, posted)
    yield from _finished_by_workers(context, shelf, field.channels, parts, partial(_finish_own, shared))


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


def _prepare(
    context: Context, band: StoredBand, channels: int, waiting: float, find_near: bool
) -> tuple[Shelf, Callable[[tuple[int, Sites]], tuple[list[int], list[int]]]]:
    """Divide the chunks among tasks. Return a shelf, and the function that posts a batch on it."""
    layout = band.layout
    task_bytes = budget.task_bytes(layout.chunk_nodes, channels)
    shelf, directory = context.shelf(context.fits_in_memory(task_bytes, waiting)), Directory(layout)
    most = min(_NODES_IN_A_TASK // layout.chunk_nodes, len(layout.chunks) // (2 * context.workers.threads))
    first_keys = directory.first_keys[:: max(min(most, int(context.task_memory // task_bytes)), 1)]
    return shelf, partial(_post, band, directory, first_keys, shelf, find_near)


def _interpolate_all(
    context: Context, layout: Layout, shelf: Shelf, field: Chunked, tasks_of_batches: list[list[int]]
) -> list[tuple[int, list[int]]]:
    """Leave the values at all posted sites on the shelf. Return each batch's number and tasks."""
    parts, batches_of_task = list(enumerate(tasks_of_batches)), defaultdict(list)
    for number, tasks in parts:
        for task in tasks:
            batches_of_task[task].append(number)
    context.map(partial(_interpolate, layout, shelf, field), sorted(batches_of_task.items()), "Interpolating")
    return parts


def _finished_by_workers(
    context: Context, shelf: Shelf, channels: int, parts: list[tuple[int, list[int]]], finish: Finish
) -> Iterator[Any]:
    context.map(partial(_shelve_finished, shelf, channels, finish), parts)
    return ahead(partial(get_block, shelf, _FINISHED), range(len(parts)))


def _post_own(shared: Shared[Any], number: int) -> list[int]:
    post, sites, _ = shared.get()
    return post((number, sites(number)))[0]


def _finish_own(shared: Shared[Any], number: int, values: Rows) -> Any:
    return shared.get()[2](number, values)


def _as_they_are(number: int, values: Rows) -> Rows:
    return values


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


def _shelve_finished(shelf: Shelf, channels: int, finish: Finish, batch: tuple[int, list[int]]) -> None:
    shelf.put(_FINISHED, batch[0], finish(batch[0], _collect(shelf, channels, batch)))


def outside_error() -> InputError:
    return InputError("a point lies outside the band: move it to the surface with surface.closest_point")
