"""The one engine. A round maps one task over the band's chunks; between rounds, fields wait on the shelf."""

import logging
import math
import time
import uuid
import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.evaluation import Chunked, get_block, shelved
from chunkcpm.band.layout import Layout
from chunkcpm.band.receipts import Visit
from chunkcpm.engine import tasks
from chunkcpm.engine.field import Field, pointwise, sweep_work
from chunkcpm.engine.ghosts import exact_tasks, wide_tasks
from chunkcpm.engine.plan import MemoryPlan
from chunkcpm.engine.program import Program, rounds
from chunkcpm.kernels.rows import take_channels
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk

log = logging.getLogger(__name__)

_EVERY_TASK = Visit()


class _Packets:
    """The ghosts that one round hands on. They last as long as any of its fields."""

    def __init__(self) -> None:
        self.group = f"packets-{uuid.uuid4().hex[:8]}"


class Engine:
    """Computes fields on a band. If `mirrored`, E interpolates at the mirror image of a node beyond a rim."""

    def __init__(self, context: Context, layout: Layout, plan: MemoryPlan, mirrored: bool) -> None:
        require_disk((context.scratch_root, plan.scratch_bytes))
        self.layout, self.is_mirrored, self.is_wide = layout, mirrored, plan.patches > 0
        self._stage, self._work_done, self._work = "", 0.0, 0.0
        self._context, self._depth = context, plan.depth
        self._shelf = context.shelf(plan.in_memory)
        assigned = wide_tasks(layout, mirrored, plan.patches) if self.is_wide else None
        while not (assigned := assigned or exact_tasks(context, layout, mirrored, self._shelf, self._depth)):
            self._depth //= 2
        self._tasks, self.tasks = assigned, len(assigned)
        self._abandoned: list[str] = []
        """The groups on the shelf that nothing refers to any more."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shelf.clear()

    def load(self, array: Any, parts: Sequence[slice]) -> tuple[list[Field], NDArray[np.float64]]:
        """Give a field for each range of a dask array's channels, and the extremes of each channel."""
        whole = Field(array.shape[1])
        group = self._watched(whole, tasks.group_of(whole.serial))
        (whole.read, _), found = shelved(
            self._context, self._shelf, group, array, self.layout.chunks, "Loading"
        )
        return self._split(whole, parts), widest(found)

    def stored(self, source: Chunked, parts: Sequence[slice] = (slice(None),)) -> list[Field]:
        """Give a field for each range of a stored field's channels."""
        return self._split(Field(source.channels, read=source.read), parts)

    def report(self, stage: str, work: float) -> None:
        """Report progress under this name from now on, as a share of so much `sweep_work`."""
        self._stage, self._work_done, self._work = stage, 0.0, work
        self._context.progress(stage, 0.0)

    def keep(self, *fields: Field) -> None:
        """Compute fields that will be used again; but with wide ghosts, to repeat that is cheaper."""
        self.visit(keep=fields)

    def compute(self, *fields: Field) -> None:
        """Compute fields, and put them on the shelf."""
        self._run(fields, _EVERY_TASK)

    def visit(self, *sinks: Field, keep: Sequence[Field] = (), visit: Visit = _EVERY_TASK) -> list[list[Any]]:
        """Give each sink's answer for each chunk. With wide ghosts that is one round, which heeds `visit`."""
        answers = self._run(sinks, visit) if self.is_wide else self._run([*sinks, *keep], _EVERY_TASK)
        return [answers[each.serial] for each in sinks]

    def _count_work(self, work: float) -> None:
        self._work_done += work
        if self._work:
            self._context.progress(self._stage, min(self._work_done / self._work, 1.0))

    def _split(self, whole: Field, parts: Sequence[slice]) -> list[Field]:
        ranges = [range(whole.channels)[part] for part in parts]
        if self.is_wide and len(ranges[0]) == whole.channels:
            return [whole]
        fields = [pointwise(take_channels, whole, channels=len(part), first=part.start) for part in ranges]
        del whole
        self.keep(*fields)
        return fields

    def _run(self, targets: Sequence[Field], visit: Visit) -> dict[int, list[Any]]:
        answers: dict[int, list[Any]] = {}
        for program, results in rounds(targets, self._depth, math.inf if self.is_wide else self._depth):
            packets = _Packets()
            group = self._watched(packets, packets.group)
            # Done first, which shows the fields that this round is the last to read.
            while results:
                self._shelve(results.pop(), packets)
            spent, last_read = self._take_abandoned(program, but=group)
            # A cluster may run a task twice, so there its inputs must outlast the round.
            at_once = [] if self._context.on_cluster else last_read
            answers |= self._round(tasks.Round(self._shelf, program, group, [*spent, *at_once], visit))
            for emptied in spent:
                self._shelf.drop(emptied)
        return answers

    def _take_abandoned(self, program: Program, but: str) -> tuple[list[str], list[str]]:
        """List the groups that no task needs any more, and those of which each needs only its own chunk."""
        fields = set(map(tasks.group_of, program.given))
        in_use = {but, *fields, *(given.packets for given in program.given.values())}
        spent = [group for group in list(self._abandoned) if group not in in_use]
        for group in spent:
            self._abandoned.remove(group)
        return spent, [] if self.is_wide else sorted(fields.intersection(self._abandoned))

    def _round(self, work: tasks.Round) -> dict[int, list[Any]]:
        steps = work.program.instructions
        share = sum(sweep_work(step.channels) for step in steps if step.reach) / len(self.layout.chunks)
        started = time.perf_counter()
        results = self._context.map(
            partial(tasks.run_round, work),
            self._tasks,
            lambda n: self._count_work(share * len(self._tasks[n].chunks)),
            are_long=self.is_wide,
        )
        timing = {
            "seconds": time.perf_counter() - started,
            "kernel_seconds": sum(each[0] for each in results),
        }
        log.debug("a round of %d kernels: %s", len(steps), timing, extra=timing)
        sinks = [step.result for step in steps if not step.channels]
        return {
            serial: [answer for _, answers in results for answer in answers[n]]
            for n, serial in enumerate(sinks)
        }

    def _shelve(self, field: Field, packets: _Packets) -> None:
        """Cut the field's history, so that its inputs can go."""
        group = self._watched(field, tasks.group_of(field.serial))
        field.kernel, field.inputs = None, ()
        field.read, field.packets = partial(get_block, self._shelf, group), packets

    def _watched(self, owner: object, group: str) -> str:
        weakref.finalize(owner, self._abandoned.append, group).atexit = False
        return group


def widest(extremes: Sequence[Any]) -> NDArray[np.float64]:
    """Join the chunks' (lowest, highest) into one. A NaN stays."""
    lows, highs = np.moveaxis(np.array(extremes), 1, 0)
    return np.array([lows.min(axis=0), highs.max(axis=0)])
