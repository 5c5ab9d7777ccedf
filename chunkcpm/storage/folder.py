"""A folder on this machine or behind an fsspec URL. A file appears whole or not at all."""

import errno
import io
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from chunkcpm.errors import StoreError
from chunkcpm.storage.faults import persistently
from chunkcpm.storage.fence import pass_fence
from chunkcpm.storage.outline import Outline

T = TypeVar("T")
Location = str | os.PathLike[str]
Buffer = bytes | memoryview

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""
_TAG_LENGTH = 12
_PARTIAL_NAME = re.compile(rf".*\.[0-9a-f]{{{_TAG_LENGTH}}}{re.escape(PARTIAL)}")

_LISTINGS_AT_A_DEPTH = 128
# How FAT, many FUSE mounts and some network shares refuse to link a file or to sync a folder.
_UNSUPPORTED = {
    errno.EPERM,
    errno.EACCES,
    errno.EINVAL,
    errno.EBADF,
    errno.ENOSYS,
    errno.ENOTSUP,
    errno.EROFS,
}


@dataclass(frozen=True)
class Folder(ABC):
    """A place for files. Every request is repeated for a while if its fault may pass."""

    location: str
    keeper: Any = field(default=None, compare=False, repr=False)
    """For a temporary folder, the object whose end removes it. A copy sent to a worker has none."""
    roots: tuple[str, str] | None = field(default=None, compare=False, repr=False)
    """The local folder that the user named, with its links resolved and as given. A host may have either."""
    guard: Callable[[], None] | None = field(default=None, compare=False, repr=False)
    """Runs before each change, and raises to forbid it. A copy sent to a worker has a permit instead."""

    @staticmethod
    def at(location: Location) -> "Folder":
        text = os.fspath(location).removeprefix("file://")
        if "://" in text:
            from chunkcpm.storage.remote import remote_folder

            return remote_folder(text.rstrip("/"))
        path = Path(text).expanduser()
        real, given = str(path.resolve()), str(path if path.is_absolute() else _shell_folder() / path)
        return LocalFolder(real, roots=(real, given))

    def __truediv__(self, name: str) -> Self:
        return replace(self, location=f"{self.location}/{name}")

    def __str__(self) -> str:
        return self.location

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.location, None, self.roots)

    @property
    def server(self) -> str:
        """The protocol and the host or bucket, whose folders fail together. It is empty for a local one."""
        return ""

    @property
    def is_object_store(self) -> bool:
        return False

    @property
    def removes_in_bulk(self) -> bool:
        """Whether one request removes many files."""
        return False

    def guarded_by(self, guard: Callable[[], None]) -> Self:
        return replace(self, guard=guard)

    def read(self, name: str) -> bytes:
        """Return a file's bytes, or raise FileNotFoundError."""
        return self.parse(name, lambda file: file.read())

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        """Return a part of a file, which is shorter if the file ends sooner."""
        return self._reading(partial(self._read_range, name, start, stop))

    def parse(self, name: str, parser: Callable[[io.BufferedIOBase], T]) -> T:
        """Return what `parser` makes of the open file. After a fault it is called again."""

        def request() -> T:
            with self._open(name) as file:
                return parser(file)

        return self._reading(request)

    def write(self, name: str, *parts: Buffer, durable: bool = False) -> None:
        """Write or replace a file. If `durable`, it outlasts a power cut once this returns."""
        persistently("write to", self, partial(self._write, name, parts, durable, False))

    def write_for_commit(self, name: str, *parts: Buffer) -> None:
        """Write a file that a record will vouch for: durably, and never over that of a later writer."""
        # A writer that takes over removes all partial files, so a stalled rename finds nothing to move.
        self.write(name, *parts, durable=True)

    def create(self, name: str, *parts: Buffer, durable: bool = False) -> bool:
        """Write a file only if there is none of that name. Return whether the name now holds these bytes."""

        def request() -> bool:
            try:
                self._write(name, parts, durable, True)
            except FileExistsError:  # It may be our own, from an attempt whose answer was lost.
                with suppress(FileNotFoundError):
                    return self.read(name) == b"".join(parts)
                return False
            return True

        return persistently("write to", self, request)

    def names(self) -> list[str]:
        """List what the folder holds, which is nothing if it does not exist."""
        with suppress(FileNotFoundError):
            return sorted(persistently("list", self, self._names))
        return []

    def files(self) -> list[str]:
        """List the files at any depth, relative to this folder."""
        with suppress(FileNotFoundError):
            return persistently("list", self, self._files)
        return []

    def outline(self) -> Outline:
        return Outline(self.files(), [])

    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""
        self._pass_guard()
        with suppress(FileNotFoundError):
            persistently("write to", self, partial(self._remove, name))

    def remove_files(self, names: Sequence[str]) -> None:
        """Remove those of the files that are still there."""
        if names:
            self._pass_guard()
            persistently("write to", self, partial(self._remove_files, names))

    def remove_all(self, part: Outline) -> None:
        self.remove_files(part.files)
        for name in part.folders:
            self.remove(name)

    def remove_partial_files(self, part: Outline) -> None:
        """Remove the files that a killed or stalled writer had begun."""
        self.remove_files([file for file in self.files_of(part) if _PARTIAL_NAME.fullmatch(file)])

    def files_of(self, part: Outline) -> list[str]:
        return [*part.files, *(f"{name}/{file}" for name in part.folders for file in (self / name).files())]

    def _pass_guard(self) -> None:
        if self.guard is not None:
            self.guard()

    def _require_right_to_write(self) -> None:
        pass_fence()
        self._pass_guard()

    def _reading(self, request: Callable[[], T]) -> T:
        def read_or_miss() -> T:
            try:
                return request()
            except NotADirectoryError as error:
                raise FileNotFoundError(*error.args) from None

        try:
            return persistently("read", self, read_or_miss)
        except FileNotFoundError:
            pass_fence()
            raise

    @abstractmethod
    def _open(self, name: str) -> io.BufferedIOBase: ...

    @abstractmethod
    def _read_range(self, name: str, start: int, stop: int) -> bytes: ...

    @abstractmethod
    def _write(self, name: str, parts: Sequence[Buffer], durable: bool, exclusive: bool) -> None:
        """Write the file. If `exclusive` and it exists, raise FileExistsError."""

    @abstractmethod
    def _names(self) -> list[str]: ...

    @abstractmethod
    def _files(self) -> list[str]: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...

    @abstractmethod
    def _remove_files(self, names: Sequence[str]) -> None: ...


class LocalFolder(Folder):
    def create(self, name: str, *parts: Buffer, durable: bool = False) -> bool:
        is_ours = super().create(name, *parts, durable=durable)
        if is_ours and durable:  # The folder that the user named, and those above it, may be new too.
            persistently("write to", self, partial(sync_folders, self._path(name).parents))
        return is_ours

    def move(self, name: str, new_name: str) -> None:
        """Rename a file or a whole folder, if it is there."""

        def request() -> None:
            if self._path(name).exists():
                self._path(new_name).parent.mkdir(parents=True, exist_ok=True)
                self._path(name).rename(self._path(new_name))

        self._pass_guard()
        persistently("write to", self, request)

    def outline(self) -> Outline:
        """List down to a depth with many folders, since zarr gives each chunk of a picture its own."""

        def request() -> Outline:
            files, folders = list[str](), [""]
            while 0 < len(folders) <= _LISTINGS_AT_A_DEPTH:
                parents, folders = folders, []
                for parent in parents:
                    with (
                        suppress(FileNotFoundError, NotADirectoryError, PermissionError),
                        os.scandir(self._path(parent)) as found,
                    ):
                        for entry in found:
                            kind = folders if entry.is_dir(follow_symlinks=False) else files
                            kind.append(f"{parent}/{entry.name}" if parent else entry.name)
            return Outline(files, folders)

        return persistently("list", self, request)

    def _open(self, name: str) -> io.BufferedIOBase:
        return self._look_up(name, lambda path: path.open("rb"))

    def _read_range(self, name: str, start: int, stop: int) -> bytes:
        with self._open(name) as file:
            file.seek(start)
            return file.read(stop - start)

    def _write(self, name: str, parts: Sequence[Buffer], durable: bool, exclusive: bool) -> None:
        path, unfinished = self._path(name), self._path(partial_name(name))
        self._require_right_to_write()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            self._require_right_to_write()
            if exclusive:
                _rename_exclusively(unfinished, path)
            else:
                unfinished.replace(path)
        except BaseException as error:
            with suppress(OSError):
                unfinished.unlink()
            if isinstance(error, FileNotFoundError):
                self._require_right_to_write()
                raise StoreError(
                    f"{path} was removed while it was written: resume when nothing else changes that folder"
                ) from error
            raise
        if durable:
            # Any folder on the way may be new, and whoever made it may have died before syncing it.
            sync_folders(self._folders_above(name))

    def _names(self) -> list[str]:
        return self._look_up("", lambda path: [entry.name for entry in path.iterdir()])

    def _files(self) -> list[str]:
        top = str(self._path(""))
        return [f"{parent}/{name}"[len(top) + 1 :] for parent, _, names in os.walk(top) for name in names]

    def _remove(self, name: str) -> None:
        if self._path(name).is_dir():
            shutil.rmtree(self._path(name), ignore_errors=True)
        else:
            self._remove_files([name])

    def _remove_files(self, names: Sequence[str]) -> None:
        top = self._path("")
        for name in names:
            (top / name).unlink(missing_ok=True)

    def _look_up(self, name: str, use: Callable[[Path], T]) -> T:
        """Use a path, and look a second time before taking it to be missing.

        NFS remembers that a name was absent until it sees the folder change. Opening that makes it look.
        """
        with suppress(FileNotFoundError):
            return use(self._path(name))
        with suppress(OSError):
            for folder in reversed(self._folders_above(name)):
                os.close(os.open(folder, os.O_RDONLY))
        return use(self._path(name))

    def _folders_above(self, name: str) -> list[Path]:
        """List a file's folders from its own upwards, as far as the one that the user named."""
        within = Path(self.location, name).relative_to(self.roots[0] if self.roots else self.location)
        return list(self._path(name).parents)[: len(within.parts)]

    def _path(self, name: str) -> Path:
        if self.roots is not None:
            real, given = self.roots
            if real != given and not Path(real).exists() and Path(given).exists():
                return Path(given + self.location.removeprefix(real), name)
        return Path(self.location, name)


def partial_name(name: str) -> str:
    return f"{name}.{uuid.uuid4().hex[:_TAG_LENGTH]}{PARTIAL}"


def sync_folders(folders: Iterable[Path]) -> None:
    """Put the names in these folders on the device, where the file system offers that."""
    for folder in folders:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def _rename_exclusively(source: Path, target: Path) -> None:
    """Raise FileExistsError if the target exists. Without hard links, the check is a step of its own."""
    try:
        os.link(source, target)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        if target.exists():
            raise FileExistsError(target) from None
        source.replace(target)
    source.unlink(missing_ok=True)


def _shell_folder() -> Path:
    """Return the working folder as the user named it: the system's own answer has its links resolved."""
    named = Path(os.environ.get("PWD", ""))
    return named if named.is_absolute() and named.resolve() == Path.cwd() else Path.cwd()
