"""Vectors and turns as tuples, which compiled code keeps in registers."""

import math
from typing import Any

from chunkcpm.compiled import inlined

Vector = tuple[float, float, float]
Turn = tuple[float, float, float, float]
"""A unit quaternion: x, y, z, w."""

NO_TURN = 0.0, 0.0, 0.0, 1.0


@inlined
def row(array: Any, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@inlined
def put(array: Any, index: int, a: Vector) -> None:
    array[index, 0], array[index, 1], array[index, 2] = a


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def moved(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def scaled(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def inner(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(inner(a, a))


@inlined
def direction(a: Vector) -> Vector:
    length = norm(a)
    return scaled(1 / length, a) if length > 0 else a


@inlined
def turn_between(a: Vector, b: Vector) -> Turn:
    """The least turn that takes one unit vector to another, which is not its opposite."""
    (x, y, z), w = cross(a, b), 1 + inner(a, b)
    length = math.sqrt(x * x + y * y + z * z + w * w)
    return x / length, y / length, z / length, w / length


@inlined
def then(first: Turn, second: Turn) -> Turn:
    u, v = (second[0], second[1], second[2]), (first[0], first[1], first[2])
    x, y, z = moved(moved(cross(u, v), second[3], v), first[3], u)
    return x, y, z, first[3] * second[3] - inner(u, v)


@inlined
def undone(turn: Turn) -> Turn:
    return -turn[0], -turn[1], -turn[2], turn[3]


@inlined
def turned(turn: Turn, a: Vector) -> Vector:
    axis = turn[0], turn[1], turn[2]
    return moved(a, 2.0, cross(axis, moved(cross(axis, a), turn[3], a)))
