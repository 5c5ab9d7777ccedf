"""What patches show of their noise, as the features from which a fitted rule judges it.

Noise is as strong in one patch as in the next, fills every wave of a ring of frequencies, and spares no
pixel. A photograph's detail is uneven, a weave lies in a few waves, and print or stars in a few pixels.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from chunkcpm.denoising.noise import RING_EDGES, RINGS
from chunkcpm.denoising.patches import Patches
from chunkcpm.denoising.rules import Floats

_CLASSES = (0.0, 0.1, 0.3, 0.55, 0.8)
"""Patches are ranked from the flattest on, and these quantiles part them. The busiest say nothing."""
_NOT_BUSY = 0.6
_FAINTEST = 1e-4
"""Powers below this share of the typical one count as alike."""
_MANY_PATCHES = 64
_LOG_OF_MEAN_LESS_MEAN_OF_LOGS = np.euler_gamma + np.log(2)
"""Of the square of a normal variable."""


class Summary(NamedTuple):
    features: Floats
    seen: Floats
    """Shape (rings, components): the log of the power in fairly flat patches."""
    white: Floats
    """The log of each component's power in the shortest waves there, but for any peaks."""

    def log_power(self, answers: Floats) -> Floats:
        """Read a rule's answers: a way from `white` to `seen`, and an offset, for each ring and component."""
        way, offset = answers.reshape(2, *self.seen.shape)
        return np.asarray(self.white + expit(way) * (self.seen - self.white) + offset)


@dataclass(frozen=True)
class Evidence:
    """Each array has a row for each patch, and the components on its last axis."""

    levels: Floats
    """The log of the mean power in each ring."""
    broad: Floats
    """The mean of the logs, which hardly notices a few strong waves."""
    shapes: Floats
    """How even the steps between pixels are; the pixels' kurtosis and skew; how far JPEG's blocks show."""
    directions: Floats
    """How much stronger waves are along the rows, and along the axes: long, middling and short ones."""
    is_lattice: bool

    @classmethod
    def of(cls, patches: Patches) -> "Evidence":
        by_ring, energies = ring_means(patches.frequencies), patches.amplitudes() ** 2
        powers = by_ring @ energies
        floor = _FAINTEST * _typical(np.log(powers + 1e-3 * powers.mean() + 1e-12))
        details, steps = (each.swapaxes(1, 2).copy() for each in (patches.details(), patches.steps() ** 2))
        details /= np.sqrt(np.mean(details**2, axis=2, keepdims=True) + floor)
        middle = steps.shape[2] // 2
        shapes = [
            np.log((np.partition(steps, middle)[..., middle] + floor) / (steps.mean(axis=2) + floor)),
            np.log(np.mean((details**2) ** 2, axis=2) + 1),
            np.arcsinh(np.mean(details**2 * details, axis=2)),
            np.log((steps[..., patches.crosses_blocks].mean(axis=2) + floor) / (steps.mean(axis=2) + floor)),
        ]
        logs = np.log(energies + floor)
        directions = _contrasts_of_direction(patches) @ logs
        return cls(
            np.log(powers + floor), by_ring @ logs, np.stack(shapes, axis=1), directions, patches.is_lattice
        )

    def select(self, chosen: NDArray[Any]) -> "Evidence":
        return Evidence(
            self.levels[chosen],
            self.broad[chosen],
            self.shapes[chosen],
            self.directions[chosen],
            self.is_lattice,
        )

    def unevenness(self) -> float:
        """Return by how much the quietest patches differ, as the log of a ratio of their deviations."""
        lowest, low = np.quantile(self.levels[:, 1:4, 0].mean(axis=1), [0.1, 0.4])
        return float(low - lowest) / 2

    def floor(self) -> Floats:
        """Return the mean power of the patches that are not busy, less the shading in the longest waves."""
        ranked = np.argsort(self.broad.sum(axis=(1, 2)), kind="stable")
        power = np.exp(self.levels[ranked[: int(np.ceil(_NOT_BUSY * len(ranked)))]]).mean(axis=0)
        power[0] = np.minimum(power[0], 2 * power[1])
        return np.asarray(power, float)

    def summary(self, is_colour: bool) -> Summary:
        """Average over each class of patches. Only for colours does the unit of the values count."""
        ranked, typical = np.argsort(self.broad.sum(axis=(1, 2)), kind="stable"), _typical(self.levels)
        features, floors = [], []
        for low, high in pairwise(np.multiply(_CLASSES, len(ranked))):
            members = self.select(ranked[int(low) : int(np.ceil(high))])
            level, broad = members.levels.mean(axis=0), members.broad.mean(axis=0)
            peaks, (rows, axes) = level - broad, np.split(members.directions, 2, axis=1)
            shapes = np.vstack(
                [
                    peaks[::2] + peaks[1::2],
                    members.shapes.mean(axis=0),
                    *(np.abs(rows.mean(axis=0)), rows.std(axis=0), axes.mean(axis=0)),
                ]
            )
            # The two chromas have no order of their own, so their mean says as much.
            features += [
                level - np.log(typical),
                shapes[:, 0],
                *([shapes[:, 1:].mean(axis=1)] if level.shape[1] > 1 else []),
            ]
            floors.append((level, broad[-2:].min(axis=0) + _LOG_OF_MEAN_LESS_MEAN_OF_LOGS))
        seen, white = (np.mean(each[1:3], axis=0) for each in zip(*floors, strict=True))
        context = [
            is_colour,
            is_colour * np.clip(np.log(typical / 0.02**2), -8, 6),
            self.is_lattice,
            np.log(min(len(ranked), _MANY_PATCHES)),
        ]
        return Summary(np.concatenate([*map(np.ravel, features), context], dtype=np.float32), seen, white)


def ring_means(frequencies: Floats) -> Floats:
    """Return the matrix that averages the waves in each ring."""
    members = np.searchsorted(RING_EDGES, frequencies) - 1 == np.arange(RINGS)[:, None]
    return np.asarray(members / members.sum(axis=1, keepdims=True), np.float32)


def _contrasts_of_direction(patches: Patches) -> Floats:
    """Return the matrix that correlates waves, in pairs of rings, with twice and four times their angle."""
    by_ring = ring_means(patches.frequencies)
    harmonics = np.cos(np.multiply.outer([2, 4], patches.angles))[:, None]
    rows = by_ring * (harmonics - harmonics @ by_ring.T[None] @ (by_ring > 0))
    return np.asarray((rows[:, ::2] + rows[:, 1::2]).reshape(RINGS, -1), np.float32)


def _typical(levels: Floats) -> float:
    return float(np.exp(np.sort(levels[:, 1:, 0].mean(axis=1))[2 * len(levels) // 5]))
