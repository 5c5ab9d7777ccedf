"""The dask client that --workers, --scheduler or --slurm-jobs asks for."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from chunkcpm.cli.options import ClusterOptions
from chunkcpm.errors import InputError, ResourceError, require_whole

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_CLOSE_SECONDS = 5
_JOB_CORES, _JOB_BYTES_FOR_A_CORE, _JOB_MINUTES = 16, 2 << 30, 240


@contextmanager
def cluster(options: ClusterOptions, store: str | None = None) -> Iterator[Callable[[], None]]:
    """Provide the workers for a run in this store. Give a function that cancels any batch jobs."""
    if sum(way is not None for way in (options.workers, options.scheduler, options.slurm_jobs)) > 1:
        raise InputError("--workers, --scheduler and --slurm-jobs each provide the workers: give only one")
    if options.slurm_jobs is None and (stray := [f for f in options.flags() if f.startswith("--slurm-")]):
        raise InputError(f"{stray[0]} describes SLURM jobs: say how many with --slurm-jobs")
    with ExitStack() as stack:
        if options.cores is not None:
            _plan_for(stack, options.cores)
        if options.workers is not None:
            _start(stack, options.workers)
        elif options.scheduler is not None:
            _join(stack, options.scheduler)
        yield _submit(stack, options, store) if options.slurm_jobs is not None else lambda: None


def holds_a_run(store: str) -> bool:
    from chunkcpm.storage.folder import Folder
    from chunkcpm.storage.store import Store

    return Store.peek(Folder.at(store)).record("run") is not None


def _plan_for(stack: ExitStack, cores: int) -> None:
    require_whole("--cores", cores, 1)
    import dask

    from chunkcpm.runtime.capacity import CORES

    stack.enter_context(dask.config.set({CORES: cores}))


def _start(stack: ExitStack, workers: int) -> None:
    require_whole("--workers", workers, 1)
    import distributed

    from chunkcpm.runtime.capacity import OWN_CLUSTER

    local = distributed.LocalCluster(
        name=OWN_CLUSTER,
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # The run's own plan bounds memory, for all processes together.
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(distributed.Client(stack.enter_context(local)))


def _submit(stack: ExitStack, options: ClusterOptions, store: str | None) -> Callable[[], None]:
    """Get workers from SLURM, and return the function that cancels their jobs."""
    for name in ("jobs", "cores", "minutes"):
        if (number := getattr(options, f"slurm_{name}")) is not None:
            require_whole(f"--slurm-{name}", number, 1)
    from chunkcpm.runtime.memory import memory_limit
    from chunkcpm.runtime.slurm import Request, slurm_cluster
    from chunkcpm.runtime.turns import counting_turns
    from chunkcpm.storage.folder import Folder

    cores = options.slurm_cores or _JOB_CORES
    request = Request(
        jobs=options.slurm_jobs or 1,
        cores=cores,
        memory=memory_limit(options.slurm_memory or cores * _JOB_BYTES_FOR_A_CORE),
        minutes=options.slurm_minutes or _JOB_MINUTES,
        queue=options.slurm_queue,
        account=options.slurm_account,
        interface=options.slurm_interface,
    )
    if options.cores is None:
        _plan_for(stack, request.jobs * request.cores)
    if store is not None:
        stack.enter_context(counting_turns(Folder.at(store)))
    return stack.enter_context(slurm_cluster(request)).cancel


def _join(stack: ExitStack, scheduler: str) -> None:
    import distributed

    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise InputError(f"--scheduler {scheduler} is neither a file nor HOST:PORT: check it")
    # A lost scheduler is reported in one line of ours.
    stack.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = distributed.Client(timeout=_CONNECT_SECONDS, **where)
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"no dask scheduler answers at {scheduler}: start one, or check the address"
        ) from error
    stack.callback(_leave, client)


def _leave(client: Any) -> None:
    with suppress(OSError):  # A scheduler that has frozen never says goodbye.
        client.close(timeout=_CLOSE_SECONDS)
