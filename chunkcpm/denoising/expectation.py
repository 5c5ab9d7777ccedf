"""The deviation that noise alone gives each layer, from its spectrum and the heat equation on a plane.

It depends on the size of the local pixel in cells, which varies over a surface, so it is a table.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from chunkcpm.denoising.noise import RING_MIDDLES, RINGS, Noise
from chunkcpm.denoising.rules import Floats

_LOG_SIZES = np.arange(-6, 6.01, 0.25)
_WAVES = 48


@dataclass(frozen=True, eq=False)
class Expectation:
    table: Floats
    """Shape (sizes, components)."""

    def __call__(self, log_size: Floats) -> Floats:
        """Return the deviations where a pixel is 2 ** `log_size` cells wide, in shape (n, components)."""
        columns = [np.interp(log_size, _LOG_SIZES, column) for column in self.table.T]
        return np.stack(columns, axis=1).astype(log_size.dtype)


def in_layer(noise: Noise, start: float, stop: float) -> Expectation:
    """Find the noise in the picture on the band at time `start`, less that at time `stop`."""
    return Expectation(np.sqrt(_gains(start, stop) @ noise.power))


def in_slope(noise: Noise, time: float) -> Expectation:
    """Find the noise in the gradient of the picture on the band at `time`."""
    return Expectation(np.sqrt(_gains(time, None) @ noise.power))


@cache
def _gains(start: float, stop: float | None) -> Floats:
    """Return the share of each ring's power that a layer has for each size, or a gradient if no `stop`."""
    rows = []
    for size in 2**_LOG_SIZES:
        highest = min(size / 2, 1.0)  # In cycles a pixel: neither the band nor interpolation passes more.
        f = (np.arange(_WAVES) + 0.5) / _WAVES * highest
        # Sampling interpolates between pixels, or averages those in a cell.
        folded, sampled = np.minimum(f, 1 - f), (np.sinc(f) * np.sinc(f * max(1, 1 / size))) ** 2
        k2 = (2 * np.pi / size) ** 2 * (f**2 + f[:, None] ** 2)
        response = (
            k2 * np.exp(-2 * start * k2) if stop is None else (np.exp(-start * k2) - np.exp(-stop * k2)) ** 2
        )
        gain = np.outer(sampled, sampled) * response * (2 * highest / _WAVES) ** 2
        frequency = np.hypot(folded, folded[:, None])
        rows.append([np.sum(gain * np.interp(frequency, RING_MIDDLES, ring)) for ring in np.eye(RINGS)])
    return np.array(rows)
