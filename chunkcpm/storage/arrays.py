"""Zarr version 3 arrays, read and written one whole chunk at a time.

A chunk is coded here and not by zarr-python, which reads a missing chunk as the fill value, does not sync,
and cannot write a chunk before the array's metadata shows it.
"""

import itertools
import math
import uuid
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import DamagedChunkError, StoreError
from chunkcpm.storage.folder import Folder

METADATA = "zarr.json"
CURE = "restore it from a copy; if it is of the band or the last snapshot, resume rebuilds it"


@dataclass(frozen=True)
class ZarrArray:
    folder: Folder
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    compressed: bool = False
    attributes: dict[str, Any] = field(default_factory=dict)
    codec: str = "lz4"
    """What blosc runs after its byte shuffle, if `compressed`: "lz4" or "zstd"."""
    level: int = 5

    @classmethod
    def from_metadata(cls, folder: Folder, metadata: dict[str, Any]) -> "ZarrArray":
        codecs = {codec["name"]: codec.get("configuration") for codec in metadata["codecs"]}
        blosc = codecs.get("blosc") or {}
        return cls(
            folder,
            tuple(metadata["dimension_names"]),
            tuple(metadata["shape"]),
            tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"]),
            metadata["data_type"],
            bool(blosc),
            metadata["attributes"],
            blosc.get("cname", cls.codec),
            blosc.get("clevel", cls.level),
        )

    def metadata(self) -> dict[str, Any]:
        blosc = {
            "cname": self.codec,
            "clevel": self.level,
            "shuffle": "shuffle",
            "typesize": self._type.itemsize,
            "blocksize": 0,
        }
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "dimension_names": list(self.dimensions),
            "data_type": self.dtype,
            "fill_value": "NaN" if self._type.kind == "f" else int(np.iinfo(self._type).min),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                *([{"name": "blosc", "configuration": blosc}] if self.compressed else []),
                {"name": "crc32c"},
            ],
            "attributes": self.attributes,
        }

    def positions(self) -> list[tuple[int, ...]]:
        return list(itertools.product(*(range(len(sizes)) for sizes in self._block_sizes())))

    def write(self, position: tuple[int, ...], block: NDArray[Any], *, durable: bool = False) -> None:
        """Write the chunk at `position`; trailing zeros may be left out."""
        block = np.ascontiguousarray(block, self._type).reshape(self._block_shape(position))
        if block.shape != self.chunks:
            block = np.pad(
                block, [(0, full - part) for full, part in zip(self.chunks, block.shape, strict=True)]
            )
        payload = self._blosc().encode(block) if self.compressed else block.data.cast("B")
        write = self.folder.write_for_commit if durable else self.folder.write
        write(self._key(position), payload, checksum(payload))

    def read(self, position: tuple[int, ...] = ()) -> NDArray[Any]:
        """Return the chunk at `position`, read-only."""
        key = self._key(position)
        try:
            stored = memoryview(self.folder.read(key))
        except FileNotFoundError:
            raise damaged(self.folder, key, "is missing") from None
        payload = stored[:-4]
        if not payload or checksum(payload) != stored[-4:]:
            raise damaged(self.folder, key, "is cut off or altered")
        data = self._blosc().decode(payload) if self.compressed else payload
        if len(data) != math.prod(self.chunks) * self._type.itemsize:
            raise damaged(self.folder, key, "has the wrong size")
        block = np.frombuffer(data, self._type).reshape(self.chunks)
        return block[tuple(slice(size) for size in self._block_shape(position))]

    def read_all(self) -> NDArray[Any]:
        """Read the whole of a small array that is chunked along its first dimension only."""
        return np.concatenate([self.read(position) for position in self.positions()])

    def lazy(self, name: str = "") -> Any:
        """Return a dask array. Arrays that are given one `name` must have the same content."""
        import dask.array

        name = name or f"read-{uuid.uuid4().hex}"
        graph = {
            (name, *position): (partial(self._read_anywhere, position),) for position in self.positions()
        }
        return dask.array.Array(
            graph, name, self._block_sizes(), meta=np.empty((0,) * len(self.shape), self._type)
        )

    def _read_anywhere(self, position: tuple[int, ...]) -> NDArray[Any]:
        """Read a chunk for a user's own computation, which may come to any worker at any later time."""
        try:
            return self.read(position)
        except DamagedChunkError:
            if self.folder.names():
                raise
            raise StoreError(
                f"this process cannot see {self.folder}: give a store that all workers share, "
                "and compute a field that has no store before the process or task that made it ends"
            ) from None

    @property
    def _type(self) -> np.dtype[Any]:
        # By way of text it becomes the native type where that is the same, as netCDF expects.
        return np.dtype(np.dtype(self.dtype).newbyteorder("<").str)

    def _blosc(self) -> Any:
        from numcodecs import Blosc

        return Blosc(self.codec, clevel=self.level, shuffle=Blosc.SHUFFLE)

    def _whole(self, position: tuple[int, ...]) -> tuple[int, ...]:
        return position + (0,) * (len(self.shape) - len(position))

    def _key(self, position: tuple[int, ...]) -> str:
        return "/".join(map(str, ("c", *self._whole(position))))

    def _block_shape(self, position: tuple[int, ...]) -> tuple[int, ...]:
        along = zip(self.shape, self.chunks, self._whole(position), strict=True)
        return tuple(min(chunk, size - at * chunk) for size, chunk, at in along)

    def _block_sizes(self) -> tuple[tuple[int, ...], ...]:
        along = zip(self.shape, self.chunks, strict=True)
        return tuple(
            tuple(min(chunk, size - start) for start in range(0, size, chunk)) for size, chunk in along
        )


def checksum(*parts: Any) -> bytes:
    crc = 0
    for part in parts:
        crc = google_crc32c.extend(crc, np.frombuffer(part, np.uint8))
    return crc.to_bytes(4, "little")


def damaged(folder: Folder, key: str, fault: str) -> DamagedChunkError:
    return DamagedChunkError(f"the chunk {folder}/{key} {fault}", CURE)
