"""Workers that die together, and tasks that kill theirs."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import chunkcpm as cpm
from chunkcpm import version
from chunkcpm.runtime import submission
from chunkcpm.runtime.context import Context
from testbeds.forks import ForkedCluster
from testbeds.servers import wait_until


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(submission, "_SECONDS_BEFORE_A_RETRIAL", 0.2)
    with ForkedCluster() as cluster:
        yield cluster


def test_seven_workers_that_hand_on_a_task_as_they_die_do_not_end_the_run(cluster, tmp_path, caplog):
    def task(item):
        (tmp_path / f"{os.getpid()}.pid").touch()
        wait_until((tmp_path / "gate").exists)
        return item

    def preempt():
        """Kill the workers in the worst order: always the one that holds the task, until dask blames it."""
        for count in (1, 2, 3, 4):
            wait_until(lambda count=count: len(list(tmp_path.glob("*.pid"))) == count)
            holders = {int(file.stem) for file in tmp_path.glob("*.pid")}
            for worker in cluster.workers:
                if worker.pid in holders or count == 4:
                    worker.kill()
        (tmp_path / "gate").touch()
        cluster.add_worker()

    for _ in range(7):
        cluster.add_worker()
    caplog.set_level("INFO", "chunkcpm")
    with cluster.client(workers=7), Context() as context, ThreadPoolExecutor() as pool:
        preemption = pool.submit(preempt)
        assert context.map(task, ["answer"]) == ["answer"]
        preemption.result()
    assert "tried on another" in caplog.text


def test_a_task_that_really_kills_its_workers_ends_the_run(cluster):
    def task(item):
        return item or os.kill(os.getpid(), signal.SIGKILL)

    for _ in range(8):
        cluster.add_worker()
    with cluster.client(workers=8) as client, Context() as context:
        with pytest.raises(cpm.ResourceError, match="one task ended every worker"):
            context.map(task, [0])
        assert len(client.nthreads()) == 1


def test_a_worker_with_other_code_of_the_same_release_is_refused(cluster, tmp_path, monkeypatch):
    package = shutil.copytree(
        Path(cpm.__file__).parent, tmp_path / "chunkcpm", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(version, "__file__", str(package / "version.py"))
    assert version.code_version.__wrapped__() == version.code_version()
    with (package / "kernels/sweeps.py").open("a") as file:
        file.write("# A change.\n")
    other = version.code_version.__wrapped__()

    def install():
        from chunkcpm.runtime import permits

        permits._CODE_VERSION = other

    cluster.add_worker()
    with cluster.client(workers=1) as client:
        client.run(install)
        with pytest.raises(cpm.ResourceError, match="install the same code"), Context():
            pass
