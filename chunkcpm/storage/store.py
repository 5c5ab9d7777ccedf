"""A zarr group with one record of what is finished.

Chunks are written first, where no reader looks. A new numbered record then commits them, and zarr's own
documents follow it. docs/store-format.md specifies the result.
"""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chunkcpm.errors import StoreError
from chunkcpm.storage.arrays import METADATA, ZarrArray
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.hierarchy import group, publish, read_document, write_document
from chunkcpm.storage.lock import Lock, taken_over
from chunkcpm.storage.record import (
    FORMAT_VERSION,
    GROUP,
    RUN_ARRAYS,
    Record,
    RecordLog,
    as_group,
    empty_record,
)
from chunkcpm.storage.temporary import WORK

LEVELS = "levels"
"""The folder in a repair's store that holds a store for each of its runs."""

WRITER, READERS, DISCARDED = "writer", "readers", "discarded"
"""The folders of scratch in a store's work folder."""
PROGRESS = "progress"
"""The folder there that holds the receipts of finished tasks."""
UNSWEPT = "unswept"
"""A file there, which says that a killed writer may have left partial files among the arrays."""


class Store:
    def __init__(self, folder: Folder, record: Record | None = None, log: RecordLog | None = None) -> None:
        self.folder = folder
        self._record = record or empty_record()
        self._log = log or RecordLog(folder)
        self._lock: Lock | None = None

    def __reduce__(self) -> tuple[type["Store"], tuple[Folder, Record]]:
        return Store, (self.folder, self._record)

    @classmethod
    def open(cls, folder: Folder) -> "Store":
        if isinstance(folder, LocalFolder) and Path(folder.location).is_file():
            raise StoreError(
                f"{folder} is a file, and not a chunkcpm store", "name the folder that --store made"
            )
        log = RecordLog(folder)
        if (record := log.read()) is None:
            raise StoreError(f"there is no store at {folder}: check the path")
        return cls(folder, record, log)

    @classmethod
    def peek(cls, folder: Folder) -> "Store":
        """Open the store as it is now, or an empty one if there is none yet."""
        log = RecordLog(folder)
        return cls(folder, log.read(), log)

    @classmethod
    @contextmanager
    def writing(cls, folder: Folder) -> Iterator["Store"]:
        """Open the store, which may be new, for this writer alone."""
        log, is_open = RecordLog(folder), True

        def guard() -> None:
            if is_open:  # Copies of the folder outlive this block, in the hands of readers.
                log.require_newest()

        log.read()  # Refuse a stranger's folder before leaving a lock in it.
        with Lock(folder / WORK / "locks", folder) as lock:
            record = _shut_out_last_writer(log, lock) if lock.took_over else log.read()
            store = cls(folder if folder.keeper else folder.guarded_by(guard), record, log)
            store._lock = lock
            try:
                store._discard_scratch()
                if lock.took_over and not folder.is_object_store:
                    store.work.write(UNSWEPT, b"")
                if store.record("format_version") > 1:
                    write_document(store.work, group())  # So that zarr does not take it for litter.
                if record is not None and record["format_version"] == FORMAT_VERSION:
                    store._publish()  # The last writer may have died between its commit and this.
                yield store
            finally:
                is_open = False

    @property
    def work(self) -> Folder:
        return self.folder / WORK

    @property
    def is_temporary(self) -> bool:
        return self.folder.keeper is not None

    def record(self, name: str) -> Any:
        """Return the "band", "run" or "format_version", or None if the store has no such thing yet."""
        return self._record.get(name)

    def arrays(self) -> dict[str, ZarrArray]:
        """Return our own arrays by name, and none that the user has added."""
        return {
            name: ZarrArray.from_metadata(self.folder / name, document)
            for name, document in self._record["arrays"].items()
        }

    def confirm_lock(self) -> None:
        """Raise an error if another writer has taken over."""
        if self._lock is not None:
            self._lock.confirm()
            self._log.require_newest()

    def commit(self, arrays: Mapping[str, ZarrArray | None] = {}, **records: dict[str, Any] | None) -> None:
        """Show the arrays and the records, all at once. None withdraws one. An older store is upgraded."""
        if records.get("run") and not self.record("run"):
            self._require_free(RUN_ARRAYS)
        changes = {name: array and array.metadata() for name, array in arrays.items()}
        record = {name: part for name, part in (self._record | records).items() if part} | {
            "format_version": FORMAT_VERSION,
            "arrays": {name: array for name, array in (self._record["arrays"] | changes).items() if array},
        }
        self.confirm_lock()
        self.folder.remove_files([f"{name}/{METADATA}" for name, array in changes.items() if array is None])
        if not self._log.append(record, self._record, durable=not self.is_temporary):
            raise taken_over(self.folder)
        self._record = record
        self._publish()

    def _publish(self) -> None:
        groups = {GROUP: as_group({"format_version": FORMAT_VERSION})}
        attributes = {"chunkcpm": f"store format {FORMAT_VERSION}"}
        publish(self.folder, self._record["arrays"], groups, attributes, durable=not self.is_temporary)

    def _require_free(self, names: tuple[str, ...]) -> None:
        for name in sorted(set(names) & set(self.folder.names()) - set(self._record["arrays"])):
            if read_document(self.folder / name):
                raise StoreError(
                    f'a run would overwrite the variable "{name}" that was added to {self.folder}: '
                    "use a new store"
                )

    def _discard_scratch(self) -> None:
        """Remove the last writer's scratch and permits. On a disk they are set aside, for workers."""
        if isinstance(self.work, LocalFolder):
            self.work.move(WRITER, f"{DISCARDED}/{uuid.uuid4().hex[:8]}")
        else:
            self.work.remove(WRITER)


def _shut_out_last_writer(log: RecordLog, lock: Lock) -> Record:
    """Commit the record again, under the number that the last writer would use if it has only stalled."""
    while True:
        record = (log.read() or empty_record()) | {"format_version": FORMAT_VERSION}
        lock.confirm()
        if log.append(record, record, durable=True):
            return record
