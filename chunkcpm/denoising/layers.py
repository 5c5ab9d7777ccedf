"""The layers of detail on the band: diffuse with a threshold that suits the noise, and shrink what that took.

Times are in cells squared.
"""

import math
from itertools import pairwise

import numpy as np

from chunkcpm.denoising import expectation, shrinkage
from chunkcpm.denoising.expectation import Expectation
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.rules import Floats, shipped_rules
from chunkcpm.denoising.schedule import THRESHOLD, Schedule
from chunkcpm.diffusion.methods import EdgeEnhancing
from chunkcpm.diffusion.methods.anisotropic import diffusion_tensor
from chunkcpm.diffusion.schemes import Auto
from chunkcpm.engine.field import Field, formula, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.stencils import Rows

_MOST_EXTENDED = 3.5
"""In deviations. E takes noise from the nodes; whatever more it changes is a sharp edge."""
_FAINTEST = 1e-8
"""Of the picture's range. With a smaller unit, squares of the structure tensor would overflow."""
_EDGES = EdgeEnhancing(0, 0, THRESHOLD)


class Layers:
    """Denoises one group of channels."""

    def __init__(
        self, operators: Auto, schedule: Schedule, noise: Noise, grain: float, log_size: Field, spread: Floats
    ) -> None:
        """`grain` is the number of cells that share their noise, `log_size` is log₂ of the local pixel's
        width in cells, and `spread` is the range of each channel.
        """
        self._operators, self._schedule, self._grain, self._log_size = operators, schedule, grain, log_size
        unit = max(math.sqrt(noise.variances.max()), _FAINTEST * (spread @ np.abs(noise.basis)).max())
        self._noise = noise.in_unit(unit)

    def denoised(self, u: Field) -> Field:
        noise, schedule = self._noise, self._schedule
        own = formula(_to_components, u, channels=noise.basis.shape[1], noise=noise)
        pictures = self._ever_smoother(swept(sweeps.extension, own, limited=True))
        brightness = formula(_by_brightness, pictures[1], channels=1, noise=noise)
        layers: list[Field] = []
        for (finer, coarser), times, window in zip(
            pairwise(pictures), pairwise(schedule.times), schedule.windows, strict=True
        ):
            detail, expected = formula(np.subtract, finer, coarser), expectation.in_layer(noise, *times)
            deviation = formula(
                _deviation, self._log_size, brightness, channels=own.channels, expected=expected
            )
            layers += [
                detail,
                deviation,
                self._operators.heat(formula(shrinkage.energy, detail, deviation), window),
            ]
        return formula(_less_noise, u, own, pictures[0], *layers, noise=noise, inverse=noise.inverse)

    def _ever_smoother(self, v: Field) -> list[Field]:
        """Give the picture at each of the schedule's times."""
        operators, schedule = self._operators, self._schedule
        pictures = [v := operators.frame.mirrored(v)]
        G, durations = self._tensor(v), np.diff(schedule.times).tolist()
        for duration, steps in zip(durations, schedule.steps, strict=False):
            for _ in range(steps):
                (v,) = operators.sharp_step([v], G, duration / steps)
            pictures.append(v)
        return [*pictures, operators.heat(v, durations[-1])]

    def _tensor(self, v: Field) -> Field:
        schedule, trace = self._schedule, expected_trace(self._noise, self._schedule, self._grain)

        def kappa(orientation: Field) -> Field:
            return formula(eigenvalues, orientation, self._log_size, channels=2, trace=trace)

        shares = [1 / v.channels] * v.channels
        return diffusion_tensor(
            self._operators, [v], shares, schedule.sigma, self._grain * schedule.rho, kappa
        ).G


def expected_trace(noise: Noise, schedule: Schedule, grain: float) -> Expectation:
    """Find the trace that noise gives J. Coarse noise has streaks, which must not pass for edges."""
    slopes = expectation.in_slope(noise, schedule.sigma).table + _FAINTEST
    return Expectation(grain * np.mean(slopes**2, axis=1, keepdims=True))


def eigenvalues(orientation: Rows, log_size: Rows, trace: Expectation) -> Rows:
    """Give those of edge-enhancing diffusion, with a threshold that is relative to the noise."""
    return _EDGES.kappa((orientation[:, 0] / trace(log_size[:, 0])[:, 0]).astype(np.float32), 1.0)


def _to_components(u: Rows, noise: Noise) -> Floats:
    return (u - noise.centre) @ noise.basis


def _by_brightness(v: Rows, noise: Noise) -> Floats:
    return np.sqrt(noise.factor(v[:, :1]))


def _deviation(log_size: Rows, brightness: Rows, expected: Expectation) -> Floats:
    return expected(log_size[:, 0]) * brightness


def _less_noise(u: Rows, own: Rows, extended: Rows, *fields: Rows, noise: Noise, inverse: Floats) -> Floats:
    """`fields` are those of one layer after another."""
    layers = list(map(shrinkage.Layer, fields[::3], fields[1::3], fields[2::3]))
    most = _MOST_EXTENDED * np.sqrt(noise.variances)
    removed = np.clip(own - extended, -most, most) + shrinkage.noise_in(layers, shipped_rules()["odds"])
    return np.asarray(u - removed @ inverse)
