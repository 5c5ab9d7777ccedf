"""A store's record of what is finished, as each version of the format keeps it.

Each commit is a new numbered file, made only if that name is free, and the highest number counts. So the
storage itself decides between two writers.
"""

import json
import re
import uuid
from contextlib import suppress
from typing import Any

from chunkcpm.errors import ChunkcpmError, StoreError
from chunkcpm.storage.arrays import METADATA
from chunkcpm.storage.folder import PARTIAL, Folder
from chunkcpm.storage.hierarchy import Document, consolidated, group, members, read_document, write_document
from chunkcpm.storage.lock import taken_over
from chunkcpm.storage.temporary import WORK

FORMAT_VERSION = 3

GROUP = "chunkcpm-record"
"""Holds the records. The root cannot, since xarray replaces its attributes when a user adds a variable."""

_NUMBERED = re.compile(r"(\d{10})\.json")
# The one before the newest stays for readers that listed the folder a moment ago.
_RECORDS_KEPT = 2

RUN_ARRAYS = ("u", "time", "step", "mean", "minimum", "maximum")
_BAND_ARRAYS_OF_VERSION_1 = (
    *("i", "j", "k", "x", "y", "z", "nx", "ny", "nz", "weight", "order/first_key"),
    *(f"rim/{name}" for name in ("cx", "cy", "cz", "depth", "mx", "my", "mz")),
)

Record = dict[str, Any]
"""The "format_version", the documents of our "arrays" by name, and the "band" and "run" once they exist."""


def empty_record() -> Record:
    return {"format_version": FORMAT_VERSION, "arrays": {}}


def as_group(record: Record) -> Document:
    """Make a group's document that holds the record as text, because netCDF has no nested attributes."""
    return group(record=json.dumps(record, allow_nan=False))


class RecordLog:
    """A store's numbered records, and the last one that this process has read or written."""

    def __init__(self, folder: Folder) -> None:
        self._store, self._group = folder, folder / GROUP
        self._number = 0

    def read(self) -> Record | None:
        """Return the newest record, or None if the folder is free for a new store."""
        names = self._store.names()
        inside = self._group.names() if GROUP in names else []
        if all(map(_is_unfinished, {*names, *inside} - {WORK, GROUP})):
            return None
        stated = _from_group(read_document(self._group)) if METADATA in inside else None
        if stated is not None and stated["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{self._store} has format version {stated['format_version']} and not {FORMAT_VERSION} "
                "or less: upgrade chunkcpm"
            )
        if METADATA in inside and stated is None:
            raise _damaged(self._group, METADATA)
        if (newest := self._read_newest()) is not None:
            return newest
        if stated is None:
            return _read_version_1(self._store, names)
        if "arrays" not in stated:
            raise _lost_record(self._store, f"the folder {GROUP}")
        return stated

    def append(self, record: Record, before: Record, durable: bool) -> bool:
        """Commit the record that follows `before`. Return False if another writer has come first."""
        if self._number == 0:
            # From here on older releases refuse the store. This record stands until a numbered one is there.
            write_document(self._group, as_group(before | {"format_version": FORMAT_VERSION}), durable)
        number = self._number + 1
        # The token tells this commit from an equal one of another writer.
        content = json.dumps(record | {"commit": uuid.uuid4().hex}, allow_nan=False).encode()
        if not self._group.create(_file_name(number), content, durable=durable):
            return False
        numbers = self._numbers()
        if max(numbers, default=0) > number:  # The name was free only because that record is long gone.
            return False
        self._number = number
        self._group.remove_files([_file_name(old) for old in numbers if old <= number - _RECORDS_KEPT])
        return True

    def require_newest(self) -> None:
        """Raise an error if another writer has committed since."""
        if max(self._numbers(), default=0) > self._number:
            raise taken_over(self._store)

    def _numbers(self) -> list[int]:
        return [int(match[1]) for name in self._group.names() if (match := _NUMBERED.fullmatch(name))]

    def _read_newest(self) -> Record | None:
        missed = 0
        while number := max(self._numbers(), default=0):
            if number == missed:
                raise _damaged(self._group, _file_name(number))
            try:
                record = json.loads(self._group.read(_file_name(number)))
            except FileNotFoundError:  # Its writer has gone on since the listing.
                missed = number
                continue
            except ValueError:
                record = None
            if not (isinstance(record, dict) and {"format_version", "arrays"} <= record.keys()):
                raise _damaged(self._group, _file_name(number))
            self._number = number
            return {name: part for name, part in record.items() if name != "commit"}
        return None


def _file_name(number: int) -> str:
    return f"{number:010d}.json"


def _damaged(folder: Folder, name: str) -> StoreError:
    return StoreError(f"{folder}/{name} is damaged: restore it, or start a new store")


def _lost_record(folder: Folder, part: str) -> StoreError:
    return StoreError(
        f"{folder} has lost its record: restore {part} from a copy, or read its arrays with xarray.open_zarr"
    )


def _is_unfinished(name: str) -> bool:
    return name.startswith(METADATA) and name.endswith(PARTIAL)


def _from_group(document: Document) -> Record | None:
    with suppress(KeyError, TypeError, ValueError):
        record = json.loads(document["attributes"]["record"])
        if isinstance(record["format_version"], int):
            return record
    return None


def _read_version_1(folder: Folder, names: list[str]) -> Record:
    """Read the record among the root's attributes, and leave a spare in the work folder if that is allowed.

    A writer of version 1 replaces that folder's document, and with it a spare that would go out of date.
    """
    root, spare = read_document(folder), _from_group(read_document(folder / WORK))
    own = root.get("attributes", {}).get("chunkcpm")
    if not (isinstance(own, dict) and own.get("format_version") == 1):
        if spare is not None and root and own is None:
            return spare
        raise _no_record(folder, names, root)
    band, run = own.get("band"), own.get("run")
    surface = [f"surface/{name}" for name in (band["surface"] or {}).get("arrays", ())] if band else []
    ours = (
        *(_BAND_ARRAYS_OF_VERSION_1 if band else ()),
        *surface,
        *(RUN_ARRAYS if run and run["snapshots"] else ()),
    )
    shown = consolidated(root) or dict(members(folder))
    record = own | {"arrays": {name: shown[name] for name in ours if name in shown}}
    if record != spare:
        with suppress(ChunkcpmError):
            write_document(folder / WORK, as_group(record))
    return record


def _no_record(folder: Folder, names: list[str], root: Document) -> StoreError:
    if not {"order", "weight"} <= set(names):
        return StoreError(f"{folder} is not a chunkcpm store: name a store, or a new or empty folder")
    if not root:
        return _damaged(folder, METADATA)
    return _lost_record(folder, f"the folder {GROUP}" if GROUP in consolidated(root) else METADATA)
