"""Kill the command line for real, at seeded moments of each stage."""

import itertools
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from stored_runs import FLAGS, JOB, assert_same_result

import chunkcpm as cpm
from chunkcpm.cli import main
from chunkcpm.runtime.context import Context
from testbeds.forks import fork

# A mark, and the range that n is drawn from.
MOMENTS = {
    "finding the band": ("/found/", 0, 1),
    "storing the band": ("/c/0", 0, 10),
    "in a step": ("/field-", 5, 11),
    "in a checkpoint's chunks": ("/u/c/", 1, 7),
    "in a checkpoint's commit": ("/time/zarr.json", 1, 7),
    "exporting": ("out.png", 0, 1),
}


def doomed(panorama, tmp_path, number, mark, nth):
    """Run a command that signals itself the nth time that a file with the mark is moved into place."""

    def run():
        seen, replace = itertools.count(), Path.replace

        def replace_or_die(self, target):
            if mark in str(target) and next(seen) == nth:
                os.kill(os.getpid(), number)
            return replace(self, target)

        os.chdir(tmp_path)
        os.dup2(os.open("errors", os.O_WRONLY | os.O_CREAT), 2)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        Path.replace, Context.fits_in_memory = replace_or_die, lambda *_: False
        sys.argv[1:] = ["filter", str(panorama), "out.png", "--store", "run.zarr", "--memory", "1GiB", *FLAGS]
        main()

    (process := fork(run)).join()
    return (tmp_path / "errors").read_text(), process.exitcode


@pytest.mark.parametrize(("seed", "moment"), list(enumerate(MOMENTS)))
def test_resume_after_sigkill(panorama, tmp_path, whole, whole_output, seed, moment, caplog):
    mark, low, high = MOMENTS[moment]
    _, status = doomed(
        panorama, tmp_path, signal.SIGKILL, mark, np.random.default_rng(seed).integers(low, high)
    )
    assert status == -signal.SIGKILL
    assert not (tmp_path / "out.png").exists()
    kept = cpm.open_run(tmp_path / "run.zarr").steps
    begun = len(list(tmp_path.glob("run.zarr/u/c/*")))
    assert kept == tuple(range(0, JOB["steps"] + 1, JOB["checkpoint_every"]))[: len(kept)]
    assert begun - len(kept) <= 1

    with caplog.at_level("INFO", "chunkcpm"):
        cpm.resume(tmp_path / "run.zarr")
    assert not kept or f"Going on from step {kept[-1]} " in caplog.text
    assert_same_result(cpm.open_run(tmp_path / "run.zarr"), whole)
    assert (tmp_path / "out.png").read_bytes() == whole_output
    assert not list(tmp_path.rglob("*.partial"))
    assert not list(tmp_path.glob("run.zarr/chunkcpm-work/*/chunkcpm-*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_prints_the_way_on(panorama, tmp_path, number):
    errors, status = doomed(panorama, tmp_path, number, "/field-", 7)
    assert (status, errors) == (
        130,
        "chunkcpm: interrupted. Go on with: chunkcpm resume run.zarr --memory 1GiB\n",
    )
    assert not cpm.open_run(tmp_path / "run.zarr").is_finished
    assert not list(tmp_path.glob("run.zarr/chunkcpm-work/locks/*"))
