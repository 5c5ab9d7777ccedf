"""A run's snapshots. Each is a checkpoint: written beyond the array's end, then shown by a commit.

The tensor G outlasts several steps, so a checkpoint in the middle of those also needs its *anchor*:
the picture that G was built from.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.layout import COORDINATES, WEIGHT, Layout
from chunkcpm.engine.engine import widest
from chunkcpm.errors import DamagedChunkError, InputError
from chunkcpm.kernels.rows import as_rows, extremes, weighted_sums
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.store import Store

SERIES = ("time", "step", "mean", "minimum", "maximum")

# The coming checkpoint's, the last one's, and one to fall back on.
_ANCHORS_KEPT = 3


class Summary(NamedTuple):
    area: float
    integral: NDArray[np.float64]
    extremes: NDArray[np.float64]


Chunk = tuple[ZarrArray, tuple[int, ...]]
ChunkWriter = Callable[[int, Rows], Any]
Source = Callable[[ChunkWriter], list[Any]]
"""Calls a writer with every chunk's number and rows, and returns its answers."""


class Journal:
    def __init__(self, store: Store, layout: Layout) -> None:
        self._store, self._layout = store, layout

    @property
    def record(self) -> dict[str, Any]:
        return self._store.record("run") or {}

    @property
    def steps(self) -> list[int]:
        return self.record["snapshots"]

    def note(self, **facts: Any) -> None:
        self._store.commit(run=self.record | facts)

    def arrays(self, count: int) -> dict[str, ZarrArray]:
        """The picture and its series, at a length of `count` snapshots."""
        folder, channels = self._store.folder, len(self.record["channels"])
        field = self._layout.field(folder / "u", channels)
        arrays = {
            "u": replace(
                field,
                dimensions=("time", *field.dimensions),
                shape=(count, *field.shape),
                chunks=(1, *field.chunks),
                attributes={"coordinates": " ".join(("step", *COORDINATES))},
            ),
            "time": ZarrArray(folder / "time", ("time",), (count,), (1,), "float64"),
            "step": ZarrArray(folder / "step", ("time",), (count,), (1,), "int64"),
        }
        for name in ("mean", "minimum", "maximum"):
            arrays[name] = ZarrArray(
                folder / name, ("time", "channel"), (count, channels), (1, channels), "float64"
            )
        return arrays

    def snapshot(self, step: int) -> Any:
        """A dask array."""
        return self.arrays(len(self.steps))["u"].lazy()[self.steps.index(step)]

    def anchor(self, step: int) -> Any:
        return self.snapshot(step) if step in self.steps else self._anchor(step).lazy()

    def add_anchor(self, step: int, source: Source) -> None:
        if step not in self.steps and step not in self.record["anchors"]:
            self._store.confirm_lock()
            source(partial(write_chunk, self._anchor(step), True))
            kept = [*self.record["anchors"], step][-_ANCHORS_KEPT:]
            self.note(anchors=kept)
            for name in set((self._store.work / "anchors").names()) - set(map(str, kept)):
                (self._store.work / "anchors").remove(name)

    def add_snapshot(self, step: int, time: float, source: Source, **facts: Any) -> None:
        position, durable = len(self.steps), not self._store.is_temporary
        arrays = self.arrays(position + 1)
        self._store.confirm_lock()  # These chunks may be another writer's by now.
        summaries = source(partial(_write_snapshot, self._layout, arrays["u"], position, durable))
        low, high = require_finite(widest([summary.extremes for summary in summaries]))
        area, integral = sum(s.area for s in summaries), sum(s.integral for s in summaries)
        self._store.confirm_lock()
        for name, value in zip(SERIES, (time, step, integral / area, low, high), strict=True):
            arrays[name].write((position,), np.asarray(value), durable=durable)
        self._store.commit(arrays, run=self.record | facts | {"snapshots": [*self.steps, step]})

    def fall_back(
        self, context: Context, anchor_of: Callable[[int], int], report: Callable[[str], None]
    ) -> None:
        """Withdraw the snapshots after the last from which the run can go on."""
        steps = list(self.steps)
        while steps and (fault := self._fault(context, steps[-1], anchor_of(steps[-1]))):
            report(f"The checkpoint at step {steps.pop()} cannot be used: {fault}.")
        if steps != self.steps:
            arrays = self.arrays(len(steps))
            anchors = [
                anchor for anchor in self.record["anchors"] if steps and anchor <= anchor_of(steps[-1])
            ]
            shown = arrays if steps else dict.fromkeys(arrays)
            self._store.commit(shown, run=self.record | {"snapshots": steps, "anchors": anchors})

    def _fault(self, context: Context, step: int, anchor: int) -> str | None:
        arrays = self.arrays(len(self.steps))
        chunks: list[Chunk] = [(arrays[name], (self.steps.index(step),)) for name in SERIES]
        for needed in {step, anchor}:
            if needed in self.steps:
                chunks += [(arrays["u"], (self.steps.index(needed), chunk)) for chunk in self._layout.chunks]
            elif needed in self.record["anchors"]:
                chunks += [(self._anchor(needed), (chunk,)) for chunk in self._layout.chunks]
            else:
                return f"the picture at step {needed}, which its tensor was built from, is no longer kept"
        return first_fault(context, chunks)

    def _anchor(self, step: int) -> ZarrArray:
        return self._layout.field(self._store.work / "anchors" / str(step), len(self.record["channels"]))


def count_pictures(checkpoints: int) -> int:
    """The most snapshots and anchors that a run's store holds."""
    return 2 + checkpoints + min(checkpoints, _ANCHORS_KEPT)


def first_fault(context: Context, chunks: Sequence[Chunk]) -> str | None:
    """Read the chunks, and name the first that is damaged."""
    return next(filter(None, context.map(_fault_of, chunks, "Checking the store")), None)


def require_finite(extremes: NDArray[np.float64]) -> NDArray[np.float64]:
    if not np.isfinite(extremes).all():
        raise InputError(
            "the picture holds NaN or infinite values: fill them, or cut those parts out of the surface"
        )
    return extremes


def _fault_of(chunk: Chunk) -> str | None:
    array, position = chunk
    try:
        array.read(position)
    except DamagedChunkError as error:
        return str(error).rpartition(": ")[0]
    return None


def write_chunk(array: ZarrArray, durable: bool, chunk: int, rows: Rows) -> None:
    array.write((chunk,), rows, durable=durable)


def _write_snapshot(
    layout: Layout, array: ZarrArray, position: int, durable: bool, chunk: int, rows: Rows
) -> Summary:
    rows = as_rows(rows)
    array.write((position, chunk), rows, durable=durable)
    weight = layout.array(WEIGHT).read((chunk,))
    return Summary(float(weight.sum(dtype=np.float64)), weighted_sums(rows, weight), extremes(rows))
