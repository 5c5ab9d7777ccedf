"""Where arrays wait between tasks: in this process's memory, or in scratch files.

An item is a few arrays under a name, within a group.
"""

import io
import json
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import DamagedChunkError
from chunkcpm.storage.arrays import checksum
from chunkcpm.storage.folder import Folder

Array = NDArray[Any]


class Shelf(ABC):
    @abstractmethod
    def put(self, group: str, name: object, *arrays: Array) -> None:
        """The caller gives the arrays up. Putting an item again is harmless."""

    @abstractmethod
    def get(self, group: str, name: object) -> tuple[Array, ...]:
        """The caller must not change the arrays."""

    @abstractmethod
    def get_into(self, group: str, name: object, out: Array) -> None:
        """Copy an item of one array."""

    @abstractmethod
    def drop(self, group: str, name: object = None) -> None:
        """A whole group, or one item of it."""

    @abstractmethod
    def clear(self) -> None: ...


class MemoryShelf(Shelf):
    def __init__(self) -> None:
        self._groups: dict[str, dict[object, tuple[Array, ...]]] = {}

    def put(self, group: str, name: object, *arrays: Array) -> None:
        self._groups.setdefault(group, {})[name] = arrays

    def get(self, group: str, name: object) -> tuple[Array, ...]:
        return self._groups[group][name]

    def get_into(self, group: str, name: object, out: Array) -> None:
        out[...] = self.get(group, name)[0]

    def drop(self, group: str, name: object = None) -> None:
        if name is None:
            self._groups.pop(group, None)
        else:
            del self._groups[group][name]

    def clear(self) -> None:
        self._groups.clear()


class FileShelf(Shelf):
    """A file is a checksum, a line of JSON with the types and shapes, and the arrays' bytes."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def put(self, group: str, name: object, *arrays: Array) -> None:
        header = json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode() + b"\n"
        parts = [_bytes_of(np.ascontiguousarray(array)) for array in arrays]
        self._folder.write(f"{group}/{name}", checksum(header), header, *parts, checksum(*parts))

    def get(self, group: str, name: object) -> tuple[Array, ...]:
        return self._read(f"{group}/{name}", None)

    def get_into(self, group: str, name: object, out: Array) -> None:
        self._read(f"{group}/{name}", out)

    def drop(self, group: str, name: object = None) -> None:
        self._folder.remove(group if name is None else f"{group}/{name}")

    def clear(self) -> None:
        self._folder.remove("")

    def _read(self, key: str, out: Array | None) -> tuple[Array, ...]:
        try:
            with self._folder.open(key) as file:
                arrays = _unpack(file, out)
        except FileNotFoundError:
            raise DamagedChunkError(
                f"the scratch chunk {self._folder}/{key} is missing: "
                "check that every worker sees that folder and nothing cleans it, then resume"
            ) from None
        if arrays is None:
            raise DamagedChunkError(
                f"the scratch chunk {self._folder}/{key} is cut off or altered: check the disk, then resume"
            )
        return arrays


def _unpack(file: io.BufferedIOBase, out: Array | None) -> tuple[Array, ...] | None:
    header_sum, header = file.read(4), file.readline()
    if not header or checksum(header) != header_sum:
        return None
    arrays = [np.empty(shape, dtype) for dtype, shape in json.loads(header)] if out is None else [out]
    parts = [_bytes_of(array) for array in arrays]
    is_whole = all(file.readinto(part) == len(part) for part in parts) and checksum(*parts) == file.read()
    return tuple(arrays) if is_whole else None


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
