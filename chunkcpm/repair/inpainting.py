"""The method that fills holes: edge-enhancing diffusion, with the known values held."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chunkcpm.diffusion.contrast import Parts, channel_ranges
from chunkcpm.diffusion.heat import LONGEST_STEP
from chunkcpm.diffusion.method import Flow, Method, Setting
from chunkcpm.diffusion.methods.anisotropic import diffusion_tensor
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import Field, formula, pointwise
from chunkcpm.kernels.rows import hold
from chunkcpm.kernels.stencils import Rows

KNOWN = "known"
"""The name of the constant field that is not 0 where values are held."""

_SIGMA, _RHO = 0.5, 3.0
"""In cells squared."""
_LAMBDA = 0.001
"""The slope, of the picture's scale for each cell, above which an edge is continued."""
_SPAN, _SPANS = 32, 6
"""The steps for which G is kept, and how often it is built."""
_LONGEST_SHARP_STEP = 0.4
REACH = math.sqrt(_SPAN * _SPANS * LONGEST_STEP)
"""About how many cells deep a hole may be for `posed` to settle it."""


@dataclass(frozen=True)
class Inpainting(Method):
    """Continues edges through the holes, and is smooth between them. `scale` is white, or the range."""

    name: ClassVar[str] = "inpaint"
    activity: ClassVar[str] = "Filling holes"
    mirrors_start: ClassVar[bool] = False
    own_call: ClassVar[str] = "inpaint"
    scale: float

    def posed(self, h: float, depth: float = 0.0) -> Problem:
        """Pose the problem on one grid. A first guess has no error that is more than `depth` cells wide."""
        return Problem.pose(self, h, steps=_SPAN * math.ceil(_SPANS * max(depth / REACH, 1) ** 2))

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        operators, known = setting.operators, setting.constants[KNOWN]
        slope = _LAMBDA * self.scale / (setting.contrast.spread or 1)

        def eigenvalues(orientation: Field) -> Field:
            return formula(_charbonnier, orientation, channels=2, slope=np.float32(np.clip(slope, 1e-9, 1e9)))

        u = setting.contrast.normalised(anchor)
        G = diffusion_tensor(operators, u, setting.shares, _SIGMA, _RHO, eigenvalues).G

        def advance(u: Parts, steps: range, tau: float) -> Parts:
            for _ in range(math.ceil(len(steps) * tau / _LONGEST_SHARP_STEP - 1e-6)):
                stepped = operators.anisotropic_steps(u, G, 1, _LONGEST_SHARP_STEP)
                u = [
                    pointwise(hold, new, old, known, columns=np.arange(at.start, at.stop) % known.channels)
                    for new, old, at in zip(stepped, u, channel_ranges(u), strict=True)
                ]
            return u

        return Flow(advance, [G])

    def span_steps(self, problem: Problem, start: int) -> int:
        return _SPAN

    def stride(self, problem: Problem) -> int:
        return problem.operators.stride


def _charbonnier(orientation: Rows, slope: float) -> Rows:
    """Return the diffusivities across an edge and along it."""
    across = 1 / np.sqrt(1 + orientation[:, 0] / slope**2)
    return np.column_stack([across, np.ones_like(across)])
