"""The surface heat equation: n steps of M = E(I + τL). Times are in cells squared."""

import math
from functools import lru_cache

import numpy as np

from chunkcpm.engine.field import Field, swept
from chunkcpm.kernels import sweeps

LONGEST_STEP = 0.15

# X = _SCALE·M + _SHIFT maps [−0.83, 1] to [−1, 1]. The spectrum of M is nearly real and reaches −0.4 on thin
# parts; too short an interval diverges. Both are exact in float32, or their error would grow n-fold.
_SCALE = 35 / 32
_SHIFT = 1 - _SCALE


def count_steps(time: float) -> int:
    """A quotient that is whole but for rounding is not rounded up."""
    return math.ceil(time / LONGEST_STEP * (1 - 1e-12))


def heat(v: Field, time: float, tolerance: float) -> Field:
    steps = count_steps(time)
    return heat_steps(v, steps, time / max(steps, 1), tolerance)


def heat_steps(v: Field, steps: int, tau: float, tolerance: float) -> Field:
    """Mⁿv: step by step if `tolerance` is 0, and otherwise by a polynomial of degree near √n."""
    if count_sweeps(steps, tolerance) < steps:
        return _clenshaw(v, _chebyshev_coefficients(steps, tolerance), tau)
    for _ in range(steps):
        v = swept(sweeps.heat, v, tau=tau)
    return v


def count_sweeps(steps: int, tolerance: float) -> int:
    degree = len(_chebyshev_coefficients(steps, tolerance)) - 1 if tolerance else steps
    # A sweep of the recurrence moves more memory than a plain one.
    return degree if degree < 0.8 * steps else steps


@lru_cache(maxsize=64)
def _chebyshev_coefficients(steps: int, tolerance: float) -> tuple[float, ...]:
    """Of Mⁿ in X, less a tail that sums to under `tolerance`; constants stay constant."""
    count = 8 * math.isqrt(steps) + 16
    y = np.cos(np.pi * np.arange(2 * count) / count)
    with np.errstate(under="ignore"):
        samples = ((y - _SHIFT) / _SCALE) ** steps
    coefficients = np.fft.rfft(samples).real[:count] / count
    coefficients[0] /= 2
    tails = np.abs(coefficients)[::-1].cumsum()[::-1]
    kept = coefficients[tails >= tolerance]
    return tuple((kept / kept.sum()).tolist())


def _clenshaw(v: Field, coefficients: tuple[float, ...], tau: float) -> Field:
    """Σ cₖTₖ(X)v, by bₖ = cₖv + 2Xbₖ₊₁ − bₖ₊₂."""
    # Each b is a factor times a field, so that the first two need no sweep.
    (factor, b), (earlier_factor, earlier) = (coefficients[-1], v), (0.0, v)
    for k in reversed(range(len(coefficients) - 1)):
        times = factor * (2 if k else 1)
        factors = (times * _SCALE, times * _SHIFT, -earlier_factor, coefficients[k])
        following = swept(sweeps.blended_heat, b, earlier, v, tau=tau, factors=factors)
        (factor, b), (earlier_factor, earlier) = (1.0, following), (factor, b)
    return b
