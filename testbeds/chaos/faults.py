"""The faults. Each begins while the driver waits at its moment, and returns the driver's exit status."""

import mmap
import os
import random
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from chunkcpm.cli.interrupts import INTERRUPTED
from testbeds.chaos.driver import REFUSED, Driver, Failure
from testbeds.forks import ForkedCluster, end
from testbeds.servers import S3, wait_until

_SECONDS_TO_NOTICE, _SECONDS_AFTER_SIGTERM = 60, 30
_SECONDS_TO_GIVE_UP = 100


@dataclass
class Scene:
    """All that a fault may act on."""

    dice: random.Random
    driver: Driver
    cluster: ForkedCluster
    server: Any
    """The S3 server that holds the store, if one does."""
    small_disk: Path
    start_usurper: Callable[[], Driver]

    def let_run(self) -> None:
        """Let the driver go on for a moment."""
        self.driver.release()
        time.sleep(self.dice.uniform(0, 0.05))


class Fault(NamedTuple):
    name: str
    inflict: Callable[[Scene], int]
    stops: tuple[int, ...] = ()
    """The statuses with which the driver may stop. Without any, it must outlast the fault."""
    place: str = "disk"
    """The store is on a "disk", "moto", "SeaweedFS" or a "small disk"; or there is a "small output disk"."""
    may_use_threads: bool = False


@contextmanager
def small_disk(folder: Path) -> Iterator[None]:
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "none", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
        folder.rmdir()


@contextmanager
def _stalled(pid: int | None) -> Iterator[None]:
    process = psutil.Process(pid)
    process.suspend()
    try:
        yield
    finally:
        with suppress(psutil.NoSuchProcess):
            process.resume()


def _kill_worker(scene: Scene) -> int:
    scene.let_run()
    end(scene.dice.choice(scene.cluster.workers))
    return scene.driver.status()


def _stall_worker(scene: Scene) -> int:
    scene.let_run()
    with _stalled(scene.dice.choice(scene.cluster.workers).pid):
        time.sleep(scene.dice.uniform(1, 4))
    return scene.driver.status()


def _cancel_seven_workers(scene: Scene) -> int:
    """All stop at once. They leave one by one, the busy ones first, so that dask hands their tasks on."""
    cluster = scene.cluster
    while len(cluster.workers) < 7:
        cluster.add_worker()
    with cluster.client(workers=7) as client:
        pids = client.run(os.getpid)
        scene.let_run()
        for pid in pids.values():
            os.kill(pid, signal.SIGSTOP)
        time.sleep(0.5)
        while pids:
            tasks = client.processing()
            os.kill(pids.pop(busiest := max(pids, key=lambda worker: len(tasks[worker]))), signal.SIGKILL)
            wait_until(lambda: busiest not in client.nthreads())
    cluster.add_worker()
    cluster.add_worker()
    return scene.driver.status()


def _kill_scheduler(restart: bool, scene: Scene) -> int:
    scene.let_run()
    end(scene.cluster.scheduler)
    if restart:
        scene.cluster.start_scheduler(scene.cluster.port)
    return scene.driver.status(_SECONDS_TO_NOTICE)


def _signal_driver(number: int, scene: Scene) -> int:
    scene.let_run()
    scene.driver.process.kill() if number == signal.SIGKILL else scene.driver.process.terminate()
    return scene.driver.status(_SECONDS_AFTER_SIGTERM)


def _stall_driver(scene: Scene) -> int:
    """Another driver takes over. The first wakes while that one works, or after it has finished."""
    scene.let_run()
    if not scene.driver.process.is_alive():
        return scene.driver.status()
    with _stalled(scene.driver.process.pid):
        usurper = scene.start_usurper()
        usurper.reach_moment() if scene.dice.random() < 0.7 else (usurper.release(), usurper.status())
    usurper.release()
    if (status := usurper.status()) != 0:
        raise Failure(f"the driver that took over ended with status {status}")
    return scene.driver.status()


def _fill_disk(most_pages_left: int, scene: Scene) -> int:
    """A few pages stay free, so that any of the next writes may be the one that fails."""
    ballast, left = scene.small_disk / "ballast", scene.dice.randint(0, most_pages_left) * mmap.PAGESIZE
    with ballast.open("wb", buffering=0) as file:
        # The run's other threads go on writing, so the free space is known only once it is gone.
        with suppress(OSError):
            while True:
                file.write(bytes(mmap.PAGESIZE))
        file.truncate(max(file.tell() - left, 0))
    scene.driver.release()
    try:
        return scene.driver.status(_SECONDS_TO_NOTICE)
    finally:
        ballast.unlink()


def _spoil_requests(scene: Scene) -> int:
    script = iter([scene.dice.choice(S3.FAULTS) if scene.dice.random() < 0.3 else None for _ in range(40)])
    scene.server.fault = lambda method, path: next(script, None)
    scene.let_run()
    try:
        return scene.driver.status()
    finally:
        scene.server.fault = lambda method, path: None


def _kill_server(scene: Scene) -> int:
    """It is started again at once, or sometimes only when the driver has given up."""
    scene.let_run()
    scene.server.kill()
    try:
        if scene.dice.random() < 0.25:
            scene.driver.status(_SECONDS_TO_GIVE_UP)
    finally:
        scene.server.start()
    return scene.driver.status()


def _freeze_server(scene: Scene) -> int:
    """It thaws before the deadline, but sometimes after an attempt has timed out."""
    scene.let_run()
    scene.server.freeze()
    time.sleep(scene.dice.choice([1, 3, 18]))
    scene.server.thaw()
    return scene.driver.status()


_TAKEOVER = Fault("driver stalled and taken over", _stall_driver, (REFUSED,), may_use_threads=True)
_ANYWHERE = (
    Fault("worker killed", _kill_worker),
    Fault("worker stalled", _stall_worker),
    Fault("driver killed", partial(_signal_driver, signal.SIGKILL), (-signal.SIGKILL,), may_use_threads=True),
    Fault(
        "driver interrupted",
        partial(_signal_driver, signal.SIGTERM),
        (INTERRUPTED, -signal.SIGTERM),
        may_use_threads=True,
    ),
    _TAKEOVER,
)
_FULL_STORE = Fault(
    "store's disk full", partial(_fill_disk, 12), (REFUSED,), "small disk", may_use_threads=True
)

FAULTS = (
    *_ANYWHERE,
    _FULL_STORE,
    Fault("scheduler killed", partial(_kill_scheduler, False), (REFUSED,)),
    Fault("S3 server frozen", _freeze_server, (), "SeaweedFS"),
    Fault(
        "output's disk full", partial(_fill_disk, 0), (REFUSED,), "small output disk", may_use_threads=True
    ),
    Fault("S3 errors and cut connections", _spoil_requests, (), "moto"),
    *_ANYWHERE,
    _FULL_STORE,
    Fault("scheduler restarted", partial(_kill_scheduler, True), (REFUSED,)),
    Fault("S3 server killed", _kill_server, (REFUSED,), "SeaweedFS"),
    Fault("seven workers cancelled", _cancel_seven_workers),
    _TAKEOVER._replace(place="SeaweedFS"),
)
"""One lap of runs. The faults that strike at a commit come twice, since their moment matters most."""
