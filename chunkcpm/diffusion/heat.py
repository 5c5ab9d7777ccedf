"""The surface heat equation: n steps of M = E(I + τL). Times are in cells squared."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.extension import B_SPLINE, B_SPLINE_TIME, LAGRANGE
from chunkcpm.kernels.rows import blend, toward
from chunkcpm.kernels.stencils import Rows

LONGEST_STEP = 0.15
"""The paper's step."""
_SHORTEST_STEP = 0.1
LONGEST_POSITIVE_STEP = 1 / 6 + B_SPLINE_TIME

# X = _SCALE·M + _SHIFT maps [−0.83, 1] to [−1, 1]. The spectrum of M is nearly real and reaches −0.4 on thin
# parts; too short an interval diverges. Both are exact in float32, or their error would grow n-fold.
_SCALE = 35 / 32
_SHIFT = 1 - _SCALE


@dataclass(frozen=True)
class Heat:
    """A solver: step by step if `tolerance` is 0, and otherwise by a polynomial of degree near √n.

    If it `averages`, E has the weights of a B-spline. That does part of the diffusing itself, damps what
    longer steps would amplify, and cannot amplify at a fold.
    """

    tolerance: float
    longest_step: float = LONGEST_STEP
    averages: bool = False

    @property
    def cubics(self) -> Rows:
        return B_SPLINE if self.averages else LAGRANGE

    @property
    def time_of_extension(self) -> float:
        return B_SPLINE_TIME if self.averages else 0.0

    def solve(self, v: Field, time: float, turns: Field | None = None, steps: int | None = None) -> Field:
        """Describe v after a time. With `turns`, v is a structure tensor, which each E must turn."""
        steps = count_steps(time, self.longest_step) if steps is None else steps
        step: dict[str, Any] = {"tau": time / max(steps, 1) - self.time_of_extension, "cubics": self.cubics}
        if self._sweeps_of(steps) < steps:
            return _clenshaw(v, _chebyshev_coefficients(steps, self.tolerance), turns, step)
        for _ in range(steps):
            v = swept(sweeps.heat, v, *filter(None, [turns]), **step)
        return v

    def _sweeps_of(self, steps: int) -> int:
        degree = len(_chebyshev_coefficients(steps, self.tolerance)) - 1 if self.tolerance else steps
        # A sweep of the recurrence moves more memory than a plain one.
        return degree if degree < 0.8 * steps else steps


def count_steps(time: float, longest: float = LONGEST_STEP) -> int:
    """Count the steps that cover a time. A quotient that is whole but for rounding is not rounded up."""
    return math.ceil(time / longest * (1 - 1e-12))


def for_duration(
    advance: Callable[[list[Field], range, float], list[Field]], u: list[Field], duration: float
) -> list[Field]:
    """Diffuse for any time, in as many steps as stability needs.

    Each E blurs a little, however short its step. So a very short step is that share of a whole one.
    """
    if duration >= _SHORTEST_STEP:
        steps = count_steps(duration)
        return advance(u, range(steps), duration / steps)
    if duration == 0:
        return u
    whole = advance(u, range(1), LONGEST_STEP)
    return [
        pointwise(toward, v, w, share=np.float32(duration / LONGEST_STEP))
        for v, w in zip(u, whole, strict=True)
    ]


@lru_cache(maxsize=64)
def _chebyshev_coefficients(steps: int, tolerance: float) -> tuple[float, ...]:
    """Expand Mⁿ in X, and drop a tail that sums to under `tolerance`; constants stay constant."""
    count = 8 * math.isqrt(steps) + 16
    y = np.cos(np.pi * np.arange(2 * count) / count)
    with np.errstate(under="ignore"):
        samples = ((y - _SHIFT) / _SCALE) ** steps
    coefficients = np.fft.rfft(samples).real[:count] / count
    coefficients[0] /= 2
    tails = np.abs(coefficients)[::-1].cumsum()[::-1]
    kept = coefficients[tails >= tolerance]
    return tuple((kept / kept.sum()).tolist())


def _clenshaw(v: Field, coefficients: tuple[float, ...], turns: Field | None, step: dict[str, Any]) -> Field:
    """Describe Σ cₖTₖ(X)v, by bₖ = cₖv + 2Xbₖ₊₁ − bₖ₊₂."""
    # Each b is a factor times a field, so that the first two need no sweep.
    (factor, b), (earlier_factor, earlier) = (coefficients[-1], v), (0.0, v)
    for k in reversed(range(len(coefficients) - 1)):
        times = factor * (2 if k else 1)
        factors = (times * _SCALE, times * _SHIFT, -earlier_factor, coefficients[k])
        if turns is None:
            following = swept(sweeps.blended_heat, b, earlier, v, factors=factors, **step)
        else:
            following = pointwise(
                partial(blend, *map(np.float32, factors)), swept(sweeps.heat, b, turns, **step), b, earlier, v
            )
        (factor, b), (earlier_factor, earlier) = (1.0, following), (factor, b)
    return b
