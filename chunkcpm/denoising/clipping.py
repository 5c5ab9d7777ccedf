"""Noise that was cut off at black or white has moved the mean inwards. This moves it back."""

import numpy as np
from scipy.special import ndtr, ndtri

from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.rules import Floats

_TELLING_SHARES = 0.02, 0.7
_FEWEST_PATCHES = 4
_MOST_LOST = 1.8
"""Noise that is cut off at its mean keeps a little over half of its deviation."""
_WHITE_GRAIN, _CAMERA_GRAIN = 1.05, 1.25
_DEPTHS = np.linspace(0, 4, 41)


def clipped_deviations(pixels: Floats, noise: Noise) -> Floats:
    """Judge `Noise.clipped` from the mean of each patch, and the share of its pixels that are 0 or 1."""
    deviations = np.zeros((2, pixels.shape[2]))
    if pixels.min() < 0 or pixels.max() > 1:
        return deviations
    for end, channel in np.ndindex(deviations.shape):
        inside = np.abs(pixels[..., channel] - end)
        shares = (inside == 0).mean(axis=1)
        is_telling = (shares > _TELLING_SHARES[0]) & (shares < _TELLING_SHARES[1])
        if is_telling.sum() >= _FEWEST_PATCHES:
            found = inside[is_telling].mean(axis=1) / _mean_once_clipped(-ndtri(shares[is_telling]))
            deviations[end, channel] = np.quantile(found, 0.35)  # Detail can only add to it.
    # A camera's noise is not white, and its tone curve has bent the mean the other way.
    whiteness = np.interp(noise.grain, [_WHITE_GRAIN, _CAMERA_GRAIN], [1, 0])
    return np.asarray(whiteness * np.minimum(deviations, _MOST_LOST * noise.deviations))


def unclipped(means: Floats, deviations: Floats) -> Floats:
    """Return the values that have these means under noise which is cut off."""
    seen, result = _mean_once_clipped(_DEPTHS), means.copy()
    for end, channel in np.argwhere(deviations):
        deviation, outwards = deviations[end, channel], 2 * end - 1
        depths = outwards * (end - means[:, channel]) / deviation
        result[:, channel] += outwards * deviation * np.interp(depths, [0, *seen], [0, *(seen - _DEPTHS)])
    return result


def _mean_once_clipped(depth: Floats) -> Floats:
    """Return the mean of max(0, depth + n) for normal noise n of deviation 1."""
    return np.asarray(depth * ndtr(depth) + np.exp(-(depth**2) / 2) / np.sqrt(2 * np.pi))
