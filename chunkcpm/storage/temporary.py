"""Folders that go away when nothing refers to them, or else when the next one is made."""

import os
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import dask

from chunkcpm.errors import ChunkcpmError
from chunkcpm.storage.folder import Folder, LocalFolder, Location
from chunkcpm.storage.process import is_running, process_name

_PREFIX = "chunkcpm-"


class _Keeper:
    def __init__(self, parent: Folder, name: str) -> None:
        self.remove = weakref.finalize(self, _remove, parent, name, os.getpid())


def temporary_root() -> Folder:
    return Folder.at(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


def temporary_folder(parent: Folder | None = None) -> Folder:
    parent = parent or temporary_root()
    for left_behind in parent.names():
        if left_behind.startswith(_PREFIX) and is_running(left_behind) is False:
            _remove(parent, left_behind, os.getpid())
    name = f"{_PREFIX}{process_name()}-{uuid.uuid4().hex[:8]}"
    folder = replace(parent / name, keeper=(_Keeper(parent, name), parent.keeper))
    if isinstance(parent, LocalFolder):
        # Others can read the system's temporary folder. Where this fails, the first write says why.
        with suppress(OSError):
            Path(folder.location).mkdir(mode=0o700, parents=True)
    return folder


@contextmanager
def folder_or_temporary(location: Location | None = None) -> Iterator[Folder]:
    """The folder at `location`, or else a temporary one that is removed on leaving."""
    folder = temporary_folder() if location is None else Folder.at(location)
    try:
        yield folder
    finally:
        if location is None:
            remove_now(folder)


def remove_now(folder: Folder) -> None:
    folder.keeper[0].remove()


def _remove(parent: Folder, name: str, owner: int) -> None:
    if os.getpid() == owner:  # Not in a forked child.
        with suppress(ChunkcpmError, RuntimeError):  # At exit, an fsspec backend may be closed already.
            parent.remove(name)
