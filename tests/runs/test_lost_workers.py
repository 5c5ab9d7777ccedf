"""Workers that die together, and tasks that kill theirs."""

import os
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import chunkcpm as cpm
from chunkcpm import version
from chunkcpm.runtime import shares, submission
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


@pytest.fixture
def large(cluster, monkeypatch):
    """A client of two workers with four threads each, which count as a large cluster."""
    monkeypatch.setattr(shares, "_TASKS_AT_ANY_SIZE", 8)
    cluster.add_worker(threads=4)
    cluster.add_worker(threads=4)
    with cluster.client(workers=2) as client:
        yield client


def test_a_large_clusters_worker_gets_one_task_for_all_its_threads(large, tmp_path):
    def task(item):
        (tmp_path / f"{os.getpid()}-{threading.get_ident()}.thread").touch()
        wait_until(lambda: len(list(tmp_path.glob("*.thread"))) == 8)
        return -item

    with Context() as context:
        assert context.map(task, range(30)) == [-item for item in range(30)]
        assert set(large.run(lambda dask_worker: dask_worker.state.executed_count).values()) == {1}
        with pytest.raises(ZeroDivisionError):
            context.map(lambda item: 1 / (item - 17), range(30))


def test_the_share_of_a_lost_worker_goes_to_the_others(cluster, large):
    doomed = cluster.workers[0].pid

    def task(item):
        return os.kill(doomed, signal.SIGKILL) if os.getpid() == doomed else item

    ended = []
    with Context() as context:
        assert context.map(task, range(30), ended.append) == list(range(30))
    assert sorted(ended) == list(range(30))
    assert not cluster.workers[0].is_alive()


def test_two_runs_together_take_no_more_threads_than_a_worker_has(large, tmp_path):
    def task(item):
        (mark := tmp_path / f"{os.getpid()}-{item}").touch()
        time.sleep(0.05)
        at_once = len(list(tmp_path.glob(f"{os.getpid()}-*")))
        mark.unlink()
        return at_once

    with Context() as first, Context() as second, ThreadPoolExecutor() as pool:
        runs = [pool.submit(first.map, task, range(64)), pool.submit(second.map, task, range(64, 128))]
        assert max(max(run.result()) for run in runs) <= 4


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
