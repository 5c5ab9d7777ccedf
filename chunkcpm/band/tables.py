"""Nodes on their way to their chunk. Their columns lie in two arrays, so that sorting takes few calls."""

from typing import NamedTuple

import numpy as np
from numcodecs import Blosc
from numpy.typing import NDArray

from chunkcpm.band.layout import CLOSEST, KINDS
from chunkcpm.band.nodes import KEY, Columns
from chunkcpm.kernels.keys import Keys

_WIDE = (KEY, *CLOSEST)
_CODEC = Blosc("lz4", clevel=5, shuffle=Blosc.SHUFFLE)


class Tables(NamedTuple):
    """The bits of the numbers of eight bytes, and of four, with shape (numbers, nodes)."""

    wide: NDArray[np.int64]
    narrow: NDArray[np.int32]

    @classmethod
    def of(cls, columns: Columns) -> "Tables":
        narrow = [
            numbers.view(np.int32)
            for name, column in columns.items()
            if name not in _WIDE
            for numbers in np.atleast_2d(column.T)
        ]
        return cls(np.stack([columns[name].view(np.int64) for name in _WIDE]), np.stack(narrow))

    @classmethod
    def joined(cls, parts: list["Tables"]) -> "Tables":
        """Empties `parts`."""
        whole = parts[0] if len(parts) == 1 else cls(*map(np.hstack, zip(*parts, strict=True)))
        parts.clear()
        return whole

    @classmethod
    def decoded(cls, packet: tuple[NDArray[np.uint8], ...]) -> "Tables":
        wide = np.frombuffer(_CODEC.decode(packet[0]), np.int64).reshape(len(_WIDE), -1)
        return cls(wide, np.frombuffer(_CODEC.decode(packet[1]), np.int32).reshape(-1, wide.shape[1]))

    @property
    def keys(self) -> Keys:
        return self.wide[0]

    def taken(self, nodes: NDArray[np.intp]) -> "Tables":
        return Tables(self.wide.take(nodes, axis=1), self.narrow.take(nodes, axis=1))

    def encoded(self) -> list[NDArray[np.uint8]]:
        return [np.frombuffer(_CODEC.encode(table), np.uint8) for table in self]

    def columns(self, names: tuple[str, ...]) -> Columns:
        """`names` are in the order in which `of` got them."""
        columns: Columns = dict(zip(CLOSEST, self.wide[1:].view(np.float64), strict=True))
        first = 0
        for name in (name for name in names if name not in _WIDE):
            dtype, _, width = KINDS[name]
            columns[name] = (self.narrow[first : first + width].T if width else self.narrow[first]).view(
                dtype
            )
            first += width or 1
        return columns
