"""The dask client that --workers or --scheduler asks for."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from chunkcpm.errors import InputError, ResourceError, require_whole

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_CLOSE_SECONDS = 5


@contextmanager
def cluster(workers: int | None, scheduler: str | None, cores: int | None = None) -> Iterator[None]:
    """`cores` is the size to plan for, where that is not the size of the cluster at the start."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one: give only one")
    with ExitStack() as stack:
        if cores is not None:
            _plan_for(stack, cores)
        if workers is not None:
            _start(stack, workers)
        elif scheduler is not None:
            _join(stack, scheduler)
        yield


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
