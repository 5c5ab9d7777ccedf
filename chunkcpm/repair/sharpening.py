"""Sharpening: a multiple of the detail that a blur took is added back, within the range of the pixels nearby.

One pass B averages each pixel with its neighbours, and a Gaussian blur is a power of B. So Wiener's filter
for that blur is a function of B, which a few Chebyshev polynomials approximate.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.document import Values
from chunkcpm.io.pixels import Numbers
from chunkcpm.repair.canvas import Canvas

Table = NDArray[np.int32]

_BLUR = 1.5
"""The deviation, in pixels, of the blur that an amount of 1 undoes."""
_PASS_VARIANCE, _DEGREE, _RANGE_RINGS = 0.5, 8, 3
_LEAST_RATIO, _SIGNAL = 0.0015, 0.045
"""Wiener's ratio of noise to detail is at least the first. The second is the deviation of usual detail."""
_CORING, _DEEPENING = 1.0, 2


class Sharpening:
    """The sharpened canvas, computed where it is asked for. An amount of 1 undoes a blur of 1.5 pixels."""

    def __init__(self, canvas: Canvas, amount: float) -> None:
        self._canvas, self._amount, noise = canvas, np.float32(amount), _noise(canvas)
        self._series = _series(_LEAST_RATIO + (noise / canvas.scale / _SIGNAL) ** 2).astype(np.float32)
        gains = chebyshev.chebval(np.linspace(-1, 1), self._series)
        self._floor = np.float32(_CORING * noise**2 * np.mean(gains**2))
        """About the energy of the detail that noise alone gives, which is left out."""

    def values(self, numbers: Numbers) -> Values:
        around = self._canvas.pixels.around(numbers, _DEGREE + 1)
        own, weights = self._canvas.values(around.numbers), _weights(self._canvas, around.near)
        values, near = np.nan_to_num(own), _without_holes(around.near, own)
        earlier, term = values, 2 * _averaged(values, near, weights) - values
        detail = self._series[0] * values + self._series[1] * term
        for coefficient in self._series[2:]:
            earlier, term = term, 4 * _averaged(term, near, weights) - 2 * term - earlier
            detail += coefficient * term
        energy = _averaged((detail**2).mean(axis=1, keepdims=True), near, weights)
        detail *= np.divide(energy, energy + self._floor, out=np.zeros_like(energy), where=energy > 0)
        return (own + self._amount * detail).clip(*_range(values, near))[around.rows]


def _range(values: Values, near: Table) -> tuple[Values, Values]:
    """Return the range of the pixels nearby, widened on thin lines, which a blur has made faint."""
    least = greatest = values
    for _ in range(_RANGE_RINGS):
        least, greatest = _widened(least, greatest, near)
    # Closing and opening wipe out dark and bright lines, and leave both sides of a step as they are.
    closed, opened = greatest, least
    for _ in range(_RANGE_RINGS):
        closed, opened = _widened(closed, opened, near)
    return least - _DEEPENING * (closed - values), greatest + _DEEPENING * (values - opened)


def _series(ratio: float) -> NDArray[np.float64]:
    """Return Wiener's filter less 1 as a Chebyshev series in 2B − 1. It leaves a constant as it is."""
    nodes = chebyshev.chebpts1(64)
    blur = ((nodes + 1) / 2) ** (_BLUR**2 / _PASS_VARIANCE)
    # What the blur has wiped out is left as it is: removing noise is another job.
    wanted = blur * (1 - blur) / (blur**2 + ratio)
    # The fit is closest for long waves, of which a picture has most.
    series = chebyshev.chebfit(nodes, wanted, _DEGREE, w=np.sqrt(blur**2 / (1.01 - nodes) + ratio))
    series[0] -= series.sum()
    return np.asarray(series, np.float64)


def _weights(canvas: Canvas, near: Table) -> NDArray[np.float32]:
    """Return what each slot weighs in a pass: in an image, the binomial weights."""
    if canvas.pixels.closest:
        return np.where(np.arange(near.shape[1]) < canvas.pixels.closest, 1 / 8, 1 / 16).astype(np.float32)
    degrees = (near != np.arange(len(near))[:, None]).sum(axis=1)
    return np.full(near.shape[1], min(1 / 9, 0.75 / max(degrees.max(), 1)), np.float32)


def _without_holes(near: Table, values: Values) -> Table:
    is_hole = np.asarray(np.isnan(values).any(axis=1))
    if is_hole.any():
        np.copyto(near, np.arange(len(near), dtype=np.int32)[:, None], where=is_hole[near] | is_hole[:, None])
    return near


def _noise(canvas: Canvas) -> float:
    """Estimate the deviation of white noise from the finest detail, which a blur leaves to it."""
    residuals = []
    for numbers in canvas.pixels.batches():
        residuals.append(_finest(canvas, numbers[:: len(numbers) // 1024 | 1]))
    found = np.abs(np.concatenate(residuals))
    return 1.48 * float(np.median(found[~np.isnan(found)])) if not np.isnan(found).all() else 0.0


def _finest(canvas: Canvas, numbers: Numbers) -> Values:
    """Return (1 − B)² of the picture at these pixels, scaled to keep the deviation of white noise."""
    around = canvas.pixels.around(numbers, 2)
    values, weights = canvas.values(around.numbers), _weights(canvas, around.near)
    for _ in range(2):
        values = values - _averaged(values, around.near, weights)
    return values[: len(numbers)] / np.float32(weights.sum() ** 2 + 3 * (weights**2).sum())


@compiled
def _averaged(values: Values, near: Table, weights: NDArray[np.float32]) -> Values:
    result = np.empty_like(values)
    for pixel in range(len(near)):
        for channel in range(values.shape[1]):
            own, change = values[pixel, channel], np.float32(0)
            for slot in range(len(weights)):
                change += weights[slot] * (values[near[pixel, slot], channel] - own)
            result[pixel, channel] = own + change
    return result


@compiled
def _widened(least: Values, greatest: Values, near: Table) -> tuple[Values, Values]:
    lower, upper = least.copy(), greatest.copy()
    for pixel in range(len(near)):
        for slot in range(near.shape[1]):
            for channel in range(least.shape[1]):
                lower[pixel, channel] = min(lower[pixel, channel], least[near[pixel, slot], channel])
                upper[pixel, channel] = max(upper[pixel, channel], greatest[near[pixel, slot], channel])
    return lower, upper
