"""The noise that a job adds once its picture is on the band."""

import numpy as np

from chunkcpm.band.layout import Layout
from chunkcpm.band.noise import checked_palette, with_gaussian_noise, with_replaced_nodes
from chunkcpm.kernels.stencils import Rows
from chunkcpm.options import NoiseOptions


class Perturbation(NoiseOptions):
    """Adds the noise that the options ask for."""

    def fitted(self, channels: int) -> "Perturbation":
        """Check the palette against the picture, and give numbers that JSON can hold."""
        palette = checked_palette(self.replace, self.palette, channels).tolist() if self.replace else None
        return Perturbation(float(self.noise), float(self.replace), palette, int(self.seed))

    def applied(self, layout: Layout, chunk: int, rows: Rows) -> Rows:
        if self.replace:
            palette = np.array(self.palette, np.float32)
            rows = with_replaced_nodes(rows, layout.read_identities(chunk), self.seed, self.replace, palette)
        if self.noise:
            rows = with_gaussian_noise(rows, layout.read_identities(chunk), self.seed, self.noise)
        return rows
