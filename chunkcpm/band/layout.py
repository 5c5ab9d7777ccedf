"""The band's arrays in a store. A `Layout` is small, so tasks carry it."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.band.grid import Grid
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder
from chunkcpm.surfaces.sites import Sites

INDEX = ("i", "j", "k")
SHEET = "sheet"
CLOSEST = ("x", "y", "z")
NORMAL = ("nx", "ny", "nz")
WEIGHT = "weight"
COORDINATES = (*INDEX, SHEET, *CLOSEST, *NORMAL, WEIGHT)

CONORMAL = ("rim/cx", "rim/cy", "rim/cz")
DEPTH = "rim/depth"
MIRROR = ("rim/mx", "rim/my", "rim/mz")
RIM = (*CONORMAL, DEPTH, *MIRROR)

FACE, FOOT = "sheets/face", "sheets/foot"
HOME, TURN = "sheets/home", "sheets/turn"
MIRROR_HOME, MIRROR_TURN = "rim/home", "rim/turn"

FIRST_KEYS, VISITORS = "order/first_key", "order/visitors"
SHIFTS, SHEET_OF_FACE = "sheets/shift", "sheets/of_face"


class _Kind(NamedTuple):
    dtype: str
    meaning: str
    width: int = 0
    """Of a row, if the array has two dimensions."""


_KINDS = {
    INDEX: _Kind("int32", "grid index"),
    (SHEET,): _Kind("int32", "sheet"),
    CLOSEST: _Kind("float64", "closest point"),
    NORMAL: _Kind("float32", "unit normal at the closest point, of either sign"),
    (WEIGHT,): _Kind("float32", "area that the node stands for"),
    CONORMAL: _Kind("float32", "unit co-normal of the rim, of either sign"),
    (DEPTH,): _Kind("float32", "signed distance inside the rim, in cells"),
    MIRROR: _Kind("float32", "mirrored point less closest point, in cells"),
    (FACE,): _Kind("int32", "face that holds the target"),
    (FOOT,): _Kind("float32", "unfolded foot less target, in cells", 3),
    (HOME, MIRROR_HOME): _Kind("int32", "sheet that holds the target"),
    (TURN, MIRROR_TURN): _Kind("float32", "quaternion from the target's frame to the node's", 4),
    (FIRST_KEYS,): _Kind("int64", "Morton key of each chunk's first node"),
    (VISITORS,): _Kind("int64", "a block, and a chunk that has nodes in it whose targets lie elsewhere", 2),
    (SHIFTS,): _Kind("int32", "cells by which each sheet is set apart", 3),
    (SHEET_OF_FACE,): _Kind("int32", "sheet of each face, or -1"),
}
KINDS = {name: kind for names, kind in _KINDS.items() for name in names}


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
    sheets: int | None = None
    """How many a mesh was cut into; 0 for a single band, and None for one of format version 1."""
    faces: int = 0
    visitors: int = 0
    is_rounded: bool = False
    most_laps: int = 0
    """Of a node's walk to its target. A band of format version 2 has no limit, and is rebuilt with none."""

    @classmethod
    def from_record(cls, folder: Folder, record: dict[str, Any]) -> "Layout":
        grid = Grid(record["h"], *(tuple(record[name]) for name in ("origin", "corner", "size")))
        return cls(folder, grid=grid, **{name: record[name] for name in _PLAIN_FIELDS if name in record})

    def record(self) -> dict[str, Any]:
        return asdict(self.grid) | {name: getattr(self, name) for name in _PLAIN_FIELDS}

    @property
    def chunks(self) -> range:
        return range(-(-self.nodes // self.chunk_nodes))

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for name in COORDINATES if name != SHEET or self.sheets is not None)

    @property
    def has_turns(self) -> bool:
        return (self.sheets or 0) > 1

    @property
    def names(self) -> tuple[str, ...]:
        """The arrays with a row for each node."""
        walked = (HOME, TURN, *(MIRROR_HOME, MIRROR_TURN) * self.is_open) * self.has_turns
        return (*self.coordinates, *RIM * self.is_open, *(FACE, FOOT) * bool(self.sheets), *walked)

    @property
    def tables(self) -> dict[str, int]:
        """The arrays that are one chunk, and their lengths."""
        lengths = {FIRST_KEYS: len(self.chunks), VISITORS: self.visitors}
        lengths |= {SHIFTS: self.sheets or 0, SHEET_OF_FACE: self.faces}
        return {name: length for name, length in lengths.items() if length}

    def array(self, name: str) -> ZarrArray:
        dtype, meaning, width = KINDS[name]
        label = name.rpartition("/")[2]
        if name in self.tables:
            rows, length, chunk = "chunk" if name == FIRST_KEYS else f"{label}_row", *(self.tables[name],) * 2
        else:
            rows, length, chunk = "node", self.nodes, self.chunk_nodes
        columns = {f"{label}_column": width} if width else {}
        shape, chunks = (length, *columns.values()), (chunk, *columns.values())
        compressed = self.sheets is not None or name in INDEX + RIM
        return ZarrArray(
            self.folder / name, (rows, *columns), shape, chunks, dtype, compressed, {"long_name": meaning}
        )

    def field(self, folder: Folder, channels: int) -> ZarrArray:
        """An array for a picture on this band."""
        return ZarrArray(
            folder, ("node", "channel"), (self.nodes, channels), (self.chunk_nodes, channels), "float32"
        )

    def column(self, name: str, chunk: int) -> NDArray[Any]:
        return self.array(name).read((chunk,))

    def read(self, names: tuple[str, ...], chunk: int) -> NDArray[Any]:
        return np.stack([self.column(name, chunk) for name in names], axis=1)

    def read_identities(self, chunk: int) -> NDArray[np.int32]:
        """i, j, k, and the sheet if there are several."""
        return self.read((*INDEX, *(SHEET,) * self.has_turns), chunk)

    def read_sites(self, chunk: int) -> Sites:
        return Sites(self.read(CLOSEST, chunk), self.column(FACE, chunk) if self.sheets else None)

    def read_offset(self, chunk: int) -> NDArray[np.float32]:
        """cp(x) − x, in cells. Beyond a sheet's border, cp is that of the sheet unfolded."""
        offsets = (
            (self.column(closest, chunk) - origin) / self.grid.h - self.column(index, chunk)
            for closest, index, origin in zip(CLOSEST, INDEX, self.grid.origin, strict=True)
        )
        offset = np.stack([offset.astype(np.float32) for offset in offsets], axis=1)
        return offset + self.column(FOOT, chunk) if self.sheets else offset


_PLAIN_FIELDS = (
    *("identity", "nodes", "chunk_nodes", "basis", "is_open"),
    *("sheets", "faces", "visitors", "is_rounded", "most_laps"),
)
