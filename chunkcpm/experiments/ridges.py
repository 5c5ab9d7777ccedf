"""A synthetic fingerprint: ridges grown along a loop, then inked badly."""

import numpy as np
from scipy.fft import fftfreq, irfft2, rfft2, rfftfreq

from chunkcpm.experiments.procedural import Array, ramp, smooth_noise

_PERIOD = 6.5
"""In pixels."""
_DIRECTIONS = 24
_GROWTH_STEPS = 16
_SCRATCHES = 14


def flawless_print(side: int) -> Array:
    """Shape (side, side, 1). Noise is filtered again and again for waves across the local ridge direction."""
    rows, columns = np.indices((side, side))
    place = (columns + 1j * rows) * 2 / side - (1 + 1j)
    core, delta = 0.02 - 0.08j, 0.45 + 0.62j
    across = (np.angle(place - core) - np.angle(place - delta)) / 2 + np.pi / 2
    direction = np.rint(across / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS
    frequency = (rfftfreq(side) + 1j * fftfreq(side)[:, None]) * _PERIOD
    waves = np.exp(1j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)[:, None, None]
    filters = sum(np.exp(-((np.abs(frequency - sign * waves) / 0.35) ** 2)) for sign in (1, -1))
    ridges = np.random.default_rng(1).normal(size=(side, side))
    for _ in range(_GROWTH_STEPS):
        ridges = np.tanh(2 * irfft2(filters * rfft2(ridges), (side, side))[direction, rows, columns])
    return 0.52 - 0.4 * ridges[..., None]


def badly_inked(flawless: Array) -> Array:
    """The print with gaps where the skin was dry, blots, and thin scratches across its ridges."""
    side = len(flawless)
    pixels = np.indices((side, side)).reshape(2, -1).T.astype(np.float64)
    # A turned lattice, so that the specks do not line up with the pixels.
    specks = smooth_noise(pixels @ [[0.8, 0.6], [-0.6, 0.8]] + smooth_noise(pixels, 23, 2)[:, None], 1.4, 3)
    dryness = specks + 0.35 * smooth_noise(pixels, 25, 4)
    bare, blotted = ramp(dryness, 0.6, 1.3), ramp(dryness, -1.3, -2.2)
    rng = np.random.default_rng(5)
    for _ in range(_SCRATCHES):
        middle, angle, length = rng.uniform(0.1, 0.9, 2) * side, rng.uniform(0, np.pi), rng.uniform(0.05, 0.2)
        offset = ((pixels - middle) @ (1, 1j)) * np.exp(1j * angle)
        bare = np.maximum(bare, ramp(np.abs(offset.imag), 1.4, 0.5) * (np.abs(offset.real) < length * side))
    grey = flawless.ravel()
    grey = grey + bare * (0.92 - grey)
    grey = grey + blotted * (0.2 - grey)
    return grey.reshape(flawless.shape)
