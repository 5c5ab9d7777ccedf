"""How many threads to plan for, and what memory a dask worker has for each."""

import math
from collections import Counter
from typing import Any

import dask

from chunkcpm.errors import require_whole
from chunkcpm.runtime.link import SchedulerLink
from chunkcpm.runtime.memory import PROCESS_BYTES, memory_limit
from chunkcpm.runtime.workers import WORKER_SHARE

CORES = "chunkcpm.cores"
"""The key of dask's configuration by which a user states the size to plan for."""

OWN_CLUSTER = "chunkcpm-workers"
"""The name of a cluster that we started, whose workers share the run's memory with the driver."""


def stated_cores() -> int | None:
    cores = dask.config.get(CORES, None)
    if cores is not None:
        require_whole(CORES, cores, 1)
    return cores


def planned_threads(cluster: Any, threads_present: list[int]) -> int:
    """Count the threads that the cluster was asked to scale or adapt to, if all workers are alike."""
    from distributed import Adaptive

    sizes: list[float] = [len(threads_present), len(getattr(cluster, "plan", ()))]
    # A cluster keeps what its `adapt` returned, but under no public name.
    for part in getattr(cluster, "__dict__", {}).values():
        if isinstance(part, Adaptive) and part.state != "stopped":
            sizes.append(part.maximum if math.isfinite(part.maximum) else part.minimum)
    return round(max(sizes) * sum(threads_present) / len(threads_present))


def usable_memory(link: SchedulerLink, workers: dict[str, dict[str, Any]]) -> dict[str, float]:
    """Return the bytes that each worker may use. Those without a limit share what their host has."""
    usable = {address: WORKER_SHARE * worker["memory_limit"] for address, worker in workers.items()}
    if not all(usable.values()):
        available = link.ask(link.client.run, memory_limit, None, on_error="ignore")
        on_host = Counter(worker["host"] for worker in workers.values())
        for address, worker in workers.items():
            whole = available.get(address) or memory_limit(None)
            usable[address] = usable[address] or share_of(whole, on_host[worker["host"]])
    return usable


def share_of(memory: float, sharers: int) -> float:
    """Return what one of several may have, counting a process that is there already."""
    return PROCESS_BYTES + (memory - PROCESS_BYTES) / sharers
