"""Processes that start in a few milliseconds, as forks of one that has made their imports."""

import asyncio
import logging
import multiprocessing
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from typing import Any, Self

import dask
import distributed

from testbeds.servers import LOOPBACK, wait_until

PRELOADED = ["chunkcpm.jobs", "distributed", "s3fs", "dask.array"]

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(PRELOADED)

# Idle workers would spend most of a small machine on watching themselves.
_FRUGAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def fork(function: Callable[..., None], *arguments: Any) -> BaseProcess:
    """Call the function in a new process, which has this one's present environment."""
    process = processes.Process(target=_call_with, args=(dict(os.environ), function, *arguments))
    process.start()
    return process


def end(process: BaseProcess) -> None:
    process.kill()
    process.join()


class ForkedCluster:
    """A dask scheduler and its workers, each a process of its own on loopback."""

    def __init__(self) -> None:
        self.workers: list[BaseProcess] = []
        self.start_scheduler()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in (*self.workers, self.scheduler):
            end(process)

    def start_scheduler(self, port: int = 0) -> None:
        chosen = processes.RawValue("i", 0)
        self.scheduler = fork(_serve, port, chosen)
        wait_until(lambda: chosen.value)
        self.port, self.address = chosen.value, f"tcp://{LOOPBACK}:{chosen.value}"

    def add_worker(self) -> BaseProcess:
        self.workers.append(fork(_work, self.address))
        return self.workers[-1]

    @contextmanager
    def client(self, workers: int = 0) -> Iterator[Any]:
        with distributed.Client(self.address, timeout=60) as client:
            wait_until(lambda: len(client.nthreads()) >= workers, pause=0.05)
            yield client


def _call_with(variables: dict[str, str], function: Callable[..., None], *arguments: Any) -> None:
    os.environ.update(variables)
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    dask.config.set(_FRUGAL)
    function(*arguments)


def _serve(port: int, chosen: Any) -> None:
    async def serve() -> None:
        options = {"host": LOOPBACK, "port": port, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        async with distributed.Scheduler(**options) as scheduler:
            chosen.value = scheduler.port
            await scheduler.finished()

    asyncio.run(serve())


def _work(address: str) -> None:
    async def work() -> None:
        options = {"host": LOOPBACK, "nthreads": 1, "dashboard_address": f"{LOOPBACK}:0"}
        async with distributed.Worker(address, name=os.getpid(), memory_limit="2GiB", **options) as worker:
            await worker.finished()

    asyncio.run(work())
