"""Wiener's filter on the cosines of overlapping squares of pixels. It keeps a grain or a weave whole.

A square is walked along the table of neighbours, so it crosses seams, and may bend there.
"""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled_in_place
from chunkcpm.denoising.averaging import Neighbours, Planes
from chunkcpm.denoising.noise import Noise
from chunkcpm.io.pixels import Numbers

Members = NDArray[np.intp]

_RIGHT, _LEFT, _DOWN, _UP = range(4)
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_PIXELS_AT_ONCE = 1 << 15
_COVER = 20
"""So many squares hold a pixel, on average."""
_THRESHOLD = 2.7
"""In deviations. Without a pilot, a weaker cosine is taken for noise."""
_FAINTEST = 1e-4


class Squares:
    def __init__(
        self, side: int, numbers: Numbers, neighbours: Neighbours, noise: Noise, units: Planes
    ) -> None:
        """Squares begin at pixels that their `numbers` decide, evenly spread, and so alike in every piece."""
        self._side, self._neighbours = side, neighbours
        # No square comes from beyond a rim, so more must begin on it.
        rims = (neighbours[:, [_LEFT, _UP]] == np.arange(len(numbers))[:, None]).sum(axis=1)
        self._corners = np.flatnonzero(numbers * _GOLDEN_RATIO % 1 < _COVER / side**2 * (side / 2) ** rims)
        cosines = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5))
        cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
        self._cosines = cosines.astype(np.float32)
        taper = np.kaiser(side, 2)
        self._taper = np.outer(taper, taper).ravel().astype(np.float32)
        frequencies = np.hypot(*np.indices((side, side)).reshape(2, -1)) / (2 * side)
        self._power = (noise.spectrum(frequencies) / units**2 + _FAINTEST).T.astype(np.float32)[..., None]

    def filtered(self, noisy: Planes, pilot: Planes | None, deviation: Planes) -> tuple[Planes, Planes]:
        """Return the filtered picture, and a plane that is high where few cosines make it.

        `pilot` is an estimate of the clean picture, and `deviation` a factor on the noise at each pixel.
        """
        side, area = self._side, self._side**2
        sums, totals = _FAINTEST * noisy, np.full_like(noisy, _FAINTEST)
        for start in range(0, len(self._corners), count := _PIXELS_AT_ONCE // area):
            corners = self._corners[start : start + count]
            _walk(self._neighbours, corners, side, members := np.empty((area, len(corners)), np.intp))
            factors = deviation[members[(area + side) // 2]] ** 2
            for plane, power in enumerate(self._power):
                amplitudes = _along_both(self._cosines, noisy[plane].take(members))
                if pilot is None:
                    energies = (amplitudes**2 / (power * np.float32(_THRESHOLD**2))) ** 2
                    energies /= factors
                else:
                    energies = _along_both(self._cosines, pilot[plane].take(members)) ** 2 / power
                kept = energies / (energies + factors)
                kept[0] = 1
                # A square that keeps few cosines keeps little noise, and so counts more.
                weights = 1 / np.einsum("kn,kn->n", kept, kept)
                squares = _along_both(self._cosines.T, kept * amplitudes)
                _add(members, squares, weights, self._taper, sums[plane], totals[plane])
        return sums / totals, np.log(totals[:1])


def _along_both(matrix: Planes, squares: Planes) -> Planes:
    """Transform squares, one in each column, down and then across."""
    side = len(matrix)
    down = matrix @ squares.reshape(side, -1)
    return np.asarray(matrix @ down.reshape(side, side, -1)).reshape(squares.shape)


@compiled_in_place
def _walk(neighbours: Neighbours, corners: Members, side: int, members: Members) -> None:
    for n in range(len(corners)):
        members[0, n] = corners[n]
    for place in range(1, side * side):
        before, step = (place - 1, _RIGHT) if place < side else (place - side, _DOWN)
        for n in range(len(corners)):
            members[place, n] = neighbours[members[before, n], step]


@compiled_in_place
def _add(
    members: Members, squares: Planes, weights: Planes, taper: Planes, sums: Planes, totals: Planes
) -> None:
    for place in range(len(taper)):
        for n in range(len(weights)):
            weight, member = weights[n] * taper[place], np.uint64(members[place, n])
            sums[member] += weight * squares[place, n]
            totals[member] += weight
