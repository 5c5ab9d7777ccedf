"""The SLURM scripts, with stand-ins for SLURM's commands that start real workers on loopback."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from stored_runs import FLAGS, start

import chunkcpm as cpm
from chunkcpm.runtime.turns import counting_turns
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store
from testbeds.servers import environment, wait_until

ROOT = Path(__file__).parents[2]

# The first job's worker retires almost as soon as it has joined.
SBATCH = """
touch jobs
lifetime=$([ -s jobs ] && echo 1h || echo 200ms)
sed -E "s/--lifetime [^ ]+ --lifetime-stagger [^ ]+/--lifetime $lifetime/" "$1" > "job-$$"
setsid bash "job-$$" > /dev/null 2>&1 &
echo $! | tee -a jobs
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="SLURM is for Linux")


@pytest.fixture
def with_commands(tmp_path):
    """Gives an environment in which each name runs its script."""

    def make(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{script}\n")
            (tmp_path / name).chmod(0o755)
        return environment(PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return make


def test_a_job_that_retires_is_replaced(with_commands, panorama, tmp_path):
    pytest.importorskip("dask_jobqueue")
    variables = with_commands(sbatch=SBATCH, scancel='kill -KILL -- "-$1"', squeue="exit 1")
    variables["DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT"] = "100ms"
    options = ("--jobs", 1, "--cores", 2, "--interface", "lo")
    job = (panorama, "out.png", *FLAGS, "--store", "run.zarr")
    driver = start(ROOT / "scripts/slurm_run.py", *options, "--", *job, cwd=tmp_path, env=variables)
    try:
        assert driver.wait(240) == 0
    finally:
        driver.kill()
        for job_id in (jobs := (tmp_path / "jobs").read_text().split()):
            with suppress(ProcessLookupError):
                os.killpg(int(job_id), signal.SIGKILL)
    assert len(jobs) == 2
    assert cpm.open_run(tmp_path / "run.zarr").is_finished
    assert Store.open(Folder.at(tmp_path / "run.zarr")).record("run")["problem"]["ghosts"] == "wide"


@pytest.mark.parametrize(
    ("commands", "reason"),
    [
        ({"sbatch": "echo 'error: invalid partition' >&2; exit 1"}, "invalid partition"),
        ({"squeue": "echo '7|PENDING|QOSMaxCpuPerJobLimit'"}, "QOSMaxCpuPerJobLimit"),
        ({"squeue": ""}, "3 jobs in a row ended before their worker had joined"),
    ],
)
def test_jobs_that_give_no_worker_end_the_run(with_commands, cli, panorama, monkeypatch, commands, reason):
    pytest.importorskip("dask_jobqueue")
    usual = {"sbatch": "echo 2 notices; echo Submitted batch job 7", "scancel": 'echo "$@" >> cancelled'}
    monkeypatch.setenv("PATH", with_commands(**usual | commands)["PATH"])
    slurm = ("--slurm-jobs", 1, "--slurm-interface", "lo")
    status, _, errors = cli("filter", panorama, "out.png", *FLAGS, "--store", "run.zarr", *slurm)
    assert (status, errors.count("\n")) == (1, 1)
    assert reason in errors
    assert "sbatch" in commands or set(Path("cancelled").read_text().split()) == {"7"}


def test_only_turns_without_progress_are_limited(tmp_path, monkeypatch):
    folder = Folder.at(tmp_path)

    def take_turn(restarts, job="7"):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("SLURM_RESTART_COUNT", str(restarts))
        with suppress(KeyboardInterrupt), counting_turns(folder):
            raise KeyboardInterrupt

    for restarts in range(8):
        folder.write(f"chunkcpm-work/progress/stage/receipts/{restarts // 3}", b"")
        take_turn(restarts)
    take_turn(8)
    with pytest.raises(cpm.ResourceError, match="3 turns in a row"):
        take_turn(9)
    take_turn(0, job="8")


@pytest.mark.parametrize(
    ("on_warning", "grace", "is_requeued"), [("exit 130", 60, True), ("", 1, True), ("exit 0", 60, False)]
)
def test_an_unfinished_run_is_requeued_however_long_it_tidies(
    with_commands, tmp_path, on_warning, grace, is_requeued
):
    driver = f"trap '{on_warning}' TERM; touch started; for _ in $(seq 1200); do sleep 0.1; done"
    variables = with_commands(python=driver, scontrol='echo "$@" > asked')
    variables |= {"SLURM_JOB_ID": "7", "CHUNKCPM_GRACE_SECONDS": str(grace)}
    batch = subprocess.Popen(["bash", ROOT / "scripts/slurm_run.sbatch"], cwd=tmp_path, env=variables)
    wait_until((tmp_path / "started").exists)
    batch.send_signal(signal.SIGUSR1)
    batch.wait(90)
    assert [path.read_text() for path in tmp_path.glob("asked")] == ["requeue 7\n"] * is_requeued
