import errno
import os
import threading

import pytest
from stored_runs import JOB, assert_same_result, contents, run_job

import chunkcpm as cpm
from chunkcpm.storage import lock
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.shelf import FileShelf
from chunkcpm.storage.store import Store


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "cut off": lambda path: os.truncate(path, 100),
    "flipped": flip,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_snapshot_is_named_and_resume_falls_back(panorama, tmp_path, whole, damage, caplog):
    run = run_job(panorama, tmp_path / "run", stop_after=15)
    DAMAGE[damage](tmp_path / "run/u/c/3/0/0")
    for read in (lambda: run.snapshot(15).values, lambda: cpm.export(tmp_path / "run", tmp_path / "x.png")):
        with pytest.raises(cpm.StoreError, match="run/u/c/3/0/0"):
            read()
    assert not (tmp_path / "x.png").exists()
    with caplog.at_level("INFO", "chunkcpm"):
        cpm.resume(tmp_path / "run")
    assert "Going on from step 10" in caplog.text
    assert_same_result(cpm.open_run(tmp_path / "run"), whole)


@pytest.mark.parametrize(
    "chunk", ["x/c/0", "order/first_key/c/0", "chunkcpm-work/anchors/12/c/0/0", "time/c/3"]
)
def test_resume_mends_the_band_and_lost_anchors(panorama, tmp_path, whole, chunk, caplog):
    run_job(panorama, tmp_path / "run", stop_after=15)
    flip(tmp_path / "run" / chunk)
    cpm.resume(tmp_path / "run")
    assert chunk in caplog.text
    assert_same_result(cpm.open_run(tmp_path / "run"), whole)


def test_resume_samples_again_if_it_must(panorama, tmp_path, whole):
    run_job(panorama, tmp_path / "run", stop_after=0)
    flip(tmp_path / "run/u/c/0/0/0")
    cpm.resume(tmp_path / "run")
    assert_same_result(cpm.open_run(tmp_path / "run"), whole)


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_scratch_is_named(tmp_path, whole, damage):
    shelf = FileShelf(Folder.at(tmp_path))
    shelf.put("field", 0, whole.snapshot().values)
    DAMAGE[damage](tmp_path / "field/0")
    with pytest.raises(cpm.StoreError, match="field/0"):
        shelf.get("field", 0)


@pytest.mark.parametrize("writes_left", [0, 1, 4, 7, 8])
def test_a_full_disk_leaves_the_last_checkpoint(panorama, tmp_path, whole, monkeypatch, writes_left):
    run_job(panorama, tmp_path / "run", stop_after=10)
    allowed = iter(range(writes_left))

    def sync(descriptor):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full, pytest.raises(cpm.ResourceError, match="disk is full"):
        full.setattr(os, "fsync", sync)
        cpm.resume(tmp_path / "run")
    run = cpm.open_run(tmp_path / "run")
    assert run.steps[-1] >= 10
    assert run.snapshot().equals(whole.snapshot(run.steps[-1]))
    assert not list(tmp_path.rglob("*.partial"))
    cpm.resume(tmp_path / "run")
    assert_same_result(cpm.open_run(tmp_path / "run"), whole)


def test_a_second_writer_is_refused(panorama, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 1000)
    run_job(panorama, tmp_path / "run", stop_after=5)
    with Store.writing(Folder.at(tmp_path / "run")):
        before = contents(tmp_path)
        for attempt in (lambda: cpm.resume(tmp_path / "run"), lambda: run_job(panorama, tmp_path / "run")):
            with pytest.raises(cpm.StoreError, match=f"process {os.getpid()} .* is writing"):
                attempt()
        assert contents(tmp_path) == before


def test_a_writer_on_another_machine_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "is_running", lambda name: None)
    folder, stall = Folder.at(tmp_path), threading.Event()
    monkeypatch.setattr(
        lock.Lock,
        "_beat",
        lambda self, at, beat=lock.Lock._beat: (stall.is_set() and self is first._lock) or beat(self, at),
    )
    with Store.writing(folder) as first:
        with pytest.raises(cpm.StoreError, match="is writing"), Store.writing(folder):
            pass
        stall.set()
        threading.Event().wait(0.2)  # For a beat that is under way.
        monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
        with Store.writing(folder), pytest.raises(cpm.StoreError, match="took over"):
            first.commit()


def test_a_writer_that_lost_its_lock_writes_no_snapshot(panorama, tmp_path):
    def take_over(stage, share):
        if stage == "Diffusing":
            for file in tmp_path.glob("run/chunkcpm-work/locks/*"):
                file.unlink()

    with pytest.raises(cpm.StoreError, match="took over"):
        cpm.filter_file(panorama, tmp_path / "out.png", store=tmp_path / "run", progress=take_over, **JOB)
    assert [path.name for path in tmp_path.glob("run/u/c/*")] == ["0"]
