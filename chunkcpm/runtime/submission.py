"""Tasks that go to the scheduler together, and what becomes of each."""

import logging
import queue
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from chunkcpm.errors import ResourceError
from chunkcpm.runtime.link import CHECK_SECONDS, SchedulerLink
from chunkcpm.runtime.permits import PermitError
from chunkcpm.runtime.roster import Roster

log = logging.getLogger(__name__)

GraphOf = Callable[[Sequence[int]], tuple[Any, Mapping[Any, int]]]
"""Makes a graph for the tasks at these places, and gives the place of each of its last keys."""

_MOST_RETRIALS = 3
# Workers that are cancelled together take a few seconds to leave. The wait doubles for each retrial.
_SECONDS_BEFORE_A_RETRIAL = 2.0
_SECONDS_TO_WAIT_FOR_A_TASK = 0.003


class _Sent(NamedTuple):
    place: int
    workers: Collection[str] | None
    """Those that may run the task, or None for any."""


class Submission:
    """Some tasks, and the retrials that they get.

    dask blames a task for every worker that dies while holding it, and when many are cancelled at once it
    hands tasks from one dying worker to the next. So a blamed task gets retrials, each on one worker that
    has outlived the others, and only the deaths of those count against it.
    """

    def __init__(self, link: SchedulerLink, roster: Roster, graph_of: GraphOf) -> None:
        self._link, self._roster, self._graph_of = link, roster, graph_of
        self.setback: str | None = None
        """Why some tasks gave no result, if that is their workers' fault and they are worth sending again."""
        self._sent: dict[Any, _Sent] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._stranded: set[Any] = set()
        """The futures that were cancelled because all of their workers had left."""
        self._retrials = Counter[int]()
        self._retrial_times: dict[int, float] = {}
        self._has_workers, self._watched_at = True, time.monotonic()

    def results(self) -> Iterator[tuple[int, Any]]:
        """Yield the place and the result of each task that really finished."""
        while self._sent or self._retrial_times:
            if ended := self._next_ended():
                yield from self._fetch(ended).items()
            if time.monotonic() - self._watched_at >= CHECK_SECONDS:
                self._watch()

    def cancel(self) -> None:
        self._link.ask(self._link.client.cancel, list(self._sent))

    def send(self, places: Sequence[int], workers: Collection[str] | None) -> None:
        """Send the tasks at these places to those workers, or to any."""
        graph, place_of = self._graph_of(places)
        self._link.require_open()
        try:
            futures = self._link.client.get(graph, list(place_of), sync=False, workers=workers and [*workers])
        except Exception:
            self._link.require_open()
            raise
        for future, place in zip(futures, place_of.values(), strict=True):
            self._sent[future] = _Sent(place, workers)
            future.add_done_callback(self._ended.put)

    def _next_ended(self) -> list[Any]:
        """Wait a moment for futures to end, and return all that have.

        A fetch costs the scheduler as much as several tasks do, so the first waits for others to join it.
        """
        ended: list[Any] = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=CHECK_SECONDS))
            until = time.monotonic() + min(len(self._sent) * _SECONDS_TO_WAIT_FOR_A_TASK, CHECK_SECONDS)
            while len(ended) < len(self._sent):
                ended.append(self._ended.get(timeout=max(until - time.monotonic(), 0)))
        return ended

    def _fetch(self, ended: list[Any]) -> dict[int, Any]:
        # A task's result names its place, so that a cancellation cannot pass for one.
        fetched = self._link.wait(partial(self._link.client.gather, ended, errors="skip"), self._watch)
        results = dict(filter(None, fetched))
        for future in ended:
            if self._sent[future].place not in results:
                self._handle_failure(future, self._sent[future])
            del self._sent[future]
            future.release()  # Or the scheduler would run it again when its worker leaves.
        return results

    def _watch(self) -> None:
        """Check the scheduler, cancel tasks whose workers have all left, and send retrials that are due."""
        present = self._link.check().keys()
        self._watched_at = time.monotonic()
        stranded = [
            future
            for future, sent in self._sent.items()
            if sent.workers is not None and present.isdisjoint(sent.workers) and future not in self._stranded
        ]
        if stranded:
            self._stranded.update(stranded)
            self._link.ask(self._link.client.cancel, stranded)
        if self._has_workers and not present:
            log.info("Waiting for a worker.")
        self._has_workers = bool(present)
        due = [place for place, moment in self._retrial_times.items() if moment <= time.monotonic()]
        if due and present and (workers := self._roster.fit_workers()):
            for turn, worker in enumerate(workers[: len(due)]):
                self.send(due[turn :: len(workers)], [worker])
            for place in due:
                del self._retrial_times[place]

    def _handle_failure(self, future: Any, sent: _Sent) -> None:
        """Arrange a retrial, or note a setback, or else raise the task's own error."""
        from distributed import KilledWorker

        if future in self._stranded:
            if sent.place in self._retrials:
                self._arrange_retrial(sent.place)
            else:
                self.setback = self.setback or "their workers left: resume on a steadier cluster"
            return
        if future.status != "error":
            self._link.check()
            raise ResourceError("the cluster cancelled this run's tasks, as a restart does: resume")
        error = self._link.ask(future.exception)
        if isinstance(error, KilledWorker):
            self._arrange_retrial(sent.place)
        elif self.setback is None:
            self.setback = self._fault_of_a_worker(error, sent.workers)
            if self.setback is None:
                raise error

    def _arrange_retrial(self, place: int) -> None:
        if self._retrials[place] == _MOST_RETRIALS:
            raise ResourceError(
                "one task ended every worker that it was sent to: give each more memory, "
                "or look in their logs for another cause, then resume"
            )
        if not self._retrials:
            log.info("Several workers ended while they held one task. It will be tried on another.")
        self._retrial_times[place] = time.monotonic() + _SECONDS_BEFORE_A_RETRIAL * 2 ** self._retrials[place]
        self._retrials[place] += 1

    def _fault_of_a_worker(self, error: BaseException, workers: Collection[str] | None) -> str | None:
        """Say what is wrong with a worker that the failed task may have run on, if anything is."""
        self._roster.probe_workers()
        for worker, reason in self._roster.unfit.items():
            if workers is None or worker in workers:
                return f"the worker {worker} {reason}"
        return f"a worker {error}" if isinstance(error, PermitError) else None
