"""How a task comes by its workspace: its patch, and that patch's ghosts.

With exact ghosts each chunk's plan waits on the shelf, and a round leaves one bundle of packets for each
chunk.
With wide ghosts a task plans its own patch, and reads ghosts from the chunks that hold them.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from chunkcpm.band import budget
from chunkcpm.band.directory import Directory
from chunkcpm.band.layout import Layout
from chunkcpm.band.plans import Ghosts, make_plan
from chunkcpm.engine.program import Given
from chunkcpm.kernels.layers import Patch
from chunkcpm.kernels.rows import gather, scatter
from chunkcpm.kernels.stencils import Rows, Stencils
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.memory import release_freed_memory
from chunkcpm.storage.shelf import MemoryShelf, Shelf

_PLANS, _WANTED = "plans", "wanted"


class Workspace:
    def __init__(self, layout: Layout, chunks: range, patch: Patch, ghosts: dict[int, Ghosts]) -> None:
        self.patch, self._ghosts = patch, ghosts
        starts = range(0, patch.rows(0), layout.chunk_nodes)
        self.own_rows = {
            chunk: slice(start, min(start + layout.chunk_nodes, patch.rows(0)))
            for chunk, start in zip(chunks, starts, strict=True)
        }

    def fetch(self, serial: int, given: Given, buffer: Callable[[int], Rows]) -> tuple[Rows, bool]:
        """Give a field with its ghosts, and tell whether it lies in the very array that the shelf holds."""
        if is_lent := self._has_room(given):
            rows = given.read(*self.own_rows).base
        else:
            rows = buffer(given.channels)
            for chunk, own in self.own_rows.items():
                rows[own] = given.read(chunk)
        for source, ghosts in self._ghosts.items() if given.layer else ():
            scatter(rows, ghosts.places, self._ghost_rows(serial, given, source))
        return rows, is_lent

    def pack(self, serial: int, rows: Rows) -> None:
        """Set aside what other tasks will want of a result."""

    def send(self, group: str) -> None:
        """Hand on what was set aside."""

    def _has_room(self, given: Given) -> bool:
        return False

    def _ghost_rows(self, serial: int, given: Given, source: int) -> Rows:
        return given.read(source).take(self._ghosts[source].rows, axis=0)


class Task(Protocol):
    @property
    def chunks(self) -> range: ...

    def open(self, shelf: Shelf, depth: int) -> Workspace: ...


@dataclass(frozen=True)
class WideTask:
    layout: Layout
    mirrored: bool
    chunks: range

    def open(self, shelf: Shelf, depth: int) -> Workspace:
        plan = make_plan(Directory(self.layout), self.chunks, max(depth, 1), self.mirrored)
        assert plan is not None
        release_freed_memory()  # Or what planning freed would add to the fields.
        return Workspace(self.layout, self.chunks, *plan)


@dataclass(frozen=True)
class ExactTask:
    layout: Layout
    chunks: range
    sources: tuple[int, ...]
    """The chunks that hold its ghosts."""
    readers: tuple[int, ...]
    """The chunks that have some of its nodes as ghosts."""

    def open(self, shelf: Shelf, depth: int) -> Workspace:
        return _Exchanging(self, shelf)


class _Exchanging(Workspace):
    def __init__(self, task: ExactTask, shelf: Shelf) -> None:
        self._chunk, self._shelf = task.chunks.start, shelf
        counts, *arrays = shelf.get(_PLANS, self._chunk)
        stencils, places = arrays[: len(Stencils._fields)], arrays[len(Stencils._fields) :]
        ghosts = {source: Ghosts(each[:0], each) for source, each in zip(task.sources, places, strict=True)}
        super().__init__(task.layout, task.chunks, Patch(Stencils(*stencils), counts), ghosts)
        self._wanted = {reader: shelf.get_from(_WANTED, reader, self._chunk)[0] for reader in task.readers}
        self._packets: dict[str, tuple[Rows]] = {}

    def pack(self, serial: int, rows: Rows) -> None:
        self._packets |= {f"{serial}-{reader}": (gather(rows, at),) for reader, at in self._wanted.items()}

    def send(self, group: str) -> None:
        if self._packets:
            self._shelf.put_bundle(group, self._chunk, self._packets)

    def _has_room(self, given: Given) -> bool:
        """In memory, a result is still the first rows of the array that this chunk's last task made it in."""
        return given.packets is not None and isinstance(self._shelf, MemoryShelf)

    def _ghost_rows(self, serial: int, given: Given, source: int) -> Rows:
        assert given.packets is not None
        return self._shelf.get_from(given.packets, source, f"{serial}-{self._chunk}")[0]


def wide_tasks(layout: Layout, mirrored: bool, count: int) -> list[Task]:
    bounds = np.arange(count + 1) * len(layout.chunks) // count
    return [WideTask(layout, mirrored, range(*ends)) for ends in pairwise(bounds.tolist())]


def exact_tasks(
    context: Context, layout: Layout, mirrored: bool, shelf: Shelf, depth: int
) -> list[Task] | None:
    """Plan a task for each chunk; or give None if so many ghosts would not fit, as in tight folds."""
    # What a shared directory remembers is less than the fields that will wait in memory after it.
    shared = Directory(layout, remembers=True) if isinstance(shelf, MemoryShelf) else None
    sources = context.map(
        partial(_shelve_plan, layout, shared, mirrored, shelf, depth), layout.chunks, "Planning ghosts"
    )
    if None in sources:
        return None
    readers = defaultdict(list)
    for chunk, others in enumerate(sources):
        for other in others:
            readers[other].append(chunk)
    return [
        ExactTask(layout, range(chunk, chunk + 1), others, tuple(readers[chunk]))
        for chunk, others in enumerate(sources)
    ]


def _shelve_plan(
    layout: Layout, shared: Directory | None, mirrored: bool, shelf: Shelf, depth: int, chunk: int
) -> Any:
    most = budget.most_ghosts(layout.chunk_nodes) if depth > 1 else np.inf
    if (
        plan := make_plan(shared or Directory(layout), range(chunk, chunk + 1), depth, mirrored, most)
    ) is None:
        return None
    patch, ghosts = plan
    shelf.put(_PLANS, chunk, patch.counts, *patch.stencils, *(each.places for each in ghosts.values()))
    shelf.put_bundle(_WANTED, chunk, {source: (each.rows,) for source, each in ghosts.items()})
    return tuple(ghosts)
