"""Filling gaps of a few pixels from their neighbours, as a thin plate would. That needs no band."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.io.document import Values
from chunkcpm.io.pixels import Numbers
from chunkcpm.repair.canvas import Canvas, in_parts

Table = NDArray[np.int32]

_RINGS, _SWEEPS = 3, 24


def interpolate(canvas: Canvas, numbers: Numbers) -> None:
    """Replace these pixels, which are sorted. One with no known pixel near it stays as it is in the file."""
    canvas.put(numbers, np.nan)
    for part in in_parts(numbers):
        around = canvas.pixels.around(part, _RINGS)
        values = canvas.values(around.numbers)
        # Gaps that go on into the next part are filled together with this one's. Other holes play no part.
        is_gap = (
            numbers[np.searchsorted(numbers, around.numbers).clip(max=len(numbers) - 1)] == around.numbers
        )
        gaps = np.flatnonzero(is_gap & np.isnan(values).any(axis=1))
        _bend_plate(values, around.near, canvas.pixels.closest or around.near.shape[1], gaps, _SWEEPS)
        canvas.put(part, values[around.rows])
        canvas.restore(part[np.isnan(values[around.rows]).all(axis=1)])


@inlined
def _laplacian(values: Values, near: Table, slots: int, pixel: int, channel: int) -> float:
    total = 0.0
    for slot in range(slots):
        step = values[near[pixel, slot], channel] - values[pixel, channel]
        if step == step:
            total += step
    return total


@compiled
def _bend_plate(values: Values, near: Table, slots: int, gaps: NDArray[np.intp], sweeps: int) -> None:
    """Relax Δ²u = 0 in the gaps, and hold each value to the range of its neighbours."""
    for sweep in range(sweeps):
        for pixel in gaps:
            for channel in range(values.shape[1]):
                least, greatest, total, known = np.inf, -np.inf, 0.0, 0
                for slot in range(near.shape[1]):
                    value = values[near[pixel, slot], channel]
                    if value == value and near[pixel, slot] != pixel:
                        least, greatest = min(least, value), max(greatest, value)
                        total, known = total + value, known + 1
                if known and sweep < 4:
                    values[pixel, channel] = total / known
                elif known:
                    own, bending, degree = _laplacian(values, near, slots, pixel, channel), 0.0, 0
                    for slot in range(slots):
                        other = near[pixel, slot]
                        if other != pixel and values[other, channel] == values[other, channel]:
                            bending += _laplacian(values, near, slots, other, channel) - own
                            degree += 1
                    relaxed = values[pixel, channel] - bending / max(degree * (degree + 1), 1)
                    values[pixel, channel] = min(max(relaxed, least), greatest)
