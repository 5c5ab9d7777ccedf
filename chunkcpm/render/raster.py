"""The rasteriser: which triangle does each pixel see?"""

import math

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled

# A pixel on the common edge of two triangles must not fall between them by rounding.
_OVERLAP = 1e-9


@compiled
def rasterise(
    screen: NDArray[np.float64], faces: NDArray[np.integer], rows: int, columns: int, hide_backs: bool
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Return each pixel's nearest face (−1 for none), its barycentric coordinates, and its nearness.

    `screen` holds the column, the row and the nearness to the eye of each vertex.
    """
    seen = np.full((rows, columns), -1, np.int64)
    barycentric = np.zeros((rows, columns, 3))
    nearness = np.full((rows, columns), -np.inf)
    for face in range(len(faces)):
        ax, ay, az = screen[faces[face, 0]]
        bx, by, bz = screen[faces[face, 1]]
        cx, cy, cz = screen[faces[face, 2]]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if abs(area) < 1e-12 or (hide_backs and area > 0):
            continue
        left, right = max(math.ceil(min(ax, bx, cx)), 0), min(math.floor(max(ax, bx, cx)), columns - 1)
        top, bottom = max(math.ceil(min(ay, by, cy)), 0), min(math.floor(max(ay, by, cy)), rows - 1)
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                b = ((column - ax) * (cy - ay) - (row - ay) * (cx - ax)) / area
                c = ((bx - ax) * (row - ay) - (by - ay) * (column - ax)) / area
                a = 1 - b - c
                z = a * az + b * bz + c * cz
                if min(a, b, c) >= -_OVERLAP and z > nearness[row, column]:
                    seen[row, column], nearness[row, column] = face, z
                    barycentric[row, column] = a, b, c
    return seen, barycentric, nearness
