"""The diffusion tensor G[u]: Algorithm 1 of the paper, and Perona and Malik's isotropic one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from chunkcpm.diffusion.contrast import Contrast, Picture, channel_ranges
from chunkcpm.diffusion.frame import Frame, normal_diffusivity
from chunkcpm.diffusion.heat import heat
from chunkcpm.diffusion.methods import Anisotropic, PeronaMalik
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.stencils import Rows

_ROWS_AT_ONCE = 1 << 15


@dataclass
class TensorBuilder:
    """For channels that share one tensor; `shares` weights them in it."""

    problem: Problem
    frame: Frame
    contrast: Contrast
    shares: tuple[float, ...]

    def orientation(self, u: Picture, sigma: float, rho: float) -> Field:
        """Algorithm 1 up to its step 6: the coherence μ₁ − μ₂ and the edge direction Qω.

        Step 1, the tangent basis Q, follows from the normals that the band holds.
        """
        u_sigma = self._smoothed(u, sigma)  # 2
        J = self._gradient_product(u, u_sigma, sweeps.STRUCTURE_CHANNELS)  # 3
        J_rho = self._heat(J, rho)  # 4
        return pointwise(tensors.orientation, J_rho, self.frame.normal, channels=4)  # 5, 6

    def anisotropic(self, u: Picture, method: Anisotropic) -> Field:
        """Steps 7 and 8: G = Q(κ₁ω⊥ω⊥ᵀ + κ₂ωωᵀ)Qᵀ, with the κ that the method draws from the coherence."""
        orientation = self.orientation(u, method.sigma, method.rho)
        self._calibrate(orientation)
        return self._assembled(_from_orientation, orientation, method)

    def isotropic(self, u: Picture, method: PeronaMalik) -> Field:
        """G = I / (1 + s²/λ²)."""
        of_smoothed = self._gradient_product(u, self._smoothed(u, method.sigma), 1)
        self._calibrate(of_smoothed)
        squared_slope = (
            of_smoothed if method.regularised else self._gradient_product(u, self._smoothed(u, 0), 1)
        )
        return self._assembled(_from_slope, squared_slope, method)

    def _calibrate(self, measure: Field) -> None:
        """Thresholds are relative to the first picture that comes by."""
        if self.contrast.largest is None:
            self.contrast.largest = self.frame.largest_near_surface(measure)

    def _heat(self, v: Field, time: float) -> Field:
        return heat(v, self.problem.in_cells(time), self.problem.tolerance)

    def _smoothed(self, u: Picture, time: float) -> Iterable[Field]:
        """One part at a time, so that many channels need no more memory than few."""
        return (self._heat(part, time) for part in self.contrast.normalised(u))

    def _gradient_product(self, u: Picture, parts: Iterable[Field], channels: int) -> Field:
        products = (
            swept(sweeps.gradient_product, part, channels=channels, weights=self.shares[at])
            for part, at in zip(parts, channel_ranges(u), strict=True)
        )
        return reduce(partial(pointwise, _add), products)

    def _assembled(
        self, formula: Callable[..., None], measure: Field, method: PeronaMalik | Anisotropic
    ) -> Field:
        roughness = [self.frame.roughness] if self.problem.is_stabilised else []
        kernel = partial(_in_batches, partial(formula, method, self.contrast.largest))
        return pointwise(kernel, measure, self.frame.normal, *roughness, channels=6)


def _from_orientation(
    method: Anisotropic,
    largest: float,
    out: Rows,
    orientation: Rows,
    normal: Rows,
    roughness: Rows | None = None,
) -> None:
    across, along = method._eigenvalues(orientation[:, 0].copy(), largest)
    upright = np.zeros_like(across) if roughness is None else normal_diffusivity(roughness[:, 0])
    tensors.assemble(out, across, along, upright, orientation[:, 1:], normal)


def _from_slope(
    method: PeronaMalik,
    largest: float,
    out: Rows,
    squared_slope: Rows,
    normal: Rows,
    roughness: Rows | None = None,
) -> None:
    g = method._diffusivity(squared_slope[:, 0], largest)
    upright = g if roughness is None else np.maximum(g, normal_diffusivity(roughness[:, 0]))
    tensors.assemble(out, g, g, upright, normal, normal)


def _in_batches(kernel: Callable[..., None], *fields: Rows) -> None:
    """NumPy's intermediate arrays then stay in the cache."""
    with np.errstate(divide="ignore", over="ignore", under="ignore"):  # Each has the right limit.
        for start in range(0, len(fields[0]), _ROWS_AT_ONCE):
            kernel(*(rows[start : start + _ROWS_AT_ONCE] for rows in fields))


def _add(out: Rows, a: Rows, b: Rows) -> None:
    np.add(a, b, out=out)
