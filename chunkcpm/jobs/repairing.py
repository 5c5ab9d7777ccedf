"""Repair a file. Its holes are filled by one run for each grid, in stores within the job's own."""

import hashlib
import itertools
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand, evaluation
from chunkcpm.band.layout import Layout
from chunkcpm.band.receipts import Visit
from chunkcpm.errors import StoreError
from chunkcpm.io.mending.mendable import Mendable, Result
from chunkcpm.jobs import delivery, pipeline, results
from chunkcpm.jobs.job import absolute_options, digest
from chunkcpm.kernels.stencils import Rows
from chunkcpm.options import JobOptions, ReadOptions, RepairOptions, accepts, gathered
from chunkcpm.repair.inpainting import KNOWN
from chunkcpm.runs.inputs import ChunkWriter, Inputs
from chunkcpm.runs.launch import Launch
from chunkcpm.runs.record import REPAIR, RunRecord
from chunkcpm.runtime.blas import serial_blas
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.memory import memory_limit
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import folder_or_temporary
from chunkcpm.surfaces.sites import Sites

if TYPE_CHECKING:
    from chunkcpm.repair.filling import Level

log = logging.getLogger(__name__)

_BYTES_PER_PIXEL = 14
"""Beside the canvas: the table of neighbours, and marks."""


@accepts(RepairOptions, ReadOptions, JobOptions, without=["band", "checkpoint_every"])
def repair_file(input: Location, output: Location, **options: Any) -> list[Path]:
    """Write `input` to `output` with the damage of its picture mended, and return the files written.

    The keywords are the options of `chunkcpm repair`. What was found goes to the logger "chunkcpm" at level
    INFO, and with `dry_run` nothing else happens.
    """
    # Every command imports this module, and only this one needs those.
    from chunkcpm.io.mending.opening import open_for_repair
    from chunkcpm.repair.mending import Repair

    asked, reading = gathered(RepairOptions, options), gathered(ReadOptions, options)
    running, input, output = gathered(JobOptions, options), Path(input), Path(output)
    preview = None if running.preview is None else Path(running.preview)
    progress = running.progress or (lambda stage, share: None)
    memory_limit(running.memory)
    with serial_blas(), folder_or_temporary(running.store) as folder:
        file = open_for_repair(input, reading, output, "holes" in asked.kinds)
        document = file.document
        document.files += tuple(path for path in map(Path, asked.masks) if path.is_file())
        results.check_outputs(document, output, preview, folder)
        record = _record(input, output, preview, asked, reading, digest(document))
        _require_own(Store.peek(folder), record)
        runs = _Runs(folder / "levels", running, _held_bytes(file), record["source"])
        repair = Repair(file, asked, lambda stage: progress(stage, 0.0))
        for line in (*document.notes, *repair.lines()):
            log.info("%s", line)
        if running.dry_run:
            return []
        with Store.writing(folder) as store:
            _require_own(store, record)
            store.commit(**{REPAIR: record})
            result, remarks = repair.finish(runs.solve)
        for remark in remarks:
            log.warning("%s", remark)
        progress("Writing", 0.0)
        written = delivery.write_or_keep(lambda path: file.write(path, result), output)
        progress("Writing", 1.0)
        if preview is None:
            return written
        return [*written, _write_preview(preview, io.read(input, reading), file, result)]


def resume_repair(
    store: Store, input: Location | None, output: Location | None, **running: Any
) -> list[Path]:
    """Repeat the repair that a store records. The grids that it has finished are not run again."""
    record = store.record(REPAIR)
    assert record is not None
    preview = record["preview"] and (
        Path(output).parent / Path(record["preview"]).name if output else record["preview"]
    )
    options = record["options"] | running | {"store": store.folder.location, "preview": preview}
    return repair_file(input or record["input"], output or record["output"], **options)


def _record(
    input: Path, output: Path, preview: Path | None, asked: RepairOptions, reading: ReadOptions, files: str
) -> dict[str, Any]:
    """Return the job as JSON. Its source is all that decides the result."""
    fill = [str(Path(name).absolute()) if Path(name).exists() else name for name in asked.fill]
    facts = (
        files,
        asked.kinds,
        [name for name in fill if not Path(name).exists()],
        reading.nodata,
        reading.map,
    )
    return {
        "input": str(input.absolute()),
        "output": str(output.absolute()),
        "preview": preview and str(preview.absolute()),
        "options": absolute_options(reading) | asdict(asked) | {"fill": fill},
        "source": hashlib.sha256(repr((*facts, reading.properties, reading.period)).encode()).hexdigest()[
            :16
        ],
    }


def _require_own(store: Store, record: dict[str, Any]) -> None:
    begun = store.record(REPAIR)
    if store.record("run") or store.record("band") or (begun and begun["source"] != record["source"]):
        raise StoreError(f"{store.folder} holds other work than this repair", "use a new store")


def _held_bytes(file: Mendable) -> int:
    document = file.document
    return document.nbytes + file.pixels.count * (_BYTES_PER_PIXEL + 4 * len(document.channels))


class _Runs:
    """Runs the levels of a filling, each in the next store within a folder."""

    def __init__(self, folder: Folder, running: JobOptions, held: int, source: str) -> None:
        self._folder, self._running, self._held, self._source = folder, running, held, source
        self._numbers = itertools.count()

    def solve(self, level: "Level") -> Rows:
        running, mesh, name = self._running, level.surroundings.mesh, str(next(self._numbers))
        folder = self._folder / name
        context = Context(
            folder, writer=True, memory=running.memory, held=self._held, progress=running.progress
        )
        holes = level.surroundings.holes
        source = {"repair": self._source, "holes": len(holes.points)}
        record = RunRecord(level.problem, list(map(str, range(level.channels))), source=source)
        picture, is_known = _FromCanvas(level.picture, level.channels), _FromCanvas(level.is_known, 1)
        inputs = Inputs(
            pipeline.blueprint_of(mesh, level.problem), picture, {KNOWN: is_known}, len(holes.points)
        )
        with Launch(context, Store.peek(folder), record, inputs).finished() as journal:
            band, last = StoredBand(journal.store, mesh), journal.picture(level.problem.steps)
            result = np.concatenate(
                list(evaluation.evaluate(context, band, last, _in_batches(holes), len(holes.points)))
            )
        if running.store is None:
            self._folder.remove(name)
        return result


@dataclass(frozen=True)
class _FromCanvas:
    """A field that is sampled in this process, since the canvas is too large to send to workers."""

    picture: Callable[[Sites], Rows]
    channels: int

    def write(self, context: Context, layout: Layout, writer: ChunkWriter, visit: Visit) -> list[Any]:
        return [writer(chunk, self.picture(layout.read_sites(chunk))) for chunk in layout.chunks]

    def differs(self, context: Context, stored: Any) -> bool:
        return False  # The run's record tells, by the digest of its input.


def _in_batches(sites: Sites) -> list[Sites]:
    rows = [
        slice(at, at + evaluation.POINTS_AT_ONCE)
        for at in range(0, len(sites.points), evaluation.POINTS_AT_ONCE)
    ]
    return [Sites(sites.points[own], None if sites.faces is None else sites.faces[own]) for own in rows]


def _write_preview(path: Path, before: io.Document, file: Mendable, result: Result) -> Path:
    from chunkcpm.jobs.drawing import Depiction, write_pair

    write_pair(path, Depiction.of(before), Depiction.of(file.document, file.evaluator(result)))
    return path
