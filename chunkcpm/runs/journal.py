"""A run's pictures in its store. Each snapshot is written beyond the array's end, then shown by a commit.

To go on from one, a run may need up to two earlier pictures as well. Those that are no snapshots are
*anchors*.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.layout import WEIGHT, Layout
from chunkcpm.band.receipts import Chunk, Receipts, Visit, receipts_for
from chunkcpm.diffusion.problem import Problem, Restart
from chunkcpm.engine.engine import widest
from chunkcpm.errors import DamagedChunkError, InputError, StoreError
from chunkcpm.kernels.rows import as_rows, extremes, require_finite, weighted_sums
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.inputs import ChunkWriter, Supply
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.store import Store

SERIES = ("time", "step", "mean", "minimum", "maximum")

_CHECKED_AT_ONCE = 16


class Writers(NamedTuple):
    """Where one round's results go."""

    pictures: Mapping[int, ChunkWriter]
    visit: Visit


class Journal:
    """Reads and adds to the pictures of the run that `record` describes."""

    def __init__(self, store: Store, layout: Layout, record: RunRecord) -> None:
        self.store, self.layout, self.record = store, layout, record

    @classmethod
    def read(cls, store: Store) -> "Journal":
        """Open a run that has at least one snapshot."""
        if not (record := RunRecord.of(store)).snapshots:
            raise StoreError(f"{store.folder} holds no finished snapshot: resume the run")
        return cls(store, Layout.from_record(store.folder, store.record("band")), record)

    @property
    def problem(self) -> Problem:
        return self.record.problem

    @property
    def steps(self) -> list[int]:
        """The step of each snapshot."""
        return list(self.record.snapshots)

    def commit(self, arrays: Mapping[str, ZarrArray | None] = {}, **changes: Any) -> None:
        """Show these arrays and these changes to the record, all at once."""
        record = replace(self.record, **changes)
        self.store.commit(arrays, run=record.to_json())
        self.record = record

    def arrays(self, count: int) -> dict[str, ZarrArray]:
        """Give the picture and its series, at a length of `count` snapshots."""
        folder, channels = self.store.folder, len(self.record.channels)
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

    @property
    def constants(self) -> dict[str, ZarrArray]:
        return {name: self._constant(name, channels) for name, channels in self.record.constants.items()}

    def chosen(self, step: int | None) -> int:
        """Check that there is a snapshot at a step. The default is the last one's."""
        if step is not None and step not in self.steps:
            raise InputError(
                f"there is no snapshot at step {step}: choose one of {', '.join(map(str, self.steps))}"
            )
        return self.steps[-1] if step is None else step

    def snapshot(self, step: int) -> Any:
        """Give a snapshot as a dask array."""
        return self.arrays(len(self.steps))["u"].lazy()[self.steps.index(step)]

    def picture(self, step: int) -> Chunked:
        """Give a snapshot or an anchor, for tasks to read."""
        return chunked(*self._place(step, self.steps))

    def initial_extremes(self) -> Any:
        arrays = self.arrays(len(self.steps))
        return [arrays[name].read((0,))[0] for name in ("minimum", "maximum")]

    def receipts(self, context: Context, *stage: Any) -> AbstractContextManager[Receipts]:
        return receipts_for(context, self.store, self.layout.identity, self.record.patches, *stage)

    def add_constants(self, context: Context, supplies: Mapping[str, Supply]) -> None:
        """Store constant fields, in one commit."""
        self.store.confirm_lock()
        for name, supply in supplies.items():
            write = partial(
                write_chunk, self._constant(name, supply.channels), durable=not self.store.is_temporary
            )
            supply.write(context, self.layout, write, Visit())
        widths = dict(self.record.constants) | {name: supply.channels for name, supply in supplies.items()}
        self.commit(
            {f"constants/{name}": self._constant(name, widths[name]) for name in widths}, constants=widths
        )

    def add(
        self,
        context: Context,
        write: Callable[[Writers], Mapping[int, list[Any]]],
        shown: Sequence[int],
        needed: Sequence[int] = (),
    ) -> None:
        """Store the snapshots `shown`, and as anchors whichever other steps are `needed`, in one commit.

        `write` gives each picture to its writer, and returns their answers.
        """
        steps, durable, problem = [*self.steps, *shown], not self.store.is_temporary, self.problem
        anchors = sorted(set(needed) - set(steps))
        places = {step: self._place(step, steps) for step in {*anchors} - {*self.record.anchors} | {*shown}}
        written = partial(_chunks, list(places.values()))
        self.store.confirm_lock()  # These chunks may be another writer's by now.
        with self.receipts(context, steps, anchors) as receipts:
            summaries = write(
                Writers(
                    {step: partial(_write, self.layout, *place, durable) for step, place in places.items()},
                    Visit(receipts, written),
                )
            )
            self.store.confirm_lock()
            arrays = self.arrays(len(steps))
            for step in shown:
                areas, integrals, bounds = zip(*summaries[step], strict=True)
                low, high = require_finite(widest(bounds))
                series = problem.time_at(step), step, np.sum(integrals, axis=0) / sum(areas), low, high
                for name, value in zip(SERIES, series, strict=True):
                    arrays[name].write((steps.index(step),), np.asarray(value), durable=durable)
            self.commit(arrays if shown else {}, snapshots=steps, anchors=anchors)
        for name in set((self.store.work / "anchors").names()) - set(map(str, anchors)):
            context.clear(self.store.work / "anchors" / name)

    def discard_all_but_the_result(self, context: Context) -> None:
        """Free the disk that a run which is not kept took for its first picture and its constants."""
        for folder in (self.store.folder / "u" / "c" / "0", self.store.folder / "constants"):
            context.clear(folder)

    def withdraw_damaged(self, context: Context, report: Callable[[str], None]) -> None:
        """Withdraw the snapshots after the last whole one."""
        steps = self.steps
        while steps and (fault := self._fault(context, steps[-1])):
            report(f"The checkpoint at step {steps.pop()} cannot be used: {fault}.")
        if steps != self.steps:
            arrays = self.arrays(len(steps))
            shown = arrays if steps else dict.fromkeys(arrays)
            self.commit(shown, snapshots=steps, anchors=self.record.anchors if steps else [])

    def latest_restart(self, context: Context, limit: int, report: Callable[[str], None]) -> Restart:
        """Find the latest restart up to `limit` whose pictures are whole, as the last snapshot is."""
        faults: dict[int, str | None] = {self.steps[-1]: None}
        stored = {*self.steps, *self.record.anchors}
        for step in sorted(stored, reverse=True):
            restart = self.problem.restart(step)
            if step > limit or not stored.issuperset(restart):
                continue
            for needed in sorted(set(restart) - set(faults)):
                faults[needed] = fault = self._fault(context, needed)
                if fault and needed:
                    report(f"The checkpoint at step {needed} cannot be used: {fault}.")
            if not any(faults[needed] for needed in restart):
                if (anchors := [each for each in self.record.anchors if each in restart]) != [
                    *self.record.anchors
                ]:
                    self.commit(anchors=anchors)
                return restart
        raise DamagedChunkError(faults[0], "restore it from a copy, or start the run again in a new store")

    def _constant(self, name: str, channels: int) -> ZarrArray:
        array = self.layout.field(self.store.folder / "constants" / name, channels)
        return replace(array, dimensions=("node", f"{name}_channel"))

    def _fault(self, context: Context, step: int) -> str | None:
        place, arrays = self._place(step, self.steps), self.arrays(len(self.steps))
        series = [(arrays[name], place[1]) for name in SERIES if step in self.steps]
        return first_fault(context, [*series, *((place[0], (*place[1], n)) for n in self.layout.chunks)])

    def _place(self, step: int, steps: list[int]) -> Chunk:
        """Give the array that holds a step's picture, and the position before the chunk's."""
        if step in steps:
            return self.arrays(len(steps))["u"], (steps.index(step),)
        return self.layout.field(self.store.work / "anchors" / str(step), len(self.record.channels)), ()


def chunked(array: ZarrArray, before: tuple[int, ...] = ()) -> Chunked:
    """Give a stored field for tasks to read. `before` is its position along any leading dimensions."""
    return Chunked(partial(_read, array, before), array.shape[-1])


def first_fault(context: Context, chunks: Sequence[Chunk]) -> str | None:
    """Read the chunks, and name the first that is damaged."""
    batches = [chunks[start : start + _CHECKED_AT_ONCE] for start in range(0, len(chunks), _CHECKED_AT_ONCE)]
    return next(filter(None, context.map(_fault_among, batches, "Checking the store")), None)


def fault_in(context: Context, *arrays: ZarrArray) -> str | None:
    """Read whole arrays, and name the first chunk that is damaged."""
    return first_fault(context, [(array, position) for array in arrays for position in array.positions()])


def write_chunk(array: ZarrArray, chunk: int, rows: Rows, durable: bool = False) -> None:
    array.write((chunk,), as_rows(rows), durable=durable)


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
    """Store a chunk, and return its area and each channel's integral and extremes."""
    rows, weight = as_rows(rows), layout.column(WEIGHT, chunk)
    array.write((*before, chunk), rows, durable=durable)
    return float(weight.sum(dtype=np.float64)), weighted_sums(rows, weight), extremes(rows)
