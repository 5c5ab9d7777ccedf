"""Filter a file, resume a stored run, and export one. The command line is a thin layer over these."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from chunkcpm import io
from chunkcpm.band import StoredBand, budget, surface_record
from chunkcpm.band.build import Blueprint
from chunkcpm.diffusion import Method
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError, StoreError
from chunkcpm.jobs import pipeline, results
from chunkcpm.jobs.choices import Choices, describe
from chunkcpm.jobs.forecast import Forecast
from chunkcpm.jobs.job import Job, digest
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.runs import open_run, record
from chunkcpm.runs.journal import journal_of
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk, used_bytes
from chunkcpm.runtime.memory import Memory, memory_limit
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import folder_or_temporary

log = logging.getLogger(__name__)


def filter_file(
    input: Location,
    output: Location,
    method: str | Method = "edge",
    *,
    h: float | None = None,
    time: float | None = None,
    steps: int | None = None,
    fwhm: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    lambda_rel: float | None = None,
    alpha: float | None = None,
    b_rel: float | None = None,
    weights: Sequence[float] | None = None,
    regularised: bool | None = None,
    scheme: str = "auto",
    boundary: str | None = None,
    independent: bool = False,
    ghosts: str | None = None,
    noise: float = 0.0,
    replace: float = 0.0,
    palette: ArrayLike | None = None,
    seed: int = 0,
    surface: str | None = None,
    texture: Location | None = None,
    data: Location | None = None,
    mask: Location | None = None,
    properties: Sequence[str] = (),
    axes: str | None = None,
    space: str | None = None,
    hemisphere: str | None = None,
    nodata: float | None = None,
    quality: int | None = None,
    preview: Location | None = None,
    store: Location | None = None,
    band: Location | None = None,
    checkpoint_every: int | None = None,
    memory: Memory = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> list[Path]:
    """Write `input` to `output` with only its picture changed, and return the files written.

    The arguments are the options of `chunkcpm filter`; `method` may also be a method object.
    The values chosen, and the plan of a `dry_run`, go to the logger "chunkcpm" at level INFO.
    """
    donor = None if band is None else StoredBand(Store.open(Folder.at(band)))
    choices = Choices(
        method=method,
        h=donor.layout.grid.h if donor and h is None else h,
        time=time,
        steps=steps,
        fwhm=fwhm,
        parameters={"sigma": sigma, "rho": rho, "lambda_rel": lambda_rel, "alpha": alpha, "b_rel": b_rel}
        | {"weights": weights, "regularised": regularised},
        scheme=scheme,
        boundary=boundary,
        independent=independent,
        ghosts=ghosts,
    )
    perturbation = Perturbation(noise, replace, palette, seed)
    names = (properties,) if isinstance(properties, str) else tuple(properties)
    options = io.ReadOptions(
        surface, _text(texture), _text(data), _text(mask), names, axes, space, hemisphere, nodata, quality
    )
    memory_limit(memory)
    record.check_interval(checkpoint_every, store)

    with folder_or_temporary(store) as folder:
        found, document = Store.peek(folder), io.read(Path(input), options)
        donor = StoredBand(found, document.surface) if found.record("band") else donor
        problem = record.as_begun(found, _pose(choices, document, found, donor), ghosts)
        source = donor or pipeline.blueprint_of(document.surface, problem)
        grid = source.grid if isinstance(source, Blueprint) else source.layout.grid
        perturbation = perturbation.fitted(len(document.channels))
        paths = Path(output), None if preview is None else Path(preview)
        job = Job(Path(input), options, digest(document), perturbation, grid.origin, *paths)
        results.check_outputs(document, job.output, job.preview, folder)
        run = record.new_record(
            problem, document.channels, checkpoint_every, document.is_colour, job.record()
        )
        record.require_same_run(found, run)
        if donor is not None:
            _require_fitting_band(donor, document, problem)

        context = Context(folder, writer=True, memory=memory, held=document.nbytes, progress=progress)
        may_widen = ghosts is None and found.record("run") is None
        forecast = Forecast.make(context, found, document, run, source, may_widen)
        for line in (*document.notes, describe(forecast.problem), *forecast.lines(in_full=dry_run)):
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
        log.info("%s", describe(problem))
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
        with Context(folder, writer=True, memory=memory, held=document.nbytes, progress=progress) as context:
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
    with Context(folder, memory=memory, held=document.nbytes, progress=progress) as context:
        return document.write(Path(output), results.evaluator(context, journal, document.surface, step))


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


def _pose(choices: Choices, document: io.Document, store: Store, donor: StoredBand | None) -> Problem:
    if donor is None:  # First, because too fine an h is also too many steps, and that would mislead.
        nodes = budget.estimate_nodes(document.surface, choices.h or document.pixel_size)
        require_disk((store.folder, nodes * budget.stored_bytes(True) - used_bytes(store.folder)))
    return choices.problem(document.pixel_size, len(document.channels))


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
    written = document.write(job.output, results.evaluator(context, journal, document.surface))
    if job.preview is None:
        return written
    results.write_preview(context, job.preview, document, journal, is_perturbed=bool(job.perturbation))
    return [*written, job.preview]


def _text(file: Location | None) -> str | None:
    return None if file is None else os.fspath(file)
