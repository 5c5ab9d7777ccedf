"""The deviation that noise alone gives each layer, from its spectrum and the heat equation on a plane.

It depends on the size of the local pixel in cells, which varies over a surface, so it is a table.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import Floats

_LOG_SIZES = np.arange(-6, 6.01, 0.25)
_WAVES = 48


@dataclass(frozen=True, eq=False)
class Expectation:
    table: Floats
    """Shape (sizes, components)."""

    def __call__(self, log_size: Floats, components: slice = slice(None)) -> Floats:
        """The deviations where a pixel is 2 ** `log_size` cells wide; shape (n, components)."""
        columns = [np.interp(log_size, _LOG_SIZES, column) for column in self.table[:, components].T]
        return np.stack(columns, axis=1).astype(log_size.dtype)


def in_layer(noise: Noise, start: float, stop: float) -> Expectation:
    """In the picture on the band at time `start`, less that at time `stop`."""
    return _on_band(noise, lambda k2: (np.exp(-start * k2) - np.exp(-stop * k2)) ** 2)


def in_slope(noise: Noise, time: float) -> Expectation:
    """In the gradient of the picture on the band at `time`."""
    return _on_band(noise, lambda k2: k2 * np.exp(-2 * time * k2))


def in_finest_layer(noise: Noise, time: float) -> Expectation:
    """In the input's own pixels, less the picture on the band at `time`."""
    f = (np.arange(_WAVES) + 0.5) / (2 * _WAVES)
    spectrum, rows = noise.spectrum(np.hypot(f, f[:, None])), []
    aliases = f + np.arange(-4.0, 4.0)[:, None]
    for size in 2**_LOG_SIZES:
        kept = (_sampled(aliases, size) * np.exp(-time * (2 * np.pi * aliases / size) ** 2)).sum(axis=0)
        rows.append(np.tensordot((1 - np.outer(kept, kept)) ** 2, spectrum) / _WAVES**2)
    return Expectation(np.sqrt(rows))


def _on_band(noise: Noise, response: Callable[[Floats], Floats]) -> Expectation:
    """`response` is the gain in energy of a wave, from its squared wave number in cells."""
    rows = []
    for size in 2**_LOG_SIZES:
        highest = min(size / 2, 1.0)  # In cycles a pixel: neither the band nor interpolation passes more.
        f = (np.arange(_WAVES) + 0.5) / _WAVES * highest
        folded, sampled = np.minimum(f, 1 - f), _sampled(f, size) ** 2
        gain = np.outer(sampled, sampled) * response((2 * np.pi / size) ** 2 * (f**2 + f[:, None] ** 2))
        spectrum = noise.spectrum(np.hypot(folded, folded[:, None]))
        rows.append(np.tensordot(gain, spectrum) * (2 * highest / _WAVES) ** 2)
    return Expectation(np.sqrt(rows))


def _sampled(f: Floats, size: float) -> Floats:
    """What sampling keeps of a wave: it interpolates between pixels, or averages those in a cell."""
    return np.asarray(np.sinc(f) * np.sinc(f * max(1, 1 / size)))
