"""The SLURM route, on a real SLURM."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import chunkcpm as cpm
from testbeds.real_servers import Host, Slurm, lacking
from testbeds.servers import wait_until

pytest.importorskip("dask_jobqueue")
pytestmark = pytest.mark.skipif(bool(reason := lacking(*Slurm.PROGRAMS)), reason=str(reason))

SCRIPTS = Path(__file__).parents[1] / "scripts"
SMALL_JOBS = ("--slurm-cores", 1, "--slurm-interface", "lo")


@pytest.fixture(scope="module")
def host():
    with Host() as host:
        yield host


@pytest.fixture(scope="module")
def running_slurm(host, tmp_path_factory):
    with Slurm(host, tmp_path_factory.mktemp("slurm")) as slurm:
        yield slurm


@pytest.fixture
def slurm(running_slurm):
    yield running_slurm
    running_slurm.cancel_all()


class Batch:
    """A job of the example script, submitted as the manual says."""

    def __init__(self, host, slurm, folder, *arguments):
        self._host, self._slurm, self._log = host, slurm, folder / "log"
        (folder / "scripts").symlink_to(SCRIPTS)
        script = ("scripts/slurm_run.sbatch", "--interface", "lo", *arguments)
        self.id = host.output("sbatch", "--parsable", "--output", self._log, *script, cwd=folder)

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def field(self, name):
        return re.search(rf"{name}=(\S+)", self._host.output("scontrol", "show", "job", self.id))[1]

    def end(self, seconds=600):
        wait_until(lambda: self.field("JobState") in ("COMPLETED", "FAILED"), seconds, pause=1)
        return self.field("JobState")

    def warn_of_the_wall_time(self):
        self._host.output("scancel", "--batch", "--signal=USR1", self.id)


def chunkcpm(host, folder, *arguments):
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return host.start(sys.executable, "-m", "chunkcpm", *arguments, cwd=folder, **streams)


def workers(slurm, *selection, form="%i"):
    return slurm.jobs("--name=dask-worker", *selection, form=form)


def assert_as_on_threads(job, cores, **options):
    import dask

    with dask.config.set(num_workers=cores):
        cpm.filter_file(job[0], job[1].with_name("calm.png"), surface="sphere", h=0.1, **options)
    assert job[1].read_bytes() == job[1].with_name("calm.png").read_bytes()


def test_seven_workers_are_cancelled_at_once_and_the_run_goes_on(host, slurm, job, tmp_path):
    steps = ("--steps", 600, "--ghosts", "exact", "--store", "run.zarr")
    batch = Batch(host, slurm, tmp_path, "--jobs", 7, "--cores", 1, "--", *job, *steps)

    def have_all_joined():
        return sum("Registered to" in log.read_text() for log in tmp_path.glob("slurm-*.out")) == 7

    wait_until(lambda: (tmp_path / "run.zarr/u/c/0").exists() and have_all_joined(), 400, pause=0.2)
    host.output("scancel", *(cancelled := workers(slurm)))
    assert len(cancelled) == 7
    assert batch.end() == "COMPLETED", batch.log
    assert "Waiting for a worker" in batch.log
    assert_as_on_threads(job, 2, steps=600)
    wait_until(lambda: not slurm.jobs(), pause=0.5)


@pytest.mark.parametrize(
    ("flags", "slurms_reason"),
    [
        (("--queue", "nosuch"), "invalid partition"),
        (("--cores", 32, "--memory", "2GiB"), "PartitionConfig|configuration is not available|CPU count"),
        (("--memory", "1TiB"), "Memory specification can not be satisfied"),
        (("--minutes", 3000), "PartitionTimeLimit|PartitionConfig"),  # SLURM's two schedulers differ.
    ],
)
def test_jobs_that_can_never_run_end_the_run_at_once(host, slurm, job, tmp_path, flags, slurms_reason):
    batch = Batch(host, slurm, tmp_path, "--jobs", 2, "--cores", 1, *flags, "--", *job, "--store", "run.zarr")
    assert batch.end(90) == "FAILED"
    assert re.search(f"chunkcpm: error: SLURM .*({slurms_reason})", batch.log), batch.log
    assert "Traceback" not in batch.log
    assert batch.field("Restarts") == "0"
    assert not workers(slurm)


def test_jobs_that_fail_to_start_a_worker_end_the_run(host, slurm, job, tmp_path, monkeypatch):
    monkeypatch.setitem(host.variables, "DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE", "['exit 1']")
    driver = chunkcpm(host, tmp_path, "filter", *job, "--store", "run.zarr", "--slurm-jobs", 1, *SMALL_JOBS)
    assert "3 jobs in a row ended before their worker had joined" in driver.communicate(timeout=180)[1]


def test_turns_without_progress_are_limited(host, slurm, job, tmp_path):
    """The batch job holds two of the 16 cores itself, so a worker of 16 waits for ever."""
    batch = Batch(host, slurm, tmp_path, "--jobs", 1, "--cores", 16, "--", *job, "--store", "run.zarr")
    for turn in (1, 2, 3):
        wait_until(lambda turn=turn: batch.log.count("Waiting for a first worker") == turn, 300, pause=0.5)
        batch.warn_of_the_wall_time()
    assert batch.end() == "FAILED"
    assert "3 turns in a row without getting further" in batch.log
    assert batch.field("Restarts") == "3"


def test_a_run_goes_on_over_turns(host, slurm, job, tmp_path):
    steps = ("--steps", 1280, "--checkpoint-every", 64, "--store", "run.zarr")
    batch = Batch(host, slurm, tmp_path, "--jobs", 1, "--cores", 2, "--", *job, *steps)
    wait_until((tmp_path / "run.zarr/u/c/2").exists, 300, pause=0.05)
    batch.warn_of_the_wall_time()
    assert batch.end() == "COMPLETED", batch.log
    assert batch.field("Restarts") == "1"
    assert "chunkcpm resume run.zarr --slurm-jobs 1 --slurm-cores 2 --slurm-interface lo" in batch.log
    assert "Going on from step" in batch.log
    assert_as_on_threads(job, 2, steps=1280, ghosts="wide")


def test_sigterm_cancels_the_jobs_and_the_advice_works(host, slurm, job, tmp_path):
    flags = ("--store", "run.zarr", "--slurm-jobs", 1, "--slurm-memory", "3GiB", *SMALL_JOBS)
    driver = chunkcpm(host, tmp_path, "denoise", *job, *flags)
    wait_until(lambda: workers(slurm), pause=0.2)
    assert workers(slurm, form="%m") == ["3G"]
    wait_until((tmp_path / "run.zarr/u/c/0").exists, 300)
    driver.terminate()
    started, errors = time.monotonic(), driver.communicate()[1]
    assert time.monotonic() - started < 30
    assert not workers(slurm, "--states=PENDING,RUNNING")
    advice = errors.split("Go on with: chunkcpm ")[1].split()
    assert advice[0] == "resume"
    assert "--slurm-jobs" in advice
    driver = chunkcpm(host, tmp_path, *advice)
    errors = driver.communicate(timeout=600)[1]
    assert driver.returncode == 0, errors
    assert cpm.open_run(tmp_path / "run.zarr").is_finished
    assert job[1].exists()


def test_a_repair_fills_its_holes_on_the_jobs(host, slurm, tmp_path):
    pixels = np.tile(np.linspace(40, 200, 32, dtype=np.uint8)[:, None, None], (1, 64, 3))
    pixels[10:22, 20:32] = (255, 0, 255)  # A narrower hole would need no band.
    Image.fromarray(pixels).save(tmp_path / "in.png")
    job = ("in.png", "out.png", "--surface", "sphere", "--fill", "#ff00ff", "--store", "run.zarr")
    driver = chunkcpm(host, tmp_path, "repair", *job, "--slurm-jobs", 1, *SMALL_JOBS)
    errors = driver.communicate(timeout=600)[1]
    assert driver.returncode == 0, errors
    assert any("Registered to" in log.read_text() for log in tmp_path.glob("slurm-*.out"))
    filled = np.asarray(Image.open(tmp_path / "out.png"), int)
    assert np.abs(filled - pixels[:, :1]).max() < 8
