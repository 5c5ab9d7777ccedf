"""A zarr group whose root document is the only record of what is finished.

Chunks are written first, where no reader looks. One atomic write of the root, with its consolidated metadata,
then shows them. docs/store-format.md specifies the result.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from chunkcpm.errors import StoreError
from chunkcpm.storage.arrays import METADATA, ZarrArray
from chunkcpm.storage.folder import PARTIAL, Folder
from chunkcpm.storage.lock import Lock

FORMAT_VERSION = 1
WORK = "chunkcpm-work"

_GROUP: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": {}}


class Store:
    def __init__(self, folder: Folder, root: dict[str, Any] | None = None) -> None:
        self.folder = folder
        self.work = folder / WORK
        self._attributes: dict[str, Any] = (
            root["attributes"] if root else {"chunkcpm": {"format_version": FORMAT_VERSION}}
        )
        self._members = root["consolidated_metadata"]["metadata"] if root else {}
        self._lock: Lock | None = None

    @classmethod
    def open(cls, folder: Folder) -> "Store":
        root = _read_root(folder)
        if root is None:
            raise StoreError(f"there is no store at {folder}: check the path")
        return cls(folder, root)

    @classmethod
    def peek(cls, folder: Folder) -> "Store":
        """The store as it is now; an empty one if there is none yet."""
        return cls(folder, _read_root(folder))

    @classmethod
    @contextmanager
    def writing(cls, folder: Folder) -> Iterator["Store"]:
        """The store, which may be new, for this writer alone."""
        _read_root(folder)  # Refuse a stranger's folder before leaving a lock in it.
        with Lock(folder / WORK / "locks", folder) as lock:
            store = cls.peek(folder)
            store._lock = lock
            _write_json(store.work, _GROUP)  # So that zarr does not take it for litter.
            store.work.remove("writer")
            if lock.took_over:
                for name in set(folder.names()) - {WORK}:
                    folder.remove_partial_files(name)
            yield store

    @property
    def is_temporary(self) -> bool:
        return self.folder.keeper is not None

    def record(self, name: str) -> Any:
        """The "band", "run" or "format_version"; None if the store has no such thing yet."""
        return self._attributes["chunkcpm"].get(name)

    def arrays(self) -> dict[str, ZarrArray]:
        return {
            name: ZarrArray.from_metadata(self.folder / name, metadata)
            for name, metadata in self._members.items()
            if metadata["node_type"] == "array"
        }

    def confirm_lock(self) -> None:
        if self._lock is not None:
            self._lock.confirm()

    def commit(self, arrays: Mapping[str, ZarrArray | None] = {}, **records: dict[str, Any] | None) -> None:
        """Show the arrays and the records, all at once. None withdraws one."""
        self.confirm_lock()
        changed = {name: array.metadata() for name, array in arrays.items() if array is not None}
        changed |= {name.partition("/")[0]: _GROUP for name in changed if "/" in name}
        members = {name: member for name, member in self._members.items() if name not in arrays} | changed
        own = {name: record for name, record in (self._attributes["chunkcpm"] | records).items() if record}
        coordinates = [name for name, member in members.items() if member.get("dimension_names") == ["node"]]
        attributes = {
            "chunkcpm": own,
            "coordinates": " ".join(name for name in coordinates if "/" not in name),
        }
        consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
        for name in arrays:
            if name not in changed:
                (self.folder / name).remove(METADATA)
        for name, metadata in changed.items():
            _write_json(self.folder / name, metadata)
        root = _GROUP | {"attributes": attributes, "consolidated_metadata": consolidated}
        _write_json(self.folder, root, durable=not self.is_temporary)
        self._attributes, self._members = attributes, members


def _write_json(folder: Folder, document: dict[str, Any], durable: bool = False) -> None:
    folder.write(METADATA, json.dumps(document, indent=1, allow_nan=False).encode(), durable=durable)


def _read_root(folder: Folder) -> dict[str, Any] | None:
    """None if the folder is free for a new store."""
    if all(name == WORK or (name.startswith(METADATA) and name.endswith(PARTIAL)) for name in folder.names()):
        return None
    try:
        root = json.loads(folder.read(METADATA))
        version = root["attributes"]["chunkcpm"]["format_version"]
        is_newer = version > FORMAT_VERSION
    except (FileNotFoundError, KeyError, TypeError):
        raise StoreError(
            f"{folder} is not a chunkcpm store: name a store, or a new or empty folder"
        ) from None
    except ValueError:
        raise StoreError(f"{folder}/{METADATA} is damaged: restore it, or start a new store") from None
    if is_newer:
        raise StoreError(
            f"{folder} has format version {version} and not {FORMAT_VERSION} or less: upgrade chunkcpm"
        )
    if not root.get("consolidated_metadata"):
        raise StoreError(f"{folder} has lost its consolidated metadata: run zarr.consolidate_metadata on it")
    return root
