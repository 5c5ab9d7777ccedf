"""Set a run up, inflict its fault, resume it, and compare it with the calm one."""

import os
import random
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from chunkcpm.storage.folder import Folder
from testbeds.chaos.driver import Driver, Failure
from testbeds.chaos.faults import FAULTS, Fault, Scene, small_disk
from testbeds.chaos.jobs import THREADS, Job, jobs_in, run_calmly, snapshots
from testbeds.forks import ForkedCluster, end
from testbeds.real_servers import SeaweedFS
from testbeds.servers import BUCKET, S3, wait_until


class Outcome(NamedTuple):
    fault: str
    job: str
    place: str
    ending: str


class Chaos:
    """A fault that needs the small disk needs the right to mount, and SeaweedFS a network of our own."""

    def __init__(self, folder: Path, cluster: ForkedCluster) -> None:
        self._folder, self._cluster = folder, cluster
        self._jobs = jobs_in(folder)
        self._calm = cache(partial(run_calmly, folder=folder))

    def drawn(self, seed: int) -> tuple[Fault, Job]:
        """Return a run's fault and job. Each fault meets each job in turn."""
        lap, turn = divmod(seed, len(FAULTS))
        return FAULTS[turn], self._jobs[(lap + turn) % len(self._jobs)]

    def run(self, seed: int) -> Outcome:
        """Return what happened, or raise a Failure."""
        dice, (fault, job) = random.Random(seed), self.drawn(seed)
        calm, place, disk = self._calm(job), fault.place, self._folder / "small"
        store = str((disk if place == "small disk" else self._folder) / f"{seed}.zarr")
        store = f"s3://{BUCKET}/{self._folder.name}/{seed}" if place in ("moto", "SeaweedFS") else store
        output = (disk if place == "small output disk" else self._folder) / f"{seed}{job.suffix}"
        is_on_threads = fault.may_use_threads and dice.random() < 0.3

        with ExitStack() as stack:
            drivers, server = [], self._start_server(stack, place)

            def start(output: Path, moment: int = 0, usurper: bool = False) -> Driver:
                scheduler = None if is_on_threads else self._cluster.address
                drivers.append(stack.enter_context(Driver(job, store, output, scheduler, moment, usurper)))
                return drivers[-1]

            if place.startswith("small"):
                stack.enter_context(small_disk(disk))
            self._prepare(server)
            first = start(output, dice.randint(1, calm.reports))
            first.reach_moment()
            committed = snapshots(store)
            usurper = partial(start, output.with_stem(f"{seed}-usurper"), dice.randint(1, 2), True)
            status = fault.inflict(Scene(dice, first, self._cluster, server, disk, usurper))
            if status not in (0, *fault.stops):
                raise Failure(f"the driver ended with status {status}")
            if not committed.items() <= snapshots(store).items() <= calm.snapshots.items():
                raise Failure("a committed snapshot is lost or wrong")
            if status != 0:
                self._prepare(server)
                if (second := start(output).status()) != 0:
                    raise Failure(f"the resumed driver ended with status {second}")
            if snapshots(store) != calm.snapshots or any(
                d.output.read_bytes() != calm.output for d in drivers
            ):
                raise Failure("the result differs")
            if server is None:
                Folder.at(store).remove("")
        return Outcome(fault.name, job.name, place, "resumed" if status else "ended")

    def _start_server(self, stack: ExitStack, place: str) -> S3 | SeaweedFS | None:
        """Start an S3 server for one run. SeaweedFS may keep a core busy for good once it is restarted."""
        if place == "SeaweedFS":
            stack.callback(shutil.rmtree, self._folder / "s3")
            return stack.enter_context(SeaweedFS(self._folder / "s3"))
        return stack.enter_context(S3()) if place == "moto" else None

    def _prepare(self, server: S3 | SeaweedFS | None) -> None:
        """Bring the cluster back to its size, and point all processes at the server."""
        cluster = self._cluster
        if not cluster.scheduler.is_alive():
            cluster.start_scheduler()
        with cluster.client() as client:
            joined = [worker["name"] for worker in client.scheduler_info(n_workers=-1)["workers"].values()]
            kept = [worker for worker in cluster.workers if worker.pid in joined and worker.is_alive()]
            for worker in set(cluster.workers) - set(kept[:THREADS]):
                end(worker)
            cluster.workers = kept[:THREADS]
            while len(cluster.workers) < THREADS:
                cluster.add_worker()
            wanted = {worker.pid for worker in cluster.workers}
            wait_until(
                lambda: (
                    {w["name"] for w in client.scheduler_info(n_workers=-1)["workers"].values()} == wanted
                ),
                pause=0.05,
            )
            if server is not None:
                _point_at(server.environment)
                client.run(_point_at, server.environment)


def _point_at(variables: dict[str, str]) -> None:
    import s3fs

    os.environ.update(variables)
    s3fs.S3FileSystem.clear_instance_cache()


@contextmanager
def chaos_in(folder: Path) -> Iterator[Chaos]:
    """Start the cluster, and keep it for all the runs."""
    with ForkedCluster() as cluster:
        yield Chaos(folder, cluster)
