"""Measurements that take no single run: many frames, levels with holes of their own, or no band at all."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.diffusion.request import Request
from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.jobs import at_vertices, pipeline
from chunkcpm.options import JobOptions
from chunkcpm.runs.launch import Launch
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import folder_or_temporary

log = logging.getLogger(__name__)

CHANNELS_IN_A_RUN = 30
"""It bounds the memory. The two channels of an angle, and the three of a vector, are never parted."""


@dataclass
class Frames:
    """Carries out a request on measurements, and keeps nothing."""

    request: Request
    document: Measurements
    running: JobOptions
    origin: tuple[float, ...] | None = None
    """Where each run's grid lies. By default it is centred on the surface."""

    @classmethod
    def where_needed(cls, request: Request, document: io.Document, running: JobOptions) -> "Frames | None":
        """Return the way to filter the document, unless one run on a band serves as well."""
        if len(document.channels) > CHANNELS_IN_A_RUN and (series := document.at_vertices()):
            log.info("The volume's %s frames are sampled at the vertices.", f"{len(document.channels):,}")
            document = series
        if not isinstance(document, Measurements):
            return None
        frames = cls(request, document, running)
        has_several_runs = len(frames._groups) > 1 or len(document.channels) > frames._batch
        return frames if has_several_runs or frames._vertex_time or request.is_idle else None

    def values(self) -> Values:
        """Log the plan, and return the filtered values. They are NaN where they stay, as in a dry run."""
        document = self.document
        if time := self._vertex_time:
            assert isinstance(document, at_vertices.OnMesh)
            self._plan_at_vertices(time)
            if not self.running.dry_run:
                return at_vertices.smoothed(document, time, self.running.progress)
        result = np.full_like(document.values, np.nan)
        if self.request.is_idle:
            log.info("There is no step to take, so the values stay as they are.")
        elif not time:
            for channels, values in self._runs():
                result[:, channels] = values
        return result

    @cached_property
    def _vertex_time(self) -> float | None:
        return self.request.vertex_time(self.document)

    @property
    def _is_tied(self) -> bool:
        return self.request.channels_at_once(CHANNELS_IN_A_RUN) is None

    @property
    def _groups(self) -> list[list[int]]:
        return [list(range(len(self.document.channels)))] if self._is_tied else self.document.groups

    @property
    def _batch(self) -> int:
        return self.request.channels_at_once(CHANNELS_IN_A_RUN) or len(self.document.channels)

    def _plan_at_vertices(self, time: float) -> None:
        """Log the plan, and refuse it if the memory is too small."""
        count = len(self.document.values)
        needed = at_vertices.BYTES_PER_VERTEX * count
        context = Context(memory=self.running.memory, held=self.document.nbytes)
        context.require_task_memory(needed)
        log.info("gaussian: time %.4g, on the mesh itself, for %s values", time, f"{count:,}")
        if self.running.dry_run:
            peak = context.memory - context.task_memory * context.workers.threads + needed
            log.info("memory  up to %s of the %s allowed", format_bytes(peak), format_bytes(context.memory))

    def _runs(self) -> Iterator[tuple[Sequence[int], Values]]:
        """Filter each batch of channels that have the same holes. Those with one surface share its band."""
        if self._is_tied:
            warn_of_one_run(self.document)
        count, done = sum(-(-len(group) // self._batch) for group in self._groups), 0
        for group in self._groups:
            with ExitStack() as kept:
                band = None
                for channels, part in self.document.batches(group, self._batch):
                    if len(part.rows_of_sites) == 0:
                        break
                    if self.request.changes_nothing(part):
                        count -= 1
                        continue
                    with ExitStack() as own:
                        launch = (own if band else kept).enter_context(self._launch(part, band, done, count))
                        if done == 0:
                            self._describe(launch, count)
                        if self.running.dry_run:
                            return
                        with launch.finished(None if done else pipeline.warn_if_unresolved) as journal:
                            yield channels, part.evaluated(pipeline.evaluator(launch.context, journal, part))
                        band, done = band or StoredBand(journal.store, part.surface), done + 1

    @contextmanager
    def _launch(self, part: Measurements, band: StoredBand | None, done: int, count: int) -> Iterator[Launch]:
        running, request = self.running, self.request
        if running.progress and count > 1:
            running = replace(running, progress=partial(_report_run, running.progress, done, count))
        with folder_or_temporary() as folder:
            found = Store(folder)
            problem, chosen = pipeline.pose(request, part, found, band, self.origin)
            held = self.document.nbytes if count > 1 else 0
            record = RunRecord(problem, part.channels, part.is_colour, source=request.source(part))
            yield pipeline.launch(part, found, record, chosen, running, None, request.may_widen, held)

    def _describe(self, launch: Launch, count: int) -> None:
        if count > 1:
            log.info(
                "%s channels take %s runs: up to %d with the same holes are filtered together. The first is:",
                *(f"{len(self.document.channels):,}", f"{count:,}", self._batch),
            )
        for line in (*launch.record.problem.describe(), *launch.forecast.lines(self.running.dry_run)):
            log.info("%s", line)


def warn_of_one_run(document: io.Document) -> None:
    """Say what it costs to take channels with different holes through one run."""
    if isinstance(document, Measurements) and len(document.groups) > 1:
        log.warning(
            "The channels have different holes but share one run, so values can cross a narrow hole that "
            "only some of them have: leave out --store, --band, --weights and --noise to keep them apart."
        )


def _report_run(progress: Progress, done: int, count: int, stage: str, share: float) -> None:
    progress("Filtering frames", (done + (share if stage == "Interpolating" else 0)) / count)
