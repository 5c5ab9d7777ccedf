"""The scheme "classic"."""

import math
from typing import ClassVar

import numpy as np

from chunkcpm.diffusion.heat import Heat
from chunkcpm.diffusion.operators import Operators, Pace
from chunkcpm.engine.field import Field, formula, pointwise
from chunkcpm.kernels import tensors
from chunkcpm.kernels.stencils import Rows

STEERING_TOLERANCE, RESULT_TOLERANCE = 1e-3, 1e-6
"""Of Chebyshev polynomials. A solve that is the result must be far more accurate than one that steers it."""

# A stored run's checkpoints rest on its spans: changing these needs a new store format version.
_SHORTEST_HEAT_SPAN, _HEAT_SPANS = 256, 4
_FULLY_DAMPED = 0.02


class Classic(Operators):
    """The paper's step, damped along the normal and clamped, with polynomials for heat and spans for G."""

    name = "classic"
    default_boundary = "no-flux"
    is_centred = True
    is_stabilised = True
    steering = Heat(STEERING_TOLERANCE)
    settled: ClassVar[float] = 1.0
    """Spans stop growing after this multiple of the larger of `sigma` and `rho`."""

    @classmethod
    def heat_span(cls, steps: int) -> int:
        return max(_SHORTEST_HEAT_SPAN, math.ceil(steps / _HEAT_SPANS))

    @classmethod
    def tensor_span(cls, pace: Pace, sigma: float, rho: float, start: int) -> int:
        # G sees the picture through sigma, and after the time so far: it changes on the scale of those two.
        elapsed = min(start, max(sigma, rho) * cls.settled)
        return max(1, math.floor(pace.of_sigma * sigma + pace.of_elapsed * elapsed + 1e-6))

    @property
    def smoothing(self) -> Heat:
        return Heat(RESULT_TOLERANCE)

    def isotropic_tensor(self, g: Field) -> Field:
        normal, upright = self.frame.normal, formula(np.maximum, g, self._damping())
        return pointwise(tensors.assemble, g, normal, normal, upright, channels=6)

    def _assembled(self, kappa: Field, direction: Field) -> Field:
        return pointwise(tensors.assemble, kappa, direction, self.frame.normal, self._damping(), channels=6)

    def _damping(self) -> Field:
        """E amplifies at creases, which a tangential G does not damp and diffusion along the normal does."""
        return ramp(self.frame.roughness, 0, _FULLY_DAMPED)


def ramp(field: Field, start: float, end: float, low: float = 0, high: float = 1) -> Field:
    """Rise from `low` to `high` as the field's first channel goes from `start` to `end`."""
    return pointwise(_ramp, field, channels=1, start=start, end=end, low=low, high=high)


def _ramp(out: Rows, values: Rows, *, start: float, end: float, low: float, high: float) -> None:
    np.clip(low + (values[:, :1] - start) / ((end - start) / (high - low)), low, high, out=out)
