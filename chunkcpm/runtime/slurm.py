"""A dask cluster whose workers are SLURM jobs.

dask-jobqueue makes the scheduler and the jobs' script, so a site's `jobqueue.slurm` settings apply. The jobs
are submitted and watched here, because it neither reports a refusal nor replaces a job that never started.
"""

import getpass
import logging
import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

import dask
import distributed
from dask.utils import parse_timedelta

from chunkcpm.errors import InputError, ResourceError
from chunkcpm.runtime.frugal import FRUGAL
from chunkcpm.runtime.link import report_failure

log = logging.getLogger(__name__)

_NO_DASHBOARD = "127.0.0.1:0"
_SHARE_OF_WALL_TIME = 0.9
# The queue is asked less and less often while nothing changes, since all of a site's users share it.
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 15.0
_SECONDS_AFTER_A_REFUSAL = 60.0
_SECONDS_FOR_A_COMMAND, _SECONDS_TO_CANCEL = 120, 4
_FAILED_STARTS_FOR_A_JOB = 3

# Those of squeue's reason codes that no wait will cure.
_HOPELESS_REASON = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|MaxMemPerLimit|(Assoc|QOS)Max\w*Per(Job|Node)\w*|QOSMin\w+"
)


@dataclass(frozen=True)
class Request:
    """What to ask of SLURM: so many jobs, each with these cores, bytes of memory and minutes."""

    jobs: int
    cores: int
    memory: int
    minutes: int
    queue: str | None
    account: str | None
    interface: str | None


@dataclass
class _Job:
    id: str


class _Attendance(distributed.SchedulerPlugin):
    """Notes which workers have joined the scheduler and when they left, by name."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.left_at: dict[str, float | None] = {}
        """None for a worker that is there now."""
        self._names: dict[str, str] = {}
        self._on_change = on_change

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._names[worker] = name = str(scheduler.workers[worker].name)
        self.left_at[name] = None
        self._on_change()

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.left_at[self._names.pop(worker)] = time.monotonic()
        self._on_change()


class WorkerJobs:
    """Keeps `wanted` jobs in the queue, each with one worker, and reports when SLURM will run none."""

    def __init__(self, client: Any, script_for: Callable[[str], str], wanted: int) -> None:
        self._client, self._script_for, self._wanted = client, script_for, wanted
        self._jobs: dict[str, _Job] = {}
        """By the name of the job's worker."""
        self._names = (f"chunkcpm-{number}" for number in count())
        self._changed, self._first_submitted = threading.Event(), threading.Event()
        self._attendance = _Attendance(self._changed.set)
        self._submitting, self._is_closed = threading.Lock(), False
        self._failed_starts, self._joins_seen = 0, 0
        self._trouble: ResourceError | None = None
        self._paused_until = 0.0
        self._reasons_told: set[str] = set()

    def start(self) -> None:
        """Submit the jobs and begin to watch them. Raise an error if SLURM takes none."""
        self._client.cluster.scheduler.add_plugin(self._attendance)
        threading.Thread(target=self._keep_watching, daemon=True).start()
        self._first_submitted.wait()
        if self._trouble is not None and not self._jobs:
            raise self._trouble

    def cancel(self) -> None:
        """Cancel all jobs, and submit no more."""
        self._is_closed = True
        self._changed.set()
        if self._submitting.acquire(timeout=1):  # Let a submission that is under way give its job's number.
            self._submitting.release()
        self._drop(list(self._jobs))

    def _keep_watching(self) -> None:
        pause = _SHORTEST_PAUSE_SECONDS
        while not self._is_closed:
            self._submit_missing()
            self._first_submitted.set()
            if self._trouble is not None and not self._jobs:
                report_failure(self._client, self._trouble)
                return
            has_changed = self._changed.wait(pause)
            self._changed.clear()
            pause = _SHORTEST_PAUSE_SECONDS if has_changed else min(1.5 * pause, _LONGEST_PAUSE_SECONDS)
            time.sleep(_SHORTEST_PAUSE_SECONDS if has_changed else 0)
            if not self._is_closed:
                self._drop_lost()

    def _submit_missing(self) -> None:
        while len(self._jobs) < self._wanted and time.monotonic() >= self._paused_until:
            with self._submitting:
                if self._is_closed:
                    return
                try:
                    name = next(self._names)
                    self._jobs[name] = _Job(_submit(self._script_for(name)))
                except ResourceError as refusal:
                    self._pause_for(refusal)

    def _drop_lost(self) -> None:
        """Give up the jobs that have ended, whose worker has left for good, or that can never start."""
        left_at = self._attendance.left_at.copy()
        if len(left_at) > self._joins_seen:
            self._failed_starts, self._joins_seen = 0, len(left_at)
        absent = {name: job for name, job in self._jobs.copy().items() if left_at.get(name, 0) is not None}
        queue = _queue() if absent else None
        # A worker that ran out of memory is started again within its job.
        patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        lost = []
        for name, job in absent.items():
            has_ended = queue is not None and job.id not in queue
            reason = (queue or {}).get(job.id)
            if (moment := left_at.get(name)) is not None:
                if has_ended or time.monotonic() - moment > patience:
                    lost.append(name)
            elif has_ended:
                lost.append(name)
                self._count_failed_start(job)
            elif reason and _HOPELESS_REASON.fullmatch(reason):
                lost.append(name)
                self._pause_for(_refusal(f"SLURM can never start the workers' jobs ({reason})"))
            elif reason and reason != "None" and reason not in self._reasons_told:
                self._reasons_told.add(reason)
                log.info("A worker's job waits in SLURM's queue (%s).", reason)
        self._drop(lost)

    def _count_failed_start(self, job: _Job) -> None:
        self._failed_starts += 1
        if self._failed_starts >= _FAILED_STARTS_FOR_A_JOB * self._wanted:
            self._pause_for(
                ResourceError(
                    f"{self._failed_starts} jobs in a row ended before their worker had joined",
                    f"look in the log of job {job.id}, and check --slurm-interface",
                )
            )

    def _pause_for(self, trouble: ResourceError) -> None:
        """Submit nothing for a while. The run ends with this error if no job is left by then."""
        if self._trouble is None and None in self._attendance.left_at.copy().values():
            log.warning("Going on with fewer workers for now, because %s.", trouble.cause)
        self._trouble, self._paused_until = trouble, time.monotonic() + _SECONDS_AFTER_A_REFUSAL

    def _drop(self, names: list[str]) -> None:
        if ids := [job.id for name in names if (job := self._jobs.pop(name, None))]:
            with suppress(ResourceError):  # Then each worker ends by itself, when it finds no scheduler.
                _command("scancel", *ids, seconds=_SECONDS_TO_CANCEL)


@contextmanager
def slurm_cluster(request: Request) -> Iterator[WorkerJobs]:
    """Start a scheduler and its client in this process, and keep the requested workers until leaving."""
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError:
        raise InputError("SLURM needs a package that is not installed", "pip install dask-jobqueue") from None

    site = dask.config.get("jobqueue.slurm")
    options: dict[str, Any] = {
        "cores": request.cores,
        "processes": 1,
        "memory": request.memory,
        "walltime": str(request.minutes),
        "queue": request.queue,
        "account": request.account,
        "interface": request.interface,
        "worker_extra_args": [
            *(dask.config.get("worker-extra-args", None, config=site) or ()),
            # Workers retire before SLURM ends their job, and not all at once.
            *("--lifetime", f"{_SHARE_OF_WALL_TIME * request.minutes}m"),
            *("--lifetime-stagger", f"{request.minutes}s", "--dashboard-address", _NO_DASHBOARD),
        ],
    }
    scheduler = {"dashboard_address": _NO_DASHBOARD} | dask.config.get("scheduler-options", {}, config=site)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(FRUGAL))
        try:
            cluster = stack.enter_context(
                SLURMCluster(scheduler_options=scheduler, silence_logs=logging.CRITICAL, **options)
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"the dask scheduler cannot start ({error})", "check --slurm-interface"
            ) from None
        address = cluster.scheduler.contact_address or cluster.scheduler_address
        client = stack.enter_context(distributed.Client(cluster))
        jobs = WorkerJobs(client, lambda name: SLURMJob(address, name, **options).job_script(), request.jobs)
        stack.callback(jobs.cancel)
        jobs.start()
        yield jobs


def _submit(script: str) -> str:
    """Submit a job, and return its number."""
    with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
        file.write(script)
        file.flush()
        answer = _command("sbatch", file.name)
    # Sites print notices of their own before SLURM's line.
    numbers = re.findall(r"batch job (\d+)", answer) or re.findall(r"^\d+", answer, re.MULTILINE)
    if not numbers:
        raise _refusal(f"sbatch named no job ({' '.join(answer.split())})")
    return numbers[-1]


def _queue() -> dict[str, str] | None:
    """Return why each of this user's live jobs waits, by number, or None if SLURM does not say.

    The reason is empty for a job that has started.
    """
    try:
        lines = _command("squeue", "--all", "--noheader", "--user", getpass.getuser(), "--format", "%i|%T|%r")
    except ResourceError:
        return None
    rows = [line.strip().split("|", 2) for line in lines.splitlines() if line.count("|") >= 2]
    return {job: reason if state == "PENDING" else "" for job, state, reason in rows if state != "COMPLETING"}


def _command(*words: str, seconds: float = _SECONDS_FOR_A_COMMAND) -> str:
    """Run one of SLURM's commands, and return its output."""
    # A user's own defaults could hide our jobs, or make scancel ask questions.
    variables = {
        name: text for name, text in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))
    }
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=seconds,
            env=variables,
            start_new_session=True,  # Or Ctrl-C could end sbatch before it has named its job.
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ResourceError(
            f"{words[0]} does not work here ({error})", "run this where SLURM takes jobs"
        ) from None
    if done.returncode:
        raise _refusal(f"SLURM refused the workers' jobs ({' '.join(done.stderr.split())})")
    return done.stdout


def _refusal(cause: str) -> ResourceError:
    return ResourceError(cause, "check the queue and the account, and each job's cores, memory and minutes")
