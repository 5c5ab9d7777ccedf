"""Filter a file, resume a stored run, and export one. The command line is a thin layer over these."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from chunkcpm import io
from chunkcpm.band import Band, budget, build, surface_record
from chunkcpm.diffusion import Method, Run, open_run, stored
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.run import run_record
from chunkcpm.errors import InputError, StoreError
from chunkcpm.jobs import pipeline, results
from chunkcpm.jobs.choices import Choices, describe
from chunkcpm.jobs.forecast import Forecast
from chunkcpm.jobs.job import Job, digest
from chunkcpm.jobs.perturbation import Perturbation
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
    donor = None if band is None else Band.open(band)
    choices = Choices(
        method=method,
        h=donor.h if donor and h is None else h,
        time=time,
        steps=steps,
        fwhm=fwhm,
        parameters={"sigma": sigma, "rho": rho, "lambda_rel": lambda_rel, "alpha": alpha, "b_rel": b_rel}
        | {"weights": weights, "regularised": regularised},
        scheme=scheme,
        boundary=boundary,
        independent=independent,
    )
    perturbation = Perturbation(noise, replace, palette, seed)
    names = (properties,) if isinstance(properties, str) else tuple(properties)
    options = io.ReadOptions(
        surface, _text(texture), _text(data), _text(mask), names, axes, space, hemisphere, nodata, quality
    )
    memory_limit(memory)
    stored.check_interval(checkpoint_every, store)

    with folder_or_temporary(store) as folder:
        found, document = Store.peek(folder), io.read(Path(input), options)
        donor = Band(found) if found.record("band") else donor
        problem = _pose(choices, document, found, donor)
        grid = donor._layout.grid if donor else pipeline.grid_of(document.surface, problem)
        perturbation = perturbation.fitted(len(document.channels))
        paths = Path(output), None if preview is None else Path(preview)
        job = Job(Path(input), options, digest(document), perturbation, grid.origin, *paths)
        results.check_outputs(document, job.output, job.preview, folder)
        record = stored.new_record(
            problem, document.channels, checkpoint_every, document.is_colour, job.record()
        )
        stored.require_same_run(found, record)
        if donor is not None:
            _require_fitting_band(donor, document, problem)

        context = Context(folder, writer=True, memory=memory, held=document.nbytes, progress=progress)
        forecast = Forecast.make(context, found, document, record, donor.chunk_nodes if donor else None)
        for line in (*document.notes, describe(problem), *forecast.lines(in_full=dry_run)):
            log.info("%s", line)
        if dry_run:
            return []

        with Store.writing(folder) as kept, context:
            stored.begin(kept, record)
            if donor is not None and kept.record("band") is None:
                build.copy(context, donor._store, kept)
            return _complete(context, kept, job, document)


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
    run_record(Store.open(folder))
    with Store.writing(folder) as kept:
        record = run_record(kept)
        log.info("%s", describe(Problem.from_record(record["problem"])))
        if record["job"] is None:
            if output is not None:
                raise InputError(f"the run in {folder} began from no file: resume it without an output")
            with Context(folder, writer=True, memory=memory, progress=progress) as context:
                pipeline.carry_on(context, kept, None)
            return []
        job = Job.from_record(record["job"]).relocated(input, output)
        document = job.read_again()
        results.check_outputs(document, job.output, job.preview, folder)
        with Context(folder, writer=True, memory=memory, held=document.nbytes, progress=progress) as context:
            Forecast.make(context, kept, document, record)
            kept.commit(run=record | {"job": job.record()})
            return _complete(context, kept, job, document)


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
    run = open_run(store, memory=memory)
    run.snapshot(step)
    if step is None and not run.is_finished:
        log.warning("The run is not finished: this is step %d of %d.", run.steps[-1], run._problem.steps)
    if run._record["job"] is None:
        from chunkcpm.render import write_vtk

        return [write_vtk(output, run, step)]
    document = Job.from_record(run._record["job"]).relocated(input).read_again()
    results.check_outputs(document, Path(output), None, run._store.folder)
    with Context(run._store.folder, memory=memory, held=document.nbytes, progress=progress) as context:
        return document.write(Path(output), results.evaluator(context, run, step))


def _pose(choices: Choices, document: io.Document, store: Store, donor: Band | None) -> Problem:
    if donor is None:  # First, because too fine an h is also too many steps, and that would mislead.
        nodes = budget.estimate_nodes(document.surface, choices.h or document.pixel_size)
        require_disk((store.folder, nodes * budget.STORED_BYTES - used_bytes(store.folder)))
    return choices.problem(document.pixel_size, len(document.channels))


def _require_fitting_band(band: Band, document: io.Document, problem: Problem) -> None:
    if band._surface_description != surface_record.describe(document.surface):
        raise StoreError(
            f"the band in {band._store.folder} is of another surface: leave it out, or use a new store"
        )
    if band.h != problem.h:
        raise StoreError(f"the band in {band._store.folder} has h = {band.h!r}: use that h, or a new store")


def _complete(context: Context, store: Store, job: Job, document: io.Document) -> list[Path]:
    pipeline.carry_on(context, store, document, job.origin, job.perturbation)
    run = Run(store)
    written = document.write(job.output, results.evaluator(context, run))
    if job.preview is None:
        return written
    results.write_preview(context, job.preview, document, run, is_perturbed=bool(job.perturbation))
    return [*written, job.preview]


def _text(file: Location | None) -> str | None:
    return None if file is None else os.fspath(file)
