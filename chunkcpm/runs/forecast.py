"""What a run will take of time, memory and disk. Making the forecast refuses a run that cannot fit."""

import logging
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

from chunkcpm.band import StoredBand, budget
from chunkcpm.band.build import Blueprint, waits_in_memory
from chunkcpm.band.evaluation import waiting_bytes
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import DiskSpaceError, ResourceError
from chunkcpm.runs.checkpoints import SECONDS_BETWEEN_CHECKPOINTS
from chunkcpm.runs.costs import memory_plan, run_cost
from chunkcpm.runs.inputs import Inputs
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import is_in_memory, require_disk, used_bytes
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)

# Seconds of one thread for one node, fitted by `python -m benchmarks.large forecast`.
_SECONDS_PER_WORK, _SECONDS_AROUND, _SECONDS_AROUND_A_MESH = 1e-8, 9e-7, 1.8e-6
_SECONDS_PER_CHANNEL, _SECONDS_PER_PLAN = 8e-8, 4.5e-7
_OUT_OF_CORE_SLOWDOWN, _SECONDS_TO_START = 1.15, 2.5


def chunk_split(problem: Problem) -> int:
    """Give the factor by which chunks are narrower: a wide task then reads less beyond its ghosts."""
    return 2 if problem.is_wide else 1


@dataclass
class Forecast:
    """The needs of a run, less what its store holds already."""

    context: Context
    store: Store | None
    record: RunRecord
    inputs: Inputs

    def __post_init__(self) -> None:
        self.problem, self._channels = self.record.problem, len(self.record.channels)
        band, self._has_band = self.inputs.band, not self.store or bool(self.store.record("band"))
        if isinstance(band, Blueprint):
            chunk_nodes = budget.choose_chunk_nodes(
                band.estimate, self.context, self._channels, chunk_split(self.problem)
            )
            self.layout = band.layout(self.context.scratch_root, band.estimate, chunk_nodes)
        else:
            assert isinstance(band, StoredBand)
            self.layout = StoredBand(self.store).layout if self.store and self._has_band else band.layout
        supplied = {name: supply.channels for name, supply in self.inputs.constants.items()}
        self._constants = supplied | dict(self.record.constants)
        self.cost = run_cost(self.record, self.layout, self._constants)
        self.plan = memory_plan(self.context, self.record, self.layout, self.cost)
        self.threads = self.context.workers.threads

    @classmethod
    def checked(
        cls, context: Context, store: Store | None, record: RunRecord, inputs: Inputs, may_widen: bool
    ) -> "Forecast":
        """Forecast a run that fits the disk: with wide ghosts, if exact ones do not and it `may_widen`."""
        forecast = cls(context, store, record, inputs)
        try:
            forecast.require_disk()
        except DiskSpaceError as lack:
            if (wide := forecast.with_wide_ghosts(context)) is None:
                raise
            wide.require_disk()
            if not may_widen:
                raise DiskSpaceError(lack.cause, 'start it with the ghosts "wide", which would fit') from None
            log.warning(
                'Using the ghosts "wide", because with "exact" %s. '
                "The last digits will depend on the chunks.",
                lack.cause,
            )
            forecast = wide
        if not forecast.plan.in_memory and is_in_memory(context.scratch_root):
            log.warning(
                "The scratch folder %s is itself in memory: set TMPDIR to a disk.", context.scratch_root
            )
        return forecast

    def with_wide_ghosts(self, context: Context) -> "Forecast | None":
        """Forecast the same run with wide ghosts, if it has exact ones and could change."""
        if not (self.problem.is_wide or self.problem.has_reaction):
            with suppress(ResourceError):
                record = replace(self.record, problem=replace(self.problem, ghosts="wide"))
                return Forecast(context, self.store, record, self.inputs)
        return None

    def require_disk(self) -> None:
        store, scratch_root = self.store, self.context.scratch_root
        # What a killed run left is used again, removed or written over.
        left_behind = used_bytes(store.work if self._has_band else store.folder) if store else 0
        require_disk(
            (store.folder if store else scratch_root, self.stored - left_behind),
            (scratch_root, self.disk - self.stored),
        )

    @cached_property
    def seconds(self) -> float:
        plan, layout = self.plan, self.layout
        sweeping = self.cost.work * _SECONDS_PER_WORK
        if plan.patches:
            sweeping *= 1 + 0.8 * plan.ghost_share
            plans = len(list(self.problem.legs())) + (1 if self.problem.method.needs_survey else 0)
        else:
            sweeping *= (1 + plan.ghost_share / 2) * (1 if plan.in_memory else _OUT_OF_CORE_SLOWDOWN)
            plans = 1
        planning = plans * _SECONDS_PER_PLAN * (1 + plan.ghost_share)
        around = (
            _SECONDS_AROUND_A_MESH if layout.sheets else _SECONDS_AROUND
        ) + self._channels * _SECONDS_PER_CHANNEL
        busy = min(self.threads, plan.patches or len(layout.chunks))
        return _SECONDS_TO_START + layout.nodes * (sweeping + planning + around) / busy

    @cached_property
    def stored(self) -> float:
        """The bytes that the store gains."""
        pictures = max(self._most_pictures() - len(self.record.snapshots), 0)
        constants = sum(self._constants.values()) - sum(self.record.constants.values())
        return self._band_bytes + self.layout.nodes * 4 * (self._channels * pictures + constants)

    @property
    def disk(self) -> float:
        """The bytes of the store and of scratch together, at their most."""
        stepping = 0 if self.record.is_finished or not self.problem.steps else self.plan.scratch_bytes
        evaluating = 0 if self._evaluates_in_memory else self._evaluation_bytes
        building = isinstance(self.inputs.band, Blueprint) and not self._sorts_in_memory
        return max(
            self.stored + max(stepping, evaluating),
            self._band_bytes + self._unsorted_bytes if building else 0,
        )

    @property
    def memory(self) -> float:
        """The bytes of memory in use, at their most."""
        plan, context = self.plan, self.context
        stepping = plan.task_bytes * self.threads + (plan.waiting_bytes if plan.in_memory else 0)
        waiting = max(
            self._unsorted_bytes if self._sorts_in_memory else 0,
            self._evaluation_bytes if self._evaluates_in_memory else 0,
        )
        spare = context.task_memory * self.threads - max(stepping, self._task_bytes * self.threads + waiting)
        return context.memory - max(spare, 0)

    def lines(self, in_full: bool) -> list[str]:
        """Put the forecast into words."""
        plan, nodes, chunks = self.plan, self.layout.nodes, len(self.layout.chunks)
        place = "with wide ghosts" if plan.patches else "in memory" if plan.in_memory else "out of core"
        if not in_full:
            return [f"About {nodes:,} nodes in {chunks:,} chunks, {place}.", *self._advice()]
        rounds = f"in {plan.patches:,} patches" if plan.patches else f"up to {plan.depth} in a round"
        return [
            f"nodes   about {nodes:,}",
            f"chunks  {chunks:,}, on {self.threads} threads",
            f"sweeps  {self.cost.sweeps:,}, {rounds}, {place}",
            f"memory  up to {format_bytes(self.memory)} of the {format_bytes(self.context.memory)} allowed",
            f"disk    up to {format_bytes(self.disk)}, of which the store keeps {format_bytes(self.stored)}",
            f"time    roughly {format_seconds(self.seconds)}",
            *self._advice(),
        ]

    def _advice(self) -> list[str]:
        if self.plan.in_memory or (self.store and self.store.record("run")):
            return []
        # Planning may take threads away, which a plan that is only for comparison must not.
        twin = copy(self.context)
        twin.workers = copy(twin.workers)
        if (wide := self.with_wide_ghosts(twin)) is None or wide.disk >= self.disk / 2:
            return []
        disks = f"{format_bytes(wide.disk)} of disk in place of {format_bytes(self.disk)}"
        return [f"--ghosts wide would take {disks}, and roughly {format_seconds(wide.seconds)}."]

    def _most_pictures(self) -> int:
        """Count the snapshots and anchors that the store holds at once."""
        problem, every = self.problem, self.record.checkpoint_every
        if every:
            checkpoints = max(problem.steps - 1, 0) // every
        elif problem.is_wide or not self.store or self.store.is_temporary:
            checkpoints = 0
        else:
            checkpoints = min(int(self.seconds // SECONDS_BETWEEN_CHECKPOINTS), problem.steps)
        if not problem.is_wide:
            return 2 + checkpoints + min(checkpoints, 2) * min(problem.stride, 2)
        return 2 + checkpoints + (1 + min(checkpoints, 1) if len(list(problem.legs())) > 1 else 0)

    @property
    def _band_bytes(self) -> int:
        return 0 if self._has_band else self.layout.nodes * budget.stored_bytes(self.layout.is_rounded)

    @property
    def _unsorted_bytes(self) -> int:
        return 0 if self._has_band else self.layout.nodes * budget.UNSORTED_BYTES

    @property
    def _sorts_in_memory(self) -> bool:
        band = self.inputs.band
        return isinstance(band, Blueprint) and waits_in_memory(self.context, band, self.layout.chunk_nodes)

    @property
    def _task_bytes(self) -> float:
        return budget.task_bytes(self.layout.chunk_nodes, self._channels)

    @property
    def _evaluation_bytes(self) -> float:
        return waiting_bytes(self.inputs.pixels, self._channels)

    @property
    def _evaluates_in_memory(self) -> bool:
        return self.context.fits_in_memory(self._task_bytes, self._evaluation_bytes)


def format_seconds(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
