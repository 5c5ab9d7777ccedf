"""A profile turned about the z axis. Its closest points are found in the plane of the profile."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.errors import InputError
from chunkcpm.surfaces.base import Points, Surface, unit

Planar = NDArray[np.float64]
"""Shape (n, 2): radius and z."""

# Lengths below this share of the profile's size are rounding: sin(π) is on the axis.
_NEGLIGIBLE = 1e-9


class SurfaceOfRevolution(Surface):
    """The polyline `profile`, rows of (radius, z), turned about the z axis.

    Each end of the profile draws a rim, unless it lies on the axis or the two ends meet.
    """

    def __init__(self, profile: ArrayLike) -> None:
        self.profile = _checked(profile)
        self._rounding = _rounding(self.profile)
        self._tangents = np.diff(self.profile, axis=0)
        self._lengths = np.hypot(*self._tangents.T)
        self._tangents /= self._lengths[:, None]
        self._boxes = _box_tree(self.profile)
        is_loop = np.hypot(*(self.profile[0] - self.profile[-1])) <= self._rounding
        ends = () if is_loop else (0, len(self.profile) - 1)
        self._rims = np.array([end for end in ends if self.profile[end, 0] > self._rounding], dtype=np.int64)

    def __repr__(self) -> str:
        return f"SurfaceOfRevolution({len(self.profile):,} profile points)"

    @property
    def bounds(self) -> Points:
        radius, z = self.profile.T
        return np.array([[-radius.max(), -radius.max(), z.min()], [radius.max(), radius.max(), z.max()]])

    @property
    def area(self) -> float:
        radius = self.profile[:, 0]
        return float(np.pi * np.sum((radius[:-1] + radius[1:]) * self._lengths))

    @property
    def is_open(self) -> bool:
        return len(self._rims) > 0

    def closest_point(self, points: Points) -> Points:
        planar, outward = _flatten(points)
        return _turn(self._nearest_on_profile(planar)[0], outward)

    def project(self, points: Points) -> tuple[Points, Points]:
        planar, outward = _flatten(points)
        nearest, segment, share = self._nearest_on_profile(planar)
        normals = self._tangents[segment][:, ::-1] * (1.0, -1.0)
        # A corner has no normal of its own, so each point that sees it brings its direction.
        offsets = planar - nearest
        distances = np.hypot(*offsets.T)
        at_corner = (share % 1 == 0) & ~np.isin(segment + share, self._rims) & (distances > self._rounding)
        normals[at_corner] = offsets[at_corner] / distances[at_corner, None]
        return _turn(nearest, outward), _turn(normals, outward)

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        planar, outward = _flatten(points)
        offsets = planar[:, None] - self.profile[self._rims]
        end = self._rims[np.hypot(offsets[..., 0], offsets[..., 1]).argmin(axis=1)]
        conormals = np.where(end[:, None] == 0, -self._tangents[0], self._tangents[-1])
        return _turn(self.profile[end], outward), _turn(conormals, outward)

    def arguments(self) -> dict[str, Any]:
        return {"profile": self.profile}

    def _nearest_on_profile(self, planar: Planar) -> tuple[Planar, NDArray[np.int64], NDArray[np.float64]]:
        """The nearest point, its segment, and how far along that segment it lies, from 0 to 1."""
        segment, share = _nearest_segments(self.profile, self._boxes, planar)
        start, stop = self.profile[segment], self.profile[segment + 1]
        return np.where(share[:, None] == 1, stop, start + share[:, None] * (stop - start)), segment, share


def _checked(profile: ArrayLike) -> Planar:
    cure = "give two or more rows of (radius, z)"
    try:
        rows = np.array(profile, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"profile is not an array of numbers: {cure}") from None
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2:
        raise InputError(f"profile has shape {rows.shape}: {cure}")
    if not np.isfinite(rows).all():
        raise InputError("profile holds NaN or infinity: give finite numbers")
    if rows[:, 0].min() < -_rounding(rows):
        raise InputError(f"profile has the radius {rows[:, 0].min():g}: give radii of 0 or more")
    rows[:, 0] = rows[:, 0].clip(min=0)
    rows = rows[np.r_[True, np.diff(rows, axis=0).any(axis=1)]]
    if len(rows) < 2 or rows[:, 0].max() <= _rounding(rows):
        raise InputError("profile sweeps no area: give two different points, one of them off the axis")
    return np.ascontiguousarray(rows)


def _rounding(profile: Planar) -> float:
    return _NEGLIGIBLE * float(np.ptp(profile, axis=0).max())


def _flatten(points: Points) -> tuple[Planar, Points]:
    """Each point as (radius, z), and the unit vector that leads from the axis to it."""
    points = np.asarray(points, dtype=np.float64)
    radius = np.hypot(points[:, 0], points[:, 1])
    return np.column_stack([radius, points[:, 2]]), unit(points * (1.0, 1.0, 0.0))


def _turn(planar: Planar, outward: Points) -> Points:
    return np.column_stack([planar[:, :1] * outward[:, :2], planar[:, 1]])


def _box_tree(profile: Planar) -> NDArray[np.float64]:
    """Boxes (low radius, low z, high radius, high z) in a heap: box i holds boxes 2i and 2i + 1.

    The second half of the heap are the segments, padded with empty boxes.
    """
    segments = len(profile) - 1
    first = 1 << (segments - 1).bit_length()
    low, high = np.full((2 * first, 2), np.inf), np.full((2 * first, 2), -np.inf)
    low[first : first + segments] = np.minimum(profile[:-1], profile[1:])
    high[first : first + segments] = np.maximum(profile[:-1], profile[1:])
    while first > 1:
        low[first // 2 : first] = low[first : 2 * first].reshape(-1, 2, 2).min(axis=1)
        high[first // 2 : first] = high[first : 2 * first].reshape(-1, 2, 2).max(axis=1)
        first //= 2
    return np.hstack([low, high])


@inlined
def _squared_gap(boxes: NDArray[np.float64], box: int, radius: float, z: float) -> float:
    across = max(boxes[box, 0] - radius, radius - boxes[box, 2], 0.0)
    along = max(boxes[box, 1] - z, z - boxes[box, 3], 0.0)
    return across * across + along * along


@compiled
def _nearest_segments(
    profile: Planar, boxes: NDArray[np.float64], planar: Planar
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    segments, shares = np.zeros(len(planar), np.int64), np.zeros(len(planar))
    first_leaf = len(boxes) // 2
    pending = np.empty(64, np.int64)
    for point in range(len(planar)):
        radius, z = planar[point, 0], planar[point, 1]
        best, pending[0], waiting = np.inf, 1, 1
        while waiting:
            waiting -= 1
            box = pending[waiting]
            if not _squared_gap(boxes, box, radius, z) < best:
                continue
            if box < first_leaf:
                left = 2 * box
                nearer = left + (
                    _squared_gap(boxes, left + 1, radius, z) < _squared_gap(boxes, left, radius, z)
                )
                pending[waiting], pending[waiting + 1] = nearer ^ 1, nearer
                waiting += 2
                continue
            segment = box - first_leaf
            run = profile[segment + 1, 0] - profile[segment, 0]
            rise = profile[segment + 1, 1] - profile[segment, 1]
            across, along = radius - profile[segment, 0], z - profile[segment, 1]
            share = min(max((across * run + along * rise) / (run * run + rise * rise), 0.0), 1.0)
            squared = (across - share * run) ** 2 + (along - share * rise) ** 2
            if squared < best:
                best, segments[point], shares[point] = squared, segment, share
    return segments, shares
