"""A surface given by the user's own closest-point function."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.errors import InputError
from chunkcpm.surfaces.base import Points, Surface, lengths

_CELLS_FOR_AREA = 64


class ClosestPointSurface(Surface):
    """`function` maps (n, 3) points to their closest points; `bounds` is the low and high corner of a box.

    `normal` maps points of the surface to unit normals; without it the tangent basis comes from Dcp.
    `rim` maps them to (nearest point of the rim, unit co-normal there); no-flux boundaries need it.
    """

    def __init__(
        self,
        function: Callable[[Points], ArrayLike],
        bounds: ArrayLike,
        *,
        normal: Callable[[Points], ArrayLike] | None = None,
        rim: Callable[[Points], tuple[ArrayLike, ArrayLike]] | None = None,
    ) -> None:
        box = np.array(bounds, dtype=np.float64)
        if box.shape != (2, 3) or not np.isfinite(box).all() or np.ptp(box, axis=0).max() == 0:
            raise InputError("bounds is not a box: give ((x, y, z), (x, y, z)), its low and its high corner")
        self._bounds = np.sort(box, axis=0)
        self._function, self._normal, self._rim = function, normal, rim

    def __repr__(self) -> str:
        return f"ClosestPointSurface({getattr(self._function, '__name__', 'function')})"

    @property
    def bounds(self) -> Points:
        return self._bounds

    @cached_property
    def area(self) -> float:
        """The volume of a thin shell, counted on a coarse grid, over its thickness."""
        low, high = self.bounds
        spacing = float((high - low).max()) / _CELLS_FOR_AREA
        axes = [
            np.arange(a - 1.5 * spacing, b + 2 * spacing, spacing) for a, b in zip(low, high, strict=True)
        ]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        in_shell = np.count_nonzero(lengths(self.closest_point(grid) - grid) < spacing)
        return float(in_shell * spacing**2 / 2)

    @property
    def is_open(self) -> bool:
        return self._rim is not None

    def closest_point(self, points: Points) -> Points:
        points = np.asarray(points, dtype=np.float64)
        return _checked("closest-point", self._function(points.copy()), points)

    def project(self, points: Points) -> tuple[Points, Points | None]:
        closest = self.closest_point(points)
        if self._normal is None:
            return closest, None
        return closest, _checked("normal", self._normal(closest.copy()), closest)

    def nearest_rim(self, points: Points) -> tuple[Points, Points]:
        assert self._rim is not None
        nearest, conormal = self._rim(points.copy())
        return _checked("rim", nearest, points), _checked("rim", conormal, points)


def _checked(name: str, answer: ArrayLike, points: Points) -> Points:
    vectors = np.asarray(answer, dtype=np.float64)
    if vectors.shape != points.shape:
        raise InputError(f"the {name} function gave shape {vectors.shape}: it must give {points.shape}")
    finite = np.isfinite(vectors).all(axis=1)
    if not finite.all():
        raise InputError(
            f"the {name} function is not finite at {points[~finite][0].tolist()}: "
            "where several answers are equally good, give any one"
        )
    return vectors
