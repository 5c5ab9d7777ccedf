"""The workers, memory, scratch folder and progress report of one call."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import dask

from chunkcpm.errors import ResourceError
from chunkcpm.runtime.memory import MIB, Memory, format_bytes, memory_limit, release_freed_memory
from chunkcpm.runtime.sharing import Shared, parcel
from chunkcpm.runtime.workers import Cluster, Threads, Tick, Workers
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.shelf import FileShelf, MemoryShelf, Shelf
from chunkcpm.storage.store import WORK
from chunkcpm.storage.temporary import remove_now, temporary_folder, temporary_root

T = TypeVar("T")

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the share of it that is done."""


class Context:
    """`near` is a store that the workers can reach; `writer` says that this call holds its lock.

    `held` is the memory that the caller's own data takes, such as a mesh and its texture.
    """

    def __init__(
        self,
        near: Folder | None = None,
        *,
        writer: bool = False,
        memory: Memory = None,
        held: int = 0,
        progress: Progress | None = None,
    ) -> None:
        self.workers = Workers.active()
        self.memory = memory_limit(memory)
        self.task_memory = self.workers.task_memory(self.memory, held)
        self.progress: Progress = progress or (lambda stage, share: None)
        self.scratch_root = temporary_root()
        if near is not None and (self.on_cluster or (writer and isinstance(near, LocalFolder))):
            self.scratch_root = near / WORK / ("writer" if writer else "readers")

    def __enter__(self) -> Self:
        self._scratch = temporary_folder(self.scratch_root)
        try:
            self.require_access(self._scratch)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        remove_now(self._scratch)
        release_freed_memory()

    @property
    def on_cluster(self) -> bool:
        return isinstance(self.workers, Cluster)

    def require_access(self, folder: Folder) -> None:
        if isinstance(self.workers, Cluster):
            self.workers.require_access(folder)

    def require_task_memory(self, task_bytes: float, advice: str = "") -> None:
        """Run fewer threads if that makes tasks of this size fit, and refuse if nothing does."""
        if task_bytes <= self.task_memory:
            return
        if isinstance(self.workers, Threads) and task_bytes <= (
            room := self.task_memory * self.workers.threads
        ):
            self.workers = Threads(int(room // task_bytes))
            self.task_memory = room / self.workers.threads
            return
        lacking = task_bytes - self.task_memory * (1 if self.on_cluster else self.workers.threads)
        if self.on_cluster:
            cure = f"give each worker thread {format_bytes(lacking + 10 * MIB)} more, or use fewer workers"
        else:
            cure = f"allow at least {format_bytes(self.memory + lacking + 10 * MIB)}"
        raise ResourceError(f"this run does not fit in {format_bytes(self.memory)} of memory: {cure}{advice}")

    def fits_in_memory(self, task_bytes: float, waiting_bytes: float) -> bool:
        """Whether so much data can wait in memory between tasks of this size, which must fit."""
        self.require_task_memory(task_bytes)
        return not self.on_cluster and waiting_bytes <= (self.task_memory - task_bytes) * self.workers.threads

    def shelf(self, in_memory: bool) -> Shelf:
        """For a new stage."""
        release_freed_memory()
        return MemoryShelf() if in_memory else FileShelf(self._scratch / uuid.uuid4().hex[:8])

    def share(self, value: T, part: object = None) -> Shared[T]:
        return parcel(value, self._scratch / "shared", part) if self.on_cluster else Shared(value)

    def map(self, function: Callable[[Any], T], items: Sequence[Any], stage: str | Tick = "") -> list[T]:
        """One task per item. `stage` names them in the progress report, or is called after each."""
        return self.workers.map(function, items, self._ticker(stage, len(items)))

    def map_blocks(
        self, function: Callable[[Any, Any], T], array: Any, items: Mapping[int, Any], stage: str = ""
    ) -> list[T]:
        """`function(item, block)` for those row blocks of a dask array whose numbers `items` has."""
        blocks = array.to_delayed().ravel()
        delayed = [dask.delayed(partial(function, item))(blocks[number]) for number, item in items.items()]
        return self.workers.compute(delayed, self._ticker(stage, len(delayed)))

    def _ticker(self, stage: str | Tick, count: int) -> Tick:
        if not isinstance(stage, str):
            return stage
        if not stage:
            return lambda place: None
        self.progress(stage, 0.0)
        done = iter(range(1, count + 1))
        return lambda place: self.progress(stage, next(done, count) / count)
