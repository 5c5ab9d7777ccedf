"""A folder on this machine or behind an fsspec URL. A file appears whole or not at all."""

import glob
import io
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from chunkcpm.errors import InputError, StoreError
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

# These have no real folders, and show an upload only once it is complete.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "oss", "oci", "memory"}

_LISTINGS_AT_A_DEPTH = 128


@dataclass(frozen=True)
class Folder(ABC):
    """Every request is repeated for a while if its fault may pass."""

    location: str
    keeper: Any = field(default=None, compare=False, repr=False)
    """For a temporary folder, the object whose end removes it. A copy sent to a worker has none."""
    spellings: tuple[str, str] | None = field(default=None, compare=False, repr=False)
    """For a path through a link: where it leads here, and the path itself. Other hosts may have either."""

    @staticmethod
    def at(location: Location) -> "Folder":
        text = os.fspath(location).removeprefix("file://")
        if "://" in text:
            return RemoteFolder(text.rstrip("/"))
        path = Path(text).expanduser()
        real, given = str(path.resolve()), str(path if path.is_absolute() else _shell_folder() / path)
        return LocalFolder(real, spellings=None if given == real else (real, given))

    def __truediv__(self, name: str) -> Self:
        return replace(self, location=f"{self.location}/{name}")

    def __str__(self) -> str:
        return self.location

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.location, None, self.spellings)

    @property
    def is_object_store(self) -> bool:
        return self.location.partition("://")[0].rpartition("::")[2] in _OBJECT_STORES

    @property
    def removes_in_bulk(self) -> bool:
        """Whether one request removes many files."""
        # fsspec's bulk removal takes brackets and stars for a pattern, which would match other stores.
        return self.is_object_store and not glob.has_magic(self.location)

    def read(self, name: str) -> bytes:
        """Raises FileNotFoundError if there is no such file."""
        return self.parse(name, lambda file: file.read())

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        """Fewer bytes if the file ends sooner."""
        return self._reading(partial(self._read_range, name, start, stop))

    def parse(self, name: str, parser: Callable[[io.BufferedIOBase], T]) -> T:
        """What `parser` makes of the open file. After a fault it is called again."""

        def request() -> T:
            with self._open(name) as file:
                return parser(file)

        return self._reading(request)

    def write(self, name: str, *parts: Buffer, durable: bool = False) -> None:
        """If `durable`, the bytes are on the device before the name is."""
        persistently("write to", self, partial(self._write, name, parts, durable))

    def names(self) -> list[str]:
        """What the folder holds; nothing if it does not exist."""
        with suppress(FileNotFoundError):
            return sorted(persistently("list", self, self._names))
        return []

    def files(self) -> list[str]:
        """The files at any depth, relative to this folder."""
        with suppress(FileNotFoundError):
            return persistently("list", self, self._files)
        return []

    def outline(self) -> Outline:
        return Outline(self.files(), [])

    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""
        with suppress(FileNotFoundError):
            persistently("write to", self, partial(self._remove, name))

    def remove_files(self, names: Sequence[str]) -> None:
        """Those that are still there."""
        persistently("write to", self, partial(self._remove_files, names))

    def remove_all(self, part: Outline) -> None:
        self.remove_files(part.files)
        for name in part.folders:
            self.remove(name)

    def remove_partial_files(self, part: Outline) -> None:
        """Remove what a killed writer left."""
        self.remove_files([file for file in self.files_of(part) if _PARTIAL_NAME.fullmatch(file)])

    def files_of(self, part: Outline) -> list[str]:
        return [*part.files, *(f"{name}/{file}" for name in part.folders for file in (self / name).files())]

    def _reading(self, request: Callable[[], T]) -> T:
        try:
            return persistently("read", self, request)
        except FileNotFoundError:
            pass_fence()
            raise
        except StoreError as error:
            if isinstance(error.__cause__, NotADirectoryError):
                raise FileNotFoundError(*error.__cause__.args) from None
            raise

    @abstractmethod
    def _open(self, name: str) -> io.BufferedIOBase: ...

    @abstractmethod
    def _read_range(self, name: str, start: int, stop: int) -> bytes: ...

    @abstractmethod
    def _write(self, name: str, parts: Sequence[Buffer], durable: bool) -> None: ...

    @abstractmethod
    def _names(self) -> list[str]: ...

    @abstractmethod
    def _files(self) -> list[str]: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...

    @abstractmethod
    def _remove_files(self, names: Sequence[str]) -> None: ...


class LocalFolder(Folder):
    def move(self, name: str, new_name: str) -> None:
        """A file or a whole folder, if it is there."""

        def request() -> None:
            if self._path(name).exists():
                self._path(new_name).parent.mkdir(parents=True, exist_ok=True)
                self._path(name).rename(self._path(new_name))

        persistently("write to", self, request)

    def outline(self) -> Outline:
        """It stops at a depth with many folders, since zarr gives each chunk of a picture its own."""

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
        return self._path(name).open("rb")

    def _read_range(self, name: str, start: int, stop: int) -> bytes:
        with self._open(name) as file:
            file.seek(start)
            return file.read(stop - start)

    def _write(self, name: str, parts: Sequence[Buffer], durable: bool) -> None:
        path, unfinished = self._path(name), self._path(_partial_name(name))
        pass_fence()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            pass_fence()
            unfinished.replace(path)
        except BaseException:
            with suppress(OSError):
                unfinished.unlink()
            raise

    def _names(self) -> list[str]:
        return [entry.name for entry in self._path("").iterdir()]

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

    def _path(self, name: str) -> Path:
        if self.spellings is not None:
            real, given = self.spellings
            if not Path(real).exists() and Path(given).exists():
                return Path(given + self.location.removeprefix(real), name)
        return Path(self.location, name)


class RemoteFolder(Folder):
    def _open(self, name: str) -> io.BufferedIOBase:
        filesystem, path = self._resolve(name)
        return io.BytesIO(filesystem.cat_file(path))

    def _read_range(self, name: str, start: int, stop: int) -> bytes:
        filesystem, path = self._resolve(name)
        return filesystem.cat_file(path, start=start, end=stop)

    def _write(self, name: str, parts: Sequence[Buffer], durable: bool) -> None:
        (filesystem, path), content = self._resolve(name), b"".join(parts)
        pass_fence()
        if self.is_object_store:
            try:
                filesystem.pipe_file(path, content)
            except FileNotFoundError as error:
                raise StoreError(f"cannot write to {self}: {error}; create the bucket first") from error
            return
        unfinished = _partial_name(path)
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        try:
            filesystem.pipe_file(unfinished, content)
            pass_fence()
            filesystem.mv(unfinished, path)
        except BaseException:
            with suppress(Exception):
                filesystem.rm_file(unfinished)
            raise

    def _names(self) -> list[str]:
        filesystem, path = self._resolve("")
        sizes = {entry["name"].rstrip("/"): entry["size"] for entry in filesystem.ls(path, detail=True)}
        # An empty object of the folder's own name is a marker, as a web console's "Create folder" leaves.
        return [name.rpartition("/")[2] for name, size in sizes.items() if name != path or size]

    def _files(self) -> list[str]:
        filesystem, path = self._resolve("")
        return [file[len(path) + 1 :] for file in filesystem.find(path) if file.rstrip("/") != path]

    def _remove(self, name: str) -> None:
        filesystem, path = self._resolve(name)
        found = filesystem.find(path, withdirs=not self.is_object_store, detail=True)
        folders = [place for place, entry in found.items() if entry["type"] == "directory"]
        self._remove_paths(filesystem, list(found.keys() - folders))
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                filesystem.rmdir(folder)

    def _remove_files(self, names: Sequence[str]) -> None:
        filesystem, path = self._resolve("")
        self._remove_paths(filesystem, [f"{path}/{name}" for name in names])

    def _remove_paths(self, filesystem: Any, paths: list[str]) -> None:
        in_bulk = self.is_object_store and len(paths) > 1
        plain = {path for path in paths if in_bulk and not glob.has_magic(path) and not path.endswith("/")}
        if plain:
            with suppress(FileNotFoundError):
                filesystem.rm(sorted(plain))
        for path in set(paths) - plain:
            with suppress(FileNotFoundError):
                filesystem.rm_file(path)

    def _resolve(self, name: str) -> tuple[Any, str]:
        import fsspec

        # Other processes write here too, so no listing may be remembered.
        options: dict[str, Any] = {"use_listings_cache": False}
        if self.location.startswith("s3"):
            options["max_concurrency"] = 1  # Or each read first asks for the size. Tasks run side by side.
        try:
            filesystem, path = fsspec.core.url_to_fs(f"{self.location}/{name}", **options)
        except ImportError as error:
            cure = "pip install 'chunkcpm[s3]'" if self.location.startswith("s3") else error
            raise InputError(f"{self} needs a package that is not installed: {cure}") from error
        return filesystem, path.rstrip("/")


def _partial_name(name: str) -> str:
    return f"{name}.{uuid.uuid4().hex[:_TAG_LENGTH]}{PARTIAL}"


def _shell_folder() -> Path:
    """The working folder as the user named it: the system's own answer has its links resolved."""
    named = Path(os.environ.get("PWD", ""))
    return named if named.is_absolute() and named.resolve() == Path.cwd() else Path.cwd()
