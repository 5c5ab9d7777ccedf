"""Ghost plans: each chunk's stencils, and which rows of which neighbours are its ghosts."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band import budget
from chunkcpm.band.layout import CLOSEST, FIRST_KEYS, MIRROR, Layout
from chunkcpm.band.neighbours import inverted, rows_near_others
from chunkcpm.errors import InputError
from chunkcpm.kernels.keys import GridIndices, Keys, slot_keys
from chunkcpm.kernels.layers import Patch, lay_out
from chunkcpm.kernels.stencils import Indices, Rows, Stencils
from chunkcpm.runtime.context import Context
from chunkcpm.storage.shelf import Shelf

_PLANS, _WANTED, _SKIN = "plans", "wanted", "skin"

# How many cells one sweep reaches: along most surfaces, along any smooth one, and across a fold and a rim.
_REACHES = (3, 6, 20)


@dataclass(frozen=True)
class ChunkPlan:
    """All that a task needs to find its chunk's plan on the shelf."""

    chunk: int
    sources: tuple[int, ...]
    """The chunks that hold its ghosts."""
    readers: tuple[int, ...]
    """The chunks that have some of its nodes as ghosts."""

    def patch(self, shelf: Shelf) -> tuple[Patch, dict[int, Indices]]:
        """The patch, and the rows in it that each source fills."""
        counts, *arrays = shelf.get(_PLANS, self.chunk)
        stencils, places = arrays[: len(Stencils._fields)], arrays[len(Stencils._fields) :]
        return Patch(Stencils(*stencils), counts), dict(zip(self.sources, places, strict=True))

    def wanted_rows(self, shelf: Shelf) -> dict[int, Indices]:
        return {reader: shelf.get(_WANTED, f"{self.chunk}-{reader}")[0] for reader in self.readers}


def make_plans(
    context: Context, layout: Layout, shelf: Shelf, depth: int, mirrored: bool
) -> list[ChunkPlan] | None:
    """Plans for rounds of `depth` sweeps. If `mirrored`, nodes beyond a rim use their mirror image.

    None if so many layers of ghosts would not fit in a task, as where a surface is tightly folded.
    """
    sources: dict[int, tuple[int, ...]] = {}
    for reach in _REACHES:
        unplanned = [chunk for chunk in layout.chunks if chunk not in sources]
        skin = partial(_send_skin, layout, shelf, mirrored, reach * (depth + 1), frozenset(sources))
        sent = dict(enumerate(context.map(skin, layout.chunks, "Finding neighbours")))
        senders = inverted(sent)
        largest = max(sum(sent[sender][chunk] for sender in senders[chunk]) for chunk in unplanned)
        if depth > 1 and largest > budget.largest_skin(layout.chunk_nodes):
            shelf.clear()
            return None
        tasks = [(chunk, senders[chunk]) for chunk in unplanned]
        found = context.map(partial(_plan_chunk, layout, shelf, mirrored, depth), tasks, "Planning ghosts")
        shelf.drop(_SKIN)
        sources |= {
            chunk: others for chunk, others in zip(unplanned, found, strict=True) if others is not None
        }
        if len(sources) == len(layout.chunks):
            readers = inverted(sources)
            return [ChunkPlan(chunk, sources[chunk], tuple(readers[chunk])) for chunk in layout.chunks]
    raise InputError(
        "the band lacks nodes that its stencils need: check that the surface's bounds hold all of it, "
        "and that its function gives the closest point everywhere"
    )


def _nodes(layout: Layout, mirrored: bool, chunk: int, index: GridIndices) -> tuple[Keys, Keys, Rows]:
    """Each node, the cell in which it interpolates, and the fraction there."""
    target = layout.read(CLOSEST, chunk)
    if mirrored:
        target += layout.read(MIRROR, chunk) * np.float64(layout.grid.h)
    cell, fraction = layout.grid.locate(target)
    return slot_keys(index), slot_keys(cell), fraction


def _send_skin(
    layout: Layout, shelf: Shelf, mirrored: bool, reach: int, planned: frozenset[int], chunk: int
) -> dict[int, int]:
    index = layout.read_index(chunk)
    near = rows_near_others(layout.array(FIRST_KEYS).read(), chunk, index, reach)
    skins = {other: rows for other, rows in near if other not in planned}
    columns = _nodes(layout, mirrored, chunk, index) if skins else ()
    for other, rows in skins.items():
        shelf.put(
            _SKIN, f"{chunk}-{other}", *(each.take(rows, axis=0) for each in columns), rows.astype(np.uint32)
        )
    return {other: len(rows) for other, rows in skins.items()}


def _plan_chunk(
    layout: Layout, shelf: Shelf, mirrored: bool, depth: int, task: tuple[int, list[int]]
) -> tuple[int, ...] | None:
    chunk, senders = task
    parts: list[Any] = [_nodes(layout, mirrored, chunk, layout.read_index(chunk))]
    parts += [shelf.get(_SKIN, f"{sender}-{chunk}") for sender in senders]
    ends = np.cumsum([len(part[0]) for part in parts])
    rows_at_sender = [part[3] for part in parts[1:]]
    nodes, cells, fractions = (np.concatenate([part[column] for part in parts]) for column in range(3))
    del parts
    laid_out = lay_out(nodes, cells, fractions, own=ends[0], depth=depth)
    if laid_out is None:
        return None
    patch, node_in_row = laid_out
    ghosts = node_in_row[ends[0] :]
    sender_number = np.searchsorted(ends, ghosts, side="right") - 1
    places: dict[int, NDArray[Any]] = {}
    for number, sender in enumerate(senders):
        from_sender = np.flatnonzero(sender_number == number)
        if len(from_sender):
            shelf.put(
                _WANTED, f"{sender}-{chunk}", rows_at_sender[number][ghosts[from_sender] - ends[number]]
            )
            places[sender] = (ends[0] + from_sender).astype(np.uint32)
    shelf.put(_PLANS, chunk, patch.counts, *patch.stencils, *places.values())
    return tuple(places)
