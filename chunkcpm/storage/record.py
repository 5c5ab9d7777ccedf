"""A store's record of what is finished, as each version of the format keeps it."""

import json
from contextlib import suppress
from typing import Any

from chunkcpm.errors import ChunkcpmError, StoreError
from chunkcpm.storage.arrays import METADATA
from chunkcpm.storage.folder import PARTIAL, Folder
from chunkcpm.storage.hierarchy import Document, consolidated, group, members, read_document, write_document
from chunkcpm.storage.temporary import WORK

FORMAT_VERSION = 2

GROUP = "chunkcpm-record"
"""Holds the record. The root cannot, since xarray replaces its attributes when a user adds a variable."""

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
    """As text, because netCDF has no nested attributes."""
    return group(record=json.dumps(record, allow_nan=False))


def read_record(folder: Folder) -> Record | None:
    """None if the folder is free for a new store."""
    names = folder.names()
    inside = (folder / GROUP).names() if GROUP in names else []
    if METADATA in inside:
        record = _from_group(read_document(folder / GROUP))
        if record is None:
            raise StoreError(f"{folder}/{GROUP}/{METADATA} is damaged: restore it, or start a new store")
    elif all(map(_is_unfinished, {*names, *inside} - {WORK, GROUP})):
        return None
    else:
        record = _read_version_1(folder, names)
    if record["format_version"] > FORMAT_VERSION:
        raise StoreError(
            f"{folder} has format version {record['format_version']} and not {FORMAT_VERSION} or less: "
            "upgrade chunkcpm"
        )
    return record


def _is_unfinished(name: str) -> bool:
    return name.startswith(METADATA) and name.endswith(PARTIAL)


def _from_group(document: Document) -> Record | None:
    with suppress(KeyError, TypeError, ValueError):
        record = json.loads(document["attributes"]["record"])
        if isinstance(record["format_version"], int):
            return record
    return None


def _read_version_1(folder: Folder, names: list[str]) -> Record:
    """Its record is an attribute of the root, so a spare is left in the work folder if that is allowed.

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
        return StoreError(f"{folder}/{METADATA} is damaged: restore it, or start a new store")
    lost = f"{GROUP}/{METADATA}" if GROUP in consolidated(root) else METADATA
    return StoreError(
        f"{folder} has lost its record: restore {lost} from a copy, or read its arrays with xarray.open_zarr"
    )
