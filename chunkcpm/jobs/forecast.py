"""What a job will take. Making the forecast refuses a job that cannot fit."""

import logging
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from chunkcpm.band import StoredBand, budget
from chunkcpm.band.build import Blueprint, waits_in_memory
from chunkcpm.band.evaluation import waiting_bytes
from chunkcpm.diffusion.methods import Denoising
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.plan import MemoryPlan
from chunkcpm.errors import ResourceError
from chunkcpm.jobs.pipeline import Subject
from chunkcpm.runs import denoising
from chunkcpm.runs.estimate import Effort, memory_plan
from chunkcpm.runs.life import SECONDS_BETWEEN_CHECKPOINTS, split_for
from chunkcpm.runs.room import count_pictures, require_room, with_fitting_ghosts
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import is_in_memory, used_bytes
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Mesh

log = logging.getLogger(__name__)

# Seconds of one thread for one node, rounded from the runs in docs/large-runs.md.
_SECONDS_PER_WORK, _SECONDS_AROUND, _SECONDS_AROUND_A_MESH = 1e-8, 9e-7, 1.8e-6
_SECONDS_PER_CHANNEL, _SECONDS_PER_PLAN = 8e-8, 4.5e-7
_OUT_OF_CORE_SLOWDOWN, _SECONDS_TO_START = 1.15, 2.5


@dataclass(frozen=True)
class Forecast:
    problem: Problem
    nodes: int
    chunks: int
    sweeps: int
    threads: int
    plan: MemoryPlan
    memory: float
    limit: float
    stored: float
    disk: float
    """Store and scratch together, at their most."""
    seconds: float
    wide: "Forecast | None" = None
    """Of the same job with wide ghosts, if that would save disk."""

    @classmethod
    def make(
        cls,
        context: Context,
        store: Store,
        subject: Subject,
        run: dict[str, Any],
        band: StoredBand | Blueprint,
        may_widen: bool = False,
    ) -> "Forecast":
        """For the run with this record, less what the store holds already."""
        left_behind = used_bytes(store.work if store.record("band") else store.folder)

        def checked(problem: Problem) -> Forecast:
            forecast = cls._of(context, store, subject, run, band, problem)
            # What a killed run left is used again, removed or written over.
            scratch = forecast.disk - forecast.stored
            require_room((store.folder, forecast.stored - left_behind), (context.scratch_root, scratch))
            return forecast

        problem, forecast = with_fitting_ghosts(Problem.from_record(run["problem"]), may_widen, checked)
        if not forecast.plan.in_memory and is_in_memory(context.scratch_root):
            log.warning(
                "The scratch folder %s is itself in memory: set TMPDIR to a disk.", context.scratch_root
            )
        if problem.ghosts == "exact" and not forecast.plan.in_memory and not store.record("run"):
            with suppress(ResourceError):
                wide = cls._of(
                    _scratch_copy(context), store, subject, run, band, replace(problem, ghosts="wide")
                )
                return replace(forecast, wide=wide)
        return forecast

    @classmethod
    def _of(
        cls,
        context: Context,
        store: Store,
        subject: Subject,
        run: dict[str, Any],
        band: StoredBand | Blueprint,
        problem: Problem,
    ) -> "Forecast":
        channels, begun, surface = len(run["channels"]), store.record("run") or run, subject.surface
        if isinstance(band, Blueprint):
            nodes, node_bytes = band.estimate, budget.stored_bytes(band.is_rounded)
            chunk_nodes = budget.choose_chunk_nodes(nodes, context, channels, split_for(problem))
            chunking = budget.Chunking(nodes, chunk_nodes, band.sheets > 1)
            unsorted = nodes * node_bytes
            held = unsorted * waits_in_memory(context, band, chunk_nodes)
            building = 2 * unsorted - held
        else:
            nodes, chunk_nodes, _ = chunking = budget.Chunking.of(band.layout)
            node_bytes = 0 if store.record("band") else budget.stored_bytes(band.layout.is_rounded)
            held = building = 0
        is_denoising = isinstance(problem.method, Denoising)
        plan = (denoising.memory_plan if is_denoising else memory_plan)(
            context, problem, chunking, channels, begun.get("patches", 0), is_stored=True
        )

        every, threads, chunks = run["checkpoint_every"], context.workers.threads, chunking.chunks
        effort = (
            denoising.effort(problem, channels)
            if is_denoising
            else Effort.of(problem, channels, checkpoint_every=every)
        )
        per_node, plans = effort.work * _SECONDS_PER_WORK, 1
        if plan.patches:
            per_node, plans = (
                per_node * (1 + 0.8 * plan.ghost_share),
                1 if is_denoising else len(list(problem.legs())) + 1,
            )
        else:
            per_node *= (1 + plan.ghost_share / 2) * (1 if plan.in_memory else _OUT_OF_CORE_SLOWDOWN)
        per_node += plans * _SECONDS_PER_PLAN * (1 + plan.ghost_share) + channels * _SECONDS_PER_CHANNEL
        per_node += _SECONDS_AROUND_A_MESH if isinstance(surface, Mesh) else _SECONDS_AROUND
        seconds = _SECONDS_TO_START + nodes * per_node / min(threads, plan.patches or chunks)

        has_clock = not (store.is_temporary or plan.patches)
        by_the_clock = has_clock * min(int(seconds // SECONDS_BETWEEN_CHECKPOINTS), problem.steps)
        pictures = count_pictures(problem, (problem.steps - 1) // every if every else by_the_clock)
        pictures, exported = (4, 3 * channels) if is_denoising else (pictures, channels)
        stored = nodes * (node_bytes + 4 * channels * max(pictures - len(begun["snapshots"]), 0))
        is_done = problem.steps in (0, *begun["snapshots"])
        exporting = waiting_bytes(surface.area / subject.pixel_size**2, exported)
        if context.fits_in_memory(task_bytes := budget.task_bytes(chunk_nodes, channels), exporting):
            held, exporting = max(held, int(exporting)), 0
        scratch = max(0 if is_done else plan.scratch_bytes, exporting)

        stepping = plan.task_bytes * threads + plan.in_memory * plan.waiting_bytes
        spare = context.task_memory * threads - max(stepping, task_bytes * threads + held)
        memory = context.memory - max(spare, 0)
        sizes = memory, context.memory, stored, max(stored + scratch, building)
        return cls(problem, nodes, chunks, effort.sweeps, threads, plan, *sizes, seconds)

    def lines(self, in_full: bool) -> list[str]:
        place = (
            "with wide ghosts" if self.plan.patches else "in memory" if self.plan.in_memory else "out of core"
        )
        advice = []
        if self.wide is not None and self.wide.disk < self.disk / 2:
            disk, seconds = format_bytes(self.wide.disk), format_seconds(self.wide.seconds)
            advice = [
                f"--ghosts wide would take {disk} of disk in place of {format_bytes(self.disk)}, "
                f"and roughly {seconds}."
            ]
        if not in_full:
            return [f"About {self.nodes:,} nodes in {self.chunks:,} chunks, {place}.", *advice]
        rounds = (
            f"in {self.plan.patches:,} patches"
            if self.plan.patches
            else f"up to {self.plan.depth} in a round"
        )
        return [
            f"nodes   about {self.nodes:,}",
            f"chunks  {self.chunks:,}, on {self.threads} threads",
            f"sweeps  {self.sweeps:,}, {rounds}, {place}",
            f"memory  up to {format_bytes(self.memory)} of the {format_bytes(self.limit)} allowed",
            f"disk    up to {format_bytes(self.disk)}, of which the store keeps {format_bytes(self.stored)}",
            f"time    roughly {format_seconds(self.seconds)}",
            *advice,
        ]


def _scratch_copy(context: Context) -> Context:
    """Planning may take threads away, which a plan that is only for comparison must not."""
    twin = copy(context)
    twin.workers = copy(context.workers)
    return twin


def format_seconds(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
