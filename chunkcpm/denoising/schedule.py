"""The times of a denoising, in cells squared. They scale with the square of the typical pixel."""

import math
from dataclasses import dataclass
from itertools import pairwise

from chunkcpm.diffusion.heat import count_steps
from chunkcpm.diffusion.methods import Denoising
from chunkcpm.diffusion.problem import Problem

# In pixels squared. A stored run rests on these: changing them needs a new store format version.
_TIMES = (0.0, 0.8, 3.2, 10.0, 36.0)
_SIGMA, _RHO = 0.25, 0.4
_WINDOW = 1.6
_THRESHOLD = 0.4
_LONGEST_STEP = 0.4


def pose(h: float, pixel_size: float, noise_level: float | None, strength: float) -> Problem:
    p2 = max(h, pixel_size) ** 2
    method = Denoising(_SIGMA * p2, _RHO * p2, _THRESHOLD, noise_level=noise_level, strength=strength)
    time = _TIMES[-1] * p2
    return Problem(method, h, time, count_steps(time / h / h), "auto", "no-flux", False, "wide")


@dataclass(frozen=True)
class Schedule:
    area: float
    """Of the typical pixel, in cells."""

    @classmethod
    def of(cls, problem: Problem) -> "Schedule":
        return cls(problem.in_cells(problem.time) / _TIMES[-1])

    @property
    def log_size(self) -> float:
        return math.log2(self.area) / 2

    @property
    def sigma(self) -> float:
        return _SIGMA * self.area

    @property
    def rho(self) -> float:
        return _RHO * self.area

    @property
    def times(self) -> list[float]:
        """The layers lie between the pictures at these times."""
        return [time * self.area for time in _TIMES]

    @property
    def steps(self) -> list[int]:
        """The sharp steps of each layer. Heat makes the last, which is too coarse for an edge to matter."""
        return [count_steps(stop - start, _LONGEST_STEP) for start, stop in pairwise(self.times[:-1])]

    @property
    def windows(self) -> list[float]:
        """The heat time over which each layer's energy is averaged."""
        return [_WINDOW * (self.area + start) for start in self.times[:-1]]
