"""Folders behind fsspec URLs: on servers that have real folders, and on object stores."""

import glob
import io
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from chunkcpm.errors import InputError, StoreError
from chunkcpm.storage.folder import Buffer, Folder, partial_name

_S3 = {"s3", "s3a"}
_OBJECT_STORES = _S3 | {"gs", "gcs", "abfs", "abfss", "az", "oss", "oci", "memory"}


def remote_folder(url: str) -> Folder:
    protocols = url.partition("://")[0]
    if protocols in _S3:
        from chunkcpm.storage.s3 import S3Folder

        return S3Folder(url)
    return ObjectFolder(url) if protocols.rpartition("::")[2] in _OBJECT_STORES else RemoteFolder(url)


class RemoteFolder(Folder):
    """A folder on a server that can rename a file, such as one for SFTP."""

    @property
    def server(self) -> str:
        return "/".join(self.location.split("/")[:3])

    def _open(self, name: str) -> io.BufferedIOBase:
        filesystem, path = self._resolve(name)
        return io.BytesIO(filesystem.cat_file(path))

    def _read_range(self, name: str, start: int, stop: int) -> bytes:
        filesystem, path = self._resolve(name)
        return filesystem.cat_file(path, start=start, end=stop)

    def _write(self, name: str, parts: Sequence[Buffer], durable: bool, exclusive: bool) -> None:
        filesystem, path = self._resolve(name)
        self._require_right_to_write()
        unfinished = partial_name(path)
        filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
        try:
            filesystem.pipe_file(unfinished, b"".join(parts))
            self._require_right_to_write()
            if exclusive and filesystem.exists(path):
                raise FileExistsError(path)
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
        self._remove_paths(filesystem, sorted(found.keys() - folders))
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                filesystem.rmdir(folder)

    def _remove_files(self, names: Sequence[str]) -> None:
        filesystem, path = self._resolve("")
        self._remove_paths(filesystem, [f"{path}/{name}" for name in names])

    def _remove_paths(self, filesystem: Any, paths: list[str]) -> None:
        for path in paths:
            with suppress(FileNotFoundError):
                filesystem.rm_file(path)

    def _resolve(self, name: str, **options: Any) -> tuple[Any, str]:
        """Return fsspec's file system, and the path of `name` in it."""
        import fsspec

        try:
            # Other processes write here too, so no listing may be remembered.
            filesystem, path = fsspec.core.url_to_fs(
                f"{self.location}/{name}", use_listings_cache=False, **options
            )
        except ImportError as error:
            cure = "pip install s3fs" if self.location.startswith("s3") else error
            raise InputError(f"{self} needs a package that is not installed: {cure}") from error
        return filesystem, path.rstrip("/")


class ObjectFolder(RemoteFolder):
    """A prefix in an object store, which has no real folders and shows an upload only once it is complete."""

    @property
    def is_object_store(self) -> bool:
        return True

    @property
    def removes_in_bulk(self) -> bool:
        # fsspec's bulk removal takes brackets and stars for a pattern, which would match other stores.
        return not glob.has_magic(self.location)

    def write_for_commit(self, name: str, *parts: Buffer) -> None:
        """Never put over an object, since nothing can call back the upload of a writer that has stalled."""
        while not self.create(name, *parts):
            self._require_right_to_write()
            self.remove_files([name])

    def _write(self, name: str, parts: Sequence[Buffer], durable: bool, exclusive: bool) -> None:
        filesystem, path = self._resolve(name)
        self._require_right_to_write()
        try:
            self._put(filesystem, path, b"".join(parts), exclusive)
        except FileNotFoundError as error:
            raise StoreError(f"cannot write to {self}: {error}; create the bucket first") from error

    def _put(self, filesystem: Any, path: str, content: bytes, exclusive: bool) -> None:
        # Backends differ in whether they take a condition, and in how they say that it failed.
        if exclusive and filesystem.exists(path):
            raise FileExistsError(path)
        filesystem.pipe_file(path, content)

    def _remove_paths(self, filesystem: Any, paths: list[str]) -> None:
        plain = {
            path for path in paths if len(paths) > 1 and not (glob.has_magic(path) or path.endswith("/"))
        }
        if plain:
            with suppress(FileNotFoundError):
                filesystem.rm(sorted(plain))
        super()._remove_paths(filesystem, sorted(set(paths) - plain))
