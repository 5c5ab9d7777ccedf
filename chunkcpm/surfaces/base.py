"""What the closest point method needs to know of a surface."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
"""Shape (n, 3)."""


class Surface(ABC):
    """A surface in space, known by its closest-point function.

    The answer for a point must not depend on which other points are asked with it.
    """

    @property
    @abstractmethod
    def bounds(self) -> Points:
        """The lowest and the highest corner of a box that holds the surface."""

    @property
    @abstractmethod
    def area(self) -> float:
        """The area, at least roughly: it sizes a run before the run starts."""

    @abstractmethod
    def closest_point(self, points: Points) -> Points:
        """cp(x). Where several points are equally close, any one of them."""

    @property
    def is_open(self) -> bool:
        """Whether the surface has a rim that `_nearest_rim` can find."""
        return False

    def _project(self, points: Points) -> tuple[Points, Points | None]:
        """cp(x) and a unit normal there, of either sign; None if the surface knows no normals."""
        return self.closest_point(points), None

    def _nearest_rim(self, points: Points) -> tuple[Points, Points]:
        """For points of an open surface, the nearest point of the rim and the unit co-normal there."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any] | None:
        """The numbers and arrays that construct this surface again; None if a store cannot hold it."""
        return None


def lengths(vectors: Points) -> NDArray[np.float64]:
    return np.sqrt(dot(vectors, vectors))


def dot(a: Points, b: Points) -> NDArray[np.float64]:
    # Written out, because BLAS rounds a row differently according to its place in the batch.
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2]


def unit(vectors: Points, fallback: Points | tuple[float, float, float] = (1.0, 0.0, 0.0)) -> Points:
    """The vectors at length 1, and `fallback` in place of a zero vector."""
    length = lengths(vectors)[:, None]
    directions = np.empty_like(vectors)
    directions[:] = fallback
    return np.divide(vectors, length, out=directions, where=length > 0)
