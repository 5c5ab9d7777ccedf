"""A wide run that is killed again and again, in every stage."""

import os
import signal
import sys
from collections import Counter
from pathlib import Path

import dask
from stored_runs import assert_same_result

import chunkcpm as cpm
from chunkcpm.band import budget
from chunkcpm.band.receipts import Receipts
from chunkcpm.runtime.context import Context
from testbeds.forks import fork
from testbeds.servers import write_folded_sheet

THREADS, TASKS_IN_A_LIFE = 2, 3


def run(name, tasks_left=float("inf")):
    """Logs each task that really starts, and each whose receipt is written."""

    def log(*words):
        with Path(f"{name}.log").open("a") as file:
            print(*words, file=file)

    def once(self, task_name, task, written=()):
        key = f"{Path(self.folder.location).name}/{task_name}"

        def counted():
            nonlocal tasks_left
            log("started", key)
            answer = task()
            if (tasks_left := tasks_left - 1) < 0:
                os.kill(os.getpid(), signal.SIGKILL)
            return answer

        answer = real_once(self, task_name, counted, written)
        log("done", key)
        return answer

    real_once, Receipts.once = Receipts.once, once
    cpm.filter_file("in.obj", f"{name}.obj", h=1, steps=72, ghosts="wide", store=f"{name}.zarr")
    Receipts.once = real_once


def live_and_die(folder):
    """Each life is a fork, which has the kernels loaded already."""
    os.chdir(folder)
    dask.config.set(num_workers=THREADS)
    budget._SMALLEST_CHUNK, budget._LARGEST_CHUNK = 1000, 3000
    Context.fits_in_memory = lambda *_: False
    run("calm")
    for _ in range(50):
        if (child := os.fork()) == 0:
            run("killed", TASKS_IN_A_LIFE)
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(status)
        with Path("kills").open("a") as file:
            print("killed", file=file)
    sys.exit(1)


def test_a_killed_wide_run_loses_only_its_running_tasks(tmp_path):
    write_folded_sheet(tmp_path / "in.obj")
    (lives := fork(live_and_die, tmp_path)).join()
    assert lives.exitcode == 0
    calm, killed = (cpm.open_run(tmp_path / f"{name}.zarr") for name in ("calm", "killed"))
    assert calm.band.dataset["sheet"].max() > 0
    assert_same_result(killed, calm)
    assert (tmp_path / "killed.obj").read_bytes() == (tmp_path / "calm.obj").read_bytes()

    starts, done = Counter(), set()
    for event, key in map(str.split, (tmp_path / "killed.log").read_text().splitlines()):
        if event == "started":
            assert key not in done
            starts[key] += 1
        else:
            done.add(key)
    kills = (tmp_path / "kills").read_text().count("killed")
    assert len(starts) == (tmp_path / "calm.log").read_text().count("started")
    assert 4 <= kills <= starts.total() - len(starts) <= THREADS * kills
    assert [path.name for path in tmp_path.glob("killed.zarr/chunkcpm-work/**/*") if path.is_file()] == [
        "zarr.json"
    ]
