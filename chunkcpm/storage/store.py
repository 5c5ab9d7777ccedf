"""A zarr group with one record of what is finished.

Chunks are written first, where no reader looks. One atomic write of the record then commits them, and zarr's
own documents follow it. docs/store-format.md specifies the result.
"""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from chunkcpm.errors import StoreError
from chunkcpm.storage.arrays import METADATA, ZarrArray
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.hierarchy import group, publish, read_document, write_document
from chunkcpm.storage.lock import Lock
from chunkcpm.storage.record import (
    FORMAT_VERSION,
    GROUP,
    RUN_ARRAYS,
    Record,
    as_group,
    empty_record,
    read_record,
)
from chunkcpm.storage.temporary import WORK

WRITER, READERS, DISCARDED = "writer", "readers", "discarded"
"""The folders of scratch in a store's work folder."""
UNSWEPT = "unswept"
"""A file there, which says that a killed writer may have left partial files among the arrays."""


class Store:
    def __init__(self, folder: Folder, record: Record | None = None) -> None:
        self.folder = folder
        self.work = folder / WORK
        self._record = record or empty_record()
        self._lock: Lock | None = None

    def __reduce__(self) -> tuple[type["Store"], tuple[Folder, Record]]:
        return Store, (self.folder, self._record)

    @classmethod
    def open(cls, folder: Folder) -> "Store":
        record = read_record(folder)
        if record is None:
            raise StoreError(f"there is no store at {folder}: check the path")
        return cls(folder, record)

    @classmethod
    def peek(cls, folder: Folder) -> "Store":
        """The store as it is now; an empty one if there is none yet."""
        return cls(folder, read_record(folder))

    @classmethod
    @contextmanager
    def writing(cls, folder: Folder) -> Iterator["Store"]:
        """The store, which may be new, for this writer alone."""
        read_record(folder)  # Refuse a stranger's folder before leaving a lock in it.
        with Lock(folder / WORK / "locks", folder) as lock:
            record = read_record(folder)
            store = cls(folder, record)
            store._lock = lock
            store._discard_scratch()
            if lock.took_over and not folder.is_object_store:
                store.work.write(UNSWEPT, b"")
            if store.record("format_version") == FORMAT_VERSION:
                write_document(store.work, group())  # So that zarr does not take it for litter.
                if record is not None:
                    store._publish()  # The last writer may have died between its commit and this.
            yield store

    @property
    def is_temporary(self) -> bool:
        return self.folder.keeper is not None

    def record(self, name: str) -> Any:
        """The "band", "run" or "format_version"; None if the store has no such thing yet."""
        return self._record.get(name)

    def arrays(self) -> dict[str, ZarrArray]:
        """Ours, and none that the user has added."""
        return {
            name: ZarrArray.from_metadata(self.folder / name, document)
            for name, document in self._record["arrays"].items()
        }

    def confirm_lock(self) -> None:
        if self._lock is not None:
            self._lock.confirm()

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
        write_document(self.folder / GROUP, as_group(record), durable=not self.is_temporary)
        self._record = record
        self._publish()

    def _publish(self) -> None:
        groups, attributes = {GROUP: as_group(self._record)}, {"chunkcpm": f"store format {FORMAT_VERSION}"}
        publish(self.folder, self._record["arrays"], groups, attributes, durable=not self.is_temporary)

    def _require_free(self, names: tuple[str, ...]) -> None:
        for name in sorted(set(names) & set(self.folder.names()) - set(self._record["arrays"])):
            if read_document(self.folder / name):
                raise StoreError(
                    f'a run would overwrite the variable "{name}" that was added to {self.folder}: '
                    "use a new store"
                )

    def _discard_scratch(self) -> None:
        """A dead writer's, with the permits of its tasks. On a disk it is set aside for workers to remove."""
        if isinstance(self.work, LocalFolder):
            self.work.move(WRITER, f"{DISCARDED}/{uuid.uuid4().hex[:8]}")
        else:
            self.work.remove(WRITER)
