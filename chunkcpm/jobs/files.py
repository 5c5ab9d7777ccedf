"""Filter a file, resume a stored run, and export one. The command line is a thin layer over these."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from chunkcpm import io
from chunkcpm.band import Band, budget, build, surface_record
from chunkcpm.diffusion import Method, Run, open_run, stored
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.run import run_record
from chunkcpm.errors import InputError, StoreError
from chunkcpm.jobs import pipeline, results, source
from chunkcpm.jobs.choices import Choices, describe
from chunkcpm.jobs.forecast import Forecast
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.memory import Memory, memory_limit
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import remove_now, temporary_folder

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
    preview: Location | None = None,
    store: Location | None = None,
    band: Location | None = None,
    checkpoint_every: int | None = None,
    memory: Memory = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> list[Path]:
    """Write `input` to `output` with only its picture changed, and return the files written.

    The arguments are the options of `chunkcpm filter`; `method` may also be a method object. The values chosen,
    and the plan of a `dry_run`, go to the logger "chunkcpm" at level INFO.
    """
    donor = None if band is None else Band.open(band)
    choices = Choices(
        *(method, donor.h if donor and h is None else h, time, steps, fwhm),
        *(sigma, rho, lambda_rel, alpha, b_rel, weights, regularised, scheme, boundary, independent),
    )
    added = source.Noise(noise, replace, palette, seed)
    texture, data, mask = (file and os.fspath(file) for file in (texture, data, mask))
    options = io.ReadOptions(surface, texture, data, mask, properties, axes)  # type: ignore[arg-type]
    memory_limit(memory)
    stored.check_interval(checkpoint_every, store)

    with ExitStack() as stack:
        folder = temporary_folder() if store is None else Folder.at(store)
        if store is None:
            stack.callback(remove_now, folder)
        found = Store.peek(folder)
        document = io.read(input, options)
        output, preview = Path(output), None if preview is None else Path(preview)
        results.check_outputs(document, output, preview, folder)
        if found.record("band") is None:  # First, because too fine an h is also too many steps.
            nodes = budget.estimate_nodes(document.surface, choices.h or document.pixel_size)
            require_disk((folder, nodes * budget.STORED_BYTES))
        problem, channels = choices.problem(document.pixel_size), len(document.channels)
        problem.channel_shares(channels)
        donor = Band(found) if found.record("band") else donor
        job = {
            "input": str(Path(input).resolve()),
            "options": source.options_record(options),
            "origin": (
                donor._layout.grid if donor else pipeline.centred_grid(document.surface, problem.h)
            ).origin,
            "output": str(output.absolute()),
            "preview": preview and str(preview.absolute()),
            "source": {"input": source.digest(document.files), "names": list(document.channels)}
            | added.record(channels),
        }
        record = stored.new_record(
            problem, list(document.channels), checkpoint_every, document.is_colour, job
        )
        stored.require_same_run(found, record)
        if donor is not None:
            _require_fitting_band(donor, document, problem)

        context = Context(folder, writer=True, memory=memory, held=document.nbytes, progress=progress)
        chunk_nodes = donor.chunk_nodes if donor else None
        forecast = Forecast.make(
            context, found, document.surface, problem, channels, checkpoint_every, chunk_nodes
        )
        for line in (
            *document.notes,
            describe(problem),
            *(forecast.lines() if dry_run else [forecast.summary()]),
        ):
            log.info("%s", line)
        if dry_run:
            return []

        kept = stack.enter_context(Store.writing(folder))
        stored.require_same_run(kept, record)
        stack.enter_context(context)
        begun = kept.record("run") or record
        kept.commit(
            run=begun | {"job": job, "checkpoint_every": checkpoint_every or begun["checkpoint_every"]}
        )
        if donor is not None and kept.record("band") is None:
            build.copy(context, donor._store, kept)
        return _complete(context, kept, document)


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
        record, document = run_record(kept), None
        problem, job = Problem.from_record(record["problem"]), record["job"]
        if job is not None:
            document = source.read_again(job, input)
            job = job | {"output": str(Path(output or job["output"]).absolute())}
            results.check_outputs(
                document, Path(job["output"]), job["preview"] and Path(job["preview"]), folder
            )
        elif output is not None:
            raise InputError(
                f"the run in {folder} began from no file: resume it without an output, then export it"
            )
        context = Context(
            folder, writer=True, memory=memory, held=document.nbytes if document else 0, progress=progress
        )
        log.info("%s", describe(problem))
        if document is not None:
            Forecast.make(
                context, kept, document.surface, problem, len(record["channels"]), record["checkpoint_every"]
            )
        with context:
            kept.commit(run=record | {"job": job})
            return _complete(context, kept, document)


def export(
    store: Location,
    output: Location,
    *,
    step: int | None = None,
    input: Location | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write a stored snapshot, by default the last, as the run's input with that picture; return the files written.

    A run that began from no file is written as .vtp. `input` is where the run's input is now, if it has moved.
    """
    run = open_run(store, memory=memory)
    run.snapshot(step)
    if step is None and not run.is_finished:
        log.warning("The run is not finished: this is step %d of %d.", run.steps[-1], run._problem.steps)
    if run._record["job"] is None:
        from chunkcpm.render import write_vtk

        return [write_vtk(output, run, step)]
    document = source.read_again(run._record["job"], input)
    results.check_outputs(document, Path(output), None, run._store.folder)
    with Context(run._store.folder, memory=memory, held=document.nbytes, progress=progress) as context:
        return document.write(Path(output), results.evaluator(context, run, step))


def _require_fitting_band(band: Band, document: io.Document, problem: Problem) -> None:
    if band._surface_description != surface_record.describe(document.surface):
        raise StoreError(
            f"the band in {band._store.folder} is of another surface: leave it out, or use a new store"
        )
    if band.h != problem.h:
        raise StoreError(f"the band in {band._store.folder} has h = {band.h!r}: use that h, or a new store")


def _complete(context: Context, store: Store, document: io.Document | None) -> list[Path]:
    job: dict[str, Any] = run_record(store)["job"]
    if document is None:
        pipeline.carry_on(context, store, None)
        return []
    noise = source.Noise.from_record(job["source"])
    pipeline.carry_on(context, store, document, job["origin"], noise)
    run = Run(store)
    written = document.write(Path(job["output"]), results.evaluator(context, run))
    if job["preview"]:
        results.write_preview(context, Path(job["preview"]), document, run, noise)
        written.append(Path(job["preview"]))
    return written
