"""Finishing the holes of an image at its own pixels, along the grain of the picture around them.

The filling is a plate that is stiff along edges and limp across them: it minimises the sum of
s·((G:∇²u)² + t·∇u·G∇u). The tension t is high where the picture has no direction, so that noise is not
extrapolated. G, s and t come from the structure tensor of the filling so far.
"""

from typing import Any

import numpy as np
from scipy import sparse

from chunkcpm.io.document import Values
from chunkcpm.io.paint.charts import in_batches
from chunkcpm.io.pixels import Numbers
from chunkcpm.repair.canvas import Canvas, in_parts, linked
from chunkcpm.repair.passes import BINOMIAL, Table, averaged, local_range, turned, without, without_holes

_PIXELS_AT_ONCE, _RINGS, _RANGE_RINGS = 1 << 15, 6, 4
_ROUNDS, _ITERATIONS, _TENSOR_PASSES = 3, 40, 14
_TRUST = 0.1
"""What a filled pixel counts for in the structure tensor, beside a known one."""
_FLAT = 5e-6
"""The squared slope, of the picture's scale for each pixel, below which there is no direction."""
_NOISY = 1e-3
"""The squared slope along an edge at which noise gives it half the tension."""
_LIMPEST, _SHARPNESS, _TENSION = 0.02, 1.25, 2.5
_ACROSS_SEAMS = 0.4
"""A link across a seam counts for less: it is up to half a pixel off, and two photographs may meet there."""
_SLOPES = np.array([[10, -10, 0, 0, 3, -3, -3, 3], [0, 0, 10, -10, 3, -3, 3, -3]], np.float32) / 32


def follow_grain(canvas: Canvas, holes: Numbers) -> None:
    """Improve the values that these pixels, which are sorted, have been given."""
    groups = linked(canvas.pixels, holes)
    sizes, holes = np.bincount(groups), holes[np.argsort(groups, kind="stable")]
    starts = np.r_[0, np.cumsum(sizes)]
    for batch in in_batches(sizes, _PIXELS_AT_ONCE):
        for part in in_parts(holes[starts[batch.start] : starts[batch.stop]], 4 * _PIXELS_AT_ONCE):
            canvas.put(part, _refined(canvas, part))


def _refined(canvas: Canvas, holes: Numbers) -> Values:
    around, count = canvas.pixels.around(holes, _RINGS), len(holes)
    values = canvas.values(around.numbers)
    near, middle = without_holes(around.near, values), values[:count].mean(axis=0)
    u = np.nan_to_num((values - middle) / canvas.scales)
    is_turned = turned(near)  # Across those links two pixels do not agree on what x and y are.
    aligned, rim_end = without(near, is_turned), near[:count].max() + 1
    for _ in range(_ROUNDS):
        weights, stiffness, tension = _stencils(_structure(u, near, aligned, count)[:rim_end])
        weights[is_turned[:rim_end]] *= _ACROSS_SEAMS
        _minimise(_energy(near, weights, stiffness, tension, count), u)
    first_guess = np.nan_to_num(values)
    least, greatest = local_range(first_guess, first_guess, near, _RANGE_RINGS)
    return (u[:count] * canvas.scales + middle).clip(least[:count], greatest[:count])


def _structure(u: Values, near: Table, aligned: Table, count: int) -> Values:
    """Return xx, xy and yy of the structure tensor. The first `count` pixels are holes."""
    x, y = (averaged(u, near, weights) - u for weights in _SLOPES)
    products = [np.einsum("nc,nc->n", *pair) / u.shape[1] for pair in ((x, x), (x, y), (y, y))]
    sums = np.column_stack([*products, np.ones(len(u), np.float32)])
    sums[:count] *= _TRUST
    for _ in range(_TENSOR_PASSES):
        sums = averaged(sums, aligned, BINOMIAL)
    return np.asarray(sums[:, :3] / sums[:, 3:], np.float32)


def _stencils(structure: Values) -> tuple[Values, Values, Values]:
    """Return the weights of G:∇² on each pixel's eight neighbours, and its s and t."""
    xx, xy, yy = structure.T
    gap = np.hypot(xx - yy, 2 * xy) + 1e-12
    greater, lesser = (xx + yy + gap) / 2 + _FLAT, np.maximum(xx + yy - gap, 0) / 2 + _FLAT
    across = np.maximum((lesser / greater) ** _SHARPNESS, _LIMPEST)
    a, c = ((1 + across + sign * (1 - across) * (xx - yy) / gap) / 2 for sign in (-1, 1))
    b = (across - 1) * xy / gap
    shared = np.minimum(np.abs(b), np.minimum(a, c))
    weights = np.column_stack([a - shared, c - shared, (shared + b) / 2, (shared - b) / 2]).repeat(2, axis=1)
    return weights, np.sqrt(_FLAT / lesser), _TENSION * (across + lesser / (lesser + _NOISY))


def _energy(near: Table, weights: Values, stiffness: Values, tension: Values, count: int) -> Any:
    """Return the holes' rows of the matrix of the energy."""

    def links(entries: Values) -> Any:
        starts = 8 * np.arange(len(near) + 1, dtype=np.int32).clip(max=len(entries))
        return sparse.csr_array((entries.ravel(), near[: len(entries)].flatten(), starts), (len(near),) * 2)

    def laplacian(matrix: Any) -> Any:
        return (sparse.diags_array(matrix.sum(axis=1)) - matrix).tocsr()

    bending = laplacian(links(weights * np.sqrt(stiffness)[:, None]))
    pulls = links(weights.clip(0) * (stiffness * tension / 2)[:, None])
    return bending.T.tocsr()[:count] @ bending + laplacian(pulls + pulls.T)[:count]


def _minimise(rows: Any, u: Values) -> None:
    """Take steps of conjugate gradients in place, for all the channels together."""
    count = rows.shape[0]
    residual, matrix = -(rows @ u), rows[:, :count]
    jacobi = 1 / matrix.diagonal().clip(1e-12)[:, None]
    direction, last = np.zeros_like(residual), 1.0
    for _ in range(_ITERATIONS):
        size = np.vdot(residual, scaled := jacobi * residual)
        direction = scaled + size / last * direction
        curvature = np.vdot(direction, image := matrix @ direction)
        if not min(size, curvature) > 1e-20:
            return
        u[:count] += size / curvature * direction
        residual -= size / curvature * image
        last = size
