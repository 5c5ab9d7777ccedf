"""A process that runs a job as the command line would, and waits at a chosen moment for its fault."""

import logging
import sys
from pathlib import Path
from typing import Any, Self

import dask
import typer

import chunkcpm as cpm
from chunkcpm.cli.console import working
from chunkcpm.runtime import shares
from chunkcpm.storage import lock
from testbeds.chaos.jobs import THREADS, Job
from testbeds.forks import end, fork, processes
from testbeds.servers import wait_until

REFUSED, FOUND_DAMAGE = 3, 4
"""Exit statuses: it raised one of our errors, or it had to compute something again."""

SECONDS_TO_FINISH = 300


class Failure(AssertionError):
    pass


class Driver:
    """It waits at its `moment`-th report of progress, so that no load can make a fault miss.

    Without a `scheduler` it runs on threads. A `usurper` takes the store as from another host, at once.
    """

    def __init__(
        self,
        job: Job,
        store: str,
        output: Path,
        scheduler: str | None,
        moment: int = 0,
        usurper: bool = False,
    ) -> None:
        # No locks, which a killed driver could hold for ever.
        self._is_waiting, self._may_go = processes.RawValue("i", 0), processes.RawValue("i", 0)
        self.output = output
        self.process = fork(
            _drive, job, store, output, scheduler, moment, usurper, self._is_waiting, self._may_go
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        end(self.process)

    def reach_moment(self) -> None:
        wait_until(lambda: self._is_waiting.value or not self.process.is_alive(), SECONDS_TO_FINISH)
        if not self._is_waiting.value:
            raise Failure(f"the driver ended before its fault, with status {self.process.exitcode}")

    def release(self) -> None:
        self._may_go.value = 1

    def status(self, seconds: float = SECONDS_TO_FINISH) -> int:
        self.process.join(seconds)
        if self.process.exitcode is None:
            raise Failure(f"the driver still ran after {seconds} s")
        return self.process.exitcode


def _drive(
    job: Job, store: str, output: Path, scheduler: str | None, moment: int, usurper: bool, *flags: Any
) -> None:
    is_waiting, may_go = flags
    dask.config.set(num_workers=THREADS)
    if moment % 2:  # Each worker gets its whole share of a stage at once, as on a large cluster.
        shares._TASKS_AT_ANY_SIZE = shares._FEWEST_THREADS_OF_A_WORKER = 1
    if usurper:
        lock.is_running, lock.SILENCE_SECONDS = lambda name: None, 0
    messages: list[str] = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("chunkcpm").addHandler(handler)
    reports = iter(range(1, sys.maxsize))

    def progress(stage: str, share: float) -> None:
        if next(reports) == moment:
            is_waiting.value = 1
            wait_until(lambda: may_go.value, SECONDS_TO_FINISH)

    status = 0
    try:
        with working(scheduler=scheduler, cores=THREADS, quiet=True):
            job.run(store, output, progress)
    except cpm.ChunkcpmError as error:
        print(f"    {error}", flush=True)
        status = REFUSED
    except typer.Exit as interruption:
        status = interruption.exit_code
    if any("tried on another" in text for text in messages):
        print("    a task had a retrial", flush=True)
    sys.exit(FOUND_DAMAGE if any("cannot be used" in m or "band again" in m for m in messages) else status)
