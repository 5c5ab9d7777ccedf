"""Where a call runs: on the active dask client if there is one, and on local threads if not."""

import sys
from contextlib import suppress
from typing import Any

import dask
import dask.base
import dask.local
import dask.system

from chunkcpm.runtime.capacity import share_of, stated_cores
from chunkcpm.runtime.cluster import Cluster
from chunkcpm.runtime.memory import memory_limit
from chunkcpm.runtime.workers import WORKER_SHARE, Threads, Workers


def active_workers() -> Workers:
    if (worker := enclosing_worker()) is not None:
        # Tasks of its own could wait for ever for threads that are all taken by calls like this one.
        usable = WORKER_SHARE * (worker.memory_manager.memory_limit or 0) or memory_limit(None)
        return Threads(1, ceiling=share_of(usable, worker.state.nthreads))
    # Without these there is no client, and dask would import its whole scheduler to find that out.
    may_be_chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    scheduler = dask.base.get_scheduler() if may_be_chosen else None
    client = getattr(scheduler, "__self__", None)
    if hasattr(client, "scheduler_info"):
        return Cluster(client)
    return Threads(1) if scheduler is dask.local.get_sync else local_threads()


def local_threads() -> Threads:
    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    return Threads(min(threads, stated_cores() or threads))


def enclosing_worker() -> Any:
    """Return the dask worker, if this call is made within one of its tasks."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None
