"""Filling gaps of a few pixels from their neighbours, as a thin plate would. That needs no band."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.io.document import Values
from chunkcpm.io.pixels import Numbers
from chunkcpm.repair.canvas import Canvas, find, in_parts
from chunkcpm.repair.passes import Table

_RINGS, _AVERAGINGS, _SWEEPS, _RELAXATIONS = 3, 4, 20, 20


def interpolate(canvas: Canvas, numbers: Numbers) -> None:
    """Replace these pixels, which are sorted. One with no known pixel near it stays as it is in the file."""
    canvas.put(numbers, np.nan)
    _sweep(canvas, numbers, _AVERAGINGS, _SWEEPS)
    for part in in_parts(numbers):
        canvas.restore(part[np.isnan(canvas.values(part)).all(axis=1)])


def relax(canvas: Canvas, numbers: Numbers) -> None:
    """Smooth the values that these pixels have been given into those around them."""
    _sweep(canvas, numbers, 0, _RELAXATIONS)


def _sweep(canvas: Canvas, numbers: Numbers, averagings: int, sweeps: int) -> None:
    for part in in_parts(numbers):
        around = canvas.pixels.around(part, _RINGS)
        values = canvas.values(around.numbers)
        # Gaps that go on into the next part are filled together with this one's. Other holes play no part.
        gaps = np.flatnonzero(find(numbers, around.numbers)[1] & (around.numbers >= part[0]))
        slots = canvas.pixels.closest or around.near.shape[1]
        _bend_plate(values, around.near, slots, gaps, averagings, sweeps)
        canvas.put(part, values[around.rows])


@inlined
def _laplacian(values: Values, near: Table, slots: int, pixel: int, channel: int) -> float:
    total = 0.0
    for slot in range(slots):
        step = values[near[pixel, slot], channel] - values[pixel, channel]
        if step == step:
            total += step
    return total


@compiled
def _bend_plate(
    values: Values, near: Table, slots: int, gaps: NDArray[np.intp], averagings: int, sweeps: int
) -> None:
    """Relax Δ²u = 0 in the gaps, and hold each value to the range of its neighbours."""
    for sweep in range(averagings + sweeps):
        for pixel in gaps:
            for channel in range(values.shape[1]):
                least, greatest, total, known = np.inf, -np.inf, 0.0, 0
                for slot in range(near.shape[1]):
                    value = values[near[pixel, slot], channel]
                    if value == value and near[pixel, slot] != pixel:
                        least, greatest = min(least, value), max(greatest, value)
                        total, known = total + value, known + 1
                if known and (sweep < averagings or np.isnan(values[pixel, channel])):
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
