"""What a job will take. Making the forecast refuses a job that cannot fit."""

import logging
from dataclasses import dataclass
from typing import Any

from chunkcpm.band import budget
from chunkcpm.band.evaluation import waiting_bytes
from chunkcpm.diffusion.estimate import Effort, memory_plan
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.stored import SECONDS_BETWEEN_CHECKPOINTS
from chunkcpm.engine.journal import count_pictures
from chunkcpm.engine.plan import MemoryPlan
from chunkcpm.jobs.pipeline import Subject
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import is_in_memory, require_disk, used_bytes
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Mesh

log = logging.getLogger(__name__)

# Seconds of one thread for one node, rounded from the runs in docs/performance.md.
_SECONDS_PER_WORK, _SECONDS_AROUND, _SECONDS_AROUND_A_MESH = 5e-9, 2e-6, 4e-6
_OUT_OF_CORE_SLOWDOWN = 1.5


@dataclass(frozen=True)
class Forecast:
    nodes: int
    chunks: int
    sweeps: int
    threads: int
    plan: MemoryPlan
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
        subject: Subject,
        run: dict[str, Any],
        chunk_nodes: int | None = None,
    ) -> "Forecast":
        """For the run with this record, less what the store holds already."""
        surface = subject.surface
        problem, channels = Problem.from_record(run["problem"]), len(run["channels"])
        band, begun = store.record("band"), store.record("run") or run
        if band:
            nodes, chunk_nodes = band["nodes"], band["chunk_nodes"]
        else:
            nodes = budget.estimate_nodes(surface, problem.h)
        chunk_nodes = chunk_nodes or budget.choose_chunk_nodes(nodes, context, channels)
        plan = memory_plan(context, problem, nodes, chunk_nodes, channels)

        every, threads, chunks = run["checkpoint_every"], context.workers.threads, -(-nodes // chunk_nodes)
        effort = Effort.of(problem, channels, checkpoint_every=every)
        per_node = effort.work * _SECONDS_PER_WORK * (1 if plan.in_memory else _OUT_OF_CORE_SLOWDOWN)
        per_node += _SECONDS_AROUND_A_MESH if isinstance(surface, Mesh) else _SECONDS_AROUND
        seconds = nodes * per_node / min(threads, chunks)

        by_the_clock = (
            0 if store.is_temporary else min(int(seconds // SECONDS_BETWEEN_CHECKPOINTS), problem.steps)
        )
        pictures = count_pictures(problem.steps // every if every else by_the_clock) - len(begun["snapshots"])
        stored = nodes * ((0 if band else budget.STORED_BYTES) + 4 * channels * max(pictures, 0))
        is_done = problem.steps in (0, *begun["snapshots"])
        scratch = min(plan.scratch_bytes, nodes * budget.FOUND_BYTES) if is_done else plan.scratch_bytes
        scratch = max(scratch, waiting_bytes(surface.area / subject.pixel_size**2, channels))
        # What a killed run left is removed or written over.
        left_behind = used_bytes(store.work / "writer" if band else store.folder)
        require_disk((store.folder, stored - left_behind), (context.scratch_root, scratch))
        if not plan.in_memory and is_in_memory(context.scratch_root):
            log.warning(
                "The scratch folder %s is itself in memory: set TMPDIR to a disk.", context.scratch_root
            )

        spare = (context.task_memory - plan.task_bytes) * threads
        # Out of core, an earlier or later stage may still fit in memory, and fill the budget.
        memory = context.memory - (spare - plan.waiting_bytes if plan.in_memory else 0)
        return cls(
            nodes, chunks, effort.sweeps, threads, plan, memory, context.memory, stored, scratch, seconds
        )

    def lines(self, in_full: bool) -> list[str]:
        place = "in memory" if self.plan.in_memory else "out of core"
        if not in_full:
            return [f"About {self.nodes:,} nodes in {self.chunks:,} chunks, {place}."]
        return [
            f"nodes   about {self.nodes:,}",
            f"chunks  {self.chunks:,}, on {self.threads} threads",
            f"sweeps  {self.sweeps:,}, up to {self.plan.depth} in a round, {place}",
            f"memory  up to {format_bytes(self.memory)} of the {format_bytes(self.limit)} allowed",
            f"disk    {format_bytes(self.stored)} of store and up to {format_bytes(self.scratch)} of scratch",
            f"time    roughly {format_seconds(self.seconds)}",
        ]


def format_seconds(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
