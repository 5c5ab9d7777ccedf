"""The one engine. A round maps one task over the band's chunks; between rounds, fields wait on the shelf."""

import logging
import time
import weakref
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.layout import Layout
from chunkcpm.band.plans import make_plans
from chunkcpm.engine import tasks
from chunkcpm.engine.field import Field, sweep_work
from chunkcpm.engine.plan import MemoryPlan
from chunkcpm.engine.program import Program, rounds
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk

T = TypeVar("T")

log = logging.getLogger(__name__)


class Engine:
    """If `mirrored`, E interpolates at the mirror image of each node beyond a rim."""

    def __init__(self, context: Context, layout: Layout, plan: MemoryPlan, mirrored: bool) -> None:
        require_disk((context.scratch_root, plan.scratch_bytes))
        self.layout, self.is_mirrored = layout, mirrored
        self.on_work: Callable[[float], None] = lambda work: None
        """Called after each task with the `sweep_work` that it did, as a share of the band."""
        self._context, self._depth = context, plan.depth
        self._shelf = context.shelf(plan.in_memory)
        while (plans := make_plans(context, layout, self._shelf, self._depth, mirrored)) is None:
            self._depth //= 2
        self._plans = plans
        self._abandoned: list[int] = []
        """The serials of shelved fields that nothing refers to any more."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shelf.clear()

    def load(self, array: Any, parts: Sequence[slice]) -> tuple[list[Field], NDArray[np.float64]]:
        """A field for each range of a dask array's channels, and the extremes of each channel."""
        fields = [self._shelved(Field(part.stop - part.start)) for part in parts]
        task = partial(
            tasks.load_block, self._shelf, {f.serial: part for f, part in zip(fields, parts, strict=True)}
        )
        return fields, widest(self._context.map_blocks(task, array, dict(enumerate(self._plans)), "Loading"))

    def make(self, make: Callable[[int], Sequence[Rows]], *channels: int) -> list[Field]:
        """Fields whose rows `make(chunk)` gives."""
        fields = [self._shelved(Field(count)) for count in channels]
        serials = [field.serial for field in fields]
        self._context.map(partial(tasks.load_made, self._shelf, serials, make), self._plans, "Loading")
        return fields

    def compute(self, *fields: Field) -> None:
        for program, results in rounds(fields, self._depth):
            # Done first, which shows the fields that this round is the last to read.
            while results:
                self._shelved(results.pop())
            self._run_round(program, self._drop_abandoned(but=program.shelved))
            self._drop_abandoned()

    def visit(self, function: Callable[[int, Rows], T], *fields: Field, stage: str = "") -> list[T]:
        """`function(chunk, rows)` for each chunk, with the fields' channels side by side."""
        self.compute(*fields)
        task = partial(tasks.visit, self._shelf, [field.serial for field in fields], function)
        return self._context.map(task, self.layout.chunks, stage)

    def _run_round(self, program: Program, last_reads: list[int]) -> None:
        work = sum(sweep_work(step.channels) for step in program.instructions if step.reach)

        def after_task(chunk: int) -> None:
            for serial in last_reads:  # So that two generations of a field never wait side by side.
                self._shelf.drop(tasks.group_of(serial), chunk)
            self.on_work(work / len(self._plans))

        started = time.perf_counter()
        in_kernels = self._context.map(
            partial(tasks.run_round, self._shelf, program), self._plans, after_task
        )
        timing = {"seconds": time.perf_counter() - started, "kernel_seconds": sum(in_kernels)}
        log.debug("a round of %d kernels: %s", len(program.instructions), timing, extra=timing)

    def _shelved(self, field: Field) -> Field:
        """Cut the field's history, so that its inputs can go."""
        field.kernel, field.inputs = None, ()
        weakref.finalize(field, self._abandoned.append, field.serial).atexit = False
        return field

    def _drop_abandoned(self, but: Container[int] = ()) -> list[int]:
        """Returns those that were spared."""
        for serial in [serial for serial in self._abandoned if serial not in but]:
            self._abandoned.remove(serial)
            self._shelf.drop(tasks.group_of(serial))
        return list(self._abandoned)


def widest(extremes: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """The chunks' (lowest, highest) as one; a NaN stays."""
    lows, highs = np.moveaxis(np.array(extremes), 1, 0)
    return np.array([lows.min(axis=0), highs.max(axis=0)])
