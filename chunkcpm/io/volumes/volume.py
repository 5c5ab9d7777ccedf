"""A stored volume, and trilinear interpolation that reads only the blocks it needs."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.document import Values
from chunkcpm.io.measured.coding import Coding
from chunkcpm.io.paint.holes import as_measured
from chunkcpm.io.parsing.guards import FormatError, parsing, require_within_limit
from chunkcpm.surfaces.base import Points, dot

Indices = NDArray[np.int64]

_CACHE_BYTES = 1 << 28
_MOST_CHANNELS = 4096
_CORNERS = np.array([[corner & 1, corner >> 1 & 1, corner >> 2] for corner in range(8)])


@dataclass(frozen=True)
class Volume:
    name: str
    files: tuple[Path, ...]
    array: Any
    """Anything that reads when it is sliced."""
    dtype: np.dtype[Any]
    space_axes: tuple[int, ...]
    """The array's three axes in space; the others are channels."""
    block: tuple[int, ...]
    """How much to read at once along those."""
    to_world: NDArray[np.float64]
    """Shape (3, 4): from indices along those to x, y and z."""
    finest_to_world: NDArray[np.float64] | None = None
    """The same for the first level of its pyramid."""
    is_ras: bool = False
    """Whether x, y and z point to a patient's right, front and top."""
    unit: str = ""
    notes: tuple[str, ...] = ()
    nodata: float | None = None
    absent: Callable[[Indices], NDArray[np.bool_]] | None = None
    """Tells which voxels are not stored, and so read as `fill`."""
    fill: float = math.nan
    coding: Coding = field(default_factory=Coding)

    def __post_init__(self) -> None:
        if self.dtype.kind not in "biuf" or min(*self.array.shape, *self.block) < 1:
            raise FormatError(
                f"holds {self.dtype} of shape {self.array.shape}: give a volume of real numbers"
            )
        if self.channels > _MOST_CHANNELS:
            raise FormatError(
                f"has {self.channels:,} channels, and the limit is {_MOST_CHANNELS:,}: split it"
            )
        require_within_limit(math.prod(self.block) * self.channels, "voxels in one chunk")
        if not (np.isfinite(self.to_world).all() and self.voxel_size > 0):
            raise FormatError("has a transform that flattens it: mend its voxel sizes")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(self.array.shape[axis]) for axis in self.space_axes)

    @property
    def stored_channels(self) -> int:
        return math.prod(map(int, self.array.shape)) // math.prod(self.shape)

    @property
    def channels(self) -> int:
        """How many `read` gives."""
        return self.coding.encode(np.zeros(1, np.float32)).size * self.stored_channels

    @property
    def order(self) -> str:
        """A letter for each of the array's axes: x, y and z are the mesh's, and c is a channel."""
        letters = dict(zip(self.space_axes, "xyz", strict=True))
        return "".join(letters.get(axis, "c") for axis in range(len(self.array.shape)))

    @property
    def voxel_size(self) -> float:
        return float(np.cbrt(abs(np.linalg.det(self.to_world[:, :3]))))

    @property
    def cache_bytes(self) -> int:
        """The most that sampling holds: the cache, and a block being read."""
        voxel = 4 * self.channels
        return min(_CACHE_BYTES, math.prod(self.shape) * voxel) + 2 * math.prod(self.block) * voxel

    @property
    def may_have_holes(self) -> bool:
        return self.dtype.kind == "f" or self.nodata is not None

    def seen_from(self, to_world: NDArray[np.float64]) -> "Volume":
        """Return the volume in coordinates which this (4, 4) matrix takes to its own."""
        return replace(self, to_world=np.linalg.solve(to_world, np.vstack([self.to_world, (0, 0, 0, 1)]))[:3])

    def is_absent(self, voxels: Indices) -> NDArray[np.bool_]:
        with parsing(self.name):
            return self.absent(voxels) if self.absent and len(voxels) else np.zeros(len(voxels), bool)

    def indices(self, points: Points) -> Points:
        shifted = points - self.to_world[:, 3]
        return np.column_stack([dot(shifted, row[None]) for row in np.linalg.inv(self.to_world[:, :3])])

    def contains(self, points: Points) -> NDArray[np.bool_]:
        indices = self.indices(points)
        return np.asarray(((indices >= -0.5) & (indices <= np.array(self.shape) - 0.5)).all(axis=1))

    def read(self, origin: Sequence[int], sizes: Sequence[int]) -> NDArray[Any]:
        """Read a block, with its channels in a fourth axis and NaN where there is no data."""
        selection = [slice(None)] * len(self.array.shape)
        for axis, start, size in zip(self.space_axes, origin, sizes, strict=True):
            selection[axis] = slice(start, start + size)
        with parsing(self.name):
            block = np.moveaxis(np.asarray(self.array[tuple(selection)]), self.space_axes, (0, 1, 2))
            block = block.reshape(*block.shape[:3], -1)
            if self.nodata is None and block.dtype in (np.uint8, np.uint16):
                values = block
            else:
                values = as_measured(block.reshape(-1, block.shape[3]), [self.nodata]).reshape(block.shape)
            return np.ascontiguousarray(self.coding.encode(values))


def space_axes(names: Sequence[str], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return which of an array's axes are the mesh's x, y and z."""
    if len(names) != len(shape) or any(names.count(axis) != 1 for axis in "xyz"):
        raise FormatError(f"has shape {shape}: give --axes a letter for each axis, with x, y and z once each")
    return tuple(names.index(axis) for axis in "xyz")


class VolumeSampler:
    """Keeps the blocks that it read last. A pickled copy starts with none."""

    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self._blocks: OrderedDict[tuple[int, ...], NDArray[Any]] = OrderedDict()
        self._held = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return VolumeSampler, (self._volume,)

    def __call__(self, points: Points) -> Values:
        """Interpolate at the points. A value is NaN only where all the voxels around its point are."""
        size = np.array(self._volume.block)
        indices = np.clip(self._volume.indices(points), 0, np.array(self._volume.shape) - 1)
        low, high = np.floor(indices).astype(np.int64), np.ceil(indices).astype(np.int64)
        blocks = low // size
        crossings = ((high // size - blocks) << np.arange(3)).sum(axis=1)
        order = np.lexsort(blocks.T)
        corners = np.empty((len(points), 8, self._volume.channels), np.float32)
        for members in np.split(order, np.flatnonzero(np.diff(blocks[order], axis=0).any(axis=1)) + 1):
            kinds = np.flatnonzero(np.bincount(crossings[members]))
            for corner in range(8):
                if ((kinds & corner) == corner).any():
                    origin = (blocks[members[0]] + _CORNERS[corner]) * size
                    needing = members[(crossings[members] & corner) == corner]
                    _gather(self._block(tuple(origin.tolist())), origin, low, high, needing, corners)
        return _blend(corners, indices - low)

    def _block(self, origin: tuple[int, ...]) -> NDArray[Any]:
        with self._lock:
            if origin in self._blocks:
                self._blocks.move_to_end(origin)
                return self._blocks[origin]
            block = self._blocks[origin] = self._volume.read(origin, self._volume.block)
            self._held += block.nbytes
            while self._held > _CACHE_BYTES and len(self._blocks) > 1:
                self._held -= self._blocks.popitem(last=False)[1].nbytes
            return block


@compiled
def _gather(
    block: NDArray[Any], origin: Indices, low: Indices, high: Indices, members: Indices, corners: NDArray[Any]
) -> None:
    for point in members:
        for corner in range(8):
            i = (high[point, 0] if corner & 1 else low[point, 0]) - origin[0]
            j = (high[point, 1] if corner & 2 else low[point, 1]) - origin[1]
            k = (high[point, 2] if corner & 4 else low[point, 2]) - origin[2]
            if 0 <= i < block.shape[0] and 0 <= j < block.shape[1] and 0 <= k < block.shape[2]:
                for channel in range(block.shape[3]):
                    corners[point, corner, channel] = block[i, j, k, channel]


@compiled
def _blend(corners: NDArray[np.float32], fractions: Points) -> Values:
    values = np.empty((len(corners), corners.shape[2]), np.float32)
    for point in range(len(corners)):
        x, y, z = fractions[point, 0], fractions[point, 1], fractions[point, 2]
        for channel in range(corners.shape[2]):
            total = weights = 0.0
            for corner in range(8):
                if np.isfinite(corners[point, corner, channel]):
                    weight = (
                        (x if corner & 1 else 1 - x)
                        * (y if corner & 2 else 1 - y)
                        * (z if corner & 4 else 1 - z)
                    )
                    total += weight * corners[point, corner, channel]
                    weights += weight
            values[point, channel] = total / weights
    return values
