"""Perona and Malik's diffusion."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.method import Flow, Setting
from chunkcpm.diffusion.methods.steered import SIGMA, Steered, threshold
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.users import Fingerprint
from chunkcpm.engine.field import Field, formula
from chunkcpm.kernels.stencils import Rows


@dataclass(frozen=True)
class PeronaMalik(Steered):
    """Smooths less where the picture is steep: G = I / (1 + s²/λ²), for the slope s.

    λ is `lambda_rel` times the largest slope of the initial picture, smoothed to the heat time `sigma`.
    If `regularised`, s is that of the smoothed picture too. `weights` gives each channel its share of s².
    """

    name: ClassVar[str] = "perona-malik"
    lambda_rel: float
    sigma: float
    _: KW_ONLY
    regularised: bool = False
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._validate(positive=["lambda_rel"], times=["sigma"])
        object.__setattr__(self, "regularised", bool(self.regularised))

    @classmethod
    def defaults(cls, pixel_size: float) -> dict[str, float]:
        return {"lambda_rel": 0.2, "sigma": SIGMA * pixel_size * pixel_size}

    @property
    def heat_times(self) -> dict[str, float]:
        return {"sigma": self.sigma}

    def diffusivity(self, squared_slope: Rows, largest: float) -> Rows:
        return np.reciprocal(np.maximum(squared_slope, 0) / threshold(self.lambda_rel**2 * largest) + 1)

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        operators = setting.operators

        def squared_slope(sigma: float) -> Field:
            smoothed = (operators.heat(v, sigma) for v in setting.contrast.normalised(anchor))
            return operators.squared_slope(smoothed, setting.shares)

        smoothed = squared_slope(setting.problem.in_cells(self.sigma))
        largest, slope = setting.largest(smoothed), smoothed if self.regularised else squared_slope(0)
        G = operators.isotropic_tensor(formula(lambda s: self.diffusivity(s, largest()), slope))
        return Flow(lambda u, steps, tau: operators.isotropic_steps(u, G, len(steps), tau), [G])

    def span_steps(self, problem: Problem, start: int) -> int:
        """Keep G for one step only, if it sees the unsmoothed picture."""
        return super().span_steps(problem, start) if self.regularised else 1

    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.diffusivity(np.geomspace(1e-6, 1, 25, dtype=np.float32), 0.5))
