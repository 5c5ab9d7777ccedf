"""What a band costs, and the chunk size and ghost depth that follow. See docs/large-runs.md."""

import math
from typing import NamedTuple

from chunkcpm.band.grid import HALF_WIDTH
from chunkcpm.band.layout import Layout
from chunkcpm.band.sheets import Sheets
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.memory import MIB
from chunkcpm.surfaces import Surface

PLAN_BYTES = 39
"""Of a node or a ghost in a plan."""
UNSORTED_BYTES = 24
"""Of a node that waits to be sorted into its chunk."""

_ROUNDED_BYTES, _UNROUNDED_BYTES = 21, 38
_TASK_OVERHEAD = 60 * MIB
_TASK_BYTES_PER_NODE = 330
_TASK_BYTES_PER_VALUE = 16
_SMALLEST_CHUNK, _LARGEST_CHUNK = 1 << 15, 1 << 20
# Beyond this many, the scheduler and the file system cost more than larger chunks lose in the cache.
_MOST_CHUNKS = 20_000
_DEEPEST = 12


class Chunking(NamedTuple):
    """Of a band that exists, or of one that is only planned."""

    nodes: int
    chunk_nodes: int
    has_sheets: bool
    """More than one."""

    @classmethod
    def of(cls, layout: Layout) -> "Chunking":
        return cls(layout.nodes, layout.chunk_nodes, layout.has_turns)

    @property
    def chunks(self) -> int:
        return -(-self.nodes // self.chunk_nodes)

    def ghost_share(self, depth: int, chunks: int = 1) -> float:
        """Ghosts for each own node of so many chunks: every layer is a ring around their patch of surface.

        Sheets make that outline about twice as long.
        """
        return (90 if self.has_sheets else 45) * depth / math.sqrt(chunks * self.chunk_nodes)


def estimate_nodes(surface: Surface, h: float) -> int:
    """The volume of a slab, with half a tube along each sheet's border and a ball for its corners."""
    nodes = 2 * HALF_WIDTH * surface.area / h / h
    if isinstance(surface, Sheets):
        nodes += math.pi * HALF_WIDTH**2 * (surface.border_length / h / 2 + HALF_WIDTH * surface.count)
    return math.ceil(nodes)


def stored_bytes(is_rounded: bool) -> int:
    """Give the bytes of a node in the store."""
    return _ROUNDED_BYTES if is_rounded else _UNROUNDED_BYTES


def task_bytes(chunk_nodes: float, channels: int = 0) -> float:
    """The most that any task on a chunk of this size holds."""
    return _TASK_OVERHEAD + chunk_nodes * (_TASK_BYTES_PER_NODE + channels * _TASK_BYTES_PER_VALUE)


def require_room(context: Context, chunk_nodes: int, channels: int) -> None:
    advice = ", or build the band with a smaller chunk_nodes" if chunk_nodes > _SMALLEST_CHUNK else ""
    context.require_task_memory(task_bytes(chunk_nodes, channels), advice)


def most_ghosts(chunk_nodes: int) -> int:
    """As many as `task_bytes` allows a chunk."""
    return chunk_nodes + 100_000


def choose_chunk_nodes(nodes: int, context: Context, channels: int = 0, split: int = 1) -> int:
    """Equal chunks, as large as pays and fits, and the same number for each thread.

    Tasks that take several chunks at once want them `split` times smaller, to read little beyond their
    ghosts.
    """
    context.require_task_memory(task_bytes(min(nodes, _SMALLEST_CHUNK), channels))
    fitting = (context.task_memory - _TASK_OVERHEAD) / (task_bytes(1, channels) - _TASK_OVERHEAD)
    threads = context.workers.threads
    largest = min(fitting / split**2, max(_LARGEST_CHUNK / split**2, nodes / _MOST_CHUNKS))
    count = math.ceil(nodes / max(largest, _SMALLEST_CHUNK))
    count = max(count, min(math.ceil(count / threads) * threads, nodes // _SMALLEST_CHUNK))
    return math.ceil(nodes / count)


def choose_depth(chunking: Chunking, in_memory: bool) -> int:
    """The sweeps per round at which work on ghosts balances the cost of starting a round."""
    sweeps_that_a_round_costs = 0.7 if in_memory else 2.0
    best = math.sqrt(2 * sweeps_that_a_round_costs / chunking.ghost_share(1))
    affordable = 0.6 / chunking.ghost_share(1)
    return max(1, round(min(best, affordable, _DEEPEST)))
