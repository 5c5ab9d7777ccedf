"""Time stepping for channels that share one tensor. Times are in cells."""

import math
from functools import partial

import numpy as np

from chunkcpm.diffusion.contrast import Contrast, Picture
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.methods import Gaussian, PeronaMalik
from chunkcpm.diffusion.problem import SHARP_STEPS_IN_A_STRIDE, STRIDE, Problem
from chunkcpm.diffusion.tensor import TensorBuilder
from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.stencils import Rows


def sharp_step(frame: Frame, u: Picture, G: Field, tau: float) -> Picture:
    """v ← (1 − γ)v + E(γv + τ div(G∇v)), for τ up to 0.4."""
    return [swept(sweeps.sharp, v, G, frame.extension_rates, tau=tau) for v in u]


def mirrored_start(frame: Frame, u: Picture) -> Picture:
    """Beyond a no-flux rim, samples belong at mirror images and not at closest points."""
    if not frame.is_mirrored:
        return u
    return [pointwise(_beyond_rim, swept(sweeps.extension, v, limited=True), v, frame.rim) for v in u]


class Stepper:
    """It stands in a span, at a step that later ones build on.

    `anchor` is the picture at the span's start.
    """

    def __init__(self, problem: Problem, frame: Frame, contrast: Contrast, shares: tuple[float, ...]) -> None:
        self.contrast, self._problem, self._frame = contrast, problem, frame
        self.builder = TensorBuilder(frame, problem.heat(), shares, problem.is_stabilised, problem.is_sharp)
        self.is_rough = False

    def place(self, anchor: Picture, u: Picture | None = None, steps: int = 0) -> None:
        """`u` is the picture so many steps after the anchor."""
        self.anchor, self.u, self._steps = anchor, u or anchor, steps
        self._measure: Field | None = None
        self._G: Field | None = None

    @property
    def fields(self) -> list[Field]:
        """All that later steps need."""
        return [*self.u, *self.anchor, *filter(None, [self._G or self._measure])]

    def measure(self) -> Field:
        """What thresholds apply to, in its first channel: the anchor's coherence, or its slope squared."""
        method, cells, u = self._problem.method, self._problem.in_cells, self.contrast.normalised(self.anchor)
        assert not isinstance(method, Gaussian)
        if self._measure is None and isinstance(method, PeronaMalik):
            self._measure = self.builder.squared_slope(u, cells(method.sigma))
        elif self._measure is None and not isinstance(method, PeronaMalik):
            self._measure = self.builder.orientation(u, cells(method.sigma), cells(method.rho))
        assert self._measure is not None
        return self._measure

    def after(self, steps: int) -> Picture:
        """The picture so many steps after the anchor. What is asked for in between changes nothing."""
        problem = self._problem
        if self.contrast.spread == 0 or steps == self._steps:
            return self.u
        if isinstance(problem.method, Gaussian):
            # Always from the anchor, because two polynomials in a row would differ from one.
            return self._smoothed(steps)
        G, stride = self._tensor(), STRIDE if problem.is_sharp else 1
        while self._steps + stride <= steps:
            self.u, self._steps = self._stepped(G, stride), self._steps + stride
        return self._stepped(G, steps - self._steps)

    def _stepped(self, G: Field, steps: int) -> Picture:
        problem, u = self._problem, self.u
        if problem.is_sharp:
            count = math.ceil(steps * SHARP_STEPS_IN_A_STRIDE / STRIDE)
            for _ in range(count):
                u = sharp_step(self._frame, u, G, steps * problem.tau / count)
        elif steps:  # The paper's: v ← E(v + τ div(G∇v)).
            u = [swept(sweeps.anisotropic, v, G, tau=problem.tau, limited=problem.is_stabilised) for v in u]
        return u

    def _smoothed(self, steps: int) -> Picture:
        heat = self._problem.heat(self.is_rough)
        solve = partial(heat.solve, time=steps * self._problem.tau, steps=None if heat.averages else steps)
        if not heat.tolerance:
            return list(map(solve, self.anchor))
        return self.contrast.restored(list(map(solve, self.contrast.normalised(self.anchor))))

    def _tensor(self) -> Field:
        if self._G is None:
            method, largest = self._problem.method, self.contrast.largest
            assert largest is not None and not isinstance(method, Gaussian)
            if isinstance(method, PeronaMalik):
                unsmoothed = partial(self.builder.squared_slope, self.contrast.normalised(self.anchor), 0)
                slope = self.measure() if method.regularised else unsmoothed()
                self._G = self.builder.isotropic(slope, partial(method.diffusivity, largest=largest))
            else:
                self._G = self.builder.anisotropic(
                    self.measure(), partial(method.eigenvalues, largest=largest)
                )
            self._measure = None
        return self._G


def _beyond_rim(out: Rows, beyond: Rows, inside: Rows, rim: Rows) -> None:
    out[:] = np.where(rim[:, 3:] < 0, beyond, inside)
