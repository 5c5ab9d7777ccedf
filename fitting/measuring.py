"""Fit the rule that turns the evidence of patches into the chance that there is noise, and its spectrum."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from chunkcpm.denoising.evidence import Evidence, ring_means
from chunkcpm.denoising.measuring import FEWEST_PATCHES, components_of, in_components, is_varied
from chunkcpm.denoising.noise import RINGS, variance_of
from chunkcpm.denoising.patches import Patches
from chunkcpm.denoising.rules import Network
from fitting.descent import averaged, fit_network
from fitting.examples import Example

_CLEAN_SHARE, _NETWORKS = 0.33, 5
_HARMLESS, _BROAD = 4.0, 6.0
"""In decibels."""
_UNSEEN = 0.004
"""A change of this deviation does no harm."""


class Case(NamedTuple):
    features: np.ndarray
    span: np.ndarray
    """From the summary's `white` to its `seen`."""
    truth: np.ndarray
    """From its `white` to the log of the true power."""
    gain: np.ndarray
    """In decibels, of an ideal filter that knew the noise; 0 if there is none."""
    harm: np.ndarray
    """In decibels, by how much the error would grow if all that the flatter patches hold were removed."""


def cases(components: int, pictures: int) -> Case:
    """Return the cases of so many pictures, as arrays with a row for each."""
    rows = [row for number in range(pictures) for row in _cases_of(number, components)]
    return Case(*(np.array(column, np.float32).reshape(len(rows), -1) for column in zip(*rows, strict=True)))


def fit_measuring(every: Case, steps: int) -> Network:
    # A weave's few strong waves stand so far above the floor that the rule leaves them anyway.
    peaks = 10 * np.log10(variance_of(np.exp(every.span.reshape(len(every.span), RINGS, -1)))[:, :1])
    every = every._replace(harm=every.harm - np.maximum(peaks - _BROAD, 0))

    def slope(answers: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        span, truth, gain, harm = (column[chosen] for column in every[1:])
        way, offset = np.hsplit(answers[:, 1:], 2)
        way, is_noisy = expit(way), gain > 0
        stakes = np.where(is_noisy, np.clip(gain / 3, 0.4, 1.5), np.clip(harm / 8, 0.5, 3))
        error = np.clip((way * span + offset - truth) / 0.1, -1, 1) / span.shape[1]
        # Too high a level takes detail, so it costs more the more detail there is.
        error *= np.minimum(gain, 12) + (error > 0) * is_noisy * np.clip(harm - _HARMLESS, 0, 20)
        return np.hstack([stakes * (expit(answers[:, :1]) - is_noisy), error * span * way * (1 - way), error])

    widths = (128, 64, 1 + 2 * every.span.shape[1])
    # On a picture unlike any of these, single networks disagree, and their mean is steadier.
    return averaged(
        [fit_network(every.features, widths, slope, steps, 256, 0.1, 0.12, seed) for seed in range(_NETWORKS)]
    )


def _cases_of(number: int, components: int) -> Iterator[Case]:
    """A picture gives one case whole, and two from fewer patches: a class of brightness, and a sample."""
    example = Example.draw((1, components, number), components, _CLEAN_SHARE)
    shot, rng = example.shot, np.random.default_rng(number)
    patches = example.patches(shot.noisy)
    kept = is_varied(patches, example.is_colour)
    if (
        kept.sum() < FEWEST_PATCHES
        or (basis := components_of(patches := patches.select(kept))).shape[1] != components
    ):
        return
    patches, unit = in_components(patches, np.median(patches.pixels[:, 0], axis=0), basis, example.is_colour)
    # What JPEG does to the picture itself is no noise, and cannot be removed.
    others = [shot.clean, *([] if shot.quiet is None else [shot.quiet])]
    errors = [example.patches((shot.noisy - other) @ np.float32(basis / unit)) for other in others]
    powers = np.min([_powers(error)[kept] for error in errors], axis=0)
    evidence, by_brightness = Evidence.of(patches), np.argsort(patches.pixels[..., 0].mean(axis=1))
    few, some = (min(rng.integers(*span), len(patches)) for span in ((FEWEST_PATCHES, 33), (12, 50)))
    start = rng.integers(len(patches) - few + 1)
    for members in (by_brightness, by_brightness[start:][:few], rng.permutation(len(patches))[:some]):
        features, seen, white = evidence.select(members).summary(example.is_colour)
        # The level is that of the noisier half, so that a fill does not lower it.
        levels = variance_of(powers[members]).sum(axis=1)
        power = powers[members][levels >= 0.5 * np.sort(levels)[7 * len(levels) // 10]].mean(axis=0)
        is_noisy = shot.level > 0 and variance_of(power).sum() > components * (0.002 / unit) ** 2
        kept_share = np.clip(1 - powers[members] / np.exp(evidence.levels[members]), 0.1, 1)
        left = variance_of(powers[members] * kept_share).sum() / (levels.sum() + 1e-30)
        gain = max(-10 * np.log10(left), 0.01) if is_noisy else 0.0
        before = variance_of(power).sum() * is_noisy + components * (_UNSEEN / unit) ** 2
        harm = 10 * np.log10(variance_of(np.exp(seen)).sum() / before)
        truth = np.log(power + 0.003 * power.max() + 1e-30) - white
        yield Case(features, seen - white, truth, np.array(gain), np.array(harm))


def _powers(patches: Patches) -> np.ndarray:
    return ring_means(patches.frequencies) @ patches.amplitudes() ** 2
