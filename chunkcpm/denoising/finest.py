"""The fine layers lie at the input's own pixels, so nothing is lost to resampling or to a coarse h.

A picture is refined in stages. Each proposes a few changes to every pixel, and a fitted rule takes a share of
each, by how they and the energy around them compare with the noise.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chunkcpm.denoising.averaging import (
    Neighbours,
    Planes,
    diffused,
    ever_smoother,
    squared_steps,
    twice_as_far,
)
from chunkcpm.denoising.clipping import unclipped
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.rules import Floats, Network
from chunkcpm.denoising.squares import Squares
from chunkcpm.io.pixels import Numbers

STAGES = 3

# Each is a number of steps of `diffused`. After changing any of these constants, fit the rules again.
_LAYERS, _ALONG_GRAIN, _ALONG = (1, 2, 4, 6), (1, 3), (1, 2, 4)
_WINDOW, _GRAIN_WINDOW, _WIDE_WINDOW = 3, 5, 7
# Squared differences between neighbours, in units of the noise, at which their weight has fallen to 1/e.
_GRAIN_WIDTH, _ALONG_WIDTH, _STRICT_WIDTH, _LOOSE_WIDTH = 0.2, 0.02, 0.2, 0.9
_REACHES = 4
"""Means over like pixels take steps of 1, 2, 4 and 8."""
_SIDES = 12, 8, 16
"""Of each stage's squares."""
_LEAST_UNIT = 0.3
"""Of the noisiest component's deviation. With a smaller unit, a quiet one would decide where edges are."""
_FAINTEST, _LOUDEST = 1e-3, 30.0
_MOST_REMOVED, _LARGEST_CHANGE = 5.0, 8.0
"""In deviations."""
_PIXELS_AT_ONCE = 1000


class Proposal(NamedTuple):
    changes: Planes
    """Shape (changes, components, pixels)."""
    features: list[Planes]


class Refinement:
    """A picture on its way from noisy to clean. Its components count in deviations of their noise."""

    def __init__(self, values: Floats, neighbours: Neighbours, numbers: Numbers | None, noise: Noise) -> None:
        """`values` has a row for each pixel. `numbers` are theirs on a lattice, and None off one."""
        is_lattice = numbers is not None
        deviations = np.sqrt(noise.variances)
        self.units = np.maximum(deviations, _LEAST_UNIT * deviations.max())
        self._noise, self._neighbours, self._numbers = noise, neighbours, numbers
        self.noisy = self.estimate = self.in_planes(values)
        pictures = [self.noisy, *ever_smoother(self.noisy, neighbours, _LAYERS)]
        self._layers = np.array([coarser - finer for finer, coarser in pairwise(pictures)])
        factor = noise.factor(pictures[2][0] * self.units[0])
        self._deviation = np.sqrt(factor)
        spectrum = np.log(noise.power / self.units**2 + 10 * _FAINTEST)
        # Told more of the spectrum, a rule learns to know the simulated cameras by it.
        constants = np.array([spectrum[:2, 0].mean(), spectrum[-2:, 0].mean(), is_lattice], np.float32)
        finest = self._energy(self._layers[0], _WINDOW)
        self._thresholded, sparsity = self._in_squares(0)
        self._surroundings = [
            np.broadcast_to(constants[:, None], (len(constants), len(values))),
            np.log(factor)[None],
            sparsity,
            # A mean of logs is the level of the quieter places around, and so of the noise there.
            diffused(finest, neighbours, _WIDE_WINDOW),
            finest,
            *(energies := [self._energy(layer, _WINDOW) for layer in self._layers[1:]]),
            _far_around(np.array([energy[0] for energy in energies]), neighbours),
        ]

    def in_planes(self, values: Floats) -> Planes:
        components = (self._noise.basis / self.units).T @ (values - self._noise.centre).T
        return np.ascontiguousarray(components, np.float32)

    def proposal(self, stage: int, from_band: Floats) -> Proposal:
        """The first stage shrinks layers of detail; the later ones average over pixels that it made alike."""
        return self._later_proposal(stage, from_band) if stage else self._first_proposal()

    def _first_proposal(self) -> Proposal:
        """Offer means along the grain too, since wood or hair may be too faint to survive a round mean."""
        y, neighbours = self.noisy, self._neighbours
        steps = np.minimum(squared_steps(y[:1], neighbours) / self._deviation**2, _LOUDEST**2)
        around = np.maximum(diffused(steps, neighbours, _GRAIN_WINDOW), 0)
        least = around.min(axis=0)
        along, total = _weights(around - least, _GRAIN_WIDTH * (1 + least))
        pictures = np.array([y, *ever_smoother(y, neighbours, _ALONG_GRAIN, along)])
        slopes = np.log(np.array([least, around.mean(axis=0)]) + _FAINTEST)
        changes = np.concatenate([self._layers, np.diff(pictures, axis=0), [self._thresholded - y]])
        return Proposal(changes, [*self._surroundings, slopes, np.log(total), self._energy(changes[-1], 2)])

    def _later_proposal(self, stage: int, from_band: Floats) -> Proposal:
        x, y, neighbours = self.estimate, self.noisy, self._neighbours
        around = np.maximum(diffused(self._distances(neighbours), neighbours, 2), 0)
        least = around.min(axis=0)
        along, total = _weights(around - least, _ALONG_WIDTH + least)
        pictures = [y, diffused(x, neighbours, 1), *ever_smoother(y, neighbours, _ALONG, along)]
        features = [np.log(np.array([least, around.mean(axis=0)]) + _FAINTEST), np.log(total)]
        for picture, total in self._over_like_pixels():
            pictures.append(picture)
            features.append(np.log(total))
        in_squares, sparsity = self._in_squares(stage)
        pictures += [self._thresholded, in_squares]
        changes = np.array([*pictures, *([self.in_planes(from_band)] if stage == STAGES - 1 else [])])
        changes -= x
        energies = [self._energy(change, 2) for change in (changes[0], changes[1], self._thresholded - x)]
        return Proposal(changes, [*self._surroundings, *energies, *features, sparsity])

    def _in_squares(self, stage: int) -> tuple[Planes, Planes]:
        """Filter the cosines of squares, after the first stage by the estimate's. Only a lattice has any."""
        if self._numbers is None:
            return self.estimate, np.zeros_like(self.estimate[:1])
        squares = Squares(_SIDES[stage], self._numbers, self._neighbours, self._noise, self.units)
        return squares.filtered(self.noisy, self.estimate if stage else None, self._deviation)

    def features(self, proposal: Proposal, pixels: slice | np.ndarray) -> Planes:
        """Gather what the rule sees of these pixels. It is the same for a picture and its negative."""
        changes = proposal.changes[..., pixels]
        signed = changes * np.copysign(1 / self._deviation[pixels], changes[2])
        signed = np.clip(signed, -_LOUDEST, _LOUDEST, out=signed).reshape(-1, changes.shape[2])
        signed /= np.sqrt(np.abs(signed) + 10 * _FAINTEST)
        return np.concatenate([signed, *(planes[:, pixels] for planes in proposal.features)])

    def offered(self, proposal: Proposal, pixels: slice | np.ndarray) -> Planes:
        """Fade the changes that are too large to be noise, since a small share of one would spoil a pixel."""
        changes = proposal.changes[..., pixels]
        squares = np.square(
            np.minimum(np.abs(changes) / (_LARGEST_CHANGE * self._deviation[pixels]), _LOUDEST)
        )
        return np.asarray(changes / (1 + squares * squares))

    def accept(self, proposal: Proposal, rule: Network) -> None:
        estimate = self.estimate.copy()
        for pixels in _blocks(estimate.shape[1]):
            changes = self.offered(proposal, pixels)
            shares = np.tanh(rule(self.features(proposal, pixels))).reshape(changes.shape)
            estimate[:, pixels] += (shares * changes).sum(axis=0)
        most = _MOST_REMOVED * self._deviation
        self.estimate = np.clip(estimate, self.noisy - most, self.noisy + most)

    def removed(self) -> Floats:
        """Return what the stages have taken from each pixel so far, by channel."""
        return (self.noisy - self.estimate).T @ (self.units[:, None] * self._noise.inverse)

    def _over_like_pixels(self) -> Iterator[tuple[Planes, Planes]]:
        """Yield ever wider means of the noisy picture, each with the total of its weights.

        The loose ones take pixels that the estimate makes alike, and the strict ones want like surroundings.
        """
        reached, loose, strict = self._neighbours, self.noisy, self.noisy
        for level in range(_REACHES):
            reached = twice_as_far(reached) if level else reached
            distances = self._distances(reached)
            weights, total = _weights(distances, _LOOSE_WIDTH)
            yield (loose := diffused(loose, reached, 1, weights)), total
            around = diffused(distances, self._neighbours, 1) if self._numbers is not None else distances
            weights, total = _weights(around, _STRICT_WIDTH)
            strict = diffused(strict, reached, 1, weights)
            if level:
                yield strict, total

    def _distances(self, reached: Neighbours) -> Planes:
        """Return the squared differences of the estimate from each pixel to those, in units of the noise."""
        steps = squared_steps(self.estimate, reached)
        steps /= len(self.estimate) * self._deviation**2
        return np.minimum(steps, _LOUDEST**2, out=steps)

    def _energy(self, layer: Planes, window: int) -> Planes:
        """Return the log of a layer's local energy. A strong edge must not shelter noise far around it."""
        energy = np.square(np.minimum(np.abs(layer) / self._deviation, _LOUDEST))
        return np.log(np.maximum(diffused(energy, self._neighbours, window), 0) + _FAINTEST)


def refined(
    values: Floats, neighbours: Neighbours, numbers: Numbers | None, noise: Noise, from_band: Floats
) -> Floats:
    """Denoise one group of channels at the pixels. `from_band` is the band's denoised picture there."""
    if not noise.power.any():
        return values
    refinement = Refinement(values, neighbours, numbers, noise)
    for stage in range(STAGES):
        rule = Network.named(f"stage{stage}", noise.power.shape[1])
        refinement.accept(refinement.proposal(stage, from_band), rule)
    return unclipped(values - refinement.removed(), noise.clipped)


def _far_around(planes: Planes, reached: Neighbours) -> Planes:
    """Return a rough mean over a few hundred pixels, of planes that are smooth already."""
    for _ in range(_REACHES - 1):
        planes = diffused(planes, reached := twice_as_far(reached), 1)
    return planes


def _weights(distances: Planes, width: float | Planes) -> tuple[Planes, Planes]:
    """Return weights that fall with distance, as shares of a total in which the pixel itself counts 1."""
    weights = distances * (-1 / width)
    np.exp(np.maximum(weights, -_LOUDEST, out=weights), out=weights)
    total = weights.sum(axis=0, keepdims=True) + 1
    weights /= total
    return weights, total


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _PIXELS_AT_ONCE) for start in range(0, count, _PIXELS_AT_ONCE))
