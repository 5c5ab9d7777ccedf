"""Filter or denoise a file, resume a stored run, and export one. The commands are a thin layer over these."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from chunkcpm import io
from chunkcpm.band import StoredBand, surface_record
from chunkcpm.band.build import Blueprint
from chunkcpm.diffusion import Method
from chunkcpm.diffusion.request import Request
from chunkcpm.errors import InputError, StoreError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.jobs import delivery, pipeline, repairing, results
from chunkcpm.jobs.choices import FilterRequest
from chunkcpm.jobs.job import Job, digest
from chunkcpm.jobs.route import Route, Running
from chunkcpm.options import (
    DenoiseOptions,
    FilterOptions,
    JobOptions,
    NoiseOptions,
    ReadOptions,
    accepts,
    gathered,
)
from chunkcpm.runs.inputs import Inputs
from chunkcpm.runs.journal import Journal
from chunkcpm.runs.launch import REPEAT, Launch
from chunkcpm.runs.record import REPAIR, RunRecord
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import folder_or_temporary

log = logging.getLogger(__name__)


@accepts(FilterOptions, NoiseOptions, ReadOptions, JobOptions)
def filter_file(
    input: Location, output: Location, method: str | Method = "edge", **options: Any
) -> list[Path]:
    """Write `input` to `output` with only its picture changed, and return the files written.

    `method` is a name or a method object, and the keywords are the options of `chunkcpm filter`.
    The values chosen, and the plan of a `dry_run`, go to the logger "chunkcpm" at level INFO.
    """
    request = FilterRequest(gathered(FilterOptions, options | {"method": method}))
    return run_file(request, Path(input), Path(output), options)


@accepts(DenoiseOptions, ReadOptions, JobOptions, without=["checkpoint_every"])
def denoise_file(input: Location, output: Location, **options: Any) -> list[Path]:
    """Write `input` to `output` with the noise of its picture removed, and return the files written.

    The keywords are the options of `chunkcpm denoise`. The noise found, and the plan of a `dry_run`,
    go to the logger "chunkcpm" at level INFO.
    """
    from chunkcpm.denoising.posing import DenoiseRequest

    return run_file(DenoiseRequest(gathered(DenoiseOptions, options)), Path(input), Path(output), options)


def run_file(request: Request, input: Path, output: Path, options: dict[str, Any]) -> list[Path]:
    """Carry out a request on a file, with the options for reading, running and adding noise."""
    reading, running = gathered(ReadOptions, options), Running.of(options)
    preview, is_dry = running.preview, running.options.dry_run
    with folder_or_temporary(running.options.store) as folder, delivery.keeping_the_run(folder):
        found, document = Store.peek(folder), io.read(input, reading)
        files = results.check_outputs(document, output, preview, folder)
        route = Route(request, document, found, running)
        if route.frames:
            values = route.frames.values()
            return [] if is_dry else _write_values(route.frames.document, values, output, preview)
        if route.changes_nothing:
            return [] if is_dry else _write_unchanged(document, output, preview)
        job = Job(input, reading, digest(document), route.perturbation, route.origin, output, preview)
        launch = route.launch(job.record(), job.source())
        if not found.record("band"):
            delivery.require_room(document, files, folder, launch.forecast.stored)
        return [] if is_dry else _complete(launch, job, document)


def resume(
    store: Location,
    *,
    input: Location | None = None,
    output: Location | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Finish a stored run from its last whole checkpoint, write its output, and return the files written.

    `input` is where the run's input is now, if it has moved. `output` replaces the one first asked for.
    """
    found = Store.open(folder := Folder.at(store))
    if found.record(REPAIR):
        return repairing.resume_repair(found, input, output, memory=memory, progress=progress)
    record = RunRecord.of(found)
    problem = record.problem
    if absent := problem.absent_function:
        raise StoreError(
            f"the run in {folder} needs {absent}, which a store only names", f"{REPEAT}, in Python"
        )
    for line in problem.describe():
        log.info("%s", line)
    if record.job is None:
        if output is not None:
            raise InputError(f"the run in {folder} began from no file: resume it without an output")
        context = Context(folder, writer=True, memory=memory, progress=progress)
        with Launch(context, found, record, Inputs()).finished(pipeline.warn_if_unresolved):
            return []
    job = Job.from_record(record.job).relocated(input, output)
    document = read_input(job, found)
    results.check_outputs(document, job.output, job.preview, folder)
    band: StoredBand | Blueprint = (
        StoredBand(found, document.surface)
        if found.record("band")
        else pipeline.blueprint_of(document.surface, problem, job.origin)
    )
    running, record = JobOptions(memory=memory, progress=progress), replace(record, job=job.record())
    return _complete(pipeline.launch(document, found, record, band, running, job.perturbation), job, document)


def export(
    store: Location,
    output: Location,
    *,
    step: int | None = None,
    input: Location | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write the run's input with a stored snapshot as its picture, and return the files written.

    `step` is by default the last. `input` is where the run's input is now, if it has moved.
    A run that began from no file is written as .vtp.
    """
    journal = Journal.read(Store.open(folder := Folder.at(store)))
    last, problem = journal.chosen(step), journal.problem
    if step is None and last < problem.steps:
        log.warning("The run is not finished: this is step %d of %d.", last, problem.steps)
    if journal.record.job is None:
        from chunkcpm.render import write_vtk
        from chunkcpm.runs.run import open_run

        return [write_vtk(output, open_run(store, memory=memory), last)]
    document = read_input(Job.from_record(journal.record.job).relocated(input), journal.store)
    results.check_outputs(document, Path(output), None, folder)
    with pipeline.context_for(
        document, problem, folder, JobOptions(memory=memory, progress=progress)
    ) as context:
        return document.write(Path(output), pipeline.evaluator(context, journal, document, step))


def _complete(launch: Launch, job: Job, document: io.Document) -> list[Path]:
    with launch.finished(pipeline.warn_if_unresolved) as journal:
        evaluate = pipeline.evaluator(launch.context, journal, document)
        with delivery.writing_output(journal.store.folder, job.output):
            written = document.write(job.output, evaluate)
        if job.preview is None:
            return written
        results.write_preview(job.preview, document, evaluate)
        return [*written, job.preview]


def _write_values(document: Measurements, values: Values, output: Path, preview: Path | None) -> list[Path]:
    written = delivery.write_or_keep(lambda path: document.write_values(path, values), output)
    if preview is None:
        return written
    results.write_comparison(preview, document, values)
    return [*written, preview]


def _write_unchanged(document: io.Document, output: Path, preview: Path | None) -> list[Path]:
    written = document.write(output, partial(map, document.picture(0.0)))
    if preview is None:
        return written
    results.write_unchanged(preview, document)
    return [*written, preview]


def read_input(job: Job, store: Store) -> io.Document:
    """Read a run's input again. An earlier release may have missed its crop or holes, which is refused."""
    document = job.read_again()
    band = StoredBand(store) if store.record("band") else None
    if band and band.surface_description != surface_record.describe(document.surface):
        surface = band.surface
        if surface is not None and abs(surface.area / document.surface.area - 1) > 1e-3:
            raise StoreError(
                f"the run in {store.folder} misread the holes or the crop of {job.input}: "
                "filter that file again, into a new store"
            )
    return document
