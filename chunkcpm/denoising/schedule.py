"""The times of a denoising, in cells squared. They grow if a pixel is larger than a cell."""

from dataclasses import dataclass
from itertools import pairwise

from chunkcpm.diffusion.heat import count_steps
from chunkcpm.diffusion.problem import Problem

# In cells squared, or in pixels if those are larger. After changing any, fit the rules again.
# A stored run's time is the last of these, so that one needs a new store format version too.
TIMES = (0.0, 0.8, 3.2, 10.0, 36.0)
SIGMA, RHO = 0.25, 0.4
_WINDOW = 1.6
THRESHOLD = 0.4
_LONGEST_STEP = 0.4
PIXELS_IN_A_CELL = 4.4
"""Along its side, for a file. The finer layers are made at the pixels themselves."""


@dataclass(frozen=True)
class Schedule:
    area: float
    """Of the typical pixel in cells, or 1 if it is smaller."""

    @classmethod
    def of(cls, problem: Problem) -> "Schedule":
        return cls(problem.in_cells(problem.time) / TIMES[-1])

    @property
    def sigma(self) -> float:
        return SIGMA * self.area

    @property
    def rho(self) -> float:
        return RHO * self.area

    @property
    def times(self) -> list[float]:
        """The layers lie between the pictures at these times."""
        return [time * self.area for time in TIMES]

    @property
    def steps(self) -> list[int]:
        """The sharp steps of each layer. Heat makes the last, which is too coarse for an edge to matter."""
        return [count_steps(stop - start, _LONGEST_STEP) for start, stop in pairwise(self.times[:-1])]

    @property
    def windows(self) -> list[float]:
        """The heat time over which each layer's energy is averaged."""
        return [_WINDOW * (self.area + start) for start in self.times[:-1]]
