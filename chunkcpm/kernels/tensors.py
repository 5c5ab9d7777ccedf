"""The tensor algebra at each node. `out` may be one of the inputs."""

from typing import Any

import numpy as np

from chunkcpm.compiled import compiled, inlined
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.symmetric import DAMPER

Triple = tuple[float, float, float]
Tensor = tuple[float, float, float, float, float, float]
"""xx, yy, zz, xy, xz, yz."""

# Python's own numbers would widen the arithmetic to float64.
_float32: Any = np.float32
_ZERO, _HALF, _ONE, _TWO = map(_float32, (0, 0.5, 1, 2))
# A chessboard fades at four times these shares of κ₁ and κ₂. Much more of κ₂ would take fine ridges with it.
_DAMPED_ACROSS, _DAMPED_ALONG = map(_float32, (0.6, 0.02))


@inlined
def _tangent_basis(x: float, y: float, z: float) -> tuple[Triple, Triple]:
    """Two columns of the Householder reflection that takes the z axis to the normal (x, y, z)."""
    sign = np.copysign(_ONE, z)
    scale = _ONE / (_ONE + sign * z)
    return (_ONE - scale * x * x, -scale * x * y, -sign * x), (
        -scale * x * y,
        _ONE - scale * y * y,
        -sign * y,
    )


@inlined
def _tensor_at(field: Rows, n: int) -> Tensor:
    return field[n, 0], field[n, 1], field[n, 2], field[n, 3], field[n, 4], field[n, 5]


@inlined
def _put(field: Rows, n: int, t: Tensor) -> None:
    field[n, 0], field[n, 1], field[n, 2], field[n, 3], field[n, 4], field[n, 5] = t


@inlined
def _times(t: Tensor, v: Triple) -> Triple:
    xx, yy, zz, xy, xz, yz = t
    return (
        xx * v[0] + xy * v[1] + xz * v[2],
        xy * v[0] + yy * v[1] + yz * v[2],
        xz * v[0] + yz * v[1] + zz * v[2],
    )


@inlined
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _plus_outer(t: Tensor, factor: float, a: Triple, b: Triple) -> Tensor:
    """t + factor · (abᵀ + baᵀ)/2."""
    half = _HALF * factor
    return (
        t[0] + factor * a[0] * b[0],
        t[1] + factor * a[1] * b[1],
        t[2] + factor * a[2] * b[2],
        t[3] + half * (a[0] * b[1] + a[1] * b[0]),
        t[4] + half * (a[0] * b[2] + a[2] * b[0]),
        t[5] + half * (a[1] * b[2] + a[2] * b[1]),
    )


@inlined
def _rotation(turns: Rows, n: int) -> tuple[Triple, Triple, Triple]:
    """Give the rows of the matrix of a quaternion's turn."""
    x, y, z, w = turns[n, 0], turns[n, 1], turns[n, 2], turns[n, 3]
    s = _TWO / (x * x + y * y + z * z + w * w)
    first = _ONE - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)
    second = s * (x * y + z * w), _ONE - s * (x * x + z * z), s * (y * z - x * w)
    third = s * (x * z - y * w), s * (y * z + x * w), _ONE - s * (x * x + y * y)
    return first, second, third


@compiled
def orientation(out: Rows, structure: Rows, normal: Rows) -> None:
    """From J − J_zz I: the coherence μ₁ − μ₂ of QᵀJQ, then the edge direction Qω of μ₂'s eigenvector."""
    for n in range(len(out)):
        q1, q2 = _tangent_basis(normal[n, 0], normal[n, 1], normal[n, 2])
        j = structure[n, 0], structure[n, 1], _ZERO, structure[n, 2], structure[n, 3], structure[n, 4]
        jq1 = _times(j, q1)
        difference, off_diagonal = _dot(q1, jq1) - _dot(q2, _times(j, q2)), _TWO * _dot(q2, jq1)
        # Scaled to order one first, since the squares of a faint J underflow.
        size = max(abs(difference), abs(off_diagonal))
        a, b = (difference / size, off_diagonal / size) if size > 0 else (_ONE, _ZERO)
        c = np.sqrt(a * a + b * b)
        omega1, omega2 = (-b, a + c) if a > 0 else (a - c, b)
        scale = _ONE / np.sqrt(omega1 * omega1 + omega2 * omega2)
        out[n, 0] = size * c
        for axis in range(3):
            out[n, 1 + axis] = scale * (omega1 * q1[axis] + omega2 * q2[axis])


@compiled
def turn(structure: Rows, turns: Rows) -> None:
    """J − J_zz I becomes RJRᵀ less its own zz part, where R is a quaternion's turn."""
    for n in range(len(structure)):
        if turns[n, 0] == 0 and turns[n, 1] == 0 and turns[n, 2] == 0:
            continue
        first, second, third = _rotation(turns, n)
        j = structure[n, 0], structure[n, 1], _ZERO, structure[n, 2], structure[n, 3], structure[n, 4]
        j_second, j_third = _times(j, second), _times(j, third)
        zz = _dot(third, j_third)
        structure[n, 0], structure[n, 1] = _dot(first, _times(j, first)) - zz, _dot(second, j_second) - zz
        structure[n, 2], structure[n, 3] = _dot(first, j_second), _dot(first, j_third)
        structure[n, 4] = _dot(second, j_third)


@compiled
def turn_vectors(out: Rows, vectors: Rows, turns: Rows) -> None:
    """Turn each vector by its quaternion."""
    for n in range(len(out)):
        v = vectors[n, 0], vectors[n, 1], vectors[n, 2]
        first, second, third = _rotation(turns, n)
        out[n, 0], out[n, 1], out[n, 2] = _dot(first, v), _dot(second, v), _dot(third, v)


@compiled
def flatten(out: Rows, vectors: Rows, normal: Rows) -> None:
    """Take from each vector its part along the normal."""
    for n in range(len(out)):
        v, up = (vectors[n, 0], vectors[n, 1], vectors[n, 2]), (normal[n, 0], normal[n, 1], normal[n, 2])
        height = _dot(v, up)
        out[n, 0], out[n, 1], out[n, 2] = v[0] - height * up[0], v[1] - height * up[1], v[2] - height * up[2]


@compiled
def assemble(out: Rows, kappa: Rows, direction: Rows, normal: Rows, upright: Rows | None) -> None:
    """Build G from its eigenvalues: κ's last channel along `direction`, its first across, and `upright`.

    The direction is in the last three channels. A G of eight channels also gets the sharp step's damper.
    """
    last = direction.shape[1] - 1
    for n in range(len(out)):
        across, along = kappa[n, 0], kappa[n, kappa.shape[1] - 1]
        omega = direction[n, last - 2], direction[n, last - 1], direction[n, last]
        up = normal[n, 0], normal[n, 1], normal[n, 2]
        g = _plus_outer((across, across, across, _ZERO, _ZERO, _ZERO), along - across, omega, omega)
        _put(out, n, _plus_outer(g, (_ZERO if upright is None else upright[n, 0]) - across, up, up))
        if out.shape[1] > DAMPER:
            out[n, DAMPER], out[n, DAMPER + 1] = _DAMPED_ACROSS * across + _DAMPED_ALONG * along, 0


@compiled
def reflect(out: Rows, tensor: Rows, rim: Rows) -> None:
    """(1 − t) G + t RGR, with R = I − 2ννᵀ. `rim` holds ν and the depth d; t = clip(½ − d, 0, 1)."""
    for n in range(len(tensor)):
        g, t = _tensor_at(tensor, n), min(_HALF - rim[n, 3], _ONE)
        if t > 0:
            nu = rim[n, 0], rim[n, 1], rim[n, 2]
            flux = _times(g, nu)
            g = _plus_outer(g, -_TWO * _TWO * t, nu, flux)
            g = _plus_outer(g, _TWO * _TWO * t * _dot(nu, flux), nu, nu)
        _put(out, n, g)
        for channel in range(6, out.shape[1]):
            out[n, channel] = tensor[n, channel]
