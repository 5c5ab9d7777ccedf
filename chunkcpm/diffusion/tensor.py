"""The diffusion tensor G[u]: Algorithm 1 of the paper, and Perona and Malik's isotropic one.

Times are in cells.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.heat import Heat
from chunkcpm.diffusion.methods import Values
from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.symmetric import DAMPER, GRADIENT_TIME, TENSOR_CHANNELS

Eigenvalues = Callable[[Values], tuple[Values, Values]]
"""κ₁ across the edge and κ₂ along it, from the coherence."""

_ROWS_AT_ONCE = 1 << 14
# A chessboard fades at four times these shares of κ₁ and κ₂. Much more of κ₂ would take fine ridges with it.
_DAMPED_ACROSS, _DAMPED_ALONG = 0.6, 0.02


@dataclass(frozen=True)
class TensorBuilder:
    """For channels that share one tensor; `shares` weights them in it.

    A picture comes part by part, so that many channels need no more memory than few.
    """

    frame: Frame
    heat: Heat
    shares: Sequence[float]
    is_stabilised: bool = True
    is_sharp: bool = True

    def orientation(self, u: Iterable[Field], sigma: float, rho: float) -> Field:
        """Algorithm 1 up to its step 6: the coherence μ₁ − μ₂ and the edge direction Qω.

        Step 1, the tangent basis Q, follows from the normals that the band holds.
        """
        heat, turns = self.heat, self.frame.turns
        extension = heat if rho >= heat.time_of_extension else Heat(0.0)
        u_sigma = (heat.solve(part, max(sigma - self.is_sharp * GRADIENT_TIME, 0)) for part in u)  # 2
        J = self._gradient_product(u_sigma, sweeps.STRUCTURE_CHANNELS, extension, turns)  # 3
        J_rho = heat.solve(J, rho - extension.time_of_extension, turns)  # 4
        return pointwise(tensors.orientation, J_rho, self.frame.normal, channels=4)  # 5, 6

    def anisotropic(self, orientation: Field, eigenvalues: Eigenvalues) -> Field:
        """Steps 7 and 8: G = Q(κ₁ω⊥ω⊥ᵀ + κ₂ωωᵀ)Qᵀ."""
        G = self._assembled(partial(_from_orientation, eigenvalues), orientation)
        # Beyond a rim the picture is its own mirror image, so the tensor must be too.
        return pointwise(tensors.reflect, G, self.frame.rim) if self.frame.is_mirrored else G

    def squared_slope(self, u: Iterable[Field], sigma: float) -> Field:
        return self._gradient_product((self.heat.solve(part, sigma) for part in u), 1, Heat(0.0), None)

    def isotropic(self, squared_slope: Field, diffusivity: Callable[[Values], Values]) -> Field:
        """G = I / (1 + s²/λ²)."""
        return self._assembled(partial(_from_slope, diffusivity), squared_slope)

    def _gradient_product(
        self, u: Iterable[Field], channels: int, extension: Heat, turns: Field | None
    ) -> Field:
        def products() -> Iterable[Field]:
            first = 0
            for part in u:
                weights, first = tuple(self.shares[first : first + part.channels]), first + part.channels
                inputs = part, *filter(None, [turns])
                yield swept(
                    sweeps.gradient_product,
                    *inputs,
                    channels=channels,
                    weights=weights,
                    cubics=extension.cubics,
                    is_symmetric=self.is_sharp,
                )

        return reduce(partial(pointwise, _add), products())

    def _assembled(self, formula: Callable[..., None], measure: Field) -> Field:
        damping = [self.frame.normal_diffusivity(self.is_sharp)] if self.is_stabilised else []
        channels = TENSOR_CHANNELS if self.is_sharp else 6
        return pointwise(
            partial(in_batches, formula), measure, self.frame.normal, *damping, channels=channels
        )


def _from_orientation(
    eigenvalues: Eigenvalues, out: Rows, orientation: Rows, normal: Rows, damping: Rows | None = None
) -> None:
    across, along = eigenvalues(orientation[:, 0].copy())
    upright = np.zeros_like(across) if damping is None else damping[:, 0].copy()
    tensors.assemble(out, across, along, upright, orientation[:, 1:], normal)
    if out.shape[1] > DAMPER:
        out[:, DAMPER], out[:, DAMPER + 1] = _DAMPED_ACROSS * across + _DAMPED_ALONG * along, 0


def _from_slope(
    diffusivity: Callable[[Values], Values],
    out: Rows,
    squared_slope: Rows,
    normal: Rows,
    damping: Rows | None = None,
) -> None:
    g = diffusivity(squared_slope[:, 0])
    upright = g if damping is None else np.maximum(g, damping[:, 0])
    tensors.assemble(out, g, g, upright, normal, normal)


def in_batches(kernel: Callable[..., None], *fields: Rows) -> None:
    """NumPy's intermediate arrays then stay in the cache."""
    with np.errstate(divide="ignore", over="ignore", under="ignore"):  # Each has the right limit.
        for start in range(0, len(fields[0]), _ROWS_AT_ONCE):
            kernel(*(rows[start : start + _ROWS_AT_ONCE] for rows in fields))


def _add(out: Rows, a: Rows, b: Rows) -> None:
    np.add(a, b, out=out)
