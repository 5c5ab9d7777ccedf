"""The noise that a job adds once its picture is on the band."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkcpm.band.layout import Layout
from chunkcpm.diffusion.noise import checked_palette, with_gaussian_noise, with_replaced_nodes
from chunkcpm.errors import InputError, require_non_negative, require_whole
from chunkcpm.kernels.stencils import Rows


@dataclass(frozen=True)
class Perturbation:
    noise: float = 0.0
    replace: float = 0.0
    palette: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_non_negative("noise", self.noise)
        require_non_negative("replace", self.replace)
        require_whole("seed", self.seed, 0)
        if (self.palette is None) != (self.replace == 0):
            raise InputError(
                "replace and palette go together: give the share of the nodes, and their colours"
            )

    def __bool__(self) -> bool:
        return bool(self.noise or self.replace)

    def fitted(self, channels: int) -> "Perturbation":
        """Checked against the picture, and in numbers that JSON can hold."""
        palette = checked_palette(self.replace, self.palette, channels).tolist() if self.replace else None
        return Perturbation(float(self.noise), float(self.replace), palette, int(self.seed))

    def applied(self, layout: Layout, chunk: int, rows: Rows) -> Rows:
        if self.replace:
            palette = np.array(self.palette, np.float32)
            rows = with_replaced_nodes(rows, layout.read_identities(chunk), self.seed, self.replace, palette)
        if self.noise:
            rows = with_gaussian_noise(rows, layout.read_identities(chunk), self.seed, self.noise)
        return rows
