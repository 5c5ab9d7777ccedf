"""Measure the noise of a picture from its patches. Where the evidence is weak, it errs low."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from chunkcpm.denoising.clipping import clipped_deviations
from chunkcpm.denoising.evidence import Evidence, ring_means
from chunkcpm.denoising.noise import RINGS, Noise, variance_of
from chunkcpm.denoising.patches import Patches
from chunkcpm.denoising.rules import Floats, Network

FEWEST_PATCHES = 4
_DOUBTFUL_TO_SURE = 0.4, 0.8
"""Between these chances that there is noise at all, the share of it that is reported grows from 0 to 1."""
_UNEVEN, _WEIGHT_OF_EVENNESS = (0.22, 0.37), 4.0
"""Between these, the patches go from showing one floor of noise to showing a texture."""
_IN_CHROMA = 0.15, 0.4
"""With so large a share of its power in both chromas, noise is no texture, however uneven."""
_FAINT, _LIKE_FLOOR = (0.013, 0.018), (0.2, 0.4)
"""An even floor is all taken for noise if it is so faint that no harm can come of it, and the rule finds
so large a share of it in every ring of short waves."""
_SEEN_IN_LONG_WAVES = 0.07, 0.15
"""Noise that is a smaller share of the floor there is believed only as far as it is white."""
_STEEP = 6.0, 9.0
"""What falls by so much in deviation, from waves of seven pixels to waves of three, is smooth shading."""
_PATCHES_IN_A_CLASS, _MOST_CLASSES = 20, 6
_MOST_FACTOR = 4.0
_ROUNDING = 1e-6
"""Variation below this share of a value is what rounding to single precision leaves."""
_SMOOTH_COLOUR = 0.45 / 255
"""Rounding to eight bits leaves two thirds of this deviation."""
_SHARED_DETAIL, _LIKE_NOISE = 0.8, 2.0

Rules = Mapping[str, Floats] | None


def measure(patches: Patches, is_colour: bool, level: float | None = None) -> list[Noise]:
    """Return the noise of each group of channels, in their order.

    With a `level`, the noise is white and has that deviation, and only its components are measured.
    """
    channels = patches.pixels.shape[2]
    if channels == 3 and is_colour:
        return [measure_group(patches, is_colour, level)]
    alone = [replace(patches, pixels=patches.pixels[..., [channel]]) for channel in range(channels)]
    noises = [measure_group(each, is_colour, level) for each in alone]
    if channels == 3 and _behave_as_colours(patches, noises):
        return [measure_group(patches, is_colour, level)]
    return noises


def measure_group(
    patches: Patches, is_colour: bool, level: float | None = None, rules: Rules = None
) -> Noise:
    """Measure channels that are denoised together. `rules` stand in for the shipped ones."""
    channels = patches.pixels.shape[2]
    centre = np.median(patches.pixels[:, 0], axis=0).astype(float) if len(patches) else np.zeros(channels)
    patches = patches.select(is_varied(patches, is_colour))
    if len(patches) < FEWEST_PATCHES:
        return Noise.white(centre, np.eye(channels), level or 0.0)
    basis = components_of(patches)
    components, unit = in_components(patches, centre, basis, is_colour)
    evidence, brightness = Evidence.of(components), components.pixels[..., 0].mean(axis=1, dtype=float)
    count = int(np.clip(len(patches) // _PATCHES_IN_A_CLASS, 1, _MOST_CLASSES))
    classes = np.array_split(np.argsort(brightness, kind="stable"), count)
    power, factors = _judged(evidence, [evidence.select(members) for members in classes], is_colour, rules)
    middles = np.array([np.median(brightness[members]) for members in classes])
    noise = Noise(centre, basis, power * unit**2, middles * unit, factors, np.zeros((2, channels)))
    # However high a given level is, only the noise that is really there can have been cut off.
    clipped = clipped_deviations(patches.pixels, noise) * is_colour
    if level is not None:
        noise, clipped = Noise.white(centre, basis, level), np.minimum(clipped, level)
    return replace(noise, clipped=clipped)


def is_varied(patches: Patches, is_colour: bool) -> NDArray[np.bool_]:
    """Tell which patches are more than a smooth fill, which says nothing of the others."""
    detail, size = (
        np.abs(values).max(axis=(1, 2), initial=0) for values in (patches.details(), patches.pixels)
    )
    powers = ring_means(patches.frequencies)[1:] @ patches.amplitudes() ** 2
    is_fill = is_colour & (powers.mean(axis=1).max(axis=1) < _SMOOTH_COLOUR**2)
    return np.asarray((detail > _ROUNDING * size) & ~is_fill, bool)


def components_of(patches: Patches) -> Floats:
    """Find the principal axes of the detail, which gather it in one component and leave the rest to noise."""
    pixels = patches.pixels
    if (pixels == pixels[..., :1]).all():  # A grey picture has one component, in however many channels.
        return np.full((pixels.shape[2], 1), 1 / pixels.shape[2])
    axes = np.linalg.eigh(_covariance_of_detail(patches))[1][:, ::-1]
    return np.asarray(axes * np.where(axes.sum(axis=0) < 0, -1, 1))


def in_components(patches: Patches, centre: Floats, basis: Floats, is_colour: bool) -> tuple[Patches, float]:
    """Return the patches' components, and the unit that they count in to suit single precision."""
    components = (patches.pixels - centre) @ basis
    unit = 1.0 if is_colour else float(np.abs(components).mean())
    return replace(patches, pixels=(components / unit).astype(np.float32)), unit


def _covariance_of_detail(patches: Patches) -> Floats:
    is_long = ring_means(patches.frequencies)[: RINGS // 2].any(axis=0)
    detail = patches.amplitudes()[:, is_long].reshape(-1, patches.pixels.shape[2]).astype(float)
    return np.asarray(detail.T @ detail)


def _behave_as_colours(patches: Patches, noises: list[Noise]) -> bool:
    """Tell whether channels share most of their detail and have like noise, and so help each other."""
    if len(patches) < FEWEST_PATCHES:
        return False
    deviations, covariance = (
        np.concatenate([each.deviations for each in noises]),
        _covariance_of_detail(patches),
    )
    # Under much detail, noise may show only when they are taken together.
    sizes = deviations if deviations.any() else np.sqrt(covariance.diagonal())
    if sizes.max() >= _LIKE_NOISE * sizes.min():
        return False
    least, middle, greatest = np.linalg.eigvalsh(covariance)
    return bool(
        greatest > _LIKE_NOISE * middle
        and greatest - least > _SHARED_DETAIL * (greatest + middle - 2 * least)
    )


def _judged(whole: Evidence, classes: list[Evidence], is_colour: bool, rules: Rules) -> tuple[Floats, Floats]:
    """Return the power of the noise, and a factor on it for each class of patches of like brightness."""
    log_odds, power = _asked(whole, is_colour, rules)
    levels = np.array([variance_of(_asked(each, is_colour, rules)[1]).sum() for each in classes])
    factors = np.clip(levels / variance_of(power).sum(), 1 / _MOST_FACTOR, _MOST_FACTOR)
    floor = whole.floor()
    # Where detail towers over the longer waves, its own tail would pass for coarse noise.
    is_seen = np.interp(power[1] / floor[1], _SEEN_IN_LONG_WAVES, [0, 1])
    power = power - (1 - is_seen) * np.maximum(power - power[-1], 0)
    if is_colour and whole.is_lattice and len(classes) > 1:
        # Skin and plaster have the spectrum of a camera's grain, but grain is even at one brightness.
        evenness = np.interp(np.quantile([each.unevenness() for each in classes], 0.3), _UNEVEN, [1, -1])
        is_faint = np.interp(np.sqrt(variance_of(floor).mean()), _FAINT, [1, 0])
        is_like_noise = np.interp(np.min(power[2:, 0] / floor[2:, 0]), _LIKE_FLOOR, [0, 1])
        trust = max(evenness, 0) * is_faint * is_like_noise
        luma, *chromas = np.minimum(power, floor)[:2].sum(axis=0)
        doubt = max(-evenness, 0) * np.interp(min(chromas, default=0) / luma, _IN_CHROMA, [1, 0])
        log_odds += _WEIGHT_OF_EVENNESS * (trust - doubt)
        power = power + trust * np.maximum(floor - power, 0)
    is_broad = np.interp(np.sqrt(power[1, 0] / max(power[3, 0], 1e-300)), _STEEP, [1, 0])
    return np.interp(expit(log_odds), _DOUBTFUL_TO_SURE, [0, 1]) * is_broad * power, factors


def _asked(evidence: Evidence, is_colour: bool, rules: Rules) -> tuple[float, Floats]:
    """Return the fitted rule's log of the odds that there is noise, and its power if there is."""
    summary = evidence.summary(is_colour)
    answers = Network.named("noise", summary.seen.shape[1], rules)(summary.features[:, None])[:, 0]
    return float(answers[0]), np.exp(summary.log_power(answers[1:].astype(float)))
