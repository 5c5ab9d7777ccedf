"""Folders that go away when nothing refers to them, or else when a later one is made.

On its own machine a dead owner is known at once. Elsewhere it is known by the age of its heartbeat.
"""

import os
import re
import stat
import tempfile
import threading
import time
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

WORK = "chunkcpm-work"
"""The part of a folder that is no part of its data."""

HEARTBEAT_SECONDS = 600.0
# Long, since a suspended notebook's fields are in such folders. It also dwarfs any difference of clocks.
SILENCE_SECONDS = 24 * 3600.0

_NAME = re.compile(r"chunkcpm-[0-9a-f]{8}-\d+-\d+-[0-9a-f]{8}")
_HEARTBEAT = f"{WORK}/heartbeat"


class _Keeper:
    def __init__(self, folder: Folder) -> None:
        self.remove = weakref.finalize(self, _remove, folder, os.getpid())


class _Heart:
    """The one thread that writes the heartbeats of all of this process's folders."""

    def __init__(self) -> None:
        self.folders: set[Folder] = set()
        self._thread = threading.Thread()

    def add(self, folder: Folder) -> None:
        self.folders.add(folder)
        if not self._thread.is_alive():  # At first, and after a fork.
            self._thread = threading.Thread(target=self._keep_beating, daemon=True)
            self._thread.start()

    def beat(self) -> None:
        for folder in self.folders.copy():
            with suppress(ChunkcpmError, FileNotFoundError):
                folder.read(_HEARTBEAT)  # Or a folder that was removed would come back.
                _beat(folder)

    def _keep_beating(self) -> None:
        while True:
            time.sleep(HEARTBEAT_SECONDS)
            self.beat()


heart = _Heart()


def temporary_root() -> Folder:
    return Folder.at(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


def temporary_folder(parent: Folder | None = None) -> Folder:
    parent = parent or temporary_root()
    for left_behind in abandoned(parent):
        _remove(left_behind, os.getpid())
    folder = replace(parent / f"chunkcpm-{process_name()}-{uuid.uuid4().hex[:8]}", keeper=None)
    if isinstance(parent, LocalFolder):
        # Others can read the system's temporary folder. Where this fails, the first write says why.
        with suppress(OSError):
            Path(folder.location).mkdir(mode=0o700, parents=True)
    with suppress(ChunkcpmError):
        _beat(folder)
    heart.add(folder)
    return replace(folder, keeper=(_Keeper(folder), parent.keeper))


def abandoned(parent: Folder) -> list[Folder]:
    """List the temporary folders in `parent` whose owners are dead."""
    names = [name for name in parent.names() if _NAME.fullmatch(name) and not _is_planted(parent / name)]
    states = {name: is_running(name) for name in names}
    return [
        parent / name
        for name, running in states.items()
        if running is False or (running is None and _is_silent(parent / name))
    ]


@contextmanager
def folder_or_temporary(location: Location | None = None) -> Iterator[Folder]:
    """Give the folder at `location`, or else a temporary one that is removed on leaving."""
    folder = temporary_folder() if location is None else Folder.at(location)
    try:
        yield folder
    finally:
        if location is None:
            remove_now(folder)


def remove_now(folder: Folder) -> None:
    folder.keeper[0].remove()


def keep(folder: Folder, suffix: str) -> Folder | None:
    """Give a temporary folder a name under which nothing removes it. Return it there, if that can be done."""
    if isinstance(folder, LocalFolder):
        kept = Path(folder.location).with_name(f"chunkcpm-kept-{uuid.uuid4().hex[:8]}{suffix}")
        with suppress(OSError):
            return Folder.at(Path(folder.location).rename(kept))
    return None


def _is_planted(folder: Folder) -> bool:
    """Tell whether it is a link, or another user's in a place such as /tmp. Either may lead to real data."""
    path = Path(folder.location)
    with suppress(OSError):
        is_public = path.parent.stat().st_mode & stat.S_ISVTX
        return path.is_symlink() or bool(is_public and path.stat().st_uid != os.getuid())
    return False


def _beat(folder: Folder) -> None:
    folder.write(_HEARTBEAT, str(time.time()).encode())


def _is_silent(folder: Folder) -> bool:
    with suppress(ChunkcpmError):  # It may be another user's.
        try:
            return time.time() - float(folder.read(_HEARTBEAT)) > SILENCE_SECONDS
        except (FileNotFoundError, ValueError):
            _beat(folder)  # Its silence counts from now.
    return False


def _remove(folder: Folder, owner: int) -> None:
    heart.folders.discard(folder)
    if os.getpid() == owner:  # Not in a forked child.
        with suppress(ChunkcpmError, RuntimeError):  # At exit, an fsspec backend may be closed already.
            folder.remove("")
