"""Interpolate a field at points of the surface, reading only the chunks that lie near them.

Points are sorted to the chunks that hold their cells. Each such chunk gets a thin skin of its neighbours'
values, so that every point is interpolated by one task from its whole stencil.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.band import budget
from chunkcpm.band.grid import HALF_WIDTH
from chunkcpm.band.layout import FIRST_KEYS, Layout
from chunkcpm.band.neighbours import inverted, rows_near_others
from chunkcpm.errors import InputError
from chunkcpm.kernels.extension import extend
from chunkcpm.kernels.keys import Keys, morton_keys, ranges_meeting, slot_keys, sorting_order
from chunkcpm.kernels.layers import CellFinder
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.sweeps import picture_parts
from chunkcpm.runtime.context import Context
from chunkcpm.storage.shelf import Shelf

POINTS_AT_ONCE = 1 << 19

_POINTS, _ORDER, _SKIN, _VALUES = "points", "order", "skin", "values"
_STENCIL_REACH = 2
_BLOCK_BITS = 2


def evaluate(
    context: Context, layout: Layout, field: Any, batches: Iterable[ArrayLike], count: float = math.inf
) -> Iterator[Rows]:
    """The dask array `field` at each batch of points; `count` is their number, if it is known."""
    channels = field.shape[1]
    skins = layout.nodes * budget.ghost_share(layout.chunk_nodes, 3) * (8 + 4 * channels)
    waiting = skins + waiting_bytes(count, channels)
    shelf = context.shelf(context.fits_in_memory(budget.task_bytes(layout.chunk_nodes, channels), waiting))
    first_keys = layout.array(FIRST_KEYS).read()

    owners_of_batch, near = {}, set[int]()
    for number, points in enumerate(batches):
        owners_of_batch[number] = _post_points(layout, shelf, first_keys, number, points, near)
    batches_of_owner = inverted(owners_of_batch)

    send = partial(_send_skin, layout, shelf, frozenset(batches_of_owner))
    receivers = context.map_blocks(
        send, field, {chunk: chunk for chunk in sorted(near)}, "Reading the result"
    )
    senders: defaultdict[int, list[int]] = inverted(dict(zip(sorted(near), receivers, strict=True)))
    tasks = {chunk: (chunk, senders[chunk], numbers) for chunk, numbers in batches_of_owner.items()}
    context.map_blocks(partial(_interpolate, layout, shelf), field, tasks, "Interpolating")
    shelf.drop(_POINTS)
    shelf.drop(_SKIN)

    for number, owners in owners_of_batch.items():
        (order,) = shelf.get(_ORDER, number)
        values = np.empty((len(order), channels), np.float32)
        if owners:
            values[order] = np.concatenate([shelf.get(_VALUES, f"{number}-{owner}")[0] for owner in owners])
        yield values


def waiting_bytes(points: float, channels: int) -> float:
    return points * (24 + 4 * channels)


def as_points(points: ArrayLike) -> Any:
    array = np.asarray(points, dtype=np.float64)
    if array.ndim != 2 or array.shape[1] != 3 or not np.isfinite(array).all():
        raise InputError(
            f"points has shape {array.shape}: give finite positions, in an array of shape (n, 3)"
        )
    return array


def _post_points(
    layout: Layout, shelf: Shelf, first_keys: Keys, number: int, points: ArrayLike, near: set[int]
) -> list[int]:
    """Shelve a batch by owning chunk, and add to `near` each chunk that may hold part of a stencil."""
    cell, fraction = layout.grid.locate(as_points(points))
    keys = morton_keys(cell)
    order = np.argsort(keys)
    keys, cell, fraction = keys[order], cell.take(order, axis=0), fraction.take(order, axis=0)
    shelf.put(_ORDER, number, order.astype(np.uint32))

    block = cell[np.diff(keys >> 3 * _BLOCK_BITS, prepend=-1) != 0] >> _BLOCK_BITS << _BLOCK_BITS
    reach = _STENCIL_REACH + math.ceil(HALF_WIDTH)
    near.update(
        np.unique(
            ranges_meeting(first_keys, block - reach, block + (1 << _BLOCK_BITS) + reach)[:, 1]
        ).tolist()
    )

    bounds = [0, *np.searchsorted(keys, first_keys[1:]), len(keys)]
    owners = np.flatnonzero(np.diff(bounds)).tolist()
    for owner in owners:
        rows = slice(bounds[owner], bounds[owner + 1])
        shelf.put(_POINTS, f"{number}-{owner}", slot_keys(cell[rows]), fraction[rows])
    return owners


def _send_skin(layout: Layout, shelf: Shelf, owners: frozenset[int], chunk: int, values: Rows) -> list[int]:
    index = layout.read_index(chunk)
    receivers = []
    for other, rows in rows_near_others(layout.array(FIRST_KEYS).read(), chunk, index, _STENCIL_REACH):
        if other in owners:
            shelf.put(
                _SKIN, f"{chunk}-{other}", slot_keys(index.take(rows, axis=0)), values.take(rows, axis=0)
            )
            receivers.append(other)
    return receivers


def _interpolate(layout: Layout, shelf: Shelf, task: tuple[int, list[int], list[int]], own: Rows) -> None:
    chunk, senders, batches = task
    parts = [
        (slot_keys(layout.read_index(chunk)), own),
        *(shelf.get(_SKIN, f"{other}-{chunk}") for other in senders),
    ]
    nodes, values = map(np.concatenate, zip(*parts, strict=True))
    order = sorting_order(nodes)
    finder = CellFinder(nodes[order])
    slots = [values[:, part].take(order, axis=0) for part in picture_parts(values.shape[1])]
    for number in batches:
        cells, fractions = shelf.get(_POINTS, f"{number}-{chunk}")
        starts = np.flatnonzero(np.diff(cells, prepend=-1, append=-1)).astype(np.uint32)
        runs = finder.runs(cells[starts[:-1]])
        if (runs < 0).any():
            raise InputError(
                "a point lies outside the band: move it to the surface with surface.closest_point"
            )
        results = [np.empty((len(cells), w.shape[1]), np.float32) for w in slots]
        for w, out in zip(slots, results, strict=True):
            extend(runs.view(np.uint32), starts, fractions, w, out)
        shelf.put(_VALUES, f"{number}-{chunk}", np.hstack(results))
