"""The dask client that --workers or --scheduler asks for."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from chunkcpm.errors import InputError, ResourceError, require_whole

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[None]:
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one: give only one")
    with ExitStack() as stack:
        if workers is not None:
            _start(stack, workers)
        elif scheduler is not None:
            _join(stack, scheduler)
        yield


def _start(stack: ExitStack, workers: int) -> None:
    require_whole("--workers", workers, 1)
    import distributed

    local = distributed.LocalCluster(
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
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = stack.enter_context(distributed.Client(timeout=_CONNECT_SECONDS, **where))
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"no dask scheduler answers at {scheduler}: start one, or check the address"
        ) from error
    if not client.nthreads():
        logging.getLogger("chunkcpm").info("Waiting for a first worker.")
