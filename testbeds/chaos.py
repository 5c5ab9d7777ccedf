"""Small runs on a real dask cluster, each with one fault at a random moment.

python -m testbeds.chaos --runs 100

Runs take turns at exact and wide ghosts, on a sphere's single band and on a folded mesh's sheets.
Each must end, or stop with one of our errors and resume, to the same bits as an undisturbed run.
None may hang, and no snapshot that was once committed may be withdrawn or altered.
A run is fixed by its seed, so `--first SEED --runs 1` repeats its fault at its moment.
"""

import argparse
import itertools
import logging
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
from PIL import Image

import chunkcpm as cpm
from chunkcpm import io
from chunkcpm.cli.cluster import cluster as joined
from testbeds.servers import BUCKET, S3, Cluster, wait_until, write_folded_sheet

FAULTS = (
    "worker killed",
    "scheduler killed",
    "driver killed",
    "S3 errors",
    "driver interrupted",
    "scheduler restarted",
    "S3 connections cut",
)

_WORKERS = 2
# Wide ghosts need over 64 steps for a second round.
_STEPS = {"exact": 2, "wide": 72}
_SECONDS_TO_NOTICE, _SECONDS_TO_FINISH = 60, 300
_REFUSED, _INTERRUPTED, _WITHDREW = 3, 130, 4

# Drivers are forked from a process that has made their imports, but has no threads.
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(["chunkcpm.jobs", "distributed", "s3fs", "dask.array"])


class Failure(AssertionError):
    pass


class Job(NamedTuple):
    input: Path
    ghosts: str

    def __str__(self) -> str:
        return f"{self.ghosts} on {self.input.stem}"


class Calm(NamedTuple):
    """What a job does when nothing disturbs it."""

    reports: int
    snapshots: dict[int, bytes]
    output: bytes


def work(job: Job, store: str, output: Path, progress: Any = None) -> None:
    """The same call resumes it."""
    name, h = ("sphere", 0.25) if job.input.suffix == ".png" else (None, 1.0)
    surface = io.read(job.input, io.ReadOptions(name)).surface
    cpm.Band.build(surface, h, store=store, chunk_nodes=1000 if name else 2000, progress=progress)
    steps = _STEPS[job.ghosts]
    options = {"h": h, "steps": steps, "checkpoint_every": steps // 2, "sigma": h * h / 2, "rho": h * h / 2}
    cpm.filter_file(
        job.input, output, surface=name, ghosts=job.ghosts, store=store, progress=progress, **options
    )


def drive(address: str, variables: dict[str, str], reports: Any, moment: int, go: Any, *job: Any) -> None:
    """A driver. It waits at its `moment`-th report of progress, so that no load can make a fault miss."""
    os.environ.update(variables)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings: list[str] = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: warnings.append(record.getMessage())
    logging.getLogger("chunkcpm").addHandler(handler)

    def progress(stage: str, share: float) -> None:
        reports.value += 1
        if reports.value == moment:
            wait_until(lambda: go.value)

    status = 0
    try:
        with joined(None, address, _WORKERS):
            work(*job, progress)
    except cpm.ChunkcpmError as error:
        print(f"    {error}", flush=True)
        status = _REFUSED
    except KeyboardInterrupt:
        status = _INTERRUPTED
    if damage := [text for text in warnings if "cannot be used" in text or "band again" in text]:
        print(f"    {damage[0]}", flush=True)
        status = _WITHDREW
    sys.exit(status)


def snapshots(store: str) -> dict[int, bytes]:
    try:
        run = cpm.open_run(store)
    except cpm.StoreError as error:
        if "no store" in str(error) or "no run" in str(error):
            return {}
        raise
    return {step: run.snapshot(step).values.tobytes() for step in run.steps}


class Chaos:
    def __init__(self, folder: Path, cluster: Cluster, s3: S3) -> None:
        self._folder, self._cluster, self._s3 = folder, cluster, s3
        inputs = folder / "one band.png", write_folded_sheet(folder / "sheets.obj")
        Image.fromarray(np.random.default_rng(0).integers(0, 65535, (16, 32), np.uint16)).save(inputs[0])
        self._jobs = list(itertools.starmap(Job, itertools.product(inputs, _STEPS)))
        self._calm = cache(self._run_on_threads)

    def run(self, seed: int) -> str:
        """Returns what happened, or raises a Failure."""
        dice, fault = random.Random(seed), FAULTS[seed % len(FAULTS)]
        calm = self._calm(job := self._jobs[seed % len(self._jobs)])
        is_on_s3 = fault.startswith("S3") or dice.random() < 0.25
        store = (
            f"s3://{BUCKET}/{self._folder.name}/{seed}" if is_on_s3 else str(self._folder / f"{seed}.zarr")
        )
        output, moment = self._folder / f"{seed}{job.input.suffix}", dice.randint(1, calm.reports)
        with self._driver(job, store, output, moment) as (driver, reports, go):
            wait_until(lambda: reports.value >= moment or not driver.is_alive(), _SECONDS_TO_FINISH)
            committed = snapshots(store)
            go.value = 1
            time.sleep(dice.uniform(0, 0.05))
            self._inflict(fault, driver, dice)
            must_survive = fault.startswith(("S3", "worker"))
            status = _end_of(driver, _SECONDS_TO_FINISH if must_survive else _SECONDS_TO_NOTICE)
        self._s3.fault = lambda method, path: None
        stops = {"driver killed": (-signal.SIGKILL,), "driver interrupted": (_INTERRUPTED, -signal.SIGTERM)}
        if status != 0 and (must_survive or status not in stops.get(fault, (_REFUSED,))):
            raise Failure(f"the driver ended with status {status}")
        if not committed.items() <= snapshots(store).items() <= calm.snapshots.items():
            raise Failure("a committed snapshot is lost or wrong")
        if status != 0:
            with self._driver(job, store, output, 0) as (driver, _, _):
                if (second := _end_of(driver, _SECONDS_TO_FINISH)) != 0:
                    raise Failure(f"the resumed driver ended with status {second}")
        if snapshots(store) != calm.snapshots or output.read_bytes() != calm.output:
            raise Failure("the result differs")
        return f"{fault}, {job}, {'S3' if is_on_s3 else 'disk'}: {'resumed' if status else 'ended'}"

    def _run_on_threads(self, job: Job) -> Calm:
        """As many as the cluster has, since their number decides the patches of wide ghosts."""
        store, output, reports = self._folder / f"{job}.zarr", self._folder / f"calm{job.input.suffix}", []
        with dask.config.set(num_workers=_WORKERS):
            work(job, str(store), output, lambda *report: reports.append(report))
        return Calm(len(reports), snapshots(str(store)), output.read_bytes())

    def _inflict(self, fault: str, driver: BaseProcess, dice: random.Random) -> None:
        cluster = self._cluster
        if fault == "worker killed":
            dice.choice(cluster.workers).kill()
        elif fault.startswith("driver"):
            driver.kill() if fault == "driver killed" else driver.terminate()
        elif fault.startswith("scheduler"):
            port = int(cluster.address.rpartition(":")[2])
            cluster.scheduler.kill()
            cluster.scheduler.wait()
            if fault == "scheduler restarted":
                cluster.start_scheduler(port)
        else:
            kinds = S3.FAULTS[:2] if fault == "S3 errors" else S3.FAULTS[2:]
            script = iter([dice.choice(kinds) if dice.random() < 0.3 else None for _ in range(40)])
            self._s3.fault = lambda method, path: next(script, None)

    @contextmanager
    def _driver(
        self, job: Job, store: str, output: Path, moment: int
    ) -> Iterator[tuple[BaseProcess, Any, Any]]:
        self._mend_cluster()
        # No locks, which a killed driver could hold for ever.
        reports, go = _processes.RawValue("i", 0), _processes.RawValue("i", 0)
        arguments = (self._cluster.address, self._s3.environment, reports, moment, go)
        driver = _processes.Process(target=drive, args=(*arguments, job, store, output))
        driver.start()
        try:
            yield driver, reports, go
        finally:
            driver.kill()
            driver.join()

    def _mend_cluster(self) -> None:
        """Processes that no fault has hit stay warm. A worker whose scheduler died ends by itself."""
        cluster = self._cluster
        if cluster.scheduler.poll() is not None:
            cluster.start_scheduler()
        with cluster.client() as client:
            alive = client.run(os.getpid, on_error="ignore").values()
            for worker in [worker for worker in cluster.workers if worker.pid not in alive]:
                worker.kill()
                worker.wait()
                cluster.workers.remove(worker)
            while len(cluster.workers) < _WORKERS:
                cluster.add_worker()
            wait_until(lambda: len(client.nthreads()) == _WORKERS)


def _end_of(driver: BaseProcess, seconds: float) -> int:
    driver.join(seconds)
    if driver.exitcode is None:
        raise Failure(f"the driver still ran after {seconds} s")
    return driver.exitcode


@contextmanager
def chaos_in(folder: Path) -> Iterator[Chaos]:
    with S3() as s3, Cluster(folder) as cluster:
        yield Chaos(folder, cluster, s3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first run")
    given, outcomes = parser.parse_args(), Counter[str]()
    with tempfile.TemporaryDirectory() as folder, chaos_in(Path(folder)) as chaos:
        for seed in range(given.first, given.first + given.runs):
            started = time.monotonic()
            try:
                outcome = chaos.run(seed)
            except (Failure, TimeoutError, cpm.ChunkcpmError) as failure:
                outcome = f"FAILED, {FAULTS[seed % len(FAULTS)]}: {failure}"
            outcomes[outcome] += 1
            print(f"{seed:4d} {outcome} ({time.monotonic() - started:.0f} s)", flush=True)
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:4d} × {outcome}")
    failed = sum(count for outcome, count in outcomes.items() if outcome.startswith("FAILED"))
    print(f"{given.runs - failed} passed, {failed} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
