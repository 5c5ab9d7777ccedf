"""The output's disk is full before a run, or fills during it."""

import errno
import os
import shlex
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest
from stored_runs import FLAGS, run_job

import chunkcpm as cpm
from chunkcpm.io.writing.outputs import Destination, holding
from chunkcpm.jobs.delivery import write_or_keep


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.mark.parametrize("flags", [[], ["--dry-run"], ["--store", "run.zarr"]])
@pytest.mark.parametrize("lack", ["space", "quota"])
def test_a_full_disk_is_refused_before_the_run(cli, panorama, out, monkeypatch, flags, lack):
    def usage(path, usage=shutil.disk_usage):
        return usage(path)._replace(free=panorama.stat().st_size // 2) if path == out else usage(path)

    def reserve(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    if lack == "space":
        monkeypatch.setattr(shutil, "disk_usage", usage)
    else:
        monkeypatch.setattr(os, "posix_fallocate", reserve, raising=False)
    monkeypatch.setattr("chunkcpm.band.build.build", lambda *_: pytest.fail("the run began"))
    status, _, errors = cli("filter", panorama, out / "o.png", *FLAGS[:6], *flags)
    assert status == 1
    assert f"of disk in {out}" in errors
    assert not [*out.iterdir(), *out.parent.glob("run.zarr")]


@contextmanager
def filling(out):
    def open_or_fail(path, *arguments, open=Path.open, **options):
        if out in path.parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open(path, *arguments, **options)

    with mock.patch.object(Path, "open", open_or_fail):
        yield


def test_a_result_that_no_store_holds_is_kept_elsewhere(out):
    with filling(out), pytest.raises(cpm.ResourceError, match="It is kept in") as refusal:
        write_or_keep(lambda path: Destination(path).write({path: holding(b"result")}), out / "o.npy")
    (kept,) = out.parent.glob("tmp/chunkcpm-kept-*/output/o.npy")
    assert kept.read_bytes() == b"result"
    assert str(kept.parent) in str(refusal.value)


@pytest.mark.parametrize("flags", [[], ["--store", "run.zarr"]])
def test_a_run_is_kept_if_the_disk_fills_later(cli, panorama, out, flags):
    with filling(out):
        status, _, errors = cli("filter", panorama, out / "o.png", *FLAGS[:6], "--cores", 1, *flags)
    assert (status, errors.count("\n")) == (1, 1)
    advice = shlex.split(errors.split("go on with: chunkcpm ")[1])
    assert advice[-2:] == ["--cores", "1"]
    assert cli(*advice)[0] == 0
    assert (out / "o.png").read_bytes() == calm(panorama)


def calm(panorama):
    run_job(panorama, panorama.parent / "calm.zarr", "calm.png")
    return (panorama.parent / "calm.png").read_bytes()
