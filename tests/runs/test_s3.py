"""A store behind the S3 API of moto's server, on loopback."""

import itertools
import threading

import dask
import numpy as np
import pytest
import xarray as xr
from stored_runs import assert_same_result, run_job

import chunkcpm as cpm
from chunkcpm.storage import faults
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store
from testbeds.forks import ForkedCluster
from testbeds.servers import S3

pytest.importorskip("s3fs")
pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def server():
    with S3() as server:
        yield server


@pytest.fixture
def s3(server, monkeypatch):
    monkeypatch.setattr(faults, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(faults, "_given_up", {})
    yield server
    server.fault = lambda method, path: None


def test_a_run_stops_resumes_and_opens(s3, panorama, tmp_path, cli, whole, whole_output):
    url = "s3://scans/run.zarr"
    assert run_job(panorama, url, stop_after=15).steps == (0, 5, 10, 15)
    s3.files.pipe_file("scans/run.zarr/u/c/3/0/0", b"cut off")
    assert "u/c/3/0/0" in cli("info", url, "--check")[2]
    assert cli("resume", url)[0] == 0
    assert_same_result(cpm.open_run(url), whole)
    assert (tmp_path / "out.png").read_bytes() == whole_output
    np.testing.assert_array_equal(xr.open_zarr(url).u, whole.dataset.u)
    with pytest.raises(cpm.StoreError, match="bucket"):
        run_job(panorama, "s3://absent/run.zarr")


@pytest.mark.parametrize("fault", S3.FAULTS)
def test_every_request_outlasts_a_passing_fault(s3, fault):
    folder, turns = Folder.at(f"s3://scans/{fault}"), itertools.count()
    requests = [
        (lambda: folder.write("a/b", b"0123456789"), None),
        (lambda: folder.read("a/b"), b"0123456789"),
        (lambda: folder.read_range("a/b", 2, 6), b"2345"),
        (folder.names, ["a"]),
        (lambda: folder.remove("a"), None),
        (folder.files, []),
    ]
    s3.fault = lambda method, path: fault if next(turns) == 0 else None
    for request, answer in requests:
        turns = itertools.count()
        assert request() == answer


def test_a_cut_connection_does_not_fail_a_large_read(s3):
    folder, content = Folder.at("s3://scans/large"), bytes(range(256)) * (51 << 12)
    folder.write("chunk", content)
    cuts = iter(["cut midway"])
    s3.fault = lambda method, path: next(cuts, None) if method == "GET" else None
    assert folder.read("chunk") == content
    assert not list(cuts)
    folder.remove("chunk")


def test_an_outage_is_not_taken_for_damage(s3):
    url, band = "s3://scans/outage.zarr", cpm.Band.build(cpm.Sphere(), 0.25)
    cpm.diffuse(band, np.ones(band.nodes), cpm.Gaussian(), steps=1, store=url)
    s3.fault = lambda method, path: "503" if "/u/c/1/" in path else None
    with pytest.raises(cpm.StoreError, match="resume when it answers again"):
        cpm.resume(url)
    assert cpm.open_run(url).steps == (0, 1)


def test_a_lock_that_could_not_be_removed_does_not_shut_its_owner_out(s3):
    folder = Folder.at("s3://scans/locked.zarr")
    with Store.writing(folder):
        s3.fault = lambda method, path: "403"
    s3.fault = lambda method, path: None
    with Store.writing(folder) as store:
        store.commit()
    assert not (store.work / "locks").names()


def test_a_name_is_not_a_pattern(s3):
    bystanders = [f"scans/run1.zarr/chunkcpm-work/writer/{name}" for name in "ab"]
    for path in (*bystanders, *(path.replace("run1", "run[1]") for path in bystanders)):
        s3.files.pipe_file(path, b"scratch")
    band = cpm.Band.build(cpm.Sphere(), 0.25, store="s3://scans/run[1].zarr")
    cpm.diffuse(band, np.ones(band.nodes), cpm.Gaussian(), steps=1, store="s3://scans/run[1].zarr")
    assert s3.files.find("scans/run1.zarr") == bystanders
    assert Folder.at("s3://scans/run[1].zarr/chunkcpm-work").files() == ["zarr.json"]


def test_a_folder_marker_is_an_empty_folder(s3):
    s3.files.call_s3("put_object", Bucket="scans", Key="marked/")
    built = cpm.Band.build(cpm.Sphere(), 0.25, store="s3://scans/marked")
    assert cpm.Band.open("s3://scans/marked").nodes == built.nodes


def test_many_files_go_in_one_request(s3):
    folder, requests = Folder.at("s3://scans/many"), []
    for name in range(20):
        folder.write(f"group/{name}", b"")
    s3.fault = lambda method, path: requests.append(method)
    folder.remove("group")
    assert requests == ["GET", "POST"]
    assert not folder.names()


def test_keys_that_a_bulk_removal_leaves_are_noticed(s3, monkeypatch):
    folder = Folder.at("s3://scans/stubborn")
    for name in range(3):
        folder.write(f"group/{name}", b"")
    monkeypatch.setattr(s3, "removes_in_bulk", False)
    s3.fault = lambda method, path: "403" if method == "DELETE" else None
    with pytest.raises(cpm.StoreError, match="AccessDenied"):
        folder.remove("group")
    s3.fault = lambda method, path: None
    folder.remove("group")
    assert not folder.names()


def test_only_one_layer_repeats_a_request(s3):
    requests = []
    s3.fault = lambda method, path: requests.append(method) or "cut before"
    with pytest.raises(cpm.StoreError, match="resume when it answers again"):
        Folder.at("s3://scans/cut").write("file", b"")
    # aiohttp itself tries once more if a connection that it had kept turns out to be closed.
    assert 9 <= len(requests) <= 18


@pytest.mark.parametrize("request_", ["read", "large write"])
def test_a_silent_server_is_given_up_at_the_deadline(s3, monkeypatch, request_):
    monkeypatch.setattr(faults, "SILENCE_SECONDS", 0.3)
    monkeypatch.setattr(faults, "DEADLINE_SECONDS", 0.5)
    folder, requests, over = Folder.at("s3://scans/silent"), [], threading.Event()
    s3.fault = lambda method, path: requests.append(method) or (over.wait(60) and "503")
    try:
        with pytest.raises(cpm.StoreError, match="resume when it answers again"):
            folder.read("file") if request_ == "read" else folder.write("file", bytes(32 << 20))
    finally:
        over.set()
    assert len(requests) <= 2


def test_a_read_only_store_is_evaluated_under_a_client(s3, caplog):
    band = cpm.Band.build(cpm.Sphere(), 0.25, store="s3://scans/public.zarr")
    cpm.diffuse(
        band, band.sample(lambda points: points), cpm.Gaussian(), steps=1, store="s3://scans/public.zarr"
    )
    u = cpm.open_run("s3://scans/public.zarr").snapshot()
    expected = band.evaluate(u, np.eye(3))
    s3.fault = lambda method, path: None if method in ("GET", "HEAD") else "403"
    with ForkedCluster() as cluster:
        cluster.add_worker()
        with cluster.client(workers=1):
            np.testing.assert_array_equal(band.evaluate(u, np.eye(3)), expected)
            assert "without the cluster" not in caplog.text
            with dask.config.set({"temporary-directory": "memory://the-drivers-own"}):
                np.testing.assert_array_equal(band.evaluate(u, np.eye(3)), expected)
            assert "without the cluster" in caplog.text
