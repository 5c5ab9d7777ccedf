"""An ear-like mesh: a flattened ball, cut to an outline and embossed with the ear's folds.

It stands on y and faces z, as scans do. The face would be on its left.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import ConvexHull

from chunkcpm.errors import require_whole
from chunkcpm.experiments.procedural import Array, distance_to_curve, ramp
from chunkcpm.surfaces import Mesh, Points

# The distance of the outline from the origin, every 30° from the x axis.
_OUTLINE = (0.58, 0.73, 0.93, 1.0, 0.85, 0.58, 0.52, 0.62, 0.88, 0.99, 0.68, 0.57, 0.58)

HELIX = (
    *((-0.02, 0.06), (-0.27, 0.14), (-0.39, 0.36), (-0.33, 0.68), (-0.03, 0.89), (0.35, 0.78)),
    *((0.54, 0.42), (0.5, 0.0), (0.39, -0.33), (0.22, -0.58)),
)
ANTIHELIX = ((-0.14, -0.44), (0.08, -0.35), (0.24, -0.08), (0.26, 0.22), (0.2, 0.48), (0.04, 0.68))
LOWER_CRUS = ((0.25, 0.1), (0.13, 0.3), (-0.05, 0.38), (-0.25, 0.42))
_TRAGUS = ((-0.44, 0.02), (-0.37, -0.15), (-0.43, -0.34))
CONCHA, LOBE = (-0.08, -0.1), (-0.15, -0.72)


def ear_mesh(triangles: int = 400_000) -> Mesh:
    """A closed mesh, two units long."""
    require_whole("triangles", triangles, 100)
    ball = _spread_over_sphere(triangles // 2 + 2)
    outline = CubicSpline(np.linspace(0, 2 * np.pi, len(_OUTLINE)), _OUTLINE, bc_type="periodic")
    plan = ball[:, :2] * outline(np.arctan2(ball[:, 1], ball[:, 0]))[:, None]
    middle = (
        0.12 * plan[:, 0] - 0.3 * _bump(plan, CONCHA, (0.3, 0.33)) - 0.1 * _bump(plan, (-0.22, -0.13), 0.12)
    )
    depth = middle + 0.075 * np.tanh(3.5 * ball[:, 2]) + ramp(ball[:, 2], -0.3, 0.45) * _folds(plan)
    return Mesh(_two_units_long(np.column_stack([plan, depth])), ConvexHull(ball).simplices)


def _two_units_long(vertices: Points) -> Points:
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    return (vertices - (low + high) / 2) * 2 / (high - low).max()


def _folds(plan: Array) -> Array:
    """How far the front stands out."""
    heights = [0.07 * _bump(plan, LOBE, 0.24), 0.15 * _bump(plan, (-0.06, -0.4), (0.13, 0.09))]
    for curve, height, width, taper in (
        (HELIX, 0.17, 0.085, 0.2),
        (ANTIHELIX, 0.15, 0.1, 0.25),
        (LOWER_CRUS, 0.13, 0.06, 0.25),
        (_TRAGUS, 0.19, 0.09, 0.5),
    ):
        distance, along = distance_to_curve(plan, curve, 4 * width)
        fade = 0.4 + 0.6 * ramp(np.minimum(along, 1 - along), 0, taper)
        heights.append(height * fade * np.exp(-((distance / width) ** 2)))
    return np.linalg.norm(heights, ord=3, axis=0)


def _bump(plan: Array, centre: tuple[float, float], size: float | tuple[float, float]) -> Array:
    return np.exp(-(((plan - centre) / size) ** 2).sum(axis=1))


def _spread_over_sphere(count: int) -> Points:
    """The Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
