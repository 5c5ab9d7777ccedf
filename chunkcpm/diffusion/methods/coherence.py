"""Weickert's coherence-enhancing diffusion."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chunkcpm.diffusion.methods.anisotropic import Anisotropic
from chunkcpm.diffusion.methods.steered import threshold
from chunkcpm.errors import InputError
from chunkcpm.kernels.stencils import Rows


@dataclass(frozen=True)
class CoherenceEnhancing(Anisotropic):
    """Smooths along flow-like structures, and across them only at the rate `alpha`.

    A structure counts if its coherence is above `b_rel` times the largest of the initial picture.
    `sigma`, `rho` and `weights` are those of `Anisotropic`.
    """

    name: ClassVar[str] = "coherence"
    alpha: float = 1e-3
    b_rel: float = 1e-3

    def __post_init__(self) -> None:
        self._validate(positive=["alpha", "b_rel"], times=["sigma", "rho"])
        if self.alpha > 1:
            raise InputError(f"alpha is {self.alpha}: give a number above 0 and at most 1")

    def eigenvalues(self, c: Rows, largest: float) -> tuple[Rows, Rows]:
        along = self.alpha + (1 - self.alpha) * np.exp(-np.square(threshold(self.b_rel * largest) / c))
        return np.full_like(c, self.alpha), along
