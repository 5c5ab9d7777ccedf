"""The surface heat equation: n steps of M = E(I + τL). Times are in cells squared."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from chunkcpm.engine.field import Field, formula, pointwise, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.extension import B_SPLINE, B_SPLINE_TIME, LAGRANGE
from chunkcpm.kernels.rows import blend, toward
from chunkcpm.kernels.stencils import Rows

LONGEST_STEP = 0.15
"""The paper's step."""
_SHORTEST_STEP = 0.1
LONGEST_POLYNOMIAL = 320
"""In steps. On folded meshes M has complex eigenvalues, where a polynomial for many more would blow up."""
_LONGEST_TURNED_POLYNOMIAL = 48
"""Turning a tensor from sheet to sheet gives M eigenvalues that are further from real."""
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
        longest = _LONGEST_TURNED_POLYNOMIAL if turns else LONGEST_POLYNOMIAL if self.averages else math.inf
        if steps > longest:
            half = steps // 2
            v = self.solve(v, time * half / steps, turns, half)
            return self.solve(v, time * (steps - half) / steps, turns, steps - half)
        # A sweep of the recurrence moves more memory than a plain one.
        if self.tolerance and len(coefficients := _of_power(steps, self.tolerance)) - 1 < 0.8 * steps:
            return clenshaw(v, coefficients, partial(_blended_step, turns, step))
        for _ in range(steps):
            v = swept(sweeps.heat, v, *filter(None, [turns]), **step)
        return v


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


def chebyshev_coefficients(
    function: Callable[[np.ndarray], np.ndarray], degree: int, tolerance: float
) -> tuple[float, ...]:
    """Expand a polynomial of M in X, and drop a tail that sums to under `tolerance` of the whole."""
    count = 8 * math.isqrt(degree) + 16
    y = np.cos(np.pi * np.arange(2 * count) / count)
    with np.errstate(under="ignore"):
        samples = function((y - _SHIFT) / _SCALE)
    coefficients = np.fft.rfft(samples).real[:count] / count
    coefficients[0] /= 2
    tails = np.abs(coefficients)[::-1].cumsum()[::-1]
    kept = coefficients[tails >= tolerance * samples[0]]
    return tuple((kept / kept.sum() * samples[0]).tolist())  # Constants come out as they should.


def clenshaw(v: Field, coefficients: tuple[float, ...], blended_step: Callable[..., Field]) -> Field:
    """Describe Σ cₖTₖ(X)v, by bₖ = cₖv + 2Xbₖ₊₁ − bₖ₊₂.

    `blended_step(v, second, third, (p, a, b, c))` describes p·Mv + a·v + b·second + c·third.
    """
    if len(coefficients) == 1:
        return formula(lambda rows: coefficients[0] * rows, v)
    # Each b is a factor times a field, so that the first two need no sweep.
    (factor, b), (earlier_factor, earlier) = (coefficients[-1], v), (0.0, v)
    for k in reversed(range(len(coefficients) - 1)):
        times = factor * (2 if k else 1)
        following = blended_step(
            b, earlier, v, (times * _SCALE, times * _SHIFT, -earlier_factor, coefficients[k])
        )
        (factor, b), (earlier_factor, earlier) = (1.0, following), (factor, b)
    return b


@lru_cache(maxsize=64)
def _of_power(steps: int, tolerance: float) -> tuple[float, ...]:
    return chebyshev_coefficients(lambda x: x**steps, steps, tolerance)


def _blended_step(
    turns: Field | None,
    step: dict[str, Any],
    v: Field,
    second: Field,
    third: Field,
    factors: tuple[float, ...],
) -> Field:
    if turns is None:
        return swept(sweeps.blended_heat, v, second, third, factors=factors, **step)
    return pointwise(
        partial(blend, *map(np.float32, factors)), swept(sweeps.heat, v, turns, **step), v, second, third
    )
