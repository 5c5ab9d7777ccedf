"""Run one task per item: on the active dask client if there is one, and on dask's local threads if not."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask
import dask.base
import dask.local
import dask.system
import dask.threaded
import psutil

from chunkcpm.errors import ResourceError, StoreError
from chunkcpm.runtime.memory import PROCESS_BYTES, Memory, memory_limit
from chunkcpm.storage.folder import Folder
from chunkcpm.version import __version__

Tick = Callable[[int], None]
"""Called as each task ends, with its place in the list."""

# dask pauses a worker at 80% of its limit.
_WORKER_SHARE = 0.75


class Workers(ABC):
    threads: int
    """How many tasks run at once."""

    @staticmethod
    def active() -> "Workers":
        scheduler = dask.base.get_scheduler()
        client = getattr(scheduler, "__self__", None)
        if hasattr(client, "scheduler_info"):
            return Cluster(client)
        if scheduler is dask.local.get_sync:
            return Threads(1)
        return Threads(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)

    @abstractmethod
    def task_memory(self, memory: Memory, held: int) -> float:
        """The bytes that each thread may use, when this process and each worker also hold `held`."""

    @abstractmethod
    def map(self, function: Callable[[Any], Any], items: Sequence[Any], tick: Tick) -> list[Any]:
        """A task may run twice, but not after its tick."""

    @abstractmethod
    def compute(self, delayed: Sequence[Any], tick: Tick) -> list[Any]:
        """The same for dask's delayed objects, which bring a graph of their own."""


class Threads(Workers):
    def __init__(self, threads: int) -> None:
        self.threads = threads

    def task_memory(self, memory: Memory, held: int) -> float:
        return (memory_limit(memory) - PROCESS_BYTES - held) / self.threads

    def map(self, function: Callable[[Any], Any], items: Sequence[Any], tick: Tick) -> list[Any]:
        graph = {("task", n): (partial(function, item),) for n, item in enumerate(items)}
        return self._run(partial(dask.threaded.get, graph, list(graph)), list(graph), tick)

    def compute(self, delayed: Sequence[Any], tick: Tick) -> list[Any]:
        keys = [task.key for task in delayed]
        return self._run(partial(dask.compute, *delayed, scheduler="threads"), keys, tick)

    def _run(self, compute: Callable[..., Any], keys: list[Any], tick: Tick) -> list[Any]:
        places = {key: place for place, key in enumerate(keys)}

        def after_task(key: Any, *_: Any) -> None:
            if key in places:
                tick(places[key])

        # Leaving the pool waits for running tasks, so that none writes after a failed run has tidied up.
        with ThreadPoolExecutor(self.threads) as pool:
            return list(compute(pool=pool, callbacks=[(None, None, None, after_task, None)]))


class Cluster(Workers):
    def __init__(self, client: Any) -> None:
        self._client = client
        if not client.nthreads():
            client.wait_for_workers(1)  # Their memory decides the plan.
        self._workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
        self.threads = sum(worker["nthreads"] for worker in self._workers)

    def task_memory(self, memory: Memory, held: int) -> float:
        local_count = sum(map(_is_local, self._workers))
        # This process does no task, so it needs no share beyond its own.
        local_share = (memory_limit(memory) - PROCESS_BYTES - held) / max(local_count, 1)

        def per_thread(worker: dict[str, Any]) -> float:
            limit = _WORKER_SHARE * worker["memory_limit"] or memory_limit(None)
            return (
                (min(limit, local_share) if _is_local(worker) else limit) - PROCESS_BYTES - held
            ) / worker["nthreads"]

        return min(map(per_thread, self._workers))

    def map(self, function: Callable[[Any], Any], items: Sequence[Any], tick: Tick) -> list[Any]:
        name = getattr(function, "func", function).__name__.strip("_")
        token = uuid.uuid4().hex
        keys = [(f"{name}-{token}", n) for n in range(len(items))]
        return self._gather(self._client.map(function, items, key=keys), tick)

    def compute(self, delayed: Sequence[Any], tick: Tick) -> list[Any]:
        return self._gather(self._client.compute(list(delayed)), tick)

    def require_access(self, folder: Folder) -> None:
        """Fail now, and not in some task, if a worker cannot work in this folder."""
        name = f"probe-{uuid.uuid4().hex}"
        folder.write(name, __version__.encode())
        try:
            answers = self._client.run(_probe, folder, name, on_error="return")
        except ImportError as error:
            raise ResourceError(
                f"a worker cannot import {error.name}: install chunkcpm on every worker"
            ) from error
        finally:
            folder.remove(name)
        for worker, answer in answers.items():
            if answer is None:
                raise ResourceError(
                    f"the worker {worker} cannot see {folder}: give a store that all workers share, "
                    "on a common file system or at a URL such as s3://"
                )
            if isinstance(answer, OSError):  # It left meanwhile.
                continue
            if answer != __version__:
                raise ResourceError(
                    f"the worker {worker} lacks chunkcpm {__version__} ({answer}): install that version"
                )

    def _gather(self, futures: list[Any], tick: Tick) -> list[Any]:
        from distributed import KilledWorker, as_completed

        places, results = {future.key: place for place, future in enumerate(futures)}, {}
        try:
            for future, result in as_completed(futures, with_results=True):
                results[future.key] = result
                future.release()  # Or the scheduler would run it again when its worker leaves.
                tick(places[future.key])
        except BaseException as error:
            self._client.cancel(futures)
            if isinstance(error, KilledWorker):
                raise ResourceError(
                    "one task ended several workers: give each more memory, then resume"
                ) from error
            raise
        return [results[future.key] for future in futures]


def _is_local(worker: dict[str, Any]) -> bool:
    interfaces = psutil.net_if_addrs().values()
    return worker["host"] in {address.address for addresses in interfaces for address in addresses}


def _probe(folder: Folder, name: str) -> str | None:
    try:
        folder.read(name)
    except (FileNotFoundError, StoreError):
        return None
    return __version__
