"""Decide, before any work, how a run's tasks are cut, how deep their ghosts are, and where fields wait."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from chunkcpm.band import budget
from chunkcpm.runtime.context import Context

_DEPTH_WITHOUT_GHOSTS = 32
# Of a wide task: for each of its nodes and ghosts, besides the fields; and for each node of a chunk that it
# reads.
_WIDE_BYTES, _READ_BYTES, _CHUNKS_READ = 120, 32, 8
_LARGEST_PATCH = 1 << 23


class Size(NamedTuple):
    band: budget.Chunking
    channels: int
    """Of the picture."""
    live_channels: int
    """Of all the fields that the run needs at once."""


@dataclass(frozen=True)
class MemoryPlan:
    depth: int
    """Layers of ghosts."""
    patches: int
    """The tasks of a round with wide ghosts; 0 for exact ones."""
    ghost_share: float
    in_memory: bool
    task_bytes: float
    waiting_bytes: float
    """Plans and fields between rounds, at their most."""

    @classmethod
    def exact(cls, context: Context, size: Size) -> "MemoryPlan":
        """Plan a task for each chunk, with the fields in memory if they fit there."""
        band, channels, live_channels = size
        nodes, chunk_nodes, _ = band
        task_bytes = budget.task_bytes(chunk_nodes, channels)
        budget.require_room(context, chunk_nodes, channels)
        for in_memory in (True, False):
            depth = budget.choose_depth(band, in_memory) if band.chunks > 1 else _DEPTH_WITHOUT_GHOSTS
            ghosts = band.ghost_share(depth) if band.chunks > 1 else 0
            # In memory a field keeps the room that its ghosts had, as well as its packets.
            per_node = (budget.PLAN_BYTES + 4 * live_channels) * (1 + ghosts * (2 if in_memory else 1))
            if in_memory and context.fits_in_memory(task_bytes, nodes * per_node):
                break
        return cls(depth, 0, ghosts, in_memory, task_bytes, nodes * per_node)

    @classmethod
    def wide(
        cls, context: Context, size: Size, depth: int, patches: int = 0, advice: str = ""
    ) -> "MemoryPlan":
        """Plan as few patches as fit, and as many for each thread; unless a run has fixed `patches`."""
        band = size.band

        def needs(chunks: int) -> tuple[float, float]:
            own = chunks * band.chunk_nodes
            share = band.ghost_share(depth, chunks)
            ghosts = min(own * share * (1 + share / 8), max(band.nodes - own, 0))  # Corners count too.
            read = min(_CHUNKS_READ * math.sqrt(chunks) + ghosts / band.chunk_nodes, band.chunks - chunks)
            planning = (own + ghosts + read * band.chunk_nodes) * _READ_BYTES
            sweeping = (own + ghosts) * (_WIDE_BYTES + 4 * size.live_channels)
            return budget.task_bytes(0) + max(planning, sweeping), ghosts / own

        if not patches:
            context.require_task_memory(needs(1)[0], advice)
            threads = context.workers.threads
            largest = min(-(-band.chunks // threads), max(_LARGEST_PATCH // band.chunk_nodes, 1))
            fitting = next(n for n in range(largest, 0, -1) if n == 1 or needs(n)[0] <= context.task_memory)
            patches = min(math.ceil(band.chunks / fitting / threads) * threads, band.chunks)
        task_bytes, share = needs(-(-band.chunks // patches))
        return cls(depth, patches, share, context.fits_in_memory(task_bytes, 0), task_bytes, 0)

    @property
    def scratch_bytes(self) -> float:
        return 0 if self.in_memory else self.waiting_bytes
