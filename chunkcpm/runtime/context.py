"""The workers, memory, scratch folder and progress report of one call."""

import logging
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self, TypeVar

import dask
import dask.core

from chunkcpm.errors import ChunkcpmError, ResourceError, StoreError
from chunkcpm.runtime.blas import serial_blas
from chunkcpm.runtime.choice import active_workers, enclosing_worker, local_threads
from chunkcpm.runtime.cluster import Cluster
from chunkcpm.runtime.memory import Memory, memory_limit, release_freed_memory
from chunkcpm.runtime.roster import UnfitWorkersError
from chunkcpm.runtime.sharing import Shared, parcel
from chunkcpm.runtime.workers import Blocks, Threads, Tick, Workers
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.shelf import FileShelf, MemoryShelf, Shelf
from chunkcpm.storage.store import DISCARDED, READERS, UNSWEPT, WRITER
from chunkcpm.storage.temporary import WORK, abandoned, remove_now, temporary_folder, temporary_root

T = TypeVar("T")

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the share of it that is done."""

log = logging.getLogger(__name__)


class Context:
    """Runs one call's tasks, and owns its scratch folder while it is entered.

    `near` is a store that the workers can reach; `writer` says that this call holds its lock.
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
        self._near, self._is_writer, self._held = near, writer, held
        self.memory, self._limits = memory_limit(memory), ExitStack()
        self._use(active_workers())
        self.progress: Progress = progress or (lambda stage, share: None)
        self.scratch_root = temporary_root()
        # Any worker may read a field that was made within a task.
        is_shared = self.on_cluster or enclosing_worker() is not None
        if near is not None and (is_shared or (writer and isinstance(near, LocalFolder))):
            self.scratch_root = near / WORK / (WRITER if writer else READERS)

    def __enter__(self) -> Self:
        self._clear_leftovers()
        try:
            self._open_scratch()
        except StoreError:
            if self._is_writer or self._near is None or self.scratch_root == temporary_root():
                raise
            self._open_scratch_outside(self._near)
        self._limits.enter_context(serial_blas())
        return self

    def __exit__(self, *_: object) -> None:
        self._limits.close()
        if isinstance(self.workers, Cluster):
            self.workers.roster.revoke()
        with suppress(ChunkcpmError):  # What is left goes with the next run.
            self._remove_files(self._scratch)
        remove_now(self._scratch)
        release_freed_memory()

    @property
    def on_cluster(self) -> bool:
        return isinstance(self.workers, Cluster)

    def require_access(self, folder: Folder) -> None:
        """Fail now, and not in some task, if the workers cannot read this folder, which is not empty."""
        if isinstance(self.workers, Cluster):
            self.workers.roster.add_source(folder)
            self.workers.roster.require_most_fit()

    def require_task_memory(self, task_bytes: float, advice: str = "") -> None:
        """Run fewer threads if that makes tasks of this size fit, and refuse if nothing does."""
        if task_bytes <= self.task_memory:
            return
        room = self.task_memory * self.workers.threads
        if not isinstance(self.workers, Threads) or task_bytes > room:
            raise ResourceError(self.workers.refusal(self.memory, self._held, task_bytes) + advice)
        self.workers.threads = int(room // task_bytes)
        self._use(self.workers)

    def fits_in_memory(self, task_bytes: float, waiting_bytes: float) -> bool:
        """Tell whether so much data can wait in memory between tasks of this size, which must fit."""
        self.require_task_memory(task_bytes)
        return not self.on_cluster and waiting_bytes <= (self.task_memory - task_bytes) * self.workers.threads

    def shelf(self, in_memory: bool) -> Shelf:
        """Make an empty shelf for a new stage."""
        release_freed_memory()
        return MemoryShelf() if in_memory else FileShelf(self._scratch / uuid.uuid4().hex[:8], self.clear)

    def share(self, value: T, part: object = None) -> Shared[T]:
        return parcel(value, self._scratch / "shared", part) if self.on_cluster else Shared(value)

    def map(
        self,
        function: Callable[[Any], T],
        items: Sequence[Any],
        stage: str | Tick = "",
        are_long: bool = False,
    ) -> list[T]:
        """Run one task for each item. `stage` names them in the progress report, or is called after each.

        Tasks that `are_long` are each worth a place of their own in a scheduler's queue.
        """
        return self.workers.map(function, items, self._ticker(stage, len(items)), None, are_long)

    def map_blocks(
        self, function: Callable[[Any, Any], T], array: Any, items: Mapping[int, Any], stage: str = ""
    ) -> list[T]:
        """Run `function(item, block)` for those row blocks of a dask array whose numbers `items` has."""
        (array,) = dask.optimize(array)
        keys = list(dask.core.flatten(array.__dask_keys__()))
        blocks = Blocks(array, [keys[number] for number in items])
        return self.workers.map(function, list(items.values()), self._ticker(stage, len(items)), blocks, True)

    def compute(self, array: Any) -> Any:
        """Compute a small dask array, with the care that tasks get."""
        return self.map_blocks(_the_block, array.rechunk(-1), {0: None})[0]

    def clear(self, folder: Folder) -> None:
        """Remove a folder. The workers share its files if there are many."""
        self._remove_files(folder)
        folder.remove("")

    def _use(self, workers: Workers) -> None:
        self.workers, self.task_memory = workers, workers.task_memory(self.memory, self._held)

    def _remove_files(self, folder: Folder) -> None:
        if not folder.removes_in_bulk and (outline := folder.outline()).is_large:
            self.workers.clean_up(folder.remove_all, outline)

    def _clear_leftovers(self) -> None:
        with suppress(ChunkcpmError):  # They may be another user's, or the store read-only.
            leftovers = abandoned(self.scratch_root)
            if self._is_writer and self._near is not None:
                leftovers += [self._near / WORK / DISCARDED, *abandoned(self._near / WORK / READERS)]
            for folder in leftovers:
                self.clear(folder)
            if self._is_writer and self._near is not None and UNSWEPT in (self._near / WORK).names():
                self.workers.clean_up(self._near.remove_partial_files, self._near.outline().without(WORK))
                (self._near / WORK).remove_files([UNSWEPT])

    def _open_scratch(self, *sources: Folder) -> None:
        self._scratch = temporary_folder(self.scratch_root)
        try:
            if isinstance(self.workers, Cluster):
                self.workers.roster.keep_permits_in(self._scratch, sources)
                self.workers.roster.require_most_fit()
            elif enclosing_worker() is not None:
                self._scratch.write("trial", b"")  # The store may be read-only.
        except BaseException:
            self.__exit__()
            raise

    def _open_scratch_outside(self, read_only: Folder) -> None:
        self.scratch_root = temporary_root()
        try:
            self._open_scratch(read_only)
        except UnfitWorkersError:
            log.warning(
                "This call runs without the cluster, because %s is read-only and the workers cannot see both "
                "it and %s: set dask's temporary-directory to a folder that they share.",
                *(read_only, self.scratch_root),
            )
            self._use(local_threads())
            self._open_scratch()

    def _ticker(self, stage: str | Tick, count: int) -> Tick:
        if not isinstance(stage, str):
            return stage
        if not stage:
            return lambda place: None
        self.progress(stage, 0.0)
        done = iter(range(1, count + 1))
        return lambda place: self.progress(stage, next(done, count) / count)


def _the_block(item: None, block: Any) -> Any:
    return block
