"""Stills and web pages of a store, of a user's file, and of a job's before and after."""

import logging
from pathlib import Path

from chunkcpm import io, render
from chunkcpm.band import Band
from chunkcpm.errors import InputError
from chunkcpm.jobs import pipeline
from chunkcpm.jobs.files import read_input
from chunkcpm.jobs.job import Job
from chunkcpm.jobs.results import check_picture
from chunkcpm.options import JobOptions
from chunkcpm.options.drawing import DrawOptions
from chunkcpm.render.depiction import Depiction
from chunkcpm.render.panels import comparison, side_by_side
from chunkcpm.render.viewer import page_of
from chunkcpm.runs.journal import Journal
from chunkcpm.runs.run import open_run
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)

_PIXELS = 720


def draw(source: str, path: Path, options: DrawOptions, reading: io.ReadOptions) -> None:
    """Draw a store or a file as a still, or as a web page if `path` ends in .html."""
    if "://" in source or Path(source).is_dir():
        _draw_store(source, path, options)
        return
    if options.sheets:
        raise InputError(
            f"{source} is a file and has no sheets", "filter it with --store, and name that store"
        )
    if options.step is not None:
        raise InputError(f"{source} is a file and has no steps", "leave out --step, or name a run's store")
    names = [Path(name) for name in (options.before, source) if name is not None]
    documents = [io.read(name, reading) for name in names]
    check_picture(path, tuple(file for document in documents for file in document.files))
    if len({(each.is_colour, each.is_colour or len(each.channels)) for each in documents}) > 1:
        raise InputError(f"{names[0]} and {source} hold different kinds of picture", "leave out --before")
    titles = [f"Before: {names[0].name}", f"After: {names[1].name}"] if options.before else [names[0].name]
    panels = {title: Depiction.of(document) for title, document in zip(titles, documents, strict=True)}
    _save(path, panels, render.View(options.azimuth, options.elevation, options.up, pixels=_PIXELS))


def write_pair(path: Path, before: Depiction, after: Depiction) -> None:
    """Draw a job's picture before and after: as a still with a close-up, or as a page with a slider."""
    _save(path, {"Before": before, "After": after}, render.View(pixels=_PIXELS))


def _save(path: Path, panels: dict[str, Depiction], view: render.View) -> None:
    if _is_page(path):
        page_of(panels, view, path.stem).save(path)
    else:
        (comparison if len(panels) == 2 else side_by_side)(panels, view).save(path)


def _draw_store(source: str, path: Path, options: DrawOptions) -> None:
    check_picture(path, ())
    view = render.View(options.azimuth, options.elevation, options.up)
    if options.before is not None:
        raise InputError(f"{source} is a store, and --before compares two files", "export the run first")
    if options.sheets and _is_page(path):
        raise InputError("--sheets draws a still picture", "end the name in .png")
    if options.sheets:
        render.sheets(Band.open(source), view=view).save(path)
    elif _is_page(path):
        _write_page_of_run(source, path, options.step, view)
    else:
        render.picture(open_run(source), options.step, view=view).save(path)


def _write_page_of_run(source: str, path: Path, step: int | None, view: render.View) -> None:
    """Compare a snapshot with the run's input at the file's own pixels, or else with its first snapshot."""
    journal = Journal.read(Store.open(folder := Folder.at(source)))
    step = journal.chosen(step)
    if journal.record.job is not None:
        job = Job.from_record(journal.record.job)
        try:
            document = read_input(job, journal.store)
        except InputError as error:
            log.warning("Drawing the snapshots as the grid holds them, because %s.", error.cause)
        else:
            with pipeline.context_for(document, journal.problem, folder, JobOptions()) as context:
                after = Depiction.of(document, pipeline.evaluator(context, journal, document, step))
                title = "After" if step == journal.problem.steps else f"At step {step}"
                _save(path, {"Before": Depiction.of(document), title: after}, view)
            return
    render.rotatable(source, {f"step {each}": each for each in (journal.steps[0], step)}, view=view).save(
        path
    )


def _is_page(path: Path) -> bool:
    return path.suffix.lower() == ".html"
