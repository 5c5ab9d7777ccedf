"""After a power cut, POSIX promises only the files and the names that were synced."""

import os
import sys
from pathlib import Path

import pytest
from stored_runs import run_job

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names open files by way of /proc")


class Device:
    """Follows which names and contents would outlast a power cut."""

    def __init__(self, monkeypatch):
        self.unsynced_names, self.synced_files, self.before_link = set(), set(), lambda target: None
        real = {name: getattr(os, name) for name in ("fsync", "mkdir", "replace", "link")}

        def fsync(descriptor):
            path = Path(f"/proc/self/fd/{descriptor}").readlink()
            names = {name for name in self.unsynced_names.copy() if name.parent == path}
            real["fsync"](descriptor)
            self.synced_files.add(path)
            self.unsynced_names -= names

        def mkdir(path, *arguments, **options):
            self.unsynced_names.add(Path(path)) if not Path(path).exists() else None
            real["mkdir"](path, *arguments, **options)

        def naming(call):
            def name(source, target):
                if call == "link":
                    self.before_link(Path(target))
                real[call](source, target)
                self.unsynced_names.add(Path(target))
                is_synced = Path(source) in self.synced_files
                (self.synced_files.add if is_synced else self.synced_files.discard)(Path(target))

            return name

        for function in (fsync, mkdir):
            monkeypatch.setattr(os, function.__name__, function)
        for call in ("replace", "link"):
            monkeypatch.setattr(os, call, naming(call))

    def would_lose(self, files):
        return [
            file
            for file in files
            if file not in self.synced_files or self.unsynced_names & {file, *file.parents}
        ]


def test_a_commit_never_outlives_its_chunks_and_is_itself_synced(panorama, tmp_path, monkeypatch):
    device, store, checked = Device(monkeypatch), tmp_path / "new/folders/run.zarr", []

    def data():
        files = {path for path in store.rglob("*") if path.is_file() and path.suffix != ".partial"}
        return [path for path in files if "chunkcpm-work" not in path.parts or "anchors" in path.parts]

    def before_commit(record):
        if record.name != "0000000001.json":
            assert device.would_lose(data()) == []
            checked.extend(data())

    device.before_link = before_commit
    run_job(panorama, store)
    assert device.would_lose(data()) == []
    assert {"u", "x", "anchors", "chunkcpm-record"} <= {part for path in checked for part in path.parts}
