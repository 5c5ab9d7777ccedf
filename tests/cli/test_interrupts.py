"""SIGTERM ends a command in time, whatever it is doing. The limits are shortened here."""

import signal
import subprocess
import sys
import time

import pytest
from stored_runs import start

from chunkcpm.cli import interrupts
from testbeds.servers import environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses POSIX signals")

COMMAND = """
import atexit, os, sys, time, typer
from chunkcpm.cli import console, interrupts
from chunkcpm.errors import StoreError

interrupts.SECONDS_TO_TIDY_UP, interrupts.SECONDS_UNTIL_KILLED = 1, float(sys.argv.pop())
work, sys.argv[1:] = sys.argv[1], ["filter", "in.png", "out.png", "--store", "s3://scans/run.zarr"]

def wait():
    print("working", flush=True)
    time.sleep(600)

try:
    with console.working("s3://scans/run.zarr", "1GiB") as shown:
        shown.progress("Diffusing", 0)
        exec(work)
except typer.Exit as exit:
    sys.exit(exit.exit_code)
"""

WORK = {
    "a long task": """
from chunkcpm.runtime.context import Context
with Context() as context:
    context.map(lambda _: wait(), [0])
""",
    "a silent server, and a second signal": "try: wait()\nfinally: os.kill(os.getpid(), 15); time.sleep(600)",
    "a failing clean-up": "try: wait()\nfinally: raise StoreError('no answer')",
    "a hanging exit": "atexit.register(time.sleep, 600); wait()",
}


def terminated(work, seconds_until_killed, tmp_path):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = start(
        "-c", COMMAND, work, seconds_until_killed, env=environment(TMPDIR=str(tmp_path)), **streams
    )
    try:
        assert process.stdout.readline() == "working\n"
        time.sleep(0.2)
        process.terminate()
        return process.communicate(timeout=60)[1], process.returncode
    finally:
        process.kill()


@pytest.mark.parametrize("work", WORK)
def test_sigterm_ends_the_command_with_the_way_on(work, tmp_path):
    way_on = "chunkcpm: interrupted. Go on with: chunkcpm resume s3://scans/run.zarr --memory 1GiB\n"
    assert terminated(WORK[work], 600, tmp_path) == (way_on, 130)


def test_a_call_that_never_lets_python_run_is_killed(tmp_path):
    errors, status = terminated("print('working', flush=True); sum(range(10**15))", 1, tmp_path)
    assert errors.endswith("Go on with: chunkcpm filter in.png out.png --store s3://scans/run.zarr\n")
    assert status == -signal.SIGKILL


def test_the_real_limits_are_within_half_a_minute():
    assert interrupts.SECONDS_TO_TIDY_UP < interrupts.SECONDS_UNTIL_KILLED < 30
