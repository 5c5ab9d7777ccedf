"""One small job that the tests of stores, clusters and kills all run."""

import subprocess
import sys
import time

import numpy as np

import chunkcpm as cpm

JOB = {"surface": "sphere", "h": 0.1, "steps": 30, "checkpoint_every": 5}
FLAGS = [part for name, value in JOB.items() for part in (f"--{name.replace('_', '-')}", str(value))]


class Stop(Exception):
    pass


def run_job(panorama, store, output="out.png", stop_after=None, **changes):
    """With `stop_after`, the job fails as soon as that step is stored."""

    def stop(stage, share):
        if stop_after is not None and stage == "Diffusing" and cpm.open_run(store).steps[-1] >= stop_after:
            raise Stop

    try:
        cpm.filter_file(panorama, panorama.parent / output, store=store, progress=stop, **JOB | changes)
    except Stop:
        assert stop_after is not None
    return cpm.open_run(store)


def assert_same_result(a, b):
    assert a.is_finished
    np.testing.assert_array_equal(a.snapshot().values, b.snapshot().values)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start(*arguments, **options):
    return subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
