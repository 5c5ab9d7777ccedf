"""A folder on this machine or behind an fsspec URL. A file appears whole or not at all."""

import errno
import io
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from chunkcpm.errors import ChunkcpmError, InputError, ResourceError, StoreError

Location = str | os.PathLike[str]
Buffer = bytes | memoryview

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""
_TAG_LENGTH = 12


@dataclass(frozen=True)
class Folder(ABC):
    location: str
    keeper: Any = field(default=None, compare=False, repr=False)
    """For a temporary folder, the object whose end removes it. A copy sent to a worker has none."""

    @staticmethod
    def at(location: Location) -> "Folder":
        text = os.fspath(location).removeprefix("file://")
        if "://" in text:
            return RemoteFolder(text.rstrip("/"))
        return LocalFolder(str(Path(text).expanduser().resolve()))

    def __truediv__(self, name: str) -> Self:
        return replace(self, location=f"{self.location}/{name}")

    def __str__(self) -> str:
        return self.location

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.location,)

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            return file.read()

    @abstractmethod
    def read_range(self, name: str, start: int, stop: int) -> bytes:
        """Fewer bytes if the file ends sooner."""

    @abstractmethod
    def open(self, name: str) -> io.BufferedIOBase:
        """Raises FileNotFoundError if there is no such file."""

    @abstractmethod
    def write(self, name: str, *parts: Buffer, durable: bool = False) -> None:
        """If `durable`, the bytes are on the device before the name is."""

    @abstractmethod
    def names(self) -> list[str]:
        """What the folder holds; nothing if it does not exist."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    @abstractmethod
    def remove_partial_files(self, name: str) -> None:
        """Remove what a killed writer left at or below `name`."""


class LocalFolder(Folder):
    def read_range(self, name: str, start: int, stop: int) -> bytes:
        with self.open(name) as file:
            file.seek(start)
            return file.read(stop - start)

    def open(self, name: str) -> io.BufferedIOBase:
        with _explained("read", self):
            return Path(self.location, name).open("rb")

    def write(self, name: str, *parts: Buffer, durable: bool = False) -> None:
        path = Path(self.location, name)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:_TAG_LENGTH]}{PARTIAL}")
        with _explained("write to", self):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    file.writelines(parts)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                partial.replace(path)
            except BaseException:
                partial.unlink(missing_ok=True)
                raise

    def names(self) -> list[str]:
        with suppress(FileNotFoundError), _explained("list", self):
            return sorted(entry.name for entry in Path(self.location).iterdir())
        return []

    def remove(self, name: str) -> None:
        path = Path(self.location, name)
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with _explained("write to", self):
                path.unlink(missing_ok=True)

    def remove_partial_files(self, name: str) -> None:
        top = Path(self.location, name)
        for path in (top, *top.rglob(f"*{PARTIAL}")):
            if path.match(f"*.{'[0-9a-f]' * _TAG_LENGTH}{PARTIAL}"):
                path.unlink(missing_ok=True)


class RemoteFolder(Folder):
    def read_range(self, name: str, start: int, stop: int) -> bytes:
        with _explained("read", self):
            filesystem, path = self._resolve(name)
            return filesystem.cat_file(path, start=start, end=stop)

    def open(self, name: str) -> io.BufferedIOBase:
        with _explained("read", self):
            filesystem, path = self._resolve(name)
            return io.BytesIO(filesystem.cat_file(path))

    def write(self, name: str, *parts: Buffer, durable: bool = False) -> None:
        with _explained("write to", self):
            filesystem, path = self._resolve(name)
            try:
                filesystem.pipe_file(path, b"".join(parts))
            except FileNotFoundError as error:
                raise OSError(f"{error}; create the bucket first") from error

    def names(self) -> list[str]:
        with suppress(FileNotFoundError), _explained("list", self):
            filesystem, path = self._resolve("")
            return sorted(entry.rstrip("/").rpartition("/")[2] for entry in filesystem.ls(path, detail=False))
        return []

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError), _explained("write to", self):
            filesystem, path = self._resolve(name)
            filesystem.rm(path, recursive=True)

    def remove_partial_files(self, name: str) -> None:
        """An upload leaves none."""

    def _resolve(self, name: str) -> tuple[Any, str]:
        import fsspec

        try:
            # Other processes write here too, so no listing may be remembered.
            return fsspec.core.url_to_fs(f"{self.location}/{name}", use_listings_cache=False)
        except ImportError as error:
            cure = "pip install 'chunkcpm[s3]'" if self.location.startswith("s3") else error
            raise InputError(f"{self} needs a package that is not installed: {cure}") from error


@contextmanager
def _explained(action: str, folder: Folder) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, ChunkcpmError):
        raise
    except Exception as error:  # Each fsspec backend has errors of its own.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise ResourceError(f"the disk is full at {folder}: free some space and resume") from error
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise StoreError(
            f"cannot {action} {folder}: {cause}; check the path and your access to it"
        ) from error
