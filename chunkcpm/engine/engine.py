"""The one engine. A round maps one task over the band's chunks; between rounds, fields wait on the shelf."""

import logging
import math
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.evaluation import Chunked, get_block, shelved
from chunkcpm.band.layout import Layout
from chunkcpm.band.receipts import Chunk, Receipts
from chunkcpm.engine import tasks
from chunkcpm.engine.field import Field, pointwise, sweep_work
from chunkcpm.engine.ghosts import exact_seats, wide_seats
from chunkcpm.engine.plan import MemoryPlan
from chunkcpm.engine.program import Program, rounds
from chunkcpm.kernels.rows import take_channels
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk

log = logging.getLogger(__name__)

_NO_RECEIPTS = Receipts()


def _nothing_stored(chunk: int) -> list[Chunk]:
    return []


class _Packets:
    """Those of one round, which last as long as any of its fields."""

    def __init__(self) -> None:
        self.group = f"packets-{uuid.uuid4().hex[:8]}"


class Engine:
    """If `mirrored`, E interpolates at the mirror image of each node beyond a rim."""

    def __init__(self, context: Context, layout: Layout, plan: MemoryPlan, mirrored: bool) -> None:
        require_disk((context.scratch_root, plan.scratch_bytes))
        self.layout, self.is_mirrored, self.is_wide = layout, mirrored, plan.patches > 0
        self.on_work: Callable[[float], None] = lambda work: None
        """Called after each task with the `sweep_work` that it did, as a share of the band."""
        self._context, self._depth = context, plan.depth
        self._shelf = context.shelf(plan.in_memory)
        seats = wide_seats(layout, mirrored, plan.patches) if self.is_wide else None
        while not (seats := seats or exact_seats(context, layout, mirrored, self._shelf, self._depth)):
            self._depth //= 2
        self._seats, self.tasks = seats, len(seats)
        self._abandoned: list[str] = []
        """The groups on the shelf that nothing refers to any more."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shelf.clear()

    def load(self, array: Any, parts: Sequence[slice]) -> tuple[list[Field], NDArray[np.float64]]:
        """A field for each range of a dask array's channels, and the extremes of each channel."""
        whole = Field(array.shape[1])
        group = self._watched(whole, tasks.group_of(whole.serial))
        (whole.read, _), found = shelved(
            self._context, self._shelf, group, array, self.layout.chunks, "Loading"
        )
        return self._split(whole, parts), widest(found)

    def stored(self, source: Chunked, parts: Sequence[slice] = (slice(None),)) -> list[Field]:
        """A field for each range of channels."""
        return self._split(Field(source.channels, read=source.read), parts)

    def keep(self, *fields: Field) -> None:
        """They will be used again.

        With wide ghosts it is cheaper to work them out again than to hand them on.
        """
        self.visit(keep=fields)

    def compute(self, *fields: Field) -> None:
        """Put them on the shelf."""
        self._run(fields, _NO_RECEIPTS, _nothing_stored)

    def visit(
        self,
        *sinks: Field,
        keep: Sequence[Field] = (),
        receipts: Receipts = _NO_RECEIPTS,
        written: Callable[[int], list[Chunk]] = _nothing_stored,
    ) -> list[list[Any]]:
        """Each sink's answer for each chunk.

        With wide ghosts that is one round, and a task is skipped if it has a receipt and has `written` its
        chunks.
        """
        answers = (
            self._run(sinks, receipts, written)
            if self.is_wide
            else self._run([*sinks, *keep], _NO_RECEIPTS, written)
        )
        return [answers[each.serial] for each in sinks]

    def _split(self, whole: Field, parts: Sequence[slice]) -> list[Field]:
        ranges = [range(whole.channels)[part] for part in parts]
        if self.is_wide and len(ranges[0]) == whole.channels:
            return [whole]
        fields = [pointwise(take_channels, whole, channels=len(part), first=part.start) for part in ranges]
        del whole
        self.keep(*fields)
        return fields

    def _run(self, targets: Sequence[Field], receipts: Receipts, written: Any) -> dict[int, list[Any]]:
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
            answers |= self._round(
                tasks.Round(self._shelf, program, group, [*spent, *at_once], receipts, written)
            )
            for emptied in spent:
                self._shelf.drop(emptied)
        return answers

    def _take_abandoned(self, program: Program, but: str) -> tuple[list[str], list[str]]:
        """The groups that no task needs any more, and those of which a task needs only its own chunk."""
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
            self._seats,
            lambda n: self.on_work(share * len(self._seats[n].chunks)),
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
    """The chunks' (lowest, highest) as one; a NaN stays."""
    lows, highs = np.moveaxis(np.array(extremes), 1, 0)
    return np.array([lows.min(axis=0), highs.max(axis=0)])
