"""The way that a job takes from its document to its result: one run in a store, or frames without one."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.band.build import Blueprint
from chunkcpm.diffusion.request import Request
from chunkcpm.jobs import pipeline
from chunkcpm.jobs.frames import Frames, warn_of_one_run
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.options import JobOptions, gathered
from chunkcpm.runs.launch import Launch
from chunkcpm.runs.record import Json, RunRecord, checked_interval
from chunkcpm.runtime.memory import memory_limit
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)


class Running(NamedTuple):
    """A job's options for running and for adding noise, checked before its input is read."""

    options: JobOptions
    perturbation: Perturbation
    checkpoint_every: int | None
    offered: StoredBand | None
    preview: Path | None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Running":
        options, perturbation = gathered(JobOptions, keywords), gathered(Perturbation, keywords)
        every = checked_interval(options.checkpoint_every, options.store)
        offered = None if options.band is None else StoredBand(Store.open(Folder.at(options.band)))
        memory_limit(options.memory)
        return cls(
            options, perturbation, every, offered, None if options.preview is None else Path(options.preview)
        )


class Route:
    """Has `frames`, or `changes_nothing`, if the job needs no single run. Otherwise it can `launch` one."""

    def __init__(self, request: Request, document: io.Document, found: Store, running: Running) -> None:
        self._document, self._found, self._running = document, found, running
        self.perturbation = running.perturbation.fitted(len(document.channels))
        request = request.fitted(found, running.offered, is_perturbed=bool(self.perturbation))
        request.report(document)
        for note in document.notes:
            log.info("%s", note)
        is_one_run = running.options.store is not None or running.offered or self.perturbation
        self.frames = None if is_one_run else Frames.where_needed(request, document, running.options)
        self.changes_nothing = not (is_one_run or self.frames) and request.changes_nothing(document)
        if not (self.frames or self.changes_nothing):
            self._request = request
            self._problem, self._band = pipeline.pose(request, document, found, running.offered)
            self._source = request.source(document)
            if pipeline.AT_VERTICES not in self._source:
                warn_of_one_run(document)

    @property
    def origin(self) -> tuple[float, ...]:
        """Where the run's grid lies."""
        return (self._band.grid if isinstance(self._band, Blueprint) else self._band.layout.grid).origin

    def launch(self, job: Json | None, source: Json) -> Launch:
        """Check the run against its store, and log its plan. `source` tells its input from another."""
        document, found, running, problem = self._document, self._found, self._running, self._problem
        record = RunRecord(
            problem,
            document.channels,
            document.is_colour,
            running.checkpoint_every,
            job,
            source | self._source,
        )
        if begun := RunRecord.in_store(found):
            begun.repeated_by(record, found)  # Another run says more than another band.
        pipeline.require_fitting(self._band, document, problem)
        launch = pipeline.launch(
            document, found, record, self._band, running.options, self.perturbation, self._request.may_widen
        )
        for line in (*launch.record.problem.describe(), *launch.forecast.lines(running.options.dry_run)):
            log.info("%s", line)
        return launch
