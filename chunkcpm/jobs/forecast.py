"""What a job will take. Making the forecast refuses a job that cannot fit."""

import math
from dataclasses import dataclass

from chunkcpm.band import budget
from chunkcpm.diffusion.estimate import Effort, memory_plan
from chunkcpm.diffusion.problem import Problem
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Mesh, Surface

# Seconds of one thread for one node, fitted to the runs in docs/performance.md.
_SECONDS_PER_WORK, _SECONDS_AROUND, _SECONDS_AROUND_A_MESH = 4e-9, 1.5e-6, 4e-6
_OUT_OF_CORE_SLOWDOWN = 1.5


@dataclass(frozen=True)
class Forecast:
    nodes: int
    chunks: int
    sweeps: int
    depth: int
    threads: int
    in_memory: bool
    memory: float
    limit: float
    stored: float
    scratch: float
    seconds: float

    @classmethod
    def make(
        cls,
        context: Context,
        store: Store,
        surface: Surface,
        problem: Problem,
        channels: int,
        checkpoint_every: int | None,
        chunk_nodes: int | None = None,
    ) -> "Forecast":
        band, run = store.record("band"), store.record("run")
        nodes = band["nodes"] if band else budget.estimate_nodes(surface, problem.h)
        chunk_nodes = (
            band["chunk_nodes"]
            if band
            else chunk_nodes or budget.choose_chunk_nodes(nodes, context, channels)
        )
        plan = memory_plan(context, problem, nodes, chunk_nodes, channels)

        pictures = 2 + (3 + problem.steps // checkpoint_every if checkpoint_every else 0)
        pictures -= len(run["snapshots"]) if run else 0
        stored = nodes * ((0 if band else budget.STORED_BYTES) + 4 * channels * max(pictures, 0))
        scratch = plan.scratch_bytes if problem.steps else min(plan.scratch_bytes, nodes * budget.FOUND_BYTES)
        require_disk((store.folder, stored), (context.scratch_root, scratch))

        effort, threads = Effort.of(problem, channels), context.workers.threads
        ghosts = budget.ghost_share(chunk_nodes, plan.depth) if nodes > chunk_nodes else 0
        per_node = (
            effort.work
            * _SECONDS_PER_WORK
            * (1 + ghosts / 2)
            * (1 if plan.in_memory else _OUT_OF_CORE_SLOWDOWN)
        )
        per_node += _SECONDS_AROUND_A_MESH if isinstance(surface, Mesh) else _SECONDS_AROUND
        spare = (context.task_memory - plan.task_bytes) * threads - (
            plan.waiting_bytes if plan.in_memory else 0
        )
        memory = context.memory if context.on_cluster else context.memory - spare
        chunks = math.ceil(nodes / chunk_nodes)
        seconds = nodes * per_node / min(threads, chunks)
        return cls(
            nodes,
            chunks,
            effort.sweeps,
            plan.depth,
            threads,
            plan.in_memory,
            memory,
            context.memory,
            stored,
            scratch,
            seconds,
        )

    def summary(self) -> str:
        return f"About {self.nodes:,} nodes in {self.chunks:,} chunks, {'in memory' if self.in_memory else 'out of core'}."

    def lines(self) -> list[str]:
        place = "in memory" if self.in_memory else "on disk"
        return [
            f"nodes   about {self.nodes:,}",
            f"chunks  {self.chunks:,}, on {self.threads} threads",
            f"sweeps  {self.sweeps:,}, up to {self.depth} in a round; fields wait {place}",
            f"memory  up to {format_bytes(self.memory)} of the {format_bytes(self.limit)} allowed",
            f"disk    {format_bytes(self.stored)} of store and up to {format_bytes(self.scratch)} of scratch",
            f"time    roughly {format_seconds(self.seconds)}",
        ]


def format_seconds(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
