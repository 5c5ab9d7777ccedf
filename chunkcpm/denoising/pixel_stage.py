"""The part of a denoising that needs a file's own pixels: their sizes, and the finest layer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chunkcpm import io
from chunkcpm.denoising.finest import FinestLayer
from chunkcpm.denoising.noise import Noise
from chunkcpm.diffusion.problem import Problem
from chunkcpm.io.document import BATCH_POINTS, Values
from chunkcpm.surfaces.sites import Sites

LOG_SIZE = "log_size"

_BYTES_PER_SITE, _BYTES_PER_VALUE = 150, 70


@dataclass
class AtPixels:
    """The `PixelStage` of a denoising."""

    problem: Problem
    noise: Noise
    strength: float
    document: io.Document

    @property
    def working_bytes(self) -> int:
        sites, channels = min(self.document.pixel_sizes()[1].sum(), BATCH_POINTS), len(self.document.channels)
        return int(sites * _BYTES_PER_SITE + min(sites * channels, 16 * BATCH_POINTS) * _BYTES_PER_VALUE)

    @property
    def constants(self) -> Mapping[str, Callable[[], Callable[[Sites], Values]]]:
        return {LOG_SIZE: lambda: self._log_size}

    def finished(self, sites: Sites, from_band: Values) -> Values:
        return self._finest.denoised(sites.points, self._own(sites), self._log_size(sites), from_band)

    @cached_property
    def _finest(self) -> FinestLayer:
        return FinestLayer(self.problem, self.noise, self.strength)

    @cached_property
    def _own(self) -> io.Picture:
        return self.document.picture(0.0)

    @cached_property
    def _log_size(self) -> "_LogSize":
        return _LogSize(self.document.pixel_size_at(), self.problem.h)


@dataclass(frozen=True)
class _LogSize:
    """log₂ of a pixel's width in cells."""

    pixel_size: Callable[[Sites], Values]
    h: float

    def __call__(self, sites: Sites) -> Values:
        # A face without texels, or without area, has no size; any will do for it.
        sizes = np.nan_to_num(self.pixel_size(sites) / self.h, nan=1.0)
        return np.asarray(np.log2(np.clip(sizes, 1e-6, 1e6)), np.float32)
