"""A short heat flow in the cells of a globe, along rows and then along columns. It keeps the integral."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from chunkcpm.io.sphere.grid import TURN, Grid
from chunkcpm.kernels.stencils import Rows

_STEPS = 2
"""Implicit ones. A single step has a pointed kernel, which leaves too much of the finest detail."""
_VALUES_AT_ONCE = 1 << 20


def heated_cells(grid: Grid, image: Rows, time: float) -> Rows:
    """Return an image of shape (rows, columns, channels) after the time. No heat enters a hole."""
    areas, widths = -np.diff(np.cos(grid.row_edges)), np.diff(grid.column_edges)
    radii, count = areas / np.diff(grid.row_edges), len(widths)
    # A row that closes is continued by half a turn at each end.
    margin = count // 2 * grid.wraps
    columns = np.arange(-margin, count + margin) % count
    eastwards = time / radii[:, None] ** 2 / (np.diff(grid.longitudes[columns]) % TURN)
    image = _along_lines(image[:, columns], grid.has_value[:, columns], widths[columns], eastwards)
    southwards = time * np.sin(grid.row_edges[1:-1]) / np.diff(grid.colatitudes)
    by_columns = image[:, margin : margin + count].swapaxes(0, 1)
    image = _along_lines(by_columns, grid.has_value.T, areas, np.tile(southwards, (count, 1)))
    return np.ascontiguousarray(image.swapaxes(0, 1))


def _along_lines(
    lines: Rows, has_value: NDArray[np.bool_], masses: NDArray[Any], conductances: NDArray[Any]
) -> Rows:
    """Solve (M + K/n)u′ = Mu, n times. Lines are laid end to end, so that one banded system holds many."""
    result = np.empty(lines.shape, np.float32)
    for some in np.array_split(np.arange(len(lines)), min(lines.size // _VALUES_AT_ONCE + 1, len(lines))):
        is_linked = has_value[some, :-1] & has_value[some, 1:]
        links = np.pad(conductances[some] * is_linked / _STEPS, ((0, 0), (0, 1))).ravel()
        own = np.tile(masses, len(some))
        matrix = np.array([own + links + np.roll(links, 1), -links])
        values = np.where(has_value[some, :, None], lines[some], 0).reshape(len(own), -1)
        for _ in range(_STEPS):
            values = solveh_banded(matrix, own[:, None] * values, lower=True)
        result[some] = values.reshape(len(some), *lines.shape[1:])
    return result
