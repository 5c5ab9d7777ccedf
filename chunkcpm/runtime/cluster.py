"""Tasks on a dask cluster, whose workers come and go and whose scheduler may die."""

import logging
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import cloudpickle

from chunkcpm.errors import ResourceError
from chunkcpm.runtime import capacity, errands
from chunkcpm.runtime.crew import Crew
from chunkcpm.runtime.link import CHECK_SECONDS, Link
from chunkcpm.runtime.memory import PROCESS_BYTES
from chunkcpm.runtime.workers import Blocks, Tick, Workers, task_graph, too_small_a_budget, too_small_a_worker
from chunkcpm.storage.folder import Folder

log = logging.getLogger(__name__)

_MOST_PASSES = 10
# More would only queue at the file server.
_MOST_REMOVERS = 32


class Cluster(Workers):
    def __init__(self, client: Any) -> None:
        self._client, self._link = client, Link(client)
        self.crew = Crew(self._link)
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
        self, function: Callable[..., Any], items: Sequence[Any], tick: Tick, blocks: Blocks | None = None
    ) -> list[Any]:
        name = getattr(getattr(function, "func", function), "__name__", "task").strip("_<>")
        errand = partial(errands.run, self.crew.issue(), cloudpickle.dumps(function))
        calls = {place: partial(errand, place, cloudpickle.dumps(item)) for place, item in enumerate(items)}
        results: dict[int, Any] = {}
        futures: dict[Any, int] = {}
        try:
            # A pass is repeated only for tasks that failed through their worker's fault.
            for passes_left in reversed(range(_MOST_PASSES)):
                if not calls:
                    break
                chosen = self.crew.chosen()
                futures = self._submit(*task_graph(name, calls, blocks), chosen)
                for place, result in self._collect(futures, chosen, may_repeat=passes_left > 0):
                    results[place] = result
                    del calls[place]
                    tick(place)
        except BaseException:
            self._halt(list(futures))
            raise
        return [results[place] for place in range(len(items))]

    def remove_files(self, folder: Folder, names: Sequence[str]) -> None:
        """By the workers that are there now. It is no task, since tidying up must never wait for one."""
        with suppress(ResourceError):
            if removers := list(self._link.workers().keys() - self.crew.unfit.keys())[:_MOST_REMOVERS]:
                shares = {address: names[n :: len(removers)] for n, address in enumerate(removers)}
                self._link.ask(
                    self._client.run,
                    errands.remove_share,
                    folder,
                    shares,
                    workers=removers,
                    on_error="ignore",
                )
                names = folder.files()
        super().remove_files(folder, names)

    def _first_workers(self) -> dict[str, dict[str, Any]]:
        """Their memory decides the plan."""
        while not (workers := self._link.workers()):
            log.info("Waiting for a first worker.")
            # An adaptive cluster starts none until it has a task.
            futures = self._submit(*task_graph("wake", {0: int}, None), None)
            self._link.ask(self._client.gather, list(futures), errors="skip")
        return workers

    def _submit(self, graph: Any, places: dict[Any, int], chosen: set[str] | None) -> dict[Any, int]:
        self._link.require_open()
        try:
            futures = self._client.get(graph, list(places), sync=False, workers=chosen and list(chosen))
        except Exception:
            self._link.require_open()
            raise
        return dict(zip(futures, places.values(), strict=True))

    def _collect(
        self, futures: dict[Any, int], chosen: set[str] | None, may_repeat: bool
    ) -> Iterator[tuple[int, Any]]:
        """The place and the result of each task that really finished."""
        is_excused = False
        for batch in self._batches(futures, chosen, may_repeat):
            # A task's result names its place, so that a cancellation cannot pass for one.
            fetched = self._link.ask(self._client.gather, batch, errors="skip")
            results = dict(filter(None, fetched))
            for future in batch:
                if futures[future] not in results and not is_excused:
                    self._raise_unless_excused(future, chosen, may_repeat)
                    is_excused = True
                future.release()  # Or the scheduler would run it again when its worker leaves.
            yield from results.items()

    def _batches(
        self, futures: dict[Any, int], chosen: set[str] | None, may_repeat: bool
    ) -> Iterator[list[Any]]:
        """Futures as they end. It gives up on the rest if every chosen worker has left."""
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        waiting, has_workers = set(futures), True
        while waiting:
            try:
                batch = [ended.get(timeout=CHECK_SECONDS)]
            except queue.Empty:
                self._link.check()
                present = self._link.ask(self._client.nthreads).keys()
                if chosen is not None and chosen.isdisjoint(present):
                    if not may_repeat:
                        raise ResourceError("workers keep leaving: resume on a steadier cluster") from None
                    self._link.ask(self._client.cancel, list(waiting))
                    return
                if has_workers and not present:
                    log.info("Waiting for a worker.")
                has_workers = bool(present)
                continue
            batch += [ended.get() for _ in range(ended.qsize())]
            waiting.difference_update(batch)
            yield batch

    def _raise_unless_excused(self, future: Any, chosen: set[str] | None, may_repeat: bool) -> None:
        from distributed import KilledWorker

        if future.status != "error":
            self._link.check()
            raise ResourceError("the cluster cancelled this run's tasks, as a restart does: resume")
        error = self._link.ask(future.exception)
        self.crew.survey()
        met_unfit = any(chosen is None or worker in chosen for worker in self.crew.unfit)
        is_refusal = isinstance(error, errands.PermitError)
        if may_repeat and (met_unfit or is_refusal):
            return
        if is_refusal:
            raise ResourceError(f"a worker {error}") from error
        if isinstance(error, KilledWorker):
            raise ResourceError(
                "one task ended several workers: give each more memory, then resume"
            ) from error
        raise error

    def _halt(self, futures: list[Any]) -> None:
        """Wait for the tasks that are running. Those that cannot be reached lose their permit."""
        try:
            with suppress(ResourceError):
                self._link.ask(self._client.cancel, futures)
                pause, halt = 0.02, partial(self._client.run, errands.halt, self.crew.permit.name)
                while any(self._link.ask(halt, on_error="ignore").values()):
                    time.sleep(pause := min(2 * pause, CHECK_SECONDS))
        finally:
            self.crew.revoke()
