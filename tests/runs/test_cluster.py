"""A real dask scheduler and real workers, each a process, on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.array
import distributed
import numpy as np
import pytest
import xarray as xr
from folds import strip, zigzag
from PIL import Image
from shapes import dome, in_cells, points_on, waves
from stored_runs import FLAGS, contents

import chunkcpm as cpm
from chunkcpm.cli.cluster import cluster as command_line_cluster
from chunkcpm.cli.options import ClusterOptions
from chunkcpm.io.images import png
from chunkcpm.runtime.context import Context
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store
from testbeds.forks import ForkedCluster, end, fork
from testbeds.servers import wait_until


@pytest.fixture(scope="module")
def warm():
    """Two workers, which the tests share and must leave at work."""
    with ForkedCluster() as cluster:
        cluster.add_worker()
        cluster.add_worker()
        yield cluster


@pytest.fixture
def client(warm):
    with warm.client(workers=2) as client:
        yield client


@pytest.fixture
def doomed():
    with ForkedCluster() as cluster:
        cluster.add_worker(threads=2)
        yield cluster


@pytest.fixture
def with_own_mounts():
    """Gives a wrapper for a worker that first runs a script, whose mounts nobody else sees."""
    if (
        sys.platform != "linux"
        or subprocess.run(["sh", "-c", "unshare -m true"], capture_output=True).returncode
    ):
        pytest.skip("cannot make a mount namespace")
    return lambda script: ("unshare", "-m", "sh", "-c", f'{script} && exec "$@"', "sh")


def smooth(store, progress=None):
    band = cpm.Band.build(cpm.Sphere(), 0.25, store=store, chunk_nodes=700, progress=progress)
    u0 = band.sample(waves(), progress=progress)
    return cpm.diffuse(band, u0, cpm.Gaussian(), steps=2, store=store, progress=progress)


def on_threads(function, *arguments):
    with dask.config.set(scheduler="threads", num_workers=2):
        return np.asarray(function(*arguments))


def tasks_done(client):
    return dict(client.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count)).values())


def dismiss(cluster, client, worker):
    end(worker)
    cluster.workers.remove(worker)
    wait_until(lambda: len(client.nthreads()) == len(cluster.workers))


@contextmanager
def upset_in(client, stage, upset):
    """Gives a progress function by which `upset(futures)` happens while all of a stage's tasks wait."""
    gate, threads = distributed.Event(), []

    def watch(blockers):
        wait_until(lambda: waiting(blockers))
        upset([distributed.Future(key, client) for key in waiting(blockers)])

    def waiting(blockers):
        states = client.futures.copy()
        return [key for key in states if states[key].status == "pending" and key not in blockers]

    def progress(name, share):
        if name == stage and not threads:
            sizes = client.nthreads()
            blockers = [client.submit(gate.wait, pure=False, workers=w) for w in Counter(sizes).elements()]
            wait_until(lambda: client.run(lambda dask_worker: len(dask_worker.active_keys)) == sizes)
            threads.append(threading.Thread(target=watch, args=({each.key: each for each in blockers},)))
            threads[0].start()

    yield progress, gate
    threads[0].join()


@pytest.mark.parametrize(("ghosts", "steps"), [("exact", 4), ("wide", 70)])
def test_workers_come_and_go_and_the_result_on_sheets_is_the_same(warm, client, tmp_path, ghosts, steps):
    surface, joined = strip(zigzag(172, folds=3), np.random.default_rng(0)).mesh, []

    def run(progress=None, store=None):
        band = cpm.Band.build(surface, 3.0, chunk_nodes=4000, progress=progress)
        assert "sheets" in repr(band)
        u0 = cpm.add_noise(band.sample(lambda p: waves(3)(surface.closest_point(p) / 30)), 0.1)
        u = cpm.diffuse(
            band, u0, in_cells("edge", 3.0), steps=steps, ghosts=ghosts, progress=progress, store=store
        )
        return np.vstack([u.values, band.evaluate(u, points_on(surface))])

    def upset(stage, share):
        if stage == "Diffusing" and share and not joined:
            dismiss(warm, client, warm.workers[0])
            joined.append(warm.add_worker().pid)
            wait_until(lambda: len(client.nthreads()) == 2)

    np.testing.assert_array_equal(run(upset, tmp_path / "run.zarr"), on_threads(run))
    assert tasks_done(client)[joined[0]] > 0


def test_a_wide_job_has_few_tasks_and_the_driver_no_work_for_a_chunk(client, panorama, tmp_path, monkeypatch):
    """Small limits make a few chunks count as many."""
    monkeypatch.setattr("chunkcpm.storage.outline._FILES_WORTH_SHARING", 3)
    monkeypatch.setattr("chunkcpm.band.evaluation._NODES_IN_A_TASK", 1)
    monkeypatch.setattr("chunkcpm.band.budget._SMALLEST_CHUNK", 100)
    requests = []

    def counted(request):
        def call(path, *arguments, **options):
            is_ours = (tmp_path / str(path)).is_relative_to(tmp_path)  # rmtree's paths are relative.
            if is_ours and not any(by_the_clock in str(path) for by_the_clock in ("locks", "heartbeat")):
                requests.append(request.__name__)
            return request(path, *arguments, **options)

        return call

    for owner, name in ((os, "unlink"), (os, "rmdir"), (os, "scandir"), (os, "listdir"), (Path, "open")):
        monkeypatch.setattr(owner, name, counted(getattr(owner, name)))

    def cost(largest_chunk):
        monkeypatch.setattr("chunkcpm.band.budget._LARGEST_CHUNK", largest_chunk)
        store, before = tmp_path / f"{largest_chunk}.zarr", sum(tasks_done(client).values())
        requests.clear()
        cpm.filter_file(
            panorama, store.with_suffix(".png"), surface="sphere", h=0.2, ghosts="wide", store=store
        )
        made, band = Counter(requests), cpm.Band.open(store)
        return -(-band.nodes // band.chunk_nodes), sum(tasks_done(client).values()) - before, made

    (few, _, requests_for_few), (many, tasks, requests_for_many) = cost(3000), cost(400)
    assert many >= 6 * few
    assert 3 * many < tasks <= 8 * many
    assert requests_for_many == requests_for_few


def test_the_command_line_joins_and_checks_what_workers_see(warm, cli, panorama, tmp_path, whole_output):
    with warm.client() as client:
        (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    job = ("filter", panorama, "out.png", *FLAGS, "--scheduler", "scheduler.json")
    status, _, errors = cli(*job, "--store", "run.zarr")
    assert status == 0, errors
    assert (tmp_path / "out.png").read_bytes() == whole_output
    # Each process has a memory:// of its own.
    status, _, errors = cli(*job, "--store", "memory://private.zarr")
    assert status == 1
    assert "cannot see" in errors


def test_the_command_line_starts_its_own_workers(cli, panorama, tmp_path, whole_output):
    status, _, errors = cli("filter", panorama, "out.png", *FLAGS, "--store", "run.zarr", "--workers", 1)
    assert status == 0, errors
    assert (tmp_path / "out.png").read_bytes() == whole_output


@pytest.mark.parametrize("kind", ["whole", "with holes", "with alpha"])
def test_the_workers_encode_a_panorama_to_the_same_bytes(client, tmp_path, monkeypatch, kind):
    pixels = np.random.default_rng(0).integers(1, 256, (16, 32, 3 + (kind != "whole")), np.uint8)
    if kind == "with holes":
        pixels[:5, :, 3] = pixels[8:10, :9, 3] = pixels[-2:, :, 3] = 0
    Image.fromarray(pixels).save(tmp_path / "in.png")
    monkeypatch.setattr("chunkcpm.io.sphere.grid.BATCH_POINTS", 64)
    options = {"surface": "sphere", "h": 0.25, "steps": 2, "store": tmp_path / "run.zarr"}
    with dask.config.set(scheduler="threads"):
        cpm.filter_file(tmp_path / "in.png", tmp_path / "threads.png", "gaussian", **options)
        cpm.export(tmp_path / "run.zarr", tmp_path / "whole.tif")
    encoded_here, encoded = [], png.encoded
    monkeypatch.setattr(png, "encoded", lambda rows: encoded_here.append(len(rows)) or encoded(rows))
    cpm.export(tmp_path / "run.zarr", tmp_path / "workers.png")
    assert (tmp_path / "workers.png").read_bytes() == (tmp_path / "threads.png").read_bytes()
    assert sum(encoded_here) == (6 if kind == "with holes" else 0)  # The strips without any picture.
    with Image.open(tmp_path / "workers.png") as found, Image.open(tmp_path / "whole.tif") as expected:
        np.testing.assert_array_equal(found, expected)
        assert not np.array_equal(found, pixels)


def test_a_mesh_reaches_each_worker_once(client):
    def count_fetches():
        from chunkcpm.runtime import sharing

        parcel = sharing._Parcel
        parcel.fetched, fetch = [], parcel._fetch
        parcel._fetch = lambda self: parcel.fetched.append(fetch(self)) or parcel.fetched[-1]
        sharing._fetched.clear()

    def fetched():
        from chunkcpm.runtime.sharing import _Parcel

        return Counter(type(value).__name__ for value in _Parcel.fetched)

    client.run(count_fetches)
    mesh = dome(10)
    band = cpm.Band.build(mesh, 0.1, chunk_nodes=1000)
    band.sample(lambda points: mesh.locate(points)[1])
    first, second = client.run(fetched).values()
    assert first | second == {"Sheets": 1, "Mesh": 1, "partial": 1}


@pytest.mark.parametrize("stage", ["Storing the band", "Sampling", "Storing"])
def test_a_cancelled_task_is_not_a_finished_one(client, tmp_path, stage):
    store = tmp_path / "run.zarr"
    with (
        upset_in(client, stage, lambda futures: (client.cancel(futures), gate.set())) as (progress, gate),
        pytest.raises(cpm.ResourceError, match="cancelled"),
    ):
        smooth(store, progress)
    found = Store.open(Folder.at(store))
    assert (found.record("band") is None) == (stage == "Storing the band")
    assert "u" not in found.arrays()
    np.testing.assert_array_equal(smooth(store), on_threads(smooth, tmp_path / "calm.zarr"))


def test_a_lost_scheduler_costs_no_snapshot(doomed, tmp_path):
    expected, before = on_threads(smooth, tmp_path / "run.zarr"), contents(tmp_path / "run.zarr")
    with (
        doomed.client(workers=1) as client,
        upset_in(client, "Checking the store", lambda _: doomed.scheduler.kill()) as (progress, _),
        pytest.raises(cpm.ResourceError, match=r"scheduler .* was lost"),
    ):
        cpm.resume(tmp_path / "run.zarr", progress=progress)
    assert contents(tmp_path / "run.zarr") == before
    np.testing.assert_array_equal(cpm.open_run(tmp_path / "run.zarr").snapshot(), expected)


def late_writer():
    """A task that waits for a gate and then writes, leaving word of each step. It travels by value."""

    def task(place):
        (place / "started").touch()
        try:
            wait_until((place / "gate").exists)
            Folder.at(place).write("late", b"chunk")
        finally:
            (place / "ended").touch()

    return task


def test_a_scheduler_killed_in_a_fetch_ends_the_call_and_its_writes(doomed, tmp_path):
    scheduler, write_late = doomed.scheduler.pid, late_writer()

    class Fatal:
        def __reduce__(self):
            os.kill(scheduler, signal.SIGKILL)
            return int, ()

    def task(is_writer):
        return write_late(tmp_path) if is_writer else wait_until((tmp_path / "started").exists) or Fatal()

    with doomed.client(workers=1), Context() as context:
        with pytest.raises(cpm.ResourceError, match="was lost"):
            context.map(task, [True, False])
        (tmp_path / "gate").touch()
        wait_until(lambda: (tmp_path / "ended").exists() or not doomed.workers[0].is_alive())
    assert not (tmp_path / "late").exists()


def test_a_frozen_scheduler_is_given_up(warm, client):
    with Context() as context, dask.config.set({"distributed.comm.timeouts.tcp": "1s"}):
        os.kill(warm.scheduler.pid, signal.SIGSTOP)
        try:
            with pytest.raises(cpm.ResourceError, match="was lost"):
                context.map(abs, [1])
        finally:
            os.kill(warm.scheduler.pid, signal.SIGCONT)


def test_an_interrupted_call_waits_for_its_running_tasks(client, tmp_path):
    def picture(points):
        if len(points) > 100:
            if len(points) == 1000:
                (tmp_path / "started").touch()
                wait_until((tmp_path / "interrupted").exists)
                time.sleep(0.5)
                (tmp_path / "ended").touch()
            wait_until((tmp_path / "started").exists)
        return points[:, 0]

    def interrupt(stage, share):
        if share:
            (tmp_path / "interrupted").touch()
            raise KeyboardInterrupt

    band = cpm.Band.build(cpm.Sphere(), 0.25, store=tmp_path / "band.zarr", chunk_nodes=1000)
    with pytest.raises(KeyboardInterrupt):
        band.sample(picture, progress=interrupt)
    assert (tmp_path / "ended").exists()
    assert not list(tmp_path.glob("band.zarr/chunkcpm-work/readers/*/c/0"))


def test_a_killed_drivers_tasks_cannot_write_under_the_next_writer(warm, tmp_path):
    address, task, folder = warm.address, late_writer(), Folder.at(tmp_path / "run.zarr")

    def drive():
        with distributed.Client(address), Store.writing(folder), Context(folder, writer=True) as context:
            context.map(task, [tmp_path])

    driver = fork(drive)
    try:
        wait_until((tmp_path / "started").exists)
    finally:
        end(driver)
    with Store.writing(folder):
        (tmp_path / "gate").touch()
        wait_until((tmp_path / "ended").exists)
    assert not (tmp_path / "late").exists()


def test_a_tasks_own_error_reaches_the_caller(client):
    with Context() as context:
        with pytest.raises(FileNotFoundError, match="absent"):
            context.map(lambda name: Path(name).read_text(), ["/absent"] * 5)
        assert context.map(lambda n: n or None, range(3)) == [None, 1, 2]
        assert context.compute(dask.array.arange(10, chunks=3).sum()) == 45


def test_a_sweep_calls_chunkcpm_within_tasks(client, tmp_path):
    band = cpm.Band.build(cpm.Sphere(), 0.25, store=tmp_path / "band.zarr", chunk_nodes=1000)
    picture = waves()

    def smoothed(steps):
        return cpm.diffuse(band, band.sample(picture), cpm.Gaussian(), steps=steps).values

    results = [future.result(timeout=120) for future in client.map(smoothed, [1, 2, 3])]
    np.testing.assert_array_equal(results, [on_threads(smoothed, steps) for steps in (1, 2, 3)])


def test_a_late_worker_without_the_mount_is_passed_over(warm, client, tmp_path, with_own_mounts, caplog):
    blind = []

    def join(stage, share):
        if stage == "Storing" and not blind:  # Whose tasks wait for others that read the picture.
            blind.append(
                warm.add_worker(threads=4, wrapper=with_own_mounts(f"mount -t tmpfs none {tmp_path}"))
            )
            wait_until(lambda: len(client.nthreads()) == 3)

    try:
        found = smooth(tmp_path / "run.zarr", join)
        assert "Going on without the worker" in caplog.text
        assert cpm.resume(tmp_path / "run.zarr") == []
        assert blind[0].is_alive()
        assert not list(Path(f"/proc/{blind[0].pid}/root", *tmp_path.parts[1:]).iterdir())
    finally:
        dismiss(warm, client, blind[0])
    np.testing.assert_array_equal(found, on_threads(smooth, tmp_path / "calm.zarr"))
    assert "cannot be used" not in caplog.text


def test_tasks_move_on_when_the_workers_chosen_for_them_leave(doomed, tmp_path, with_own_mounts):
    def leave_once(item):
        if not (tmp_path / "left").exists():
            (tmp_path / "left").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return item

    doomed.add_worker(wrapper=with_own_mounts(f"mount -t tmpfs none {tmp_path}"))
    with doomed.client(workers=2), Context(Folder.at(tmp_path)) as context:
        relief = threading.Thread(
            target=lambda: wait_until((tmp_path / "left").exists) or doomed.add_worker()
        )
        relief.start()
        assert context.map(leave_once, range(20)) == list(range(20))
        relief.join()


def test_a_link_on_the_driver_alone_will_do(warm, client, tmp_path, with_own_mounts, caplog):
    """A worker has the path of one link as a folder, and of the other link only its target."""
    for folder in ("mount/scratch", "paths", "data"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "paths/scratch").symlink_to(tmp_path / "mount/scratch")
    (tmp_path / "paths/home").symlink_to(tmp_path / "data")
    script = (
        f"cd {tmp_path} && mount -t tmpfs none paths && mkdir paths/scratch && "
        "mount --bind mount/scratch paths/scratch && mount -t tmpfs none mount"
    )
    worker = warm.add_worker(wrapper=with_own_mounts(script))
    try:
        wait_until(lambda: len(client.nthreads()) == 3)
        for link in ("scratch", "home"):
            folder = Folder.at(tmp_path / "paths" / link / "run.zarr")
            with Context(folder) as context:
                context.map(partial(folder.write, durable=False), ["chunk"])
                client.run(lambda folder=folder: folder.write(str(os.getpid()), folder.read("chunk")))
            assert (tmp_path / "paths" / link / "run.zarr" / str(worker.pid)).exists()
    finally:
        dismiss(warm, client, worker)
    assert "Going on without" not in caplog.text


def test_workers_that_we_did_not_start_answer_to_their_own_limits(client):
    assert cpm.Band.build(cpm.Sphere(), 0.25, memory="500MiB").nodes > 0
    with pytest.raises(cpm.ResourceError, match=r"give each worker thread .* more"):
        cpm.Band.build(cpm.Sphere(), 0.001, chunk_nodes=10**7, memory="1TiB")


def test_the_size_to_plan_for_can_be_stated(warm):
    with command_line_cluster(ClusterOptions(scheduler=warm.address, cores=1000)):
        assert Context().workers.threads == 1000
    with command_line_cluster(ClusterOptions(cores=1)):
        assert Context().workers.threads == 1
    with dask.config.set({"chunkcpm.cores": "many"}), pytest.raises(cpm.InputError, match=r"chunkcpm\.cores"):
        Context()


def test_an_adaptive_cluster_is_woken_and_planned_for():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "4GiB"}
    with (
        distributed.LocalCluster(
            0, threads_per_worker=2, processes=False, protocol="tcp://", **options
        ) as cluster,
        distributed.Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=500, interval="50ms")
        assert Context().workers.threads == 1000
        wait_until(lambda: not cluster.observed)
        cluster.adapt(maximum=1)
        assert cpm.Band.build(cpm.Sphere(), 0.25).nodes > 0


def test_workers_remove_large_groups_and_a_dead_runs_leftovers(client, tmp_path, monkeypatch):
    folder, removed_here, unlink = Folder.at(tmp_path / "run.zarr"), [], os.unlink
    for name in range(500):
        folder.write(f"chunkcpm-work/writer/dead/field/c/{name}/0", b"")
        folder.write(f"u/c/0/{name}/0.0123456789ab.partial", b"")
    folder.write("chunkcpm-work/unswept", b"")
    Store(folder).commit()
    stored = [name for name in folder.files() if name.endswith(".json")]
    monkeypatch.setattr(os, "unlink", lambda path, **how: removed_here.append(path) or unlink(path, **how))
    with Store.writing(folder), Context(folder, writer=True) as context:
        shelf = context.shelf(in_memory=False)
        for group in ("dropped", "left"):
            for name in range(500):
                shelf.put(group, name, np.arange(1))
        shelf.drop("dropped")
        assert not list(tmp_path.rglob("dropped"))
    assert sorted(folder.files()) == sorted([*stored, "chunkcpm-work/zarr.json"])
    assert len(removed_here) < 10


def test_many_short_tasks_go_in_batches_and_pickle_their_function_once(client, monkeypatch):
    class Double:
        def __reduce__(self):
            pickled.append(self)
            return partial, (np.multiply, 2)

    monkeypatch.setattr("chunkcpm.runtime.shares._TASKS_AT_ANY_SIZE", 7)
    pickled, ended, before = [], [], sum(tasks_done(client).values())
    with Context() as context:
        assert context.map(Double(), range(200), ended.append) == list(range(0, 400, 2))
    assert sorted(ended) == list(range(200))
    assert sum(tasks_done(client).values()) - before == 6
    assert len(pickled) == 1


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_a_field_goes_to_netcdf_and_into_its_store(client, tmp_path):
    u = smooth(tmp_path / "run.zarr")
    u.to_dataset(name="kept").drop_vars(u.coords).to_zarr(tmp_path / "run.zarr", mode="a")
    pytest.importorskip("netCDF4")  # xarray writes with SciPy's engine under no client.
    u.to_netcdf(tmp_path / "u.nc")
    with xr.open_dataarray(tmp_path / "u.nc") as written:
        np.testing.assert_array_equal(written, cpm.open_run(tmp_path / "run.zarr").snapshot())
