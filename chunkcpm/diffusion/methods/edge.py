"""Weickert's edge-enhancing diffusion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chunkcpm.diffusion.methods.anisotropic import Anisotropic
from chunkcpm.diffusion.methods.steered import threshold
from chunkcpm.diffusion.operators import Pace
from chunkcpm.kernels.stencils import Rows


@dataclass(frozen=True)
class EdgeEnhancing(Anisotropic):
    """Smooths along edges everywhere, and across them only where they are faint.

    An edge is faint if its coherence is below `lambda_rel` times the largest of the initial picture.
    `sigma`, `rho` and `weights` are those of `Anisotropic`.
    """

    name: ClassVar[str] = "edge"
    pace: ClassVar[Pace] = Pace(1.0, 1.0)
    texels_in_a_cell: ClassVar[float] = 1.25  # It keeps no edge that is finer than sigma lets it see.
    lambda_rel: float = 4e-2

    def __post_init__(self) -> None:
        self._validate(positive=["lambda_rel"], times=["sigma", "rho"])

    def eigenvalues(self, c: Rows, largest: float) -> tuple[Rows, Rows]:
        return 1 / (1 + np.square(c / threshold(self.lambda_rel * largest))), np.ones_like(c)
