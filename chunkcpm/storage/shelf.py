"""Where arrays wait between tasks: in this process's memory, or in scratch files.

An item is a few arrays under a name, within a group. A bundle is several items under one name.
"""

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import DamagedChunkError
from chunkcpm.storage.arrays import checksum
from chunkcpm.storage.folder import Buffer, Folder

Array = NDArray[Any]

# One request of this size nearly always brings a bundle's whole index.
_INDEX_GUESS = 1 << 13


class Shelf(ABC):
    @abstractmethod
    def put(self, group: str, name: object, *arrays: Array) -> None:
        """Keep the arrays, which the caller gives up. Putting an item again is harmless."""

    @abstractmethod
    def get(self, group: str, name: object) -> tuple[Array, ...]:
        """Return an item's arrays, which the caller must not change."""

    @abstractmethod
    def put_bundle(self, group: str, name: object, items: Mapping[Any, Sequence[Array]]) -> None:
        """Keep several items that are dropped together. Their keys must differ as text."""

    @abstractmethod
    def get_from(self, group: str, name: object, key: object) -> tuple[Array, ...]:
        """Return one item of a bundle, without reading the others."""

    @abstractmethod
    def drop(self, group: str, name: object = None) -> None:
        """Remove a whole group, or one item or bundle of it, if it is still there."""

    @abstractmethod
    def clear(self) -> None: ...


class MemoryShelf(Shelf):
    def __init__(self) -> None:
        self._groups: dict[str, dict[object, Any]] = {}

    def put(self, group: str, name: object, *arrays: Array) -> None:
        self._groups.setdefault(group, {})[name] = arrays

    def get(self, group: str, name: object) -> tuple[Array, ...]:
        return self._groups[group][name]

    def put_bundle(self, group: str, name: object, items: Mapping[Any, Sequence[Array]]) -> None:
        self._groups.setdefault(group, {})[name] = {str(key): tuple(arrays) for key, arrays in items.items()}

    def get_from(self, group: str, name: object, key: object) -> tuple[Array, ...]:
        return self._groups[group][name][str(key)]

    def drop(self, group: str, name: object = None) -> None:
        if name is None:
            self._groups.pop(group, None)
        else:
            self._groups.get(group, {}).pop(name, None)

    def clear(self) -> None:
        self._groups.clear()


class FileShelf(Shelf):
    """An item is a checksum, a line of JSON with the types and shapes, the arrays' bytes, and their checksum.

    A bundle's file is a checksum, a line of JSON that says where each item lies after it, and the items.
    """

    def __init__(self, folder: Folder, clear: Callable[[Folder], None] | None = None) -> None:
        """`clear` is a quicker way to remove a large folder. A copy sent to a worker does without."""
        self._folder, self._clear = folder, clear or (lambda folder: folder.remove(""))

    def __reduce__(self) -> tuple[type["FileShelf"], tuple[Folder]]:
        return FileShelf, (self._folder,)

    def put(self, group: str, name: object, *arrays: Array) -> None:
        self._folder.write(f"{group}/{name}", *_pack(arrays))

    def get(self, group: str, name: object) -> tuple[Array, ...]:
        return self._checked(f"{group}/{name}", lambda path: self._folder.parse(path, _unpack))

    def put_bundle(self, group: str, name: object, items: Mapping[Any, Sequence[Array]]) -> None:
        index, parts, stop = {}, [], 0
        for key, arrays in items.items():
            packed = _pack(arrays)
            start, stop = stop, stop + sum(map(len, packed))
            index[str(key)] = start, stop
            parts += packed
        self._folder.write(f"{group}/{name}", *_pack_line(index), *parts)

    def get_from(self, group: str, name: object, key: object) -> tuple[Array, ...]:
        return self._checked(f"{group}/{name}", partial(self._read_from_bundle, str(key)))

    def drop(self, group: str, name: object = None) -> None:
        if name is None:
            self._clear(self._folder / group)
        else:
            self._folder.remove_files([f"{group}/{name}"])

    def clear(self) -> None:
        self._clear(self._folder)

    def _read_from_bundle(self, key: str, path: str) -> tuple[Array, ...] | None:
        size = _INDEX_GUESS
        while len(head := self._folder.read_range(path, 0, size)) == size and b"\n" not in head[4:]:
            size *= 8
        file = io.BytesIO(head)
        if (index := _unpack_line(file)) is None:
            return None
        start, stop = (file.tell() + place for place in index[key])
        at_hand = stop <= len(head) or len(head) < size
        return _unpack(
            io.BytesIO(head[start:stop] if at_hand else self._folder.read_range(path, start, stop))
        )

    def _checked(self, path: str, read: Callable[[str], tuple[Array, ...] | None]) -> tuple[Array, ...]:
        try:
            arrays = read(path)
        except FileNotFoundError:
            raise DamagedChunkError(
                f"the scratch chunk {self._folder}/{path} is missing: "
                "check that every worker sees that folder and nothing cleans it, then resume"
            ) from None
        if arrays is None:
            raise DamagedChunkError(
                f"the scratch chunk {self._folder}/{path} is cut off or altered: check the disk, then resume"
            )
        return arrays


def _pack(arrays: Sequence[Array]) -> list[Buffer]:
    parts = [_bytes_of(np.ascontiguousarray(array)) for array in arrays]
    return [*_pack_line([(array.dtype.str, array.shape) for array in arrays]), *parts, checksum(*parts)]


def _unpack(file: io.BufferedIOBase) -> tuple[Array, ...] | None:
    if (header := _unpack_line(file)) is None:
        return None
    arrays = [np.empty(shape, dtype) for dtype, shape in header]
    parts = [_bytes_of(array) for array in arrays]
    is_whole = all(file.readinto(part) == len(part) for part in parts) and checksum(*parts) == file.read()
    return tuple(arrays) if is_whole else None


def _pack_line(document: Any) -> list[Buffer]:
    line = json.dumps(document).encode() + b"\n"
    return [checksum(line), line]


def _unpack_line(file: io.BufferedIOBase) -> Any:
    expected, line = file.read(4), file.readline()
    return json.loads(line) if line and checksum(line) == expected else None


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
