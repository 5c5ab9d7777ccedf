"""Processes that start in a few milliseconds, as forks of one that has made their imports."""

import asyncio
import logging
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing import forkserver
from multiprocessing.process import BaseProcess
from typing import Any, Self
from unittest.mock import patch

import cloudpickle
import dask
import distributed

from chunkcpm.runtime.frugal import FRUGAL
from testbeds.servers import LOOPBACK, environment, wait_until, worker_command

PRELOADED = [
    "chunkcpm.cli.commands",
    "chunkcpm.runs.entry",
    "distributed",
    "s3fs",
    "dask.array",
    "testbeds.warm",
]

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(PRELOADED)

# Idle workers would spend most of a small machine on watching themselves.
_FRUGAL = FRUGAL | {
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def fork(function: Callable[..., None], *arguments: Any) -> BaseProcess:
    """Call the function in a new process, which has this one's present environment."""
    with patch.dict(os.environ, environment()):  # The server must find this checkout, from any folder.
        forkserver.ensure_running()
    call = (dict(os.environ), cloudpickle.dumps(function), *arguments)
    process = processes.Process(target=_call_with, args=call)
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

    def add_worker(self, threads: int = 1, wrapper: Sequence[object] = ()) -> BaseProcess:
        """Start a worker. One that a `wrapper` command runs is no fork, but a new interpreter."""
        if wrapper:
            self.workers.append(fork(_become, worker_command(self.address, threads, wrapper=wrapper)))
        else:
            self.workers.append(fork(_work, self.address, threads))
        return self.workers[-1]

    @contextmanager
    def client(self, workers: int = 0) -> Iterator[Any]:
        with distributed.Client(self.address, timeout=60) as client:
            wait_until(lambda: len(client.nthreads()) >= workers, pause=0.05)
            yield client


def _call_with(variables: dict[str, str], function: bytes, *arguments: Any) -> None:
    os.environ.clear()
    os.environ.update(variables)
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    dask.config.set(_FRUGAL)
    cloudpickle.loads(function)(*arguments)


def _serve(port: int, chosen: Any) -> None:
    async def serve() -> None:
        options = {"host": LOOPBACK, "port": port, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        async with distributed.Scheduler(**options) as scheduler:
            chosen.value = scheduler.port
            await scheduler.finished()

    asyncio.run(serve())


def _become(command: list[str]) -> None:
    os.execvpe(command[0], command, environment())


def _work(address: str, threads: int) -> None:
    async def work() -> None:
        options = {"host": LOOPBACK, "nthreads": threads, "dashboard_address": f"{LOOPBACK}:0"}
        async with distributed.Worker(
            address, name=os.getpid(), memory_limit=threads << 31, **options
        ) as worker:
            await worker.finished()

    asyncio.run(work())
