"""A run's snapshots. Each is written beyond the array's end, then shown by a commit.

To go on from one, a run may need up to two earlier pictures as well. Those that are no snapshots are
*anchors*.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.layout import WEIGHT, Layout
from chunkcpm.band.receipts import Chunk, Receipts, receipts_for
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.engine import widest
from chunkcpm.errors import DamagedChunkError, InputError, StoreError
from chunkcpm.kernels.rows import as_rows, extremes, weighted_sums
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.evolution import require_finite
from chunkcpm.runs.record import run_record
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.store import Store

SERIES = ("time", "step", "mean", "minimum", "maximum")

_DETAIL = "denoising/detail"
_CHECKED_AT_ONCE = 16

Source = Callable[..., Mapping[int, list[Any]]]
"""Takes a writer for each step, and the `receipts` and `written` of a visit.

Returns each writer's answers.
"""


class Journal:
    def __init__(self, store: Store, layout: Layout) -> None:
        self.store, self.layout = store, layout

    @property
    def record(self) -> dict[str, Any]:
        return self.store.record("run") or {}

    @property
    def problem(self) -> Problem:
        return Problem.from_record(self.record["problem"])

    @property
    def steps(self) -> list[int]:
        return self.record["snapshots"]

    def note(self, **facts: Any) -> None:
        self.store.commit(run=self.record | facts)

    def arrays(self, count: int) -> dict[str, ZarrArray]:
        """The picture and its series, at a length of `count` snapshots."""
        folder, channels = self.store.folder, len(self.record["channels"])
        field = self.layout.field(folder / "u", channels)
        arrays = {
            "u": replace(
                field,
                dimensions=("time", *field.dimensions),
                shape=(count, *field.shape),
                chunks=(1, *field.chunks),
                attributes={"coordinates": " ".join(("step", *self.layout.coordinates))},
            ),
            "time": ZarrArray(folder / "time", ("time",), (count,), (1,), "float64"),
            "step": ZarrArray(folder / "step", ("time",), (count,), (1,), "int64"),
        }
        for name in ("mean", "minimum", "maximum"):
            arrays[name] = ZarrArray(
                folder / name, ("time", "channel"), (count, channels), (1, channels), "float64"
            )
        return arrays

    def chosen(self, step: int | None) -> int:
        """The step of a snapshot; by default, the last one's."""
        if step is not None and step not in self.steps:
            raise InputError(
                f"there is no snapshot at step {step}: choose one of {', '.join(map(str, self.steps))}"
            )
        return self.steps[-1] if step is None else step

    def snapshot(self, step: int) -> Any:
        """A dask array."""
        return self.arrays(len(self.steps))["u"].lazy()[self.steps.index(step)]

    def picture(self, step: int) -> Chunked:
        """A snapshot or an anchor."""
        return Chunked(partial(_read, *self._place(step, self.steps)), len(self.record["channels"]))

    @property
    def detail(self) -> ZarrArray | None:
        """What the denoising of a file keeps beside its last snapshot, for the finest layer."""
        if "noise" not in self.record or self.record["job"] is None:
            return None
        return self.layout.field(self.store.folder / _DETAIL, 2 * len(self.record["channels"]))

    def show_detail(self) -> None:
        self.store.confirm_lock()
        self.store.commit({_DETAIL: self.detail})

    def initial_extremes(self) -> Any:
        arrays = self.arrays(len(self.steps))
        return [arrays[name].read((0,))[0] for name in ("minimum", "maximum")]

    def receipts(self, context: Context, *stage: Any) -> AbstractContextManager[Receipts]:
        return receipts_for(context, self.store, self.layout.identity, self.record.get("patches"), *stage)

    def add(self, context: Context, source: Source, shown: Sequence[int], needed: Sequence[int] = ()) -> None:
        """Store the snapshots `shown`, and as anchors whichever other steps are `needed`, in one commit."""
        steps, durable = [*self.steps, *shown], not self.store.is_temporary
        anchors = sorted(set(needed) - set(steps))
        places = {
            step: self._place(step, steps)
            for step in {*shown, *anchors} - set(self.record["anchors"]) | {*shown}
        }
        writers = {step: partial(_write, self.layout, *place, durable) for step, place in places.items()}
        self.store.confirm_lock()  # These chunks may be another writer's by now.
        with self.receipts(context, steps, anchors) as receipts:
            summaries = source(writers, receipts=receipts, written=partial(_chunks, list(places.values())))
            self.store.confirm_lock()
            arrays, problem = self.arrays(len(steps)), self.problem
            for step in shown:
                areas, integrals, bounds = zip(*summaries[step], strict=True)
                low, high = require_finite(widest(bounds))
                series = problem.time_at(step), step, np.sum(integrals, axis=0) / sum(areas), low, high
                for name, value in zip(SERIES, series, strict=True):
                    arrays[name].write((steps.index(step),), np.asarray(value), durable=durable)
            self.store.commit(
                arrays if shown else {}, run=self.record | {"snapshots": steps, "anchors": anchors}
            )
        for name in set((self.store.work / "anchors").names()) - set(map(str, anchors)):
            context.clear(self.store.work / "anchors" / name)

    def withdraw_damaged(self, context: Context, report: Callable[[str], None]) -> None:
        """Withdraw the snapshots after the last whole one."""
        steps = list(self.steps)
        while steps and (fault := self._fault(context, steps[-1])):
            report(f"The checkpoint at step {steps.pop()} cannot be used: {fault}.")
        if steps != self.steps:
            arrays = self.arrays(len(steps))
            shown = (arrays if steps else dict.fromkeys(arrays)) | ({_DETAIL: None} if self.detail else {})
            self.store.commit(
                shown,
                run=self.record | {"snapshots": steps, "anchors": self.record["anchors"] if steps else []},
            )

    def footing(self, context: Context, limit: int, report: Callable[[str], None]) -> tuple[int, int]:
        """The latest up to `limit` whose pictures are whole. The last snapshot is known to be."""
        problem = self.problem
        faults: dict[int, str | None] = {self.steps[-1]: None}
        stored = {*self.steps, *self.record["anchors"]}
        for step in sorted(stored, reverse=True):
            footing = problem.footing(step)
            if step > limit or not stored.issuperset(footing):
                continue
            for needed in sorted(set(footing) - set(faults)):
                faults[needed] = fault = self._fault(context, needed)
                if fault and needed:
                    report(f"The checkpoint at step {needed} cannot be used: {fault}.")
            if not any(faults[needed] for needed in footing):
                self.note(anchors=[anchor for anchor in self.record["anchors"] if anchor in footing])
                return footing
        raise DamagedChunkError(f"{faults[0]}: restore it from a copy, or start the run again in a new store")

    def _fault(self, context: Context, step: int) -> str | None:
        place, arrays = self._place(step, self.steps), self.arrays(len(self.steps))
        series = [(arrays[name], place[1]) for name in SERIES if step in self.steps]
        places = [place, (self.detail, ())] if step and self.detail else [place]
        return first_fault(context, [*series, *(at for n in self.layout.chunks for at in _chunks(places, n))])

    def _place(self, step: int, steps: list[int]) -> Chunk:
        """The array that holds a step's picture, and the position before the chunk's."""
        if step in steps:
            return self.arrays(len(steps))["u"], (steps.index(step),)
        return self.layout.field(self.store.work / "anchors" / str(step), len(self.record["channels"])), ()


def journal_of(store: Store) -> Journal:
    """For reading."""
    if not run_record(store)["snapshots"]:
        raise StoreError(f"{store.folder} holds no finished snapshot: resume the run")
    return Journal(store, Layout.from_record(store.folder, store.record("band")))


def first_fault(context: Context, chunks: Sequence[Chunk]) -> str | None:
    """Read the chunks, and name the first that is damaged."""
    batches = [chunks[start : start + _CHECKED_AT_ONCE] for start in range(0, len(chunks), _CHECKED_AT_ONCE)]
    return next(filter(None, context.map(_fault_among, batches, "Checking the store")), None)


def write_chunk(array: ZarrArray, chunk: int, rows: Rows) -> None:
    array.write((chunk,), rows)


def _fault_among(chunks: Sequence[Chunk]) -> str | None:
    try:
        for array, position in chunks:
            array.read(position)
    except DamagedChunkError as error:
        return error.cause
    return None


def _chunks(places: Sequence[Chunk], chunk: int) -> list[Chunk]:
    return [(array, (*before, chunk)) for array, before in places]


def _read(array: ZarrArray, before: tuple[int, ...], chunk: int) -> Rows:
    return array.read((*before, chunk)).reshape(-1, array.shape[-1])


def _write(
    layout: Layout, array: ZarrArray, before: tuple[int, ...], durable: bool, chunk: int, rows: Rows
) -> Any:
    """Returns the chunk's area, and each channel's integral and extremes."""
    rows, weight = as_rows(rows), layout.column(WEIGHT, chunk)
    array.write((*before, chunk), rows, durable=durable)
    return float(weight.sum(dtype=np.float64)), weighted_sums(rows, weight), extremes(rows)
