"""What the surface can do to fields. The formulas here are the paper's, and a scheme may replace any.

Lengths are in cells, and times in cells squared.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import ClassVar, NamedTuple

import numpy as np

from chunkcpm.diffusion.contrast import Parts, Survey
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.heat import Heat
from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.stencils import Rows

STEP_BY_STEP = Heat(0.0)


class Pace(NamedTuple):
    """How long a tensor may be kept: these multiples of `sigma` and of the time so far, added."""

    of_sigma: float
    of_elapsed: float


class Operators:
    """The base of the schemes. The class says how a scheme is set up, and an object works on one band."""

    name: ClassVar[str]
    default_boundary: ClassVar[str] = "neumann"
    is_centred: ClassVar[bool] = False
    """Whether a file's grid has its origin in the middle of the model, and not at multiples of h."""
    cuts_sheets: ClassVar[bool] = False
    is_stabilised: ClassVar[bool] = False
    """If not, a run is checked after every leg, so that it stops before its values overflow."""
    cure_for_divergence: ClassVar[str] = 'use the scheme "auto", which is stable there'
    stride: ClassVar[int] = 1
    """The steps that `anisotropic_steps` takes as one."""
    steering: ClassVar[Heat] = STEP_BY_STEP
    """The heat equation's solver where its result only steers the diffusion."""
    has_symmetric_gradient: ClassVar[bool] = False

    def __init__(self, frame: Frame, survey: Survey | None = None) -> None:
        self.frame, self.survey = frame, survey or Survey([])

    @classmethod
    def heat_span(cls, steps: int) -> int:
        """Give the steps that one solve of the heat equation covers, in a run of so many."""
        return 1

    @classmethod
    def tensor_span(cls, pace: Pace, sigma: float, rho: float, start: int) -> int:
        """Give the steps for which a tensor is kept. All the arguments count steps."""
        return 1

    @property
    def smoothing(self) -> Heat:
        """The heat equation's solver where its result is the picture."""
        return STEP_BY_STEP

    def heat(self, v: Field, time: float) -> Field:
        """Smooth a field that only steers the diffusion."""
        return self.steering.solve(v, time)

    def heat_before_gradient(self, v: Field, sigma: float) -> Field:
        """Smooth a field so that `outer_product` sees it at the scale `sigma`."""
        return self.heat(v, sigma)

    def outer_product(self, u: Iterable[Field], shares: Sequence[float], rho: float) -> Field:
        """Give E(∇u ∇uᵀ), averaged over the channels, for `heat_of_tensor` to take to the time `rho`."""
        return self._gradient_product(
            u,
            shares,
            self.frame.turns,
            channels=sweeps.STRUCTURE_CHANNELS,
            cubics=self._extension_before(rho).cubics,
            is_symmetric=self.has_symmetric_gradient,
        )

    def heat_of_tensor(self, J: Field, rho: float) -> Field:
        """Smooth an `outer_product`, which is turned wherever it passes from one sheet to another."""
        return self.steering.solve(J, rho - self._extension_before(rho).time_of_extension, self.frame.turns)

    def squared_slope(self, u: Iterable[Field], shares: Sequence[float]) -> Field:
        """Give E|∇u|², averaged over the channels."""
        return self._gradient_product(
            u, shares, None, channels=1, cubics=STEP_BY_STEP.cubics, is_symmetric=False
        )

    def orientation(self, J: Field, normal: Field) -> Field:
        """Give the coherence μ₁ − μ₂ of QᵀJQ, and then the edge direction Qω."""
        return pointwise(tensors.orientation, J, normal, channels=4)

    def anisotropic_tensor(self, kappa: Field, direction: Field) -> Field:
        """Give G, with κ's first channel across the last three of `direction`, and its second along them."""
        G = self._assembled(kappa, direction)
        # Beyond a rim the picture is its own mirror image, so the tensor must be too.
        return pointwise(tensors.reflect, G, self.frame.rim) if self.frame.is_mirrored else G

    def isotropic_tensor(self, g: Field) -> Field:
        """Give G = gI."""
        return pointwise(tensors.assemble, g, self.frame.normal, self.frame.normal, g, channels=6)

    def anisotropic_steps(self, u: Parts, G: Field, steps: int, tau: float) -> Parts:
        """Take so many steps of length τ with an `anisotropic_tensor`."""
        return self.isotropic_steps(u, G, steps, tau)

    def isotropic_steps(self, u: Parts, G: Field, steps: int, tau: float) -> Parts:
        """Take so many steps v ← E(v + τ div(G∇v)) with an `isotropic_tensor`."""
        for _ in range(steps):
            u = [swept(sweeps.anisotropic, v, G, tau=tau, limited=self.is_stabilised) for v in u]
        return u

    def _assembled(self, kappa: Field, direction: Field) -> Field:
        return pointwise(
            partial(tensors.assemble, upright=None), kappa, direction, self.frame.normal, channels=6
        )

    def _extension_before(self, rho: float) -> Heat:
        """An E that averages is itself some heat, which may be more than `rho` allows."""
        return self.steering if rho >= self.steering.time_of_extension else STEP_BY_STEP

    def _gradient_product(
        self, u: Iterable[Field], shares: Sequence[float], turns: Field | None, **formula: object
    ) -> Field:
        """The picture comes part by part, so that many channels need no more memory than few."""
        product: Callable[..., Field] = partial(swept, sweeps.gradient_product)

        def products() -> Iterable[Field]:
            first = 0
            for part in u:
                weights, first = tuple(shares[first : first + part.channels]), first + part.channels
                yield product(part, *filter(None, [turns]), weights=weights, **formula)

        return reduce(partial(pointwise, _add), products())


def _add(out: Rows, a: Rows, b: Rows) -> None:
    np.add(a, b, out=out)
