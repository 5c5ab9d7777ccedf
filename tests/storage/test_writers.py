"""A writer that stalls is taken over, and then wakes."""

import errno
import os
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import chunkcpm as cpm
from chunkcpm.runtime.context import Context
from chunkcpm.storage import lock, record
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.store import Store
from testbeds.servers import BUCKET, S3


@pytest.fixture(scope="module")
def s3():
    pytest.importorskip("s3fs")
    pytest.importorskip("moto.server")
    with S3() as server:
        yield server


@pytest.fixture(autouse=True)
def as_on_two_hosts(monkeypatch):
    monkeypatch.setattr(lock, "is_running", lambda name: None)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 1000)


class Stall:
    """Holds up the first thread that is about to put a file with a mark in its name into place."""

    def __init__(self):
        self.mark, self._begun, self._over = None, threading.Event(), threading.Event()

    def __call__(self, path):
        if self.mark is not None and self.mark in str(path) and not self._begun.is_set():
            self._begun.set()
            assert self._over.wait(60)

    @contextmanager
    def of(self, mark, action):
        """Run the block while the action is held up. The action must then find that it was taken over."""
        self.mark = mark
        with ThreadPoolExecutor() as pool:
            outcome = pool.submit(action)
            assert self._begun.wait(60)
            try:
                yield
            finally:
                self._over.set()
            with pytest.raises(cpm.StoreError, match="took over"):
                outcome.result()


@pytest.fixture(params=["disk", "disk without links", "S3", "S3 without conditions"])
def place(request, tmp_path, monkeypatch):
    """Gives a folder, and a stall that comes after a writer's last check."""
    stall = Stall()
    if request.param.startswith("S3"):
        server = request.getfixturevalue("s3")
        monkeypatch.setattr(server, "fault", lambda method, path: stall(path) if method == "PUT" else None)
        monkeypatch.setattr(server, "conditions", "ignored" if "without" in request.param else "obeyed")
        return Folder.at(f"s3://{BUCKET}/{uuid.uuid4().hex}"), stall

    def link(source, target, link=os.link):
        if "without" in request.param:
            raise OSError(errno.EPERM, "no links")
        stall(target)
        link(source, target)

    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(Path, "replace", lambda source, target: stall(target) or os.replace(source, target))  # noqa: PTH105
    return Folder.at(tmp_path), stall


# After several commits, the number that the stalled writer wants has been removed and is free again.
@pytest.mark.parametrize("commits", [1, 4])
def test_a_stalled_commit_does_not_replace_a_newer_record(place, commits):
    folder, stall = place
    with Store.writing(folder) as first:
        first.commit(band={"by": "first, early"})
        with stall.of("02.json", lambda: first.commit(band={"by": "first"})), Store.writing(folder) as second:
            for _ in range(commits):
                second.commit(band={"by": "second"})
        assert Store.open(folder).record("band") == {"by": "second"}


@pytest.mark.parametrize("place", ["disk", "S3"], indirect=True)
def test_a_stalled_commit_fails_even_if_the_next_writer_has_made_none(place):
    folder, stall = place
    with Store.writing(folder) as first:
        first.commit(band={"by": "first, early"})
        with stall.of("02.json", lambda: first.commit(band={"by": "first"})), Store.writing(folder):
            pass
    assert Store.open(folder).record("band") == {"by": "first, early"}


@pytest.mark.parametrize("place", ["disk", "disk without links", "S3"], indirect=True)
def test_a_stalled_chunk_does_not_replace_a_newer_one(place):
    """Checkpoints that follow the clock give two writers different pictures for one place."""
    folder, stall = place
    with Store.writing(folder) as first:
        first.commit()
        with (
            stall.of("u/c/1", lambda: first.folder.write_for_commit("u/c/1", b"step 37")),
            Store.writing(folder) as second,
            Context(folder, writer=True),
        ):
            second.folder.write_for_commit("u/c/1", b"step 52")
    assert folder.read("u/c/1") == b"step 52"


def test_a_writer_whose_lock_file_came_back_can_still_change_nothing(place):
    folder, _ = place
    with Store.writing(folder) as first:
        first.commit()
        with Store.writing(folder) as second:
            second.work.write("anchors/8/c/0", b"needed")
            first._lock._beat(folder / "chunkcpm-work/locks")
            changes = (first.confirm_lock, first.commit, lambda: first.work.remove("anchors"))
            for change in (*changes, lambda: first.folder.write("zarr.json", b"")):
                with pytest.raises(cpm.StoreError, match="took over"):
                    change()
            second.commit(band={"by": "second"})
    assert folder.read("chunkcpm-work/anchors/8/c/0") == b"needed"


def test_a_commit_whose_answer_is_lost_still_counts(s3, monkeypatch):
    folder, cuts = Folder.at(f"s3://{BUCKET}/lost-answer"), iter(["cut after"])
    monkeypatch.setattr(s3, "fault", lambda method, path: next(cuts, None) if "01.json" in path else None)
    with Store.writing(folder) as store:
        store.commit(band={"n": 1})
    assert not list(cuts)
    assert Store.open(folder).record("band") == {"n": 1}


def test_a_server_that_refuses_conditions_holds_a_store(s3, monkeypatch):
    monkeypatch.setattr(s3, "conditions", "refused")
    monkeypatch.setattr("chunkcpm.storage.s3._unconditional_servers", set())
    folder = Folder.at(f"s3://{BUCKET}/unconditional")
    assert [folder.create("file", content) for content in (b"first", b"second")] == [True, False]
    folder.write_for_commit("file", b"third")
    assert folder.read("file") == b"third"


def test_a_reader_follows_a_writer_that_removes_old_records(tmp_path, monkeypatch):
    folder, read = Folder.at(tmp_path), LocalFolder.read
    with Store.writing(folder) as store:
        store.commit(band={"n": 0})

        def read_late(self, name):
            if name == "0000000001.json":
                for n in (1, 2, 3):
                    store.commit(band={"n": n})
            return read(self, name)

        monkeypatch.setattr(LocalFolder, "read", read_late)
        assert Store.open(folder).record("band") == {"n": 3}
    assert (folder / record.GROUP).names() == ["0000000003.json", "0000000004.json", "zarr.json"]
