"""The layers of detail on the band: diffuse with a threshold that suits the noise, and shrink what that took.

Times are in cells squared.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chunkcpm.denoising import expectation, shrinkage
from chunkcpm.denoising.expectation import Expectation
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import Floats
from chunkcpm.denoising.schedule import Schedule
from chunkcpm.diffusion.contrast import Parts, split
from chunkcpm.diffusion.methods import EdgeEnhancing
from chunkcpm.diffusion.methods.anisotropic import diffusion_tensor
from chunkcpm.diffusion.operators import Operators
from chunkcpm.diffusion.schemes import Auto
from chunkcpm.engine.field import Field, formula, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.stencils import Rows

_MOST_EXTENDED = 3.5
"""In deviations. E takes noise from the nodes; whatever more it changes is a sharp edge."""
_FAINTEST = 1e-8
"""Of the picture's range. With a smaller unit, squares of the structure tensor would overflow."""


class Layer(NamedTuple):
    detail: Field
    deviation: Field
    """What noise alone gives it."""
    energy: Field
    """Its local mean."""


class Layers:
    """`log_size` is log₂ of the local pixel's width in cells, and `spread` the range of each channel."""

    def __init__(
        self,
        operators: Operators,
        schedule: Schedule,
        noise: Noise,
        threshold: float,
        log_size: Field,
        spread: Floats,
    ) -> None:
        assert isinstance(operators, Auto)
        self._operators, self._schedule, self._log_size = operators, schedule, log_size
        self._edges = EdgeEnhancing(0, 0, threshold)
        unit = max(math.sqrt(noise.variances.max()), _FAINTEST * (spread @ np.abs(noise.basis)).max())
        self._noise = noise.in_unit(unit or 1.0)
        self._parts = sweeps.picture_parts(len(spread))

    def denoised(self, u: Field) -> Field:
        """For a picture whose pixels are the nodes."""
        own = self._components(u)
        layers, pictures = self._split([swept(sweeps.extension, v, limited=True) for v in own], first=0)
        most = _MOST_EXTENDED * np.sqrt(self._noise.variances)
        each = zip(own, pictures[0], self._removed(layers, 0), self._parts, strict=True)
        return self._channels([formula(_less_noise, *fields, most=most[at]) for *fields, at in each])

    def without_finest(self, u: Field) -> tuple[Field, Field, Parts]:
        """The denoised picture less its finest layer; and what `FinestLayer` needs to put that back.

        That is the picture below the finest layer, and the energy of the layer below it.
        """
        layers, pictures = self._split(self._components(u), first=1)
        kept = list(map(_less, pictures[1], self._removed(layers, 1)))
        return self._channels(kept), self._channels(pictures[1]), [part.energy for part in layers[0]]

    def _split(self, v: Parts, first: int) -> tuple[list[list[Layer]], list[Parts]]:
        """The layers from the `first` on, each part by part, and the pictures that they lie between."""
        pictures = [list(map(self._operators.frame.mirrored, v))]
        G, layers, brightness = self._tensor(pictures[0]), [], None
        for number, (start, stop) in enumerate(pairwise(self._schedule.times)):
            v = self._diffused(pictures[-1], G, number)
            pictures.append(v)
            brightness = brightness or formula(_by_brightness, v[0], channels=1, noise=self._noise)
            if number >= first:
                expected, window = (
                    expectation.in_layer(self._noise, start, stop),
                    self._schedule.windows[number],
                )
                layers.append(
                    [
                        self._layer(
                            _less(finer, coarser), partial(expected, components=at), brightness, window
                        )
                        for finer, coarser, at in zip(pictures[-2], v, self._parts, strict=True)
                    ]
                )
        return layers, pictures

    def _diffused(self, v: Parts, G: Field, layer: int) -> Parts:
        times, steps = self._schedule.times, self._schedule.steps
        time = times[layer + 1] - times[layer]
        if layer == len(steps):
            return [self._operators.heat(part, time) for part in v]
        for _ in range(steps[layer]):
            v = self._operators.sharp_step(v, G, time / steps[layer])
        return v

    def _tensor(self, v: Parts) -> Field:
        """Edge-enhancing, from the three components with most detail. λ follows what noise gives J."""
        schedule, leading, grain = self._schedule, v[0], self._noise.grain
        slopes = expectation.in_slope(self._noise, schedule.sigma).table[:, : leading.channels] + _FAINTEST
        # Coarse noise has longer streaks of its own, which must not pass for edges.
        trace = Expectation(grain * np.mean(slopes**2, axis=1, keepdims=True))

        def eigenvalues(orientation: Field) -> Field:
            return formula(
                _eigenvalues, orientation, self._log_size, channels=2, trace=trace, edges=self._edges
            )

        shares = [1 / leading.channels] * leading.channels
        return diffusion_tensor(
            self._operators, [leading], shares, schedule.sigma, grain * schedule.rho, eigenvalues
        ).G

    def _layer(
        self, detail: Field, expected: Callable[..., Floats], brightness: Field, window: float
    ) -> Layer:
        deviation = formula(
            _deviation, self._log_size, brightness, channels=detail.channels, expected=expected
        )
        return Layer(
            detail, deviation, self._operators.heat(formula(shrinkage.energy, detail, deviation), window)
        )

    def _removed(self, layers: list[list[Layer]], first: int) -> Parts:
        """The noise in all of the layers together."""
        rules = [shrinkage.rule_of(first + n, self._noise) for n in range(len(layers))]
        return [
            formula(
                _noise_in, *(field for layer in of_part for field in layer), rules=[r[:, at] for r in rules]
            )
            for *of_part, at in zip(*layers, self._parts, strict=True)
        ]

    def _components(self, u: Field) -> Parts:
        return split(formula(_to_components, u, noise=self._noise), self._parts)

    def _channels(self, v: Parts) -> Field:
        inverse = np.linalg.inv(self._noise.basis)
        return formula(_to_channels, *v, channels=len(inverse), inverse=inverse, centre=self._noise.centre)


def _less(a: Field, b: Field) -> Field:
    return formula(np.subtract, a, b)


def _less_noise(own: Rows, extended: Rows, removed: Rows, most: Floats) -> Floats:
    return np.asarray(own - np.clip(own - extended, -most, most) - removed)


def _to_components(u: Rows, noise: Noise) -> Floats:
    return (u - noise.centre) @ noise.basis


def _to_channels(*parts: Rows, inverse: Floats, centre: Floats) -> Floats:
    return np.hstack(parts) @ inverse + centre


def _by_brightness(v: Rows, noise: Noise) -> Floats:
    return np.sqrt(noise.factor(v[:, :1]))


def _eigenvalues(orientation: Rows, log_size: Rows, trace: Expectation, edges: EdgeEnhancing) -> Rows:
    return edges.kappa((orientation[:, 0] / trace(log_size[:, 0])[:, 0]).astype(np.float32), 1.0)


def _deviation(log_size: Rows, brightness: Rows, expected: Expectation) -> Floats:
    return expected(log_size[:, 0]) * brightness


def _noise_in(*fields: Rows, rules: list[Floats]) -> Floats:
    """`fields` are those of one `Layer` after another. The coarsest is its own parent."""
    details, deviations, energies = fields[::3], fields[1::3], fields[2::3]
    each = map(shrinkage.noise_in, details, deviations, energies, [*energies[1:], energies[-1]], rules)
    return np.asarray(sum(each))
