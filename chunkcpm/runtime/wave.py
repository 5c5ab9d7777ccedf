"""Tasks that go to the scheduler together, and what becomes of each."""

import logging
import queue
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from chunkcpm.errors import ResourceError
from chunkcpm.runtime.crew import Crew
from chunkcpm.runtime.errands import PermitError
from chunkcpm.runtime.link import CHECK_SECONDS, Link

log = logging.getLogger(__name__)


class _DesertedError(Exception):
    """Every worker that the tasks name has left."""


class Wave:
    """`places` has the graph's last tasks, and `chosen` the workers to use, or None for any."""

    def __init__(
        self, link: Link, crew: Crew, graph: Any, places: Mapping[Any, int], chosen: Mapping[str, int] | None
    ) -> None:
        self._link, self._crew, self._chosen = link, crew, chosen
        self.setback: str | None = None
        """Why some tasks gave no result, if that is their workers' fault and they are worth sending again."""
        self._has_workers = True
        link.require_open()
        try:
            futures = link.client.get(graph, list(places), sync=False, workers=chosen and list(chosen))
        except Exception:
            link.require_open()
            raise
        self._waiting = dict(zip(futures, places.values(), strict=True))
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(self._ended.put)

    def results(self) -> Iterator[tuple[int, Any]]:
        """The place and the result of each task that really finished."""
        try:
            while self._waiting:
                yield from self._fetch(self._next_batch()).items()
        except _DesertedError:
            self.setback = "their workers left: resume on a steadier cluster"
            self.cancel()

    def cancel(self) -> None:
        self._link.ask(self._link.client.cancel, list(self._waiting))

    def _next_batch(self) -> list[Any]:
        while True:
            with suppress(queue.Empty):
                first = self._ended.get(timeout=CHECK_SECONDS)
                return [first, *(self._ended.get() for _ in range(self._ended.qsize()))]
            self._watch()

    def _fetch(self, batch: list[Any]) -> dict[int, Any]:
        # A task's result names its place, so that a cancellation cannot pass for one.
        fetched = self._link.wait(partial(self._link.client.gather, batch, errors="skip"), self._watch)
        results = dict(filter(None, fetched))
        for future in batch:
            if self._waiting[future] not in results:
                self.setback = self.setback or self._excuse(future)
            del self._waiting[future]
            future.release()  # Or the scheduler would run it again when its worker leaves.
        return results

    def _watch(self) -> None:
        self._link.check()
        present = self._link.ask(self._link.client.nthreads).keys()
        if self._chosen is not None and present.isdisjoint(self._chosen):
            raise _DesertedError
        if self._has_workers and not present:
            log.info("Waiting for a worker.")
        self._has_workers = bool(present)

    def _excuse(self, future: Any) -> str:
        """The fault of a worker that the task may have run on. If none has one, raise the task's own."""
        from distributed import KilledWorker

        if future.status != "error":
            self._link.check()
            raise ResourceError("the cluster cancelled this run's tasks, as a restart does: resume")
        error = self._link.ask(future.exception)
        self._crew.survey()
        for worker, reason in self._crew.unfit.items():
            if self._chosen is None or worker in self._chosen:
                return f"the worker {worker} {reason}"
        if isinstance(error, PermitError):
            return f"a worker {error}"
        if isinstance(error, KilledWorker):
            raise ResourceError(
                "one task ended several workers: give each more memory, then resume"
            ) from error
        raise error
