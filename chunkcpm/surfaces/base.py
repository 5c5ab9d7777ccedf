"""What the closest point method needs to know of a surface."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled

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
        """Whether the surface has a rim that `nearest_rim` can find."""
        return False

    def project(self, points: Points) -> tuple[Points, Points | None]:
        """cp(x) and a unit normal there, of either sign; None if the surface knows no normals."""
        return self.closest_point(points), None

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        """For points of an open surface, the nearest point of the rim and the unit co-normal there."""
        raise NotImplementedError

    def arguments(self) -> dict[str, Any] | None:
        """The numbers and arrays that construct this surface again; None if a store cannot hold it."""
        return None


def lengths(vectors: Points) -> NDArray[np.float64]:
    return np.sqrt(dot(vectors, vectors))


def dot(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    # Written out, because BLAS rounds a row differently according to its place in the batch.
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2]


def unit(vectors: Points, fallback: Points | tuple[float, float, float] = (1.0, 0.0, 0.0)) -> Points:
    """The vectors at length 1, and `fallback` in place of a zero vector."""
    directions, is_zero = _normalised(np.require(vectors, np.float64, ("C", "W")))
    if is_zero.any():
        directions[is_zero] = np.broadcast_to(fallback, directions.shape)[is_zero]
    return directions


@compiled
def _normalised(vectors: Points) -> tuple[Points, NDArray[np.bool_]]:
    directions, is_zero = np.empty_like(vectors), np.empty(len(vectors), np.bool_)
    for n in range(len(vectors)):
        x, y, z = vectors[n, 0], vectors[n, 1], vectors[n, 2]
        length = np.sqrt(x * x + y * y + z * z)
        directions[n, 0], directions[n, 1], directions[n, 2] = x / length, y / length, z / length
        is_zero[n] = not length > 0
    return directions, is_zero
