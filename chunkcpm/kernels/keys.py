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


def sorting_order(keys: Keys) -> NDArray[np.int32]:
    """np.argsort of distinct slot keys, several times faster: each key's place is packed into it and sorted
    along.
    """
    ranks, widths = _coordinate_ranks(keys)
    place_bits = len(keys).bit_length()
    if widths.sum() + place_bits > 63:
        return np.argsort(keys).astype(np.int32)
    packed = _packed(keys, ranks, widths, place_bits)
    packed.sort()
    packed &= (1 << place_bits) - 1
    return packed.astype(np.int32)


def _coordinate_ranks(keys: Keys) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """Along each axis: the rank of each coordinate among those in use, and the bits that a rank takes."""
    ranks = np.cumsum(_coordinates_in_use(keys), axis=1, dtype=np.int32)
    return ranks, np.array([int(count).bit_length() for count in ranks[:, -1]])


@compiled
def _coordinates_in_use(keys: Keys) -> NDArray[np.bool_]:
    bits = 0
    for key in keys:
        bits |= key
    is_used = np.zeros((3, ((bits >> 2 * BITS | bits >> BITS | bits) & EXTENT - 1) + 1), np.bool_)
    for key in keys:
        is_used[0, key >> 2 * BITS] = is_used[1, key >> BITS & EXTENT - 1] = is_used[2, key & EXTENT - 1] = (
            True
        )
    return is_used


@compiled
def _packed(keys: Keys, ranks: NDArray[np.int32], widths: NDArray[np.int64], place_bits: int) -> Keys:
    packed = np.empty(len(keys), np.int64)
    for n, key in enumerate(keys):
        x, y, z = ranks[0, key >> 2 * BITS], ranks[1, key >> BITS & EXTENT - 1], ranks[2, key & EXTENT - 1]
        packed[n] = (((np.int64(x) << widths[1] | y) << widths[2] | z) << place_bits) | n
    return packed


@inlined
def _every_third_bit(number: int) -> Any:
    bits = np.int64(number)
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@inlined
def _morton(x: int, y: int, z: int) -> int:
    return _every_third_bit(x) << 2 | _every_third_bit(y) << 1 | _every_third_bit(z)


@compiled
def morton_keys(index: GridIndices) -> Keys:
    """Keys that order cells along the Z-curve, so that a range of keys is a compact region."""
    keys = np.empty(len(index), np.int64)
    for n in range(len(index)):
        keys[n] = _morton(index[n, 0], index[n, 1], index[n, 2])
    return keys


def morton_cells(keys: Keys) -> GridIndices:
    """The cells that have these Morton keys."""
    bits = np.arange(BITS)
    along = [((keys[:, None] >> 3 * bits + place & 1) << bits).sum(axis=1) for place in (2, 1, 0)]
    return np.stack(along, axis=1).astype(np.int32)


def slot_cells(keys: Keys) -> GridIndices:
    """The cells that have these slot keys."""
    return (keys[:, None] >> np.array([2 * BITS, BITS, 0]) & EXTENT - 1).astype(np.int32)


@inlined
def count_below(keys: Keys, key: int, or_equal: bool) -> int:
    """As np.searchsorted, which takes Numba a second to compile."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key or (or_equal and keys[middle] == key):
            low = middle + 1
        else:
            high = middle
    return low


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
            first = max(count_below(first_keys, low_key, False) - 1, 0)
            last = max(count_below(first_keys, high_key, True) - 1, 0)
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


@inlined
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
