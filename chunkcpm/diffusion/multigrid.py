"""Solve s·u − Δu = f on a pyramid of bands. Each level counts lengths in its own cells.

The solution is u = ∫ exp(−sτ) exp(τΔ) f dτ. With M for heat over one step t, and q = exp(−st), that is
u − q·Mu = a·f + b·Mf. M averages, so the system has a maximum principle on any surface.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from chunkcpm.diffusion.heat import (
    LONGEST_POLYNOMIAL,
    LONGEST_POSITIVE_STEP,
    chebyshev_coefficients,
    clenshaw,
)
from chunkcpm.engine.field import Field, formula, pointwise, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.extension import B_SPLINE, B_SPLINE_TIME
from chunkcpm.kernels.rows import blend
from chunkcpm.kernels.stencils import Rows

STEP = LONGEST_POSITIVE_STEP
_HEAT: dict[str, Any] = {"tau": STEP - B_SPLINE_TIME, "cubics": B_SPLINE}

_OVER_RELAXATION = 1.25
"""M leaves between 0 and 0.44 of the waves that a coarser level cannot hold."""
_SMOOTHINGS = 2
_POLYNOMIAL_TOLERANCE = 1e-4
_DECAYS, _MOST_POLYNOMIALS = 2.0, 16


@dataclass(frozen=True)
class Level:
    """The system A = I − qM on one band, whose unknowns are 0 where they are fixed."""

    screening: float
    free: Field | None = None
    """1 where the unknown is free, and 0 where it is fixed. Coarse levels have values in between."""

    @property
    def loss(self) -> float:
        """1 − q, the share that screening takes in one step."""
        return -math.expm1(-self.screening * STEP)

    def averaged(self, v: Field) -> Field:
        """Describe Mv."""
        return swept(sweeps.heat, v, **_HEAT)

    def source(self, f: Field) -> Field:
        """Describe a·f + b·Mf, with exp(τΔ) taken to go from I to M in a straight line."""
        z = self.screening * STEP
        mean, late = (
            (self.loss / z, (self.loss - z * math.exp(-z)) / z / z) if z > 1e-4 else (1 - z / 2, 1 / 2)
        )
        return self._blended(f, f, STEP * late, STEP * (mean - late))

    def residual(self, u: Field, b: Field, share_of_b: float = 1.0) -> Field:
        """Describe b − Au, without its equations at the fixed nodes."""
        q = np.float32(1 - self.loss)  # Rounded once, so that q(M − I) still has no constant part.
        return self.freed(self._blended(u, b, q, -q, -self.loss, share_of_b))

    def defect(self, e: Field, r: Field) -> Field:
        """Describe r − Ae, where partly fixed nodes lose that share of what reaches them."""
        return combined((1, self._stepped(e, r, 1.0)), (-1, e)) if self.free else self.residual(e, r)

    def smoothed(self, e: Field, r: Field) -> Field:
        return self._stepped(e, r, _OVER_RELAXATION)

    def freed(self, v: Field) -> Field:
        return v if self.free is None else formula(np.multiply, v, self.free)

    def summed(self, r: Field, steps: int) -> Field:
        """Describe Σ (qM)ᵏ r for k below `steps`, which solves Ae = r once the slowest wave has decayed."""
        count = math.ceil(steps / LONGEST_POLYNOMIAL)
        coefficients = chebyshev_coefficients(
            partial(_geometric_sum, 1 - self.loss, -(-steps // count)),
            -(-steps // count),
            _POLYNOMIAL_TOLERANCE,
        )
        e = clenshaw(r, coefficients, self._blended_step)
        for _ in range(count - 1):
            e = combined((1, e), (1, clenshaw(self.defect(e, r), coefficients, self._blended_step)))
        return e

    def _stepped(self, e: Field, r: Field, share: float) -> Field:
        """Go that share of the way from e to qMe + r."""
        if self.free is None:
            p = np.float32(share * (1 - self.loss))
            return self._blended(e, r, p, 1 - p, -share * self.loss, share)
        return self._blended_step(e, r, r, (share * (1 - self.loss), 1 - share, share, 0))

    def _blended_step(self, v: Field, second: Field, third: Field, factors: tuple[float, ...]) -> Field:
        if self.free is None:
            return swept(sweeps.blended_heat, v, second, third, factors=factors, **_HEAT)
        return pointwise(
            partial(blend, *map(np.float32, factors)), self.freed(self.averaged(v)), v, second, third
        )

    def _blended(self, v: Field, other: Field, *factors: float | np.float32) -> Field:
        """Describe p·Mv + a·v + b·v + c·other. The factors that are left out are 0."""
        return swept(sweeps.blended_heat, v, v, other, factors=(*factors, 0, 0)[:4], **_HEAT)


@dataclass(frozen=True)
class Pyramid:
    """A level, and the way to the coarser ones."""

    level: Level
    slowest: float
    """About the lowest eigenvalue of −Δ that is not 0."""
    coarser: "Pyramid | None" = None
    restrict: Callable[..., Field] | None = None
    """Moves its first argument to the coarser band, and keeps the others for later."""
    prolong: Callable[[Field], Field] | None = None

    def cycle(self, r: Field) -> Field:
        """Describe nearly the e with Ae = r, by one V-cycle."""
        level = self.level
        if not (self.coarser and self.restrict and self.prolong):
            steps = math.ceil(_DECAYS / (level.loss + self.slowest * STEP))
            return level.summed(r, min(steps, _MOST_POLYNOMIALS * LONGEST_POLYNOMIAL))
        e = combined((_OVER_RELAXATION, r))
        for _ in range(_SMOOTHINGS - 1):
            e = level.smoothed(e, r)
        # A coarser step is four of ours.
        gain = sum((1 - level.loss) ** k for k in range(4))
        coarse = self.coarser.level.freed(combined((gain, self.restrict(level.defect(e, r), e, r))))
        e = combined((1, e), (1, level.freed(self.prolong(self.coarser.cycle(coarse)))))
        for _ in range(_SMOOTHINGS):
            e = level.smoothed(e, r)
        return e


def coarse_freedom(free: Field) -> Field:
    """Give the share that survives a coarser step, from the share that survives a finer one."""
    return formula(lambda share: np.clip(share, 0, 1) ** 4, free)


def combined(*terms: tuple[float, Field]) -> Field:
    """Describe a sum of multiples of fields."""
    factors, fields = zip(*terms, strict=True)
    return formula(partial(_combination, tuple(map(float, factors))), *fields)


def _combination(factors: tuple[float, ...], *fields: Rows) -> Rows:
    total = factors[0] * fields[0]
    for factor, rows in zip(factors[1:], fields[1:], strict=True):
        total += factor * rows
    return total


def _geometric_sum(q: float, steps: int, x: np.ndarray) -> np.ndarray:
    return np.polyval(np.ones(steps), q * x)
