import errno
import gc
import os
import pickle
import time
from pathlib import Path

import numpy as np
import pytest
from stored_runs import assert_same_result, run_job

import chunkcpm as cpm
from chunkcpm.runtime.context import Context
from chunkcpm.storage import faults, temporary
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.shelf import FileShelf

ELSEWHERE = "chunkcpm-00000000-1-1-00000000"


@pytest.fixture
def failing(monkeypatch):
    """Makes a method of Path fail so many times. Gives the pauses that were taken."""

    def make(method, code, times):
        real, left = getattr(Path, method), iter(range(times))

        def fail_or_do(*arguments, **options):
            if next(left, None) is not None:
                raise OSError(code, errno.errorcode[code])
            return real(*arguments, **options)

        monkeypatch.setattr(Path, method, fail_or_do)
        return pauses

    pauses = []
    monkeypatch.setattr(faults, "_given_up", {})
    monkeypatch.setattr(
        faults, "time", type("Clock", (), {"sleep": pauses.append, "monotonic": time.monotonic})
    )
    return make


@pytest.mark.parametrize("method", ["open", "replace", "iterdir", "unlink", "mkdir"])
def test_a_stale_handle_is_tried_again(tmp_path, failing, method):
    folder, shelf = Folder.at(tmp_path), FileShelf(Folder.at(tmp_path))
    requests = [
        lambda: shelf.put("field", 0, np.arange(3)),
        lambda: np.testing.assert_array_equal(shelf.get("field", 0)[0], range(3)),
        lambda: np.testing.assert_equal((folder / "field").names(), ["0"]),
        lambda: shelf.drop("field", 0),
    ]
    for request in requests:
        pauses = failing(method, errno.ESTALE, 2)
        request()
    assert len(pauses) >= 2
    assert not folder.files()


def test_retries_back_off_and_end(tmp_path, failing):
    pauses = failing("open", errno.ESTALE, 1000)
    with pytest.raises(cpm.StoreError, match="ESTALE; resume when"):
        Folder.at(tmp_path).read("chunk")
    assert pauses == sorted(pauses)
    assert 15 < sum(pauses) < 60

    pauses.clear()
    with pytest.raises(cpm.StoreError):
        Folder.at(tmp_path).write("chunk", b"")
    assert not pauses
    Folder.at(tmp_path).names()
    with pytest.raises(cpm.StoreError):
        Folder.at(tmp_path).write("chunk", b"")
    assert pauses


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS, errno.ENOSPC])
def test_a_lasting_fault_is_reported_at_once(tmp_path, failing, code):
    pauses = failing("open", code, 1)
    with pytest.raises(cpm.ChunkcpmError):
        Folder.at(tmp_path).write("chunk", b"")
    assert not pauses


def test_a_file_whose_absence_was_cached_is_found(tmp_path, monkeypatch):
    """As on NFS, a name stays absent until the folder that holds it is opened."""
    folder, absent = Folder.at(tmp_path), {tmp_path / "u/c", tmp_path / "u/c/0"}
    folder.write("u/c/0", b"from another host")

    def with_cache(real):
        def call(path, *arguments, **options):
            if absent & {Path(path), *Path(path).parents}:
                raise FileNotFoundError(path)
            absent.difference_update({name for name in absent if name.parent == Path(path)})
            return real(path, *arguments, **options)

        return call

    monkeypatch.setattr(Path, "open", with_cache(Path.open))
    monkeypatch.setattr(os, "open", with_cache(os.open))
    assert (folder / "u/c").read("0") == b"from another host"
    with pytest.raises(FileNotFoundError):
        folder.read("u/c/1")


def test_an_fsspec_backend_with_real_folders_holds_a_run(panorama, tmp_path, monkeypatch):
    monkeypatch.setattr("chunkcpm.runtime.context.Context.fits_in_memory", lambda *_: False)
    url = f"local://{tmp_path}/deep/run[1].zarr"
    run_job(panorama, url, stop_after=10)
    cpm.resume(url)
    assert_same_result(cpm.open_run(url), run_job(panorama, tmp_path / "plain"))
    assert not [*tmp_path.rglob("*.partial"), *tmp_path.rglob("locks/*")]


def test_a_path_from_a_linked_working_folder_keeps_the_users_spelling(tmp_path, monkeypatch):
    (tmp_path / "mount").mkdir()
    (tmp_path / "scratch").symlink_to(tmp_path / "mount")
    monkeypatch.chdir(tmp_path / "scratch")
    monkeypatch.setenv("PWD", str(tmp_path / "scratch"))
    folder = Folder.at("run.zarr")
    folder.write("u/chunk", b"data")
    assert folder == Folder.at(tmp_path / "mount/run.zarr")
    # As another host has it.
    (tmp_path / "scratch").unlink()
    (tmp_path / "mount").rename(tmp_path / "scratch")
    assert pickle.loads(pickle.dumps(folder / "u")).read("chunk") == b"data"


def test_scratch_of_another_host_goes_once_it_is_silent(panorama, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))  # Or real runs would look dead too.
    run_job(panorama, tmp_path / "run", stop_after=0)
    readers = Folder.at(tmp_path / "run/chunkcpm-work/readers")
    readers.write(f"{ELSEWHERE}/field/0", b"of a killed reader")
    alive = temporary.temporary_folder(readers)
    monkeypatch.setattr(temporary, "is_running", lambda name: None)
    run_job(panorama, tmp_path / "run", stop_after=5)
    assert len(readers.names()) == 2

    later = time.time() + 2 * temporary.SILENCE_SECONDS
    monkeypatch.setattr(temporary, "time", type("Clock", (), {"time": lambda: later, "sleep": time.sleep}))
    temporary.heart.beat()
    cpm.resume(tmp_path / "run")
    assert readers.names() == [Path(alive.location).name]


def test_a_link_among_the_scratch_is_not_followed(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(temporary, "is_running", lambda name: False)
    for name in range(300):
        Folder.at(tmp_path).write(f"thesis/{name}", b"page")
    (tmp_path / ELSEWHERE).symlink_to(tmp_path / "thesis")
    with Context():
        assert len(list((tmp_path / "thesis").iterdir())) == 300


def test_a_field_that_outlives_its_folder_says_why(tmp_path):
    band = cpm.Band.build(cpm.Sphere(), 0.25, store=tmp_path)
    sent = pickle.dumps(band.sample(lambda points: points).data)
    gc.collect()
    with pytest.raises(cpm.StoreError, match="cannot see"):
        pickle.loads(sent).compute()
