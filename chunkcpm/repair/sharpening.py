"""Sharpening: a multiple of the detail that a blur took is added back, within the range of the pixels nearby.

One pass B averages each pixel with its neighbours, and a Gaussian blur is a power of B. So Wiener's filter
for that blur is a function of B, which a few Chebyshev polynomials approximate. It would ring at what is
sharp already, and at seams, where neighbours are up to half a pixel off. There an unsharp mask takes over.
"""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.paint.pixels import TexelPixels, WholeImages
from chunkcpm.io.pixels import Neighbourhood, Numbers, Pixels
from chunkcpm.repair.canvas import Canvas, joined
from chunkcpm.repair.passes import BINOMIAL, Table, averaged, local_range, turned, without_holes

_BLUR = 1.5
"""The deviation, in pixels, of the blur that an amount of 1 undoes."""
_PASS_VARIANCE, _DEGREE = 0.5, 8
_LEAST_RATIO, _SIGNAL = 0.0015, 0.045
"""Wiener's ratio of noise to detail is at least the first. The second is the deviation of usual detail."""
_MASK_PASSES, _MASK_GAIN = 4, 1.5
_RANGE_RINGS, _MASK_RANGE_RINGS, _DEEPENING = 3, 2, 1.5
_FINEST_PASSES, _ENERGY_PASSES = 3, 5
_CRISP_FOR_WIENER, _CRISP_FOR_MASK = 0.01, 0.05
"""The energy of the finest detail, as a share of the mask's, at which each filter is halved."""
_NOISY = 2.0
"""Detail whose energy is not above so many times that of the noise is mostly left alone."""
_BORDER_REACH = 3.0
"""Wiener's filter has no say where one in so many of the pixels nearby is at a border."""
_SMOOTH_BORDERS = 1.6
"""Gutters were blurred with their charts if the borders have under so many times the usual finest detail."""


class Sharpening:
    """The sharpened canvas, computed where it is asked for. An amount of 1 undoes a blur of 1.5 pixels."""

    def __init__(self, canvas: Canvas, texels: TexelPixels | None, amount: float) -> None:
        self._canvas, self._amount = canvas, np.float32(amount)
        self._pixels = canvas.pixels
        finest = self._finest(canvas.pixels, canvas.pixels.batches())
        if texels and texels is canvas.pixels:
            # A blur of the whole image has moved some of each chart's detail into its gutter.
            images, borders = WholeImages(texels), np.array_split(texels.outermost(), 8)
            in_images, on_surface = (np.quantile(self._finest(way, borders), 0.9) for way in (images, texels))
            if in_images < min(on_surface, _SMOOTH_BORDERS * np.quantile(finest, 0.9)):
                self._pixels = images
        self._noise = 1.48 * float(np.median(finest))
        """The deviation of the noise, to which a blur leaves the finest detail."""

    def values(self, numbers: Numbers) -> Values:
        around, scales = self._pixels.around(numbers, _DEGREE + 1), self._canvas.scales
        own, weights = self._canvas.values(around.numbers), self._weights(around.near)
        if isinstance(self._pixels, WholeImages):
            own[self._is_stale(self._pixels, around)] = np.nan
        values, near = np.nan_to_num(own), without_holes(around.near, own)

        def smoothed(rows: Values, passes: int) -> Values:
            for _ in range(passes):
                rows = averaged(rows, near, weights)
            return rows

        detail, finest = values - smoothed(values, _MASK_PASSES), _finest_detail(values, near, weights)
        is_border = turned(near).any(axis=1) if self._pixels.closest else np.zeros(len(own), bool)
        squares = [np.einsum("nc,nc,c->n", each, each, scales**-2 / len(scales)) for each in (detail, finest)]
        sums = smoothed(np.column_stack([*squares, is_border]), _ENERGY_PASSES)
        energy, fine_energy, border = np.hsplit(sums, 3)
        noise = np.float32(self._noise**2 + 1e-12)
        crispness = (fine_energy - 2 * noise * _white_gain(weights) ** 2).clip(0) / (energy + noise)
        amount = self._amount * energy**2 / (energy**2 + (_NOISY * noise) ** 2)

        masked = values + amount * _MASK_GAIN / (1 + crispness / _CRISP_FOR_MASK) * detail
        masked = masked.clip(*local_range(values, values, near, _MASK_RANGE_RINGS))
        restored = (values + amount * self._lost(values, near, weights)).clip(*_range(values, near))
        trust = (1 - _BORDER_REACH * border).clip(0) / (1 + (crispness / _CRISP_FOR_WIENER) ** 2)
        return np.where(np.isnan(own), own, masked + trust * (restored - masked))[around.rows]

    def _is_stale(self, images: WholeImages, around: Neighbourhood) -> NDArray[np.bool_]:
        """Tell which gutter texels lie near mended ones, and so may still show the damage."""
        changes = self._canvas.is_changed(around.numbers).astype(np.float32)[:, None]
        if changes.any():
            changes = local_range(changes, changes, around.near, _DEGREE // 2)[1]
        return (changes[:, 0] > 0) & images.is_gutter(around.numbers)

    def _lost(self, values: Values, near: Table, weights: Values) -> Values:
        """Return the detail that Wiener's filter adds."""
        series = _series(_LEAST_RATIO + (self._noise / _SIGNAL) ** 2).astype(np.float32)
        earlier, term = values, 2 * averaged(values, near, weights) - values
        detail = series[0] * values + series[1] * term
        for coefficient in series[2:]:
            earlier, term = term, 4 * averaged(term, near, weights) - 2 * term - earlier
            detail += coefficient * term
        return detail

    def _weights(self, near: Table) -> Values:
        """Return what each slot weighs in a pass."""
        if self._pixels.closest:
            return np.asarray(BINOMIAL, np.float32)
        degrees = (near != np.arange(len(near))[:, None]).sum(axis=1)
        return np.full(near.shape[1], min(1 / 9, 0.75 / max(degrees.max(), 1)), np.float32)

    def _finest(self, pixels: Pixels, batches: Iterable[Numbers]) -> Values:
        """Return the size of the finest detail at a sample of pixels, in deviations of white noise."""
        some = joined(numbers[:: len(numbers) // 1024 | 1] for numbers in batches)
        around = pixels.around(some, _FINEST_PASSES)
        values, weights = self._canvas.values(around.numbers), self._weights(around.near)
        finest = _finest_detail(values, without_holes(around.near, values), weights)[: len(some)]
        sizes = np.abs(finest / self._canvas.scales) / _white_gain(weights)
        return np.r_[sizes[~np.isnan(sizes)], np.float32(0)]


def _finest_detail(values: Values, near: Table, weights: Values) -> Values:
    """Return (1 − B)³ of the values."""
    for _ in range(_FINEST_PASSES):
        values = values - averaged(values, near, weights)
    return values


def _white_gain(weights: Values) -> float:
    """Return about the deviation of the finest detail of white noise of deviation 1."""
    return float(weights.sum() ** _FINEST_PASSES * 1.5)


def _range(values: Values, near: Table) -> tuple[Values, Values]:
    """Return the range of the pixels nearby, widened on thin lines, which a blur has made faint."""
    least, greatest = local_range(values, values, near, _RANGE_RINGS)
    # Closing and opening wipe out dark and bright lines, and leave both sides of a step as they are.
    closed, opened = local_range(greatest, least, near, _RANGE_RINGS)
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
