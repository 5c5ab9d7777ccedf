"""What a band costs, and the chunk size and ghost depth that follow. See docs/large-runs.md."""

import math

from chunkcpm.runtime.context import Context
from chunkcpm.runtime.memory import MIB
from chunkcpm.surfaces import Surface

NODES_PER_CELL_OF_AREA = 9.4

STORED_BYTES = 46
"""Of a node in the store."""
FOUND_BYTES = 56
"""Of a node that waits to be sorted into its chunk."""
PLAN_BYTES = 36
"""Of a node or a ghost in a plan."""

_TASK_OVERHEAD = 60 * MIB
_TASK_BYTES_PER_NODE = 330
_TASK_BYTES_PER_VALUE = 16
_SMALLEST_CHUNK, _LARGEST_CHUNK = 1 << 15, 1 << 19
# Beyond this many, the scheduler costs more than larger chunks lose in the cache.
_MOST_CHUNKS = 2000
_DEEPEST = 12


def estimate_nodes(surface: Surface, h: float) -> int:
    return math.ceil(NODES_PER_CELL_OF_AREA * surface.area / h / h)


def task_bytes(chunk_nodes: int, channels: int = 0) -> float:
    """The most that any task on a chunk of this size holds."""
    return _TASK_OVERHEAD + chunk_nodes * (_TASK_BYTES_PER_NODE + channels * _TASK_BYTES_PER_VALUE)


def require_room(context: Context, chunk_nodes: int, channels: int) -> None:
    advice = ", or build the band with a smaller chunk_nodes" if chunk_nodes > _SMALLEST_CHUNK else ""
    context.require_task_memory(task_bytes(chunk_nodes, channels), advice)


def tile_bytes(edge: int) -> float:
    """The most that a task holds of a tile, which a tightly folded surface fills with nodes."""
    return _TASK_OVERHEAD / 2 + 2.1 * FOUND_BYTES * edge**3


def largest_skin(chunk_nodes: int) -> int:
    """The most nodes of its neighbours that `task_bytes` allows a chunk to choose its ghosts from."""
    return 2 * chunk_nodes + 300_000


def choose_chunk_nodes(nodes: int, context: Context, channels: int = 0) -> int:
    """Equal chunks, as large as pays and fits, and the same number for each thread."""
    context.require_task_memory(task_bytes(min(nodes, _SMALLEST_CHUNK), channels))
    fitting = (context.task_memory - _TASK_OVERHEAD) / (task_bytes(1, channels) - _TASK_OVERHEAD)
    threads = context.workers.threads
    count = math.ceil(nodes / min(fitting, max(_LARGEST_CHUNK, nodes / _MOST_CHUNKS)))
    count = max(count, min(math.ceil(count / threads) * threads, nodes // _SMALLEST_CHUNK))
    return math.ceil(nodes / count)


def ghost_share(chunk_nodes: int, depth: int) -> float:
    """Ghosts for each own node: every layer is a ring around the chunk's patch of surface."""
    return 45 * depth / math.sqrt(chunk_nodes)


def choose_depth(chunk_nodes: int, in_memory: bool) -> int:
    """The sweeps per round at which work on ghosts balances the cost of starting a round."""
    sweeps_that_a_round_costs = 0.7 if in_memory else 2.0
    best = math.sqrt(2 * sweeps_that_a_round_costs / ghost_share(chunk_nodes, 1))
    affordable = 0.6 / ghost_share(chunk_nodes, 1)
    return max(1, round(min(best, affordable, _DEEPEST)))
