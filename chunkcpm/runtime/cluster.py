"""Tasks on a dask cluster, whose workers come and go and whose scheduler may die."""

import logging
import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle

from chunkcpm.errors import ResourceError
from chunkcpm.runtime import capacity, permits, shares
from chunkcpm.runtime.link import CHECK_SECONDS, SchedulerLink
from chunkcpm.runtime.memory import PROCESS_BYTES
from chunkcpm.runtime.roster import Roster
from chunkcpm.runtime.shares import Share
from chunkcpm.runtime.submission import Submission
from chunkcpm.runtime.workers import (
    Blocks,
    Cleanup,
    Tick,
    Workers,
    task_graph,
    too_small_a_budget,
    too_small_a_worker,
)
from chunkcpm.storage.outline import Outline
from chunkcpm.version import code_version

log = logging.getLogger(__name__)

_MOST_SETBACKS = 20
_TASKS_FOR_A_CHOSEN_THREAD = 4
# More would only queue at the file server.
_MOST_CLEANING_WORKERS = 32


class Cluster(Workers):
    def __init__(self, client: Any) -> None:
        self._client, self._link = client, SchedulerLink(client)
        self.roster = Roster(self._link)
        self._require_our_code_on_scheduler()
        self._is_own = getattr(client.cluster, "name", None) == capacity.OWN_CLUSTER
        workers = self._first_workers()
        self._threads_of = {address: worker["nthreads"] for address, worker in workers.items()}
        self._memory_of = {} if self._is_own else capacity.usable_memory(self._link, workers)
        present = list(self._threads_of.values())
        self.threads = capacity.stated_cores() or capacity.planned_threads(client.cluster, present)

    def task_memory(self, memory: int, held: int) -> float:
        # This process does no task, so it needs no share beyond its own.
        share = (memory - PROCESS_BYTES - held) / len(self._threads_of)
        return min(
            (self._memory_of.get(address, share) - PROCESS_BYTES - held) / threads
            for address, threads in self._threads_of.items()
        )

    def refusal(self, memory: int, held: int, task_bytes: float) -> str:
        lacking = task_bytes - self.task_memory(memory, held)
        if self._is_own:
            needed = memory + lacking * sum(self._threads_of.values())
            return f"{too_small_a_budget(memory, needed)}, or use fewer workers"
        return too_small_a_worker(lacking)

    def map(
        self,
        function: Callable[..., Any],
        items: Sequence[Any],
        tick: Tick,
        blocks: Blocks | None,
        are_long: bool,
    ) -> list[Any]:
        name = getattr(getattr(function, "func", function), "__name__", "task").strip("_<>")
        batch = partial(permits.Batch, self.roster.issue(), cloudpickle.dumps(function))
        results: dict[int, Any] = {}
        sent: dict[int, Share] = {}
        submission, setbacks = None, 0

        def graph_of(firsts: Sequence[int]) -> tuple[Any, dict[Any, int]]:
            def call(share: Share) -> permits.Batch:
                return batch(share.places[0], pickle.dumps([items[n] for n in share.places]), share.threads)

            return task_graph(name, {first: call(sent[first]) for first in firsts}, blocks)

        try:
            while left := [place for place in range(len(items)) if place not in results]:
                chosen = self.roster.chosen()
                # What a worker leaves undone is shared out in small parts, for any that is left or joins.
                may_pin = submission is None and chosen is None and blocks is None
                divided = self._divide(left, are_long, may_pin)
                # Tasks that name their workers never reach a newcomer, so only a few go at a time.
                count = None if chosen is None else _TASKS_FOR_A_CHOSEN_THREAD * sum(chosen.values())
                sent = {share.places[0]: share for share in divided[:count]}
                submission = Submission(self._link, self.roster, graph_of)
                if divided[0].worker is None:
                    submission.send(list(sent), chosen)
                for first, share in sent.items():
                    if share.worker is not None:
                        submission.send([first], [share.worker])
                for first, answers in submission.results():
                    for place, answer in zip(sent[first].places, answers.opened(), strict=True):
                        results[place] = answer
                        tick(place)
                if submission.setback is not None and (setbacks := setbacks + 1) > _MOST_SETBACKS:
                    raise ResourceError(f"tasks failed again and again; the last time, {submission.setback}")
        except BaseException:
            self._halt(submission)
            raise
        return [results[place] for place in range(len(items))]

    def clean_up(self, cleanup: Cleanup, outline: Outline) -> None:
        """Share it among the workers that are there now. It is no task, since it must never wait for one."""
        with suppress(ResourceError):
            if outline.is_large and (fit := list(self._link.workers().keys() - self.roster.unfit.keys())):
                shares = dict(zip(fit, outline.split(min(len(fit), _MOST_CLEANING_WORKERS)), strict=False))
                run = partial(self._client.run, workers=list(shares), on_error="ignore")
                self._link.ask(run, permits.clean_up, cleanup, shares)
                return
        super().clean_up(cleanup, outline)

    def _divide(self, places: list[int], are_long: bool, may_pin: bool) -> list[Share]:
        present = self._link.check() if shares.is_many(places) else {}
        whole = shares.for_workers(places, present, self.threads, are_long) if may_pin else []
        return whole or shares.for_threads(places, present, self.threads, are_long)

    def _require_our_code_on_scheduler(self) -> None:
        """Refuse a scheduler that could not unpickle our tasks."""
        try:
            self._link.ask(self._client.run_on_scheduler, code_version)
        except (ImportError, AttributeError) as error:
            raise ResourceError(
                f"the dask scheduler lacks chunkcpm {self.roster.permit.version} ({error}): "
                "install that version there, and start it again"
            ) from None

    def _first_workers(self) -> dict[str, dict[str, Any]]:
        """Wait for a worker, since its memory decides the plan, and return all that are there."""
        while not (workers := self._link.workers()):
            log.info("Waiting for a first worker.")
            # An adaptive cluster starts none until it has a task.
            demand = self._link.ask(self._client.submit, int, pure=False)
            self._link.ask(self._client.gather, [demand], errors="skip")
        return workers

    def _halt(self, submission: Submission | None) -> None:
        """Wait for the tasks that are running. Those that cannot be reached lose their permit."""
        try:
            with suppress(ResourceError):
                if submission is not None:
                    submission.cancel()
                pause, halt = 0.02, partial(self._client.run, permits.halt, self.roster.permit.name)
                while any(self._link.ask(halt, on_error="ignore").values()):
                    time.sleep(pause := min(2 * pause, CHECK_SECONDS))
        finally:
            self.roster.revoke()
