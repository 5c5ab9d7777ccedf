"""Surfaces whose closest point is a formula. All are centred at the origin, with axis z."""

import math
from abc import abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chunkcpm.errors import InputError, require_positive
from chunkcpm.surfaces.base import Points, Surface, unit

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class _Formula(Surface):
    """A surface whose parameters are all lengths, and whose formula gives the normal too."""

    def __post_init__(self) -> None:
        for name, length in asdict(self).items():
            require_positive(name, length)

    @abstractmethod
    def project(self, points: Points) -> tuple[Points, Points]: ...

    def closest_point(self, points: Points) -> Points:
        return self.project(np.asarray(points, dtype=np.float64))[0]

    def arguments(self) -> dict[str, Any]:
        return {name: float(length) for name, length in asdict(self).items()}


@dataclass(frozen=True)
class Sphere(_Formula):
    radius: float = 1.0

    @property
    def bounds(self) -> Points:
        return _centred_box(self.radius, self.radius, self.radius)

    @property
    def area(self) -> float:
        return 4 * math.pi * self.radius**2

    def project(self, points: Points) -> tuple[Points, Points]:
        normal = unit(points)
        return self.radius * normal, normal


@dataclass(frozen=True)
class Hemisphere(_Formula):
    """The half of a sphere with z ≥ 0."""

    radius: float = 1.0

    @property
    def bounds(self) -> Points:
        return self.radius * np.array([[-1.0, -1.0, 0.0], [1.0, 1.0, 1.0]])

    @property
    def area(self) -> float:
        return 2 * math.pi * self.radius**2

    @property
    def is_open(self) -> bool:
        return True

    def project(self, points: Points) -> tuple[Points, Points]:
        normal = unit(np.maximum(points, (-np.inf, -np.inf, 0.0)))
        return self.radius * normal, normal

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        return self.radius * _away_from_axis(points), np.tile(-_UP, (len(points), 1))


@dataclass(frozen=True)
class Torus(_Formula):
    major: float = 1.0
    minor: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minor >= self.major:
            raise InputError(f"minor is {self.minor}: a torus needs it below major, which is {self.major}")

    @property
    def bounds(self) -> Points:
        return _centred_box(self.major + self.minor, self.major + self.minor, self.minor)

    @property
    def area(self) -> float:
        return 4 * math.pi**2 * self.major * self.minor

    def project(self, points: Points) -> tuple[Points, Points]:
        outward = _away_from_axis(points)
        core = self.major * outward
        normal = unit(points - core, fallback=outward)
        return core + self.minor * normal, normal


@dataclass(frozen=True)
class Cylinder(_Formula):
    """A tube with open ends."""

    radius: float = 1.0
    height: float = 2.0

    @property
    def bounds(self) -> Points:
        return _centred_box(self.radius, self.radius, self.height / 2)

    @property
    def area(self) -> float:
        return 2 * math.pi * self.radius * self.height

    @property
    def is_open(self) -> bool:
        return True

    def project(self, points: Points) -> tuple[Points, Points]:
        normal = _away_from_axis(points)
        z = np.clip(points[:, 2:], -self.height / 2, self.height / 2)
        return self.radius * normal + z * _UP, normal

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        conormal = np.copysign(1.0, points[:, 2:]) * _UP
        return self.radius * _away_from_axis(points) + self.height / 2 * conormal, conormal


@dataclass(frozen=True)
class PlanePatch(_Formula):
    """A rectangle in z = 0, `width` along x and `height` along y."""

    width: float = 2.0
    height: float = 2.0

    @property
    def bounds(self) -> Points:
        return _centred_box(self.width / 2, self.height / 2, 0.0)

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def is_open(self) -> bool:
        return True

    def project(self, points: Points) -> tuple[Points, Points]:
        return np.clip(points, *self.bounds), np.tile(_UP, (len(points), 1))

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        corner = self.bounds[1]
        nearest_side = np.eye(3)[np.argmin(corner[:2] - np.abs(points[:, :2]), axis=1)]
        conormal = np.copysign(nearest_side, points)
        return np.where(nearest_side > 0, conormal * corner, points), conormal


def _centred_box(x: float, y: float, z: float) -> Points:
    return np.array([[-x, -y, -z], [x, y, z]], dtype=np.float64)


def _away_from_axis(points: Points) -> Points:
    return unit(points * (1.0, 1.0, 0.0))
