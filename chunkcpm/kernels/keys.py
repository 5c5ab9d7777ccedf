"""Grid indices as single sortable integers. An index is three numbers from 0 to `EXTENT`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined

Keys = NDArray[np.int64]
GridIndices = NDArray[np.int32]

BITS = 21
EXTENT = 1 << BITS


@compiled
def slot_keys(index: GridIndices) -> Keys:
    """Keys that order nodes by x, then y, then z."""
    keys = np.empty(len(index), np.int64)
    for n in range(len(index)):
        keys[n] = np.int64(index[n, 0]) << 2 * BITS | np.int64(index[n, 1]) << BITS | index[n, 2]
    return keys


@compiled
def sorting_order(keys: Keys) -> NDArray[np.int32]:
    """np.argsort of slot keys, several times faster: a counting sort by z, then by y, then by x."""
    order, reordered = np.arange(len(keys), dtype=np.int32), np.empty(len(keys), np.int32)
    for shift in (0, BITS, 2 * BITS):
        along = (keys >> shift & EXTENT - 1).astype(np.uint32)
        next_place = np.zeros(along.max() + 2, np.int32)
        for coordinate in along:
            next_place[coordinate + 1] += 1
        next_place = np.cumsum(next_place)
        for node in order:
            reordered[next_place[along[node]]] = node
            next_place[along[node]] += 1
        order, reordered = reordered, order
    return order


@inlined
def _every_third_bit(number: int) -> Any:
    bits = np.int64(number)
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@compiled
def _morton(x: int, y: int, z: int) -> int:
    return _every_third_bit(x) << 2 | _every_third_bit(y) << 1 | _every_third_bit(z)


@compiled
def morton_keys(index: GridIndices) -> Keys:
    """Keys that order cells along the Z-curve, so that a range of keys is a compact region."""
    keys = np.empty(len(index), np.int64)
    for n in range(len(index)):
        keys[n] = _morton(index[n, 0], index[n, 1], index[n, 2])
    return keys


@compiled
def ranges_meeting(first_keys: Keys, lows: GridIndices, highs: GridIndices) -> NDArray[np.int64]:
    """All pairs (box, range) where a box of cells meets a range of Morton keys.

    Range r runs from `first_keys[r]` to `first_keys[r + 1]`, both included. A box includes both corners.
    """
    pairs = [(0, 0) for _ in range(0)]
    last_box = np.full(len(first_keys), -1)
    waiting = np.empty((3 * BITS + 2, 2, 3), np.int64)
    for box in range(len(lows)):
        for axis in range(3):
            waiting[0, 0, axis] = min(max(lows[box, axis], 0), EXTENT - 1)
            waiting[0, 1, axis] = min(max(highs[box, axis], 0), EXTENT - 1)
        top = 0
        while top >= 0:
            low_key = _morton(waiting[top, 0, 0], waiting[top, 0, 1], waiting[top, 0, 2])
            high_key = _morton(waiting[top, 1, 0], waiting[top, 1, 1], waiting[top, 1, 2])
            first = max(np.searchsorted(first_keys, low_key) - 1, 0)
            last = max(np.searchsorted(first_keys, high_key, side="right") - 1, 0)
            # The corners have the box's extreme keys. Only what lies between their ranges is in doubt.
            if last - first > 1 and low_key != high_key:
                _split(waiting, top, low_key ^ high_key)
                top += 1
                continue
            for met in range(first, last + 1):
                if last_box[met] != box:
                    last_box[met] = box
                    pairs.append((box, met))
            top -= 1
    found = np.empty((len(pairs), 2), np.int64)
    for n, (box, met) in enumerate(pairs):
        found[n, 0], found[n, 1] = box, met
    return found


@compiled
def _split(boxes: NDArray[np.int64], top: int, differing_bits: int) -> None:
    """Cut box `top` where the Z-curve first parts its corners, into boxes `top` and `top + 1`."""
    bit = 0
    while differing_bits >> (bit + 1):
        bit += 1
    axis, level = 2 - bit % 3, bit // 3
    for k in range(3):
        boxes[top + 1, 0, k], boxes[top + 1, 1, k] = boxes[top, 0, k], boxes[top, 1, k]
    cut = boxes[top, 1, axis] >> level << level
    boxes[top, 1, axis], boxes[top + 1, 0, axis] = cut - 1, cut
