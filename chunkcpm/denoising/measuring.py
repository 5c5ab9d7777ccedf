"""The noise of a picture, from its flattest patches. In doubt it errs low, which does no harm."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.denoising.noise import RING_EDGES, RING_MIDDLES, Noise
from chunkcpm.denoising.patches import Floats, Patches

FEWEST_PATCHES = 4
_RINGS = len(RING_EDGES) - 1
_FLAT_SHARE = 0.15
_PATCHES_IN_A_CLASS = 48
_MOST_CLASSES = 6
_TRUSTED_GROWTH = 0.8
_MOST_CLIPPED, _LOST_BY_CLIPPING = 0.6, 1.3
"""A normal variable loses about this multiple of the share of it that is clipped from its variance."""
_EVEN = np.array([0.0, 1.0]), np.ones(2)

# Detail grows towards long waves, and noise levels off. These bound the longest ring's power over the next's.
_LEVEL, _STEEP = 1.35, 1.9
# Ratios of power.
_LEAST_LUMA_OVER_CHROMA, _LUMA_OVER_CHROMA = 1.7, 3.0
_DETAIL_IN_CHROMA, _UNEQUAL_CHROMAS = 0.02, 0.15
# JPEG rounds faint chroma to nothing: flat patches show down to this share of noise that is below that power.
_SHOWN_BY_JPEG, _HIDDEN_BY_JPEG = 1 / 12, 0.032**2
_TEXTURED = 0.1**2
"""With a floor of luma above this, a picture has no flat patch."""
_CAMERA_BLUR = np.exp(-((2 * np.pi * 0.55 * RING_MIDDLES[:, None]) ** 2))
_STEP_MARGIN, _MEDIAN_OF_NORMAL = 1.5, 0.6745
_ROUNDING = 1e-9
# Of detail that falls as 1/f², the last ring holds this share of what the last but two holds more than it.
_STILL_FALLING = 0.45


def measure(patches: Patches, is_colour: bool, level: float | None = None) -> Noise:
    """With a `level`, the noise is white and has that deviation, and only the components are measured."""
    channels = patches.means.shape[1]
    if len(patches) < FEWEST_PATCHES:
        return Noise(
            np.zeros(channels), np.eye(channels), np.full((_RINGS, channels), level or 0.0) ** 2, *_EVEN
        )
    is_clipped = is_colour and bool(patches.clipped.any())
    if is_clipped:
        patches = _unclipped(patches)
    centre = np.median(patches.means, axis=0)
    basis = _components(patches, np.ones(channels) if is_colour or level is not None else _units(patches))
    if level is not None:
        return Noise(centre, basis, np.full((_RINGS, channels), level**2), *_EVEN, is_clipped)

    energies, brightness = (patches.amplitudes @ basis) ** 2, (patches.means - centre) @ basis[:, 0]
    ends, factors = _growth_with_brightness(energies, patches.frequencies, brightness)
    energies /= np.interp(brightness, ends, factors)[:, None, None]
    floor = _by_ring(_floor(energies, patches.frequencies), _rings(patches.frequencies))
    noise = Noise(centre, basis, _without_detail(floor, is_colour), ends, factors, is_clipped)
    shares = _vouched_by_steps(noise, patches.steps @ basis)
    # JPEG's chroma has steps only between its blocks.
    return replace(noise, power=noise.power * (shares[0] if is_colour else shares))


def _vouched_by_steps(noise: Noise, steps: Floats) -> Floats:
    """A share of each component's power. Edges in every patch look like noise, but spare most pixels."""
    seen = _STEP_MARGIN * (np.median(np.abs(steps), axis=(0, 1)) / _MEDIAN_OF_NORMAL) ** 2
    return np.asarray(seen / np.maximum(noise.step_variances, np.maximum(seen, np.finfo(float).tiny)))


def _unclipped(patches: Patches) -> Patches:
    """Noise that was cut off at black or white has lost some of its power, and pure ones have lost it all."""
    worst = patches.clipped.max(axis=1)
    enough = np.sort(worst)[max(FEWEST_PATCHES - 1, len(patches) // 10)]
    patches = patches.select(worst <= max(_MOST_CLIPPED, enough))
    kept = 1 - _LOST_BY_CLIPPING * np.minimum(patches.clipped, _MOST_CLIPPED)
    gain = 1 / np.sqrt(kept)[:, None]
    return replace(patches, amplitudes=gain * patches.amplitudes, steps=gain * patches.steps)


def _units(patches: Patches) -> Floats:
    """Each channel's own noise, which makes channels of different units comparable."""
    energies = patches.amplitudes[:, 1:] ** 2
    finest = np.median(energies[:, _rings(patches.frequencies[1:]) >= _RINGS - 2].mean(axis=1), axis=0)
    units = np.sqrt(np.maximum(finest, 1e-8 * energies.mean(axis=(0, 1))))
    return np.where(units > 1e-9 * np.abs(patches.means).max(axis=0), units, 1.0)


def _components(patches: Patches, units: Floats) -> Floats:
    """The principal axes of the detail, which gather it in few components and leave the rest to noise."""
    rings = _rings(patches.frequencies)
    detail = (patches.amplitudes[:, (rings >= 0) & (rings < 3)] / units).reshape(-1, len(units))
    axes = np.linalg.eigh(detail.T @ detail)[1][:, ::-1]
    return np.asarray(axes * np.where(axes.sum(axis=0) < 0, -1, 1) / units[:, None])


def _rings(frequencies: Floats) -> NDArray[Any]:
    """−1 for waves too long for any ring."""
    return np.asarray(np.searchsorted(RING_EDGES, np.hypot(*frequencies.T)) - 1)


def _by_ring(energies: Floats, rings: NDArray[Any]) -> Floats:
    """Means over the last axis but one."""
    return np.stack([energies[..., rings == ring, :].mean(axis=-2) for ring in range(_RINGS)], axis=-2)


def _floor(energies: Floats, frequencies: Floats) -> Floats:
    """Each wave's mean energy in the flattest patches; shape (waves, components).

    Half of the waves choose the patches for the other half, or noise that is low by chance would win.
    """
    rings, floor = _rings(frequencies), np.empty(energies.shape[1:])
    is_odd = np.zeros(len(rings), bool)
    is_odd[np.lexsort((frequencies[:, 0], rings))[1::2]] = True
    count = max(FEWEST_PATCHES // 2, round(_FLAT_SHARE * len(energies)), min(len(energies) // 3, 8))
    for half in (is_odd, ~is_odd):
        judged = _by_ring(energies[:, ~half], rings[~half])
        usual = np.quantile(judged, 0.3, axis=0) + 1e-6 * judged.mean(axis=0) + np.finfo(float).tiny
        flattest = np.argsort((judged / usual).mean(axis=(1, 2)), kind="stable")[:count]
        floor[half] = energies[flattest][:, half].mean(axis=0)
    return floor


def _growth_with_brightness(
    energies: Floats, frequencies: Floats, brightness: Floats
) -> tuple[Floats, Floats]:
    """The highest straight line under the floors of several classes of brightness; its mean is 1."""
    count = min(len(energies) // _PATCHES_IN_A_CLASS, _MOST_CLASSES)
    if count < 3:
        return _EVEN
    classes = np.array_split(np.argsort(brightness, kind="stable"), count)
    rings = _rings(frequencies)
    floors = np.array([_by_ring(_floor(energies[members], frequencies), rings) for members in classes])
    # Where detail is least: the short waves of every component, and all but the longest of the later ones.
    levels = floors[:, 2:, 0].sum(axis=1) / 4 + floors[:, 1:, 1:].sum(axis=(1, 2))
    places = np.array([np.median(brightness[members]) for members in classes])
    ends = np.quantile(brightness, [0.01, 0.99])
    if levels.min() <= 0 or ends[0] == ends[1]:
        return _EVEN
    best = np.full(2, levels.min())
    for a, b in combinations(range(count), 2):
        if places[a] < places[b]:
            line = levels[a] + (ends - places[a]) * (levels[b] - levels[a]) / (places[b] - places[a])
            line = np.clip(line, levels.min() / 2, levels.min() * 6)
            fitted = np.interp(places, ends, line)
            if (fitted <= 1.1 * levels).all() and fitted.sum() > np.interp(places, ends, best).sum():
                best = line
    return ends, 1 + _TRUSTED_GROWTH * (best / np.interp(places, ends, best).mean() - 1)


def _without_detail(power: Floats, is_colour: bool) -> Floats:
    """The part of a floor, by ring and component, that is noise. Even the flattest patch may hold detail.

    A white part is noise. More than that needs a sign: the spectrum levels off, or every component has it.
    """
    white = np.clip(power[-1] - _STILL_FALLING * (power[-3] - power[-1]), 0, power.min(axis=0))
    long_waves = power[:2].mean(axis=0)
    steepness = power[0] / np.maximum(power[1], np.finfo(float).tiny)
    credible = white + np.interp(steepness, [_LEVEL, _STEEP], [1, 0]) ** 2 * (long_waves - white)
    is_chroma = long_waves > _ROUNDING * long_waves[0]  # A grey picture in three channels has none.
    is_chroma[0] = False
    if not is_chroma.any():
        return np.asarray(np.minimum(power, credible))
    shared = max(long_waves[is_chroma].min() - _DETAIL_IN_CHROMA * long_waves[0], white[is_chroma].min())
    most = white + _LUMA_OVER_CHROMA * (shared - white[is_chroma].min())
    noise = np.minimum(power, np.maximum(shared, np.minimum(credible, most)))
    # JPEG cuts chroma off steeply.
    coded = np.interp(steepness[is_chroma].min(), [2, 5], [0, 1]) * is_colour
    return np.asarray(noise + coded * (_behind_jpeg(power, white, credible[0], is_chroma) - noise))


def _behind_jpeg(power: Floats, white: Floats, luma: float, is_chroma: NDArray[np.bool_]) -> Floats:
    """A camera's noise is about equal in both chromas, as detail seldom is, and somewhat stronger in luma."""
    chromas, floor = power[0, is_chroma], power[:2, 0].mean()
    shown = chromas.min() - _UNEQUAL_CHROMAS * np.ptp(chromas) - _DETAIL_IN_CHROMA * power[1, 0]
    if shown <= 0:
        return np.broadcast_to(white, power.shape)
    hidden = _HIDDEN_BY_JPEG * min(1, _TEXTURED / floor)
    chroma = max(shown, min(shown / _SHOWN_BY_JPEG, hidden))
    vouched = _LUMA_OVER_CHROMA * max(chroma, min(np.sqrt(chromas.min() * chromas.max()), 2 * chroma))
    # The farther luma's floor is above what chroma vouches for, the less of it is noise.
    luma = max(_LEAST_LUMA_OVER_CHROMA * chroma, min(luma, vouched**2 / floor))
    most = white + _CAMERA_BLUR / _CAMERA_BLUR[:2].mean() * np.where(is_chroma, vouched, luma)
    return np.asarray(np.minimum(power * np.where(is_chroma, chroma / shown, 1), most))
