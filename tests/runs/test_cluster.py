"""A real `dask scheduler` and `dask worker` processes, on loopback."""

import os
import subprocess
from collections import Counter
from pathlib import Path

import distributed
import numpy as np
import pytest
from shapes import dome, in_cells, points_on, waves
from stored_runs import FLAGS, run_job, start, wait_until

import chunkcpm as cpm

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, folder):
        self.file, self.workers = folder / "scheduler.json", []
        self.scheduler = self._start("scheduler", "--port", 0)
        wait_until(self.file.exists)

    def add_worker(self):
        self.workers.append(self._start("worker", "--nthreads", 1, "--no-nanny", "--memory-limit", "2GiB"))

    def _start(self, *command):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}  # For the shapes.
        arguments = (*command, *LOOPBACK, "--scheduler-file", self.file)
        return start("-m", "dask", *arguments, env=environment, stderr=subprocess.DEVNULL)


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    for process in (*cluster.workers, cluster.scheduler):
        process.kill()
        process.wait()


def test_workers_come_and_go_and_the_result_is_the_same(cluster, tmp_path):
    cluster.add_worker()
    cluster.add_worker()
    surface, method, points = dome(10), in_cells("coherence", 0.08), points_on(dome(10))

    def run(progress=None, **options):
        band = cpm.Band.build(surface, 0.08, chunk_nodes=3000, progress=progress)
        u0 = cpm.add_noise(band.sample(lambda p: waves(3)(surface.closest_point(p))), 0.1)
        u = cpm.diffuse(band, u0, method, steps=4, progress=progress, **options)
        return np.vstack([u.values, band.evaluate(u, points)])

    def upset(stage, share):
        if stage == "Diffusing" and share > 0.2 and len(cluster.workers) == 2:
            cluster.workers[0].kill()
            cluster.add_worker()
            wait_until(lambda: cluster.workers[2].pid in client.run(os.getpid, on_error="ignore").values())

    expected = run()
    with distributed.Client(scheduler_file=str(cluster.file)) as client:
        client.wait_for_workers(2)
        np.testing.assert_array_equal(run(upset, store=tmp_path / "run.zarr", checkpoint_every=3), expected)
        executed = client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    assert cluster.workers[0].wait() == -9
    assert dict(executed.values())[cluster.workers[2].pid] > 0


def test_the_command_line_joins_and_checks_what_workers_see(cluster, cli, panorama, tmp_path):
    cluster.add_worker()
    run_job(panorama, tmp_path / "threads.zarr", "threads.png")
    job = ("filter", panorama, "out.png", *FLAGS, "--scheduler", cluster.file)
    assert cli(*job, "--store", "run.zarr")[0] == 0
    assert (tmp_path / "out.png").read_bytes() == (tmp_path / "threads.png").read_bytes()
    # Each process has a memory:// of its own.
    status, _, errors = cli(*job, "--store", "memory://private.zarr")
    assert status == 1
    assert "cannot see" in errors


def test_a_mesh_reaches_each_worker_once(cluster):
    cluster.add_worker()

    def count_fetches():
        from chunkcpm.runtime.sharing import _Parcel

        _Parcel.fetched, fetch = [], _Parcel._fetch
        _Parcel._fetch = lambda self: _Parcel.fetched.append(fetch(self)) or _Parcel.fetched[-1]

    def fetched():
        from chunkcpm.runtime.sharing import _Parcel

        return Counter(type(value).__name__ for value in _Parcel.fetched)

    with distributed.Client(scheduler_file=str(cluster.file)) as client:
        client.wait_for_workers(1)
        client.run(count_fetches)
        mesh = dome(10)
        band = cpm.Band.build(mesh, 0.1, chunk_nodes=2000)
        band.sample(lambda points: mesh.locate(points)[1])
        assert list(client.run(fetched).values()) == [{"Mesh": 1, "function": 1}]


def test_the_command_line_starts_its_own_workers(panorama, tmp_path):
    run_job(panorama, tmp_path / "threads.zarr", "threads.png")
    command = ("-m", "chunkcpm", "filter", panorama, "out.png", *FLAGS, "--store", "run.zarr", "--workers", 2)
    process = start(*command, cwd=tmp_path, stderr=subprocess.PIPE)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert (tmp_path / "out.png").read_bytes() == (tmp_path / "threads.png").read_bytes()
