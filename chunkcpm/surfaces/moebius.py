"""The Möbius strip: a surface with one side and one rim.

The strip is made of straight rungs. The nearest point of one rung is known in closed form,
so the search is over a single angle.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.errors import InputError, require_positive
from chunkcpm.surfaces.base import Points, Surface, unit

_RUNGS_PER_TURN = 96
_MOST_REFINEMENTS = 100

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class MoebiusStrip(Surface):
    """A strip of this width that makes half a twist along a circle of this radius about the z axis."""

    radius: float = 1.0
    width: float = 0.6

    def __post_init__(self) -> None:
        require_positive("radius", self.radius)
        require_positive("width", self.width)
        if self.width >= 2 * self.radius:
            raise InputError(
                f"width is {self.width!r}, so the strip reaches its axis: give less than {2 * self.radius:g}"
            )

    @property
    def bounds(self) -> Points:
        corner = np.array([self.radius, self.radius, 0.0]) + self.width / 2
        return np.array([-corner, corner])

    @property
    def area(self) -> float:
        across, weights = np.polynomial.legendre.leggauss(16)
        offset = self._reach * across
        twist = np.linspace(0, np.pi, 64, endpoint=False)[:, None]
        stretch = np.hypot(1 + offset * np.cos(twist), offset / 2)
        return float(np.pi * self.radius * self.width * (stretch * weights).sum(axis=1).mean())

    @property
    def is_open(self) -> bool:
        return True

    def closest_point(self, points: Points) -> Points:
        return self.project(points)[0]

    def project(self, points: Points) -> tuple[Points, Points]:
        nearest, along, across = self._nearest(points, least_offset=-self._reach, turns=1)
        return nearest, unit(np.cross(along, across))

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        # One end of a rung draws the whole rim in two turns, and the rungs meet the rim squarely.
        nearest, _, across = self._nearest(points, least_offset=self._reach, turns=2)
        return nearest, across

    def arguments(self) -> dict[str, Any]:
        return {"radius": self.radius, "width": self.width}

    @property
    def _reach(self) -> float:
        """Half a rung, in radii."""
        return self.width / (2 * self.radius)

    def _nearest(self, points: Points, least_offset: float, turns: int) -> tuple[Points, Points, Points]:
        scaled = np.ascontiguousarray(points, dtype=np.float64) / self.radius
        nearest, along, across = _search(scaled, (least_offset, self._reach), turns)
        return self.radius * nearest, along, across


@inlined
def _on_rung(
    point: Vector, offsets: tuple[float, float], cos_twist: float, sin_twist: float
) -> tuple[Vector, Vector, Vector]:
    """The nearest point of one rung of the strip of radius 1, and the tangents along and across the strip.

    The rung's angle about the axis is twice its twist.
    """
    cos, sin = cos_twist * cos_twist - sin_twist * sin_twist, 2 * sin_twist * cos_twist
    offset = (point[0] * cos + point[1] * sin - 1) * cos_twist + point[2] * sin_twist
    offset = min(max(offset, offsets[0]), offsets[1])
    radius, z = 1 + offset * cos_twist, offset * sin_twist
    along = (-radius * sin - z / 2 * cos, radius * cos - z / 2 * sin, offset / 2 * cos_twist)
    return (radius * cos, radius * sin, z), along, (cos_twist * cos, cos_twist * sin, sin_twist)


@inlined
def _distance_and_slope(
    point: Vector, offsets: tuple[float, float], cos_twist: float, sin_twist: float
) -> tuple[float, float]:
    """The squared distance to a rung, and a quarter of its derivative by the twist.

    The distance leaves out |point|², which would drown the rest for a far point.
    """
    nearest, along, _ = _on_rung(point, offsets, cos_twist, sin_twist)
    distance = slope = 0.0
    for axis in range(3):
        distance += nearest[axis] * (nearest[axis] - 2 * point[axis])
        slope += along[axis] * (nearest[axis] - point[axis])
    return distance, slope


@compiled
def _refine(
    point: Vector, offsets: tuple[float, float], low: float, high: float, falling: float, rising: float
) -> float:
    """The twist between `low` and `high` at which the slope is zero, by the Illinois rule."""
    last_moved = 0
    for _ in range(_MOST_REFINEMENTS):
        twist = low + (high - low) * falling / (falling - rising)
        if not low < twist < high:
            break
        slope = _distance_and_slope(point, offsets, math.cos(twist), math.sin(twist))[1]
        if slope < 0:
            low, falling, rising, last_moved = twist, slope, rising / 2 if last_moved < 0 else rising, -1
        else:
            high, rising, falling, last_moved = twist, slope, falling / 2 if last_moved > 0 else falling, 1
    return twist


@compiled
def _search(points: Points, offsets: tuple[float, float], turns: int) -> NDArray[np.float64]:
    """What `_on_rung` gives for the nearest rung, with shape (3, n, 3). Every local minimum is tried."""
    twists = np.arange(turns * _RUNGS_PER_TURN + 1) * (np.pi / _RUNGS_PER_TURN)
    cosines, sines = np.cos(twists), np.sin(twists)
    slopes = np.empty_like(twists)
    found = np.empty((3, len(points), 3))
    for index in range(len(points)):
        point = (points[index, 0], points[index, 1], points[index, 2])
        for rung in range(len(twists)):
            slopes[rung] = _distance_and_slope(point, offsets, cosines[rung], sines[rung])[1]
        # The last rung is the first again: rounding must not hide a minimum between the two.
        slopes[-1] = slopes[0]
        least, best = np.inf, 0.0
        for rung in range(len(twists) - 1):
            if slopes[rung] < 0 <= slopes[rung + 1]:
                twist = _refine(
                    point, offsets, twists[rung], twists[rung + 1], slopes[rung], slopes[rung + 1]
                )
                distance = _distance_and_slope(point, offsets, math.cos(twist), math.sin(twist))[0]
                if distance < least:
                    least, best = distance, twist
        for part, vector in enumerate(_on_rung(point, offsets, math.cos(best), math.sin(best))):
            for axis in range(3):
                found[part, index, axis] = vector[axis]
    return found
