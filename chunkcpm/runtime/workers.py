"""Run one task per item. This is what all workers have in common, and dask's local threads."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import dask.threaded

from chunkcpm.runtime.memory import MIB, PROCESS_BYTES, format_bytes
from chunkcpm.storage.outline import Outline

Tick = Callable[[int], None]
"""Called as each task ends, with its place in the list."""

Cleanup = Callable[[Outline], None]
"""Tidies up a part of a folder. It does no harm to leave it undone."""

WORKER_SHARE = 0.75
"""Of a dask worker's memory limit, which pauses it at 80%."""


class Blocks(NamedTuple):
    """A block of a dask array for each task."""

    array: Any
    keys: Sequence[Any]


class Workers(ABC):
    threads: int
    """How many tasks at once to plan for."""

    @abstractmethod
    def task_memory(self, memory: int, held: int) -> float:
        """Return the bytes that each thread may use, when this process and each worker also hold `held`."""

    @abstractmethod
    def refusal(self, memory: int, held: int, task_bytes: float) -> str:
        """Say why tasks of this size do not fit, and the cure."""

    @abstractmethod
    def map(
        self,
        function: Callable[..., Any],
        items: Sequence[Any],
        tick: Tick,
        blocks: Blocks | None,
        are_long: bool,
    ) -> list[Any]:
        """Return `function(item)`, or `function(item, block)`, for each item.

        Unless tasks `are_long`, as all with blocks must be, many may go to a thread at once.
        The items are plain data, which `pickle` takes.
        A task may run twice. None writes after this has raised an error.
        """

    def clean_up(self, cleanup: Cleanup, outline: Outline) -> None:
        outline.in_threads(cleanup)


class Threads(Workers):
    """Threads of this process. `ceiling` bounds their memory, whatever the caller allows."""

    def __init__(self, threads: int, ceiling: float = float("inf")) -> None:
        self.threads, self._ceiling = threads, ceiling

    def task_memory(self, memory: int, held: int) -> float:
        return (min(memory, self._ceiling) - PROCESS_BYTES - held) / self.threads

    def refusal(self, memory: int, held: int, task_bytes: float) -> str:
        needed = PROCESS_BYTES + held + task_bytes
        if needed > self._ceiling:
            return too_small_a_worker(needed - self._ceiling)
        return too_small_a_budget(memory, needed)

    def map(
        self,
        function: Callable[..., Any],
        items: Sequence[Any],
        tick: Tick,
        blocks: Blocks | None,
        are_long: bool,
    ) -> list[Any]:
        calls = {place: partial(function, item) for place, item in enumerate(items)}
        graph, places = task_graph("task", calls, blocks)

        def after_task(key: Any, *_: Any) -> None:
            if key in places:
                tick(places[key])

        # Leaving the pool waits for running tasks, so that none writes after a failed run has tidied up.
        with ThreadPoolExecutor(self.threads) as pool:
            callbacks = [(None, None, None, after_task, None)]
            return list(dask.threaded.get(dict(graph), list(places), pool=pool, callbacks=callbacks))


def task_graph(
    name: str, calls: Mapping[int, Callable[..., Any]], blocks: Blocks | None
) -> tuple[Mapping[Any, Any], dict[Any, int]]:
    """Return a graph with a task of a new key for each call, and the place of each such key."""
    name = f"{name}-{uuid.uuid4().hex}"
    places = {(name, place): place for place in calls}
    if blocks is None:
        return {key: (calls[place],) for key, place in places.items()}, places
    from dask.highlevelgraph import HighLevelGraph

    layer: dict[Any, Any] = {key: (calls[place], blocks.keys[place]) for key, place in places.items()}
    return HighLevelGraph.from_collections(name, layer, [blocks.array]).cull(set(places)), places


def too_small_a_budget(memory: int, needed: float) -> str:
    return (
        f"this run does not fit in {format_bytes(memory)} of memory: "
        f"allow at least {format_bytes(needed + 10 * MIB)}"
    )


def too_small_a_worker(lacking: float) -> str:
    more = format_bytes((lacking + 10 * MIB) / WORKER_SHARE)
    return f"this run does not fit in the workers' memory: give each worker thread {more} more"
