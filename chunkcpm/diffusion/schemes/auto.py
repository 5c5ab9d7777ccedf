"""The default scheme, "auto"."""

import math
from functools import cached_property

import numpy as np

from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.frame import FACETED
from chunkcpm.diffusion.heat import LONGEST_POSITIVE_STEP, Heat, count_steps
from chunkcpm.diffusion.schemes.classic import RESULT_TOLERANCE, STEERING_TOLERANCE, Classic, ramp
from chunkcpm.engine.field import Field, formula, pointwise, swept
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.extension import B_SPLINE
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.symmetric import GRADIENT_TIME, TENSOR_CHANNELS

# A stored run's checkpoints rest on these: changing them needs a new store format version.
_STRIDE, _LONGEST_SHARP_STEP = 8, 0.4
"""Eight of the paper's steps, which users count in, are three sharp ones. Eight shorter ones may be two."""
_HEAT_SPAN = 512

_LONGEST_STEERING_STEP = 0.6
_FULLY_EXTENDED = 0.03
_LEAST_RATE, _DAMPED_RATE, _MOST_RATE = 0.45, 0.7, 1.5
_FAINT_ECHO, _LOUD_ECHO = 0.15, 0.6


class Auto(Classic):
    """The classic scheme on sheets, with the sharp step for an anisotropic G, and an E that averages heat."""

    name = "auto"
    cuts_sheets = True
    cure_for_divergence = "cut the mesh into sheets, or use a finer h"
    stride = _STRIDE
    steering = Heat(STEERING_TOLERANCE, _LONGEST_STEERING_STEP, averages=True)
    has_symmetric_gradient = True
    settled = 1.2

    @classmethod
    def heat_span(cls, steps: int) -> int:
        return _HEAT_SPAN

    @property
    def smoothing(self) -> Heat:
        """Interpolation is the more accurate on a smooth surface, and averaging on a rough one."""
        if self.survey.roughness > FACETED:
            return Heat(RESULT_TOLERANCE, LONGEST_POSITIVE_STEP, averages=True)
        return Heat(RESULT_TOLERANCE)

    def heat_before_gradient(self, v: Field, sigma: float) -> Field:
        return self.heat(v, max(sigma - GRADIENT_TIME, 0))

    def anisotropic_steps(self, u: Parts, G: Field, steps: int, tau: float) -> Parts:
        count = math.ceil(steps * count_steps(_STRIDE * tau, _LONGEST_SHARP_STEP) / _STRIDE)
        for _ in range(count):
            u = self.sharp_step(u, G, steps * tau / count)
        return u

    def sharp_step(self, u: Parts, G: Field, tau: float) -> Parts:
        """Take one step v ← (1 − γ)v + E(γv + τ div(G∇v)), for τ up to 0.4."""
        return [swept(sweeps.sharp, v, G, self._extension_rates, tau=tau) for v in u]

    def _assembled(self, kappa: Field, direction: Field) -> Field:
        # The normal is damped only where the step extends more.
        upright = ramp(self._extension_rates, _LEAST_RATE, _DAMPED_RATE)
        return pointwise(
            tensors.assemble, kappa, direction, self.frame.normal, upright, channels=TENSOR_CHANNELS
        )

    @cached_property
    def _extension_rates(self) -> Field:
        """γ/τ of the sharp step, and its extension.

        Each E blurs a little, so the step extends as little of the picture as it may. Near a crease that is
        more, or spots would grow there; and so it is where a cut echoes, since E there undoes diffusion.
        """
        nearby = swept(sweeps.heat, self.frame.roughness, tau=1 / 6, cubics=B_SPLINE)
        rate = ramp(nearby, FACETED, _FULLY_EXTENDED, _LEAST_RATE, _MOST_RATE)
        if echo := self.frame.echo():
            rate = formula(np.maximum, rate, ramp(echo, _FAINT_ECHO, _LOUD_ECHO, _LEAST_RATE, _MOST_RATE))
        rates = pointwise(_side_by_side, rate, swept(sweeps.extension, rate), channels=2)
        self.frame.keep(rates)
        return rates


def _side_by_side(out: Rows, *fields: Rows) -> None:
    np.concatenate(fields, axis=1, out=out)
