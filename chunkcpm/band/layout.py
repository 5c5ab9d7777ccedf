"""The band's arrays in a store. A `Layout` is small, so tasks carry it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.grid import Grid
from chunkcpm.kernels.keys import GridIndices
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder

INDEX = ("i", "j", "k")
CLOSEST = ("x", "y", "z")
NORMAL = ("nx", "ny", "nz")
WEIGHT = "weight"
COORDINATES = (*INDEX, *CLOSEST, *NORMAL, WEIGHT)

CONORMAL = ("rim/cx", "rim/cy", "rim/cz")
DEPTH = "rim/depth"
MIRROR = ("rim/mx", "rim/my", "rim/mz")
RIM = (*CONORMAL, DEPTH, *MIRROR)

FIRST_KEYS = "order/first_key"

_MEANINGS = {
    INDEX: ("int32", "grid index"),
    CLOSEST: ("float64", "closest point"),
    NORMAL: ("float32", "unit normal at the closest point, of either sign"),
    (WEIGHT,): ("float32", "area that the node stands for"),
    CONORMAL: ("float32", "unit co-normal of the rim, of either sign"),
    (DEPTH,): ("float32", "signed distance inside the rim, in cells"),
    MIRROR: ("float32", "mirrored point less closest point, in cells"),
}


@dataclass(frozen=True)
class Layout:
    folder: Folder
    identity: str
    """Copies of one band share it, so that dask knows their coordinates to be equal without reading them."""
    grid: Grid
    nodes: int
    chunk_nodes: int
    basis: str
    is_open: bool

    @classmethod
    def from_record(cls, folder: Folder, record: dict[str, Any]) -> "Layout":
        grid = Grid(record["h"], *(tuple(record[name]) for name in ("origin", "corner", "size")))
        return cls(folder, record["identity"], grid, *(record[name] for name in _PLAIN_FIELDS))

    def record(self) -> dict[str, Any]:
        return {"identity": self.identity, **asdict(self.grid)} | {
            name: getattr(self, name) for name in _PLAIN_FIELDS
        }

    @property
    def chunks(self) -> range:
        return range(-(-self.nodes // self.chunk_nodes))

    @property
    def names(self) -> tuple[str, ...]:
        return COORDINATES + RIM if self.is_open else COORDINATES

    def array(self, name: str) -> ZarrArray:
        if name == FIRST_KEYS:
            count = (len(self.chunks),)
            return ZarrArray(self.folder / name, ("chunk",), count, count, "int64")
        dtype, meaning = next(entry for names, entry in _MEANINGS.items() if name in names)
        compressed = name in INDEX + RIM
        shape, chunks = (self.nodes,), (self.chunk_nodes,)
        return ZarrArray(
            self.folder / name, ("node",), shape, chunks, dtype, compressed, {"long_name": meaning}
        )

    def field(self, folder: Folder, channels: int) -> ZarrArray:
        """An array for a picture on this band."""
        return ZarrArray(
            folder, ("node", "channel"), (self.nodes, channels), (self.chunk_nodes, channels), "float32"
        )

    def read(self, names: tuple[str, ...], chunk: int) -> NDArray[Any]:
        return np.stack([self.array(name).read((chunk,)) for name in names], axis=1)

    def read_index(self, chunk: int) -> GridIndices:
        """Counted from the grid's corner."""
        pairs = zip(INDEX, self.grid.corner, strict=True)
        return np.stack([self.array(name).read((chunk,)) - corner for name, corner in pairs], axis=1)

    def read_offset(self, chunk: int) -> NDArray[np.float32]:
        """cp(x) − x, in cells."""
        offsets = (
            (self.array(closest).read((chunk,)) - origin) / self.grid.h - self.array(index).read((chunk,))
            for closest, index, origin in zip(CLOSEST, INDEX, self.grid.origin, strict=True)
        )
        return np.stack([offset.astype(np.float32) for offset in offsets], axis=1)


_PLAIN_FIELDS = ("nodes", "chunk_nodes", "basis", "is_open")
