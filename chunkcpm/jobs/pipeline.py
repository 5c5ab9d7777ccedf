"""From a picture on a surface to a run in a store, and from its snapshots back to the picture's pixels."""

import logging
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand, budget, evaluation, surface_record
from chunkcpm.band.build import Blueprint
from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.grid import Grid
from chunkcpm.diffusion.method import PixelStage
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.request import Request
from chunkcpm.errors import StoreError
from chunkcpm.jobs import at_vertices, exporting, presmoothing
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.kernels.stencils import Rows
from chunkcpm.options import JobOptions
from chunkcpm.runs.inputs import FromSites, Inputs
from chunkcpm.runs.journal import Journal
from chunkcpm.runs.launch import Launch
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.disk import require_disk, used_bytes
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Surface
from chunkcpm.surfaces.sites import Sites

log = logging.getLogger(__name__)

WIDTH_TIME, AT_VERTICES = "width_time", "at_vertices"
"""Keys of a record's source: the time of the Gaussian that was asked for, of which resampling has its share;
and whether its result is computed at the vertices, so that the band only holds the snapshots."""

_TOLERABLE_SHARE = 0.01


def pose(
    request: Request, document: io.Document, found: Store, offered: StoredBand | None, origin: Any = None
) -> tuple[Problem, StoredBand | Blueprint]:
    """Pose a request's problem, and give its band: the store's own, the one `offered`, or one to build."""
    h = request.spacing(document, offered.layout.grid.h if offered else None)
    own = StoredBand(found, document.surface) if found.record("band") else None
    if (band := own or offered) is None:  # First, because too fine an h is also too many steps.
        nodes = budget.estimate_nodes(document.surface, h)
        require_disk((found.folder, nodes * budget.stored_bytes(True) - used_bytes(found.folder)))
    problem = request.problem(document, h, offered is not None)
    if begun := RunRecord.in_store(found):
        problem = begun.as_begun(problem, request.may_widen)
    if band and not begun and band.layout.sheets and not problem.operators.cuts_sheets:
        cause = f'the scheme "{problem.scheme}" does not use the sheets of the band in {band.store.folder}'
        if own:
            raise StoreError(cause, "use a new store")
        log.warning("Building another band, because %s.", cause)
        band = None
    return problem, band or blueprint_of(document.surface, problem, origin)


def blueprint_of(surface: Surface, problem: Problem, origin: Any = None) -> Blueprint:
    """Draw the band that a problem's scheme wants."""
    scheme = problem.operators
    if origin is None and scheme.is_centred:
        origin = surface.bounds.mean(axis=0)
    grid = Grid.around(surface, problem.h, None if origin is None else np.array(origin))
    return Blueprint.draw(surface, grid, None, sheets=scheme.cuts_sheets, rounded=scheme.cuts_sheets)


def launch(
    document: io.Document,
    found: Store,
    record: RunRecord,
    band: StoredBand | Blueprint,
    running: JobOptions,
    perturbation: Perturbation | None = None,
    may_widen: bool = False,
    held: int = 0,
) -> Launch:
    """Check the run of a document's picture, and forecast it. `held` is other memory that the caller uses."""
    problem, surface = record.problem, document.surface
    stage = problem.method.pixel_stage(problem, document)
    change = perturbation.applied if perturbation else None
    sampled = partial(presmoothing.picture, document, problem.h, record.source.get(WIDTH_TIME, 0.0))
    picture = FromSites(sampled, len(document.channels), surface, change)
    constants = {
        name: FromSites(make, 1, surface) for name, make in (stage.constants if stage else {}).items()
    }
    inputs = Inputs(band, picture, constants, surface.area / document.pixel_size**2)
    context = context_for(document, problem, found.folder, running, writer=True, held=held)
    return Launch(context, found, record, inputs, may_widen)


def require_fitting(band: StoredBand | Blueprint, document: io.Document, problem: Problem) -> None:
    """Refuse a stored band of another surface or spacing."""
    if isinstance(band, StoredBand):
        folder, h = band.store.folder, band.layout.grid.h
        if band.surface_description != surface_record.describe(document.surface):
            raise StoreError(f"the band in {folder} is of another surface: leave it out, or use a new store")
        if h != problem.h:
            raise StoreError(f"the band in {folder} has h = {h!r}: use that h, or a new store")


def context_for(
    document: io.Document,
    problem: Problem,
    folder: Folder,
    running: JobOptions,
    writer: bool = False,
    held: int = 0,
) -> Context:
    """Make the context of a job, which holds its document in memory."""
    stage = problem.method.pixel_stage(problem, document)
    held += document.nbytes + (stage.working_bytes if stage else 0)
    return Context(folder, writer=writer, memory=running.memory, held=held, progress=running.progress)


def evaluator(
    context: Context, journal: Journal, document: io.Document, step: int | None = None
) -> io.Evaluate:
    """Give a snapshot at the document's pixels. The last one passes through the method's pixel stage."""
    step, problem, band = journal.chosen(step), journal.problem, StoredBand(journal.store, document.surface)
    source = journal.record.source
    stage = problem.method.pixel_stage(problem, document) if step == problem.steps else None
    if source.get(AT_VERTICES):
        return partial(at_vertices.evaluate, document, source[WIDTH_TIME] * step / problem.steps)
    if stage is None:
        if problem.steps == 0 and not (source.get("noise") or source.get("replace")):
            return partial(map, document.picture(0.0))
        extremes = journal.initial_extremes() if problem.method.has_width else None
        return exporting.interpolator(context, band, journal.picture(step), extremes)
    count = float(document.pixel_sizes()[1].sum())
    return partial(_through_stage, context, band, journal.picture(step), stage, count)


def warn_if_unresolved(journal: Journal) -> None:
    """Say so if the survey found much of the surface to be too rough for the grid."""
    survey, h = journal.record.survey, journal.layout.grid.h
    if survey is None or survey.unresolved <= _TOLERABLE_SHARE:
        return
    if journal.layout.sheets or journal.problem.operators.cuts_sheets:
        effect = "is crumpled within a cell, so the filter reaches too far there"
        cure = f"--h {h / 2:.2g} resolves more"
    else:
        effect = "has creases and thin parts, where colour crosses gaps"
        cure = "the scheme auto cuts a mesh into sheets, which keep it apart"
    log.warning("At h = %.3g, %.1f%% of the surface %s: %s.", h, 100 * survey.unresolved, effect, cure)


def _through_stage(
    context: Context,
    band: StoredBand,
    field: Chunked,
    stage: PixelStage,
    count: float,
    batches: Iterable[Sites],
) -> Iterator[Rows]:
    # Every batch is asked for before the first is answered, so the sites must wait as well.
    waiting = evaluation.waiting_bytes(count, field.channels) + 28 * count
    shelf = context.shelf(
        context.fits_in_memory(budget.task_bytes(band.layout.chunk_nodes, field.channels), waiting)
    )

    def remembered() -> Iterator[Sites]:
        for number, sites in enumerate(batches):
            shelf.put("sites", number, *(each for each in sites if each is not None))
            yield sites

    for number, from_band in enumerate(evaluation.evaluate(context, band, field, remembered())):
        sites = Sites(*shelf.get("sites", number))
        shelf.drop("sites", number)
        yield stage.finished(sites, from_band)
