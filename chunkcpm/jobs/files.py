"""Filter or denoise a file, resume a stored run, and export one. The commands are a thin layer over these."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from chunkcpm import io
from chunkcpm.band import StoredBand, budget, surface_record
from chunkcpm.band.build import Blueprint
from chunkcpm.denoising import schedule
from chunkcpm.denoising.noise import Noise
from chunkcpm.diffusion import Method
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError, StoreError
from chunkcpm.jobs import denoising, density, pipeline, results
from chunkcpm.jobs.choices import Choices, describe
from chunkcpm.jobs.forecast import Forecast
from chunkcpm.jobs.job import Job, digest
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.options import (
    DenoiseOptions,
    FilterOptions,
    JobOptions,
    NoiseOptions,
    ReadOptions,
    accepts,
    gathered,
)
from chunkcpm.runs import open_run, record
from chunkcpm.runs.journal import journal_of
from chunkcpm.runs.measuring import describe_noise, measured
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk, used_bytes
from chunkcpm.runtime.memory import Memory, memory_limit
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
    running = gathered(JobOptions, options)
    donor = None if running.band is None else StoredBand(Store.open(Folder.at(running.band)))
    h = options.get("h")
    asked = gathered(
        FilterOptions, options | {"method": method, "h": donor.layout.grid.h if donor and h is None else h}
    )
    choices, perturbation = Choices(asked), gathered(Perturbation, options)
    record.check_interval(running.checkpoint_every, running.store)

    def pose(document: io.Document, found: Store, donor: StoredBand | None) -> dict[str, Any]:
        if donor is None:  # First, because too fine an h is also too many steps, and that would mislead.
            _require_disk(document, found, h or asked.pixel_size or document.pixel_size)
        problem = record.as_begun(
            found, choices.problem(document.pixel_size, len(document.channels)), asked.ghosts
        )
        if asked.h is None and asked.pixel_size is None:
            density.warn_if_unresolved(document, problem.h, "get blurred", "--pixel-size")
        return record.new_record(problem, document.channels, running.checkpoint_every, document.is_colour)

    return _run_job(
        input,
        output,
        gathered(ReadOptions, options),
        pose,
        running,
        perturbation,
        donor,
        asked.ghosts is None,
    )


@accepts(DenoiseOptions, ReadOptions, JobOptions, without=["checkpoint_every"])
def denoise_file(input: Location, output: Location, **options: Any) -> list[Path]:
    """Write `input` to `output` with the noise of its picture removed, and return the files written.

    The keywords are the options of `chunkcpm denoise`. The noise found, and the plan of a `dry_run`,
    go to the logger "chunkcpm" at level INFO.
    """
    running, asked = gathered(JobOptions, options), gathered(DenoiseOptions, options)
    band, h = running.band, asked.h
    donor = None if band is None else StoredBand(Store.open(Folder.at(band)))

    def pose(document: io.Document, found: Store, donor: StoredBand | None) -> dict[str, Any]:
        pixel_size = density.affordable_pixel(document)
        spacing = h or (donor.layout.grid.h if donor and band else pixel_size)
        if donor is None:
            _require_disk(document, found, spacing)
        if h is None and band is None:
            density.warn_if_unresolved(document, spacing, "keep more of their noise", "--h")
        problem = schedule.pose(
            spacing, min(pixel_size, density.median_pixel(document)), asked.noise_level, asked.strength
        )
        noise = measured(denoising.patches_of(document), problem, document.is_colour)
        run = record.new_record(problem, document.channels, None, document.is_colour)
        return run | {"noise": noise.record()}

    return _run_job(
        input, output, gathered(ReadOptions, options), pose, running, Perturbation(), donor, False
    )


def _run_job(
    input: Location,
    output: Location,
    options: io.ReadOptions,
    pose: Callable[[io.Document, Store, StoredBand | None], dict[str, Any]],
    running: JobOptions,
    perturbation: Perturbation,
    donor: StoredBand | None,
    may_widen: bool,
) -> list[Path]:
    """`pose` gives the run's record, less its job, once the file is read."""
    preview, store, memory, dry_run, progress = (
        running.preview,
        running.store,
        running.memory,
        running.dry_run,
        running.progress,
    )
    memory_limit(memory)
    with folder_or_temporary(store) as folder:
        found, document = Store.peek(folder), io.read(Path(input), options)
        donor = StoredBand(found, document.surface) if found.record("band") else donor
        run = pose(document, found, donor)
        problem = Problem.from_record(run["problem"])
        source = donor or pipeline.blueprint_of(document.surface, problem)
        grid = source.grid if isinstance(source, Blueprint) else source.layout.grid
        perturbation = perturbation.fitted(len(document.channels))
        paths = Path(output), None if preview is None else Path(preview)
        job = Job(Path(input), options, digest(document), perturbation, grid.origin, *paths)
        results.check_outputs(document, job.output, job.preview, folder)
        run["job"] = job.record()
        record.require_same_run(found, run)
        if donor is not None:
            _require_fitting_band(donor, document, problem)

        context = Context(folder, writer=True, memory=memory, held=_held(document, run), progress=progress)
        may_widen = may_widen and found.record("run") is None
        forecast = Forecast.make(context, found, document, run, source, may_widen)
        for line in (*document.notes, *_described(run, forecast.problem), *forecast.lines(in_full=dry_run)):
            log.info("%s", line)
        if dry_run:
            return []

        with Store.writing(folder) as kept, context:
            record.begin(kept, run | {"problem": forecast.problem.record()})
            return _complete(context, kept, job, document, source)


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
    folder = Folder.at(store)
    record.run_record(Store.open(folder))
    with Store.writing(folder) as kept:
        run = record.run_record(kept)
        problem = Problem.from_record(run["problem"])
        for line in _described(run, problem):
            log.info("%s", line)
        if run["job"] is None:
            if output is not None:
                raise InputError(f"the run in {folder} began from no file: resume it without an output")
            with Context(folder, writer=True, memory=memory, progress=progress) as context:
                pipeline.carry_on(context, kept, None)
            return []
        job = Job.from_record(run["job"]).relocated(input, output)
        document = _read_again(job, kept)
        results.check_outputs(document, job.output, job.preview, folder)
        source: StoredBand | Blueprint = (
            StoredBand(kept, document.surface)
            if kept.record("band")
            else pipeline.blueprint_of(document.surface, problem, job.origin)
        )
        with Context(
            folder, writer=True, memory=memory, held=_held(document, run), progress=progress
        ) as context:
            Forecast.make(context, kept, document, run, source)
            kept.commit(run=run | {"job": job.record()})
            return _complete(context, kept, job, document, source)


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
    journal = journal_of(Store.open(folder := Folder.at(store)))
    last, steps = journal.chosen(step), journal.problem.steps
    if step is None and last < steps:
        log.warning("The run is not finished: this is step %d of %d.", last, steps)
    if journal.record["job"] is None:
        from chunkcpm.render import write_vtk

        return [write_vtk(output, open_run(store, memory=memory), last)]
    document = _read_again(Job.from_record(journal.record["job"]).relocated(input), journal.store)
    results.check_outputs(document, Path(output), None, folder)
    with Context(folder, memory=memory, held=_held(document, journal.record), progress=progress) as context:
        return document.write(Path(output), results.file_evaluator(context, journal, document, step))


def _read_again(job: Job, store: Store) -> io.Document:
    """An earlier release may have missed the file's crop or its holes, and so have read another surface."""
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


def _require_disk(document: io.Document, store: Store, h: float) -> None:
    nodes = budget.estimate_nodes(document.surface, h)
    require_disk((store.folder, nodes * budget.stored_bytes(True) - used_bytes(store.folder)))


def _held(document: io.Document, run: dict[str, Any]) -> int:
    return document.nbytes + (denoising.working_bytes(document) if "noise" in run else 0)


def _described(run: dict[str, Any], problem: Problem) -> list[str]:
    noise = [f"Noise: {describe_noise(Noise.from_record(run['noise']), problem)}."] if "noise" in run else []
    return [*noise, describe(problem)]


def _require_fitting_band(band: StoredBand, document: io.Document, problem: Problem) -> None:
    folder, h = band.store.folder, band.layout.grid.h
    if band.surface_description != surface_record.describe(document.surface):
        raise StoreError(f"the band in {folder} is of another surface: leave it out, or use a new store")
    if h != problem.h:
        raise StoreError(f"the band in {folder} has h = {h!r}: use that h, or a new store")


def _complete(
    context: Context, store: Store, job: Job, document: io.Document, band: StoredBand | Blueprint
) -> list[Path]:
    journal = pipeline.carry_on(context, store, document, band, job.perturbation)
    written = document.write(job.output, results.file_evaluator(context, journal, document))
    if job.preview is None:
        return written
    results.write_preview(context, job.preview, document, journal, is_perturbed=bool(job.perturbation))
    return [*written, job.preview]
