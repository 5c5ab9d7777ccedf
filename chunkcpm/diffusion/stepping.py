"""Time stepping for channels that share one tensor: v ← E(v + τ div(G∇v))."""

import numpy as np

from chunkcpm.diffusion.contrast import Picture
from chunkcpm.diffusion.heat import heat_steps
from chunkcpm.diffusion.methods import Gaussian, PeronaMalik
from chunkcpm.diffusion.tensor import TensorBuilder
from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.stencils import Rows


class Stepper:
    """If `mirrored`, the surface is open and its boundary no-flux."""

    def __init__(self, builder: TensorBuilder, mirrored: bool, u: Picture, anchor: Picture) -> None:
        self.u, self.anchor = u, anchor
        """The picture now, and at the start of the span."""
        self.contrast = builder.contrast
        self.builder, self._problem, self._mirrored = builder, builder.problem, mirrored
        self._G: Field | None = None

    def advance(self, span: range, start: int, stop: int) -> None:
        """From step `start` to step `stop`, both within the span."""
        if self.contrast.spread == 0:
            return
        problem, anchor = self._problem, self._mirrored_start() if span.start == 0 else self.anchor
        if isinstance(problem.method, Gaussian):
            # Always from the span's start, because two polynomials in a row would differ from one.
            self.u = self._smoothed(anchor, stop - span.start)
        else:
            self._G = G = self._G or self._tensor(anchor)
            self.u = anchor if start == span.start else self.u
            for _ in range(start, stop):
                self.u = [
                    swept(sweeps.anisotropic, v, G, tau=problem.tau, limited=problem.is_stabilised)
                    for v in self.u
                ]
        if stop == span.stop:
            self.anchor, self._G = self.u, None

    @property
    def fields(self) -> list[Field]:
        """All that later steps need."""
        return [*self.u, *self.anchor, *([self._G] if self._G else [])]

    def _smoothed(self, u: Picture, steps: int) -> Picture:
        tau, tolerance = self._problem.tau, self._problem.tolerance
        if not tolerance:
            return [heat_steps(v, steps, tau, 0) for v in u]
        return self.contrast.restored(
            [heat_steps(v, steps, tau, tolerance) for v in self.contrast.normalised(u)]
        )

    def _tensor(self, u: Picture) -> Field:
        method = self._problem.method
        assert not isinstance(method, Gaussian)
        if isinstance(method, PeronaMalik):
            return self.builder.isotropic(u, method)
        G = self.builder.anisotropic(u, method)
        # Beyond a rim the picture is its own mirror image, so the tensor must be too.
        return pointwise(tensors.reflect, G, self.builder.frame.rim) if self._mirrored else G

    def _mirrored_start(self) -> Picture:
        """Beyond a no-flux rim, samples belong at mirror images and not at closest points."""
        if not self._mirrored:
            return self.anchor
        rim = self.builder.frame.rim
        return [pointwise(_beyond_rim, swept(sweeps.extension, v, limited=True), v, rim) for v in self.anchor]


def _beyond_rim(out: Rows, beyond: Rows, inside: Rows, rim: Rows) -> None:
    out[:] = np.where(rim[:, 3:] < 0, beyond, inside)
