"""Decide, before any work, where a run's fields will wait and how deep its ghosts are."""

from dataclasses import dataclass

from chunkcpm.band import budget
from chunkcpm.runtime.context import Context

_DEPTH_WITHOUT_GHOSTS = 32


@dataclass(frozen=True)
class MemoryPlan:
    depth: int
    """Layers of ghosts, and so sweeps per round."""
    in_memory: bool
    task_bytes: float
    waiting_bytes: float
    """Plans and fields between rounds, at their most."""

    @classmethod
    def make(
        cls, context: Context, nodes: int, chunk_nodes: int, channels: int, waiting_channels: int
    ) -> "MemoryPlan":
        """For a picture of `channels`, whose run keeps at most `waiting_channels` on the shelf at once."""
        task_bytes = budget.task_bytes(chunk_nodes, channels)
        budget.require_room(context, chunk_nodes, channels)
        for in_memory in (True, False):
            depth = (
                budget.choose_depth(chunk_nodes, in_memory) if nodes > chunk_nodes else _DEPTH_WITHOUT_GHOSTS
            )
            ghosts = budget.ghost_share(chunk_nodes, depth) if nodes > chunk_nodes else 0
            # In memory a field keeps the room that its ghosts had, as well as its packets.
            per_node = (budget.PLAN_BYTES + 4 * waiting_channels) * (1 + ghosts * (2 if in_memory else 1))
            if in_memory and context.fits_in_memory(task_bytes, nodes * per_node):
                break
        return cls(depth, in_memory, task_bytes, nodes * per_node)

    @property
    def scratch_bytes(self) -> float:
        return 0 if self.in_memory else self.waiting_bytes
