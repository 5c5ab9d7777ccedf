"""A painted jar. A place on it is an angle about the y axis, and a length along its profile from the foot."""

import numpy as np
from scipy.interpolate import make_interp_spline

from chunkcpm.experiments.procedural import Array, blend, ramp, smooth_noise

_OUTLINE = [
    (0.42, 0),
    (0.5, 0.2),
    (0.7, 0.62),
    (0.76, 1),
    (0.6, 1.38),
    (0.36, 1.62),
    (0.35, 1.8),
    (0.47, 1.95),
]
_PROFILE = make_interp_spline(np.linspace(0, 1, len(_OUTLINE)), _OUTLINE)(np.linspace(0, 1, 400))
_LENGTHS = np.r_[0, np.cumsum(np.linalg.norm(np.diff(_PROFILE, axis=0), axis=1))]
LENGTH = float(_LENGTHS[-1])

_CREAM, _COBALT, _RUST = (0.84, 0.79, 0.67), (0.14, 0.25, 0.52), (0.72, 0.3, 0.17)
_OCHRE, _OLIVE = (0.82, 0.62, 0.22), (0.3, 0.46, 0.3)
_FLOWERS = 5


def radius(length: Array) -> Array:
    """Return the distance from the axis."""
    return np.interp(length, _LENGTHS, _PROFILE[:, 0])


def points(angle: Array, length: Array) -> Array:
    """Return where these places lie in space."""
    height = np.interp(length, _LENGTHS, _PROFILE[:, 1])
    return np.column_stack([radius(length) * np.sin(angle), height, radius(length) * np.cos(angle)])


def colours(angle: Array, length: Array, blur: float) -> Array:
    """Return the glaze at these places, as RGB. The edges of its pattern are `blur` wide."""
    space = points(angle, length)
    length = length + 0.004 * smooth_noise(space, 0.15, seed=1)  # A brush never goes quite straight.
    glaze = np.tile(_CREAM, (len(angle), 1))

    def paint(colour: tuple[float, float, float], distance: Array) -> None:
        glaze[:] = blend(glaze, colour, ramp(distance, blur, -blur))

    def across(repeats: int, shift: float = 0.0) -> Array:
        """Return the distance from the middle of the nearest repeat, to its right."""
        return (
            ((angle * repeats / (2 * np.pi) + shift + 0.5) % 1 - 0.5) * 2 * np.pi / repeats * radius(length)
        )

    paint(_COBALT, length - 0.2 - np.sqrt(np.maximum(0.1**2 - across(16) ** 2, 0)))
    paint(_COBALT, 1.86 + 1.3 * np.abs(across(12)) - length)
    paint(_OCHRE, np.hypot(across(12, 0.5), length - 1.82) - 0.03)
    for middle, width, colour in ((0.4, 0.018, _RUST), (0.46, 0.007, _COBALT), (1.56, 0.007, _COBALT)):
        paint(colour, np.abs(length - middle) - width)
    paint(_RUST, np.abs(length - 1.66) - 0.055)
    paint(_CREAM, np.abs(across(24)) + np.abs(length - 1.66) - 0.035)

    x, y = across(_FLOWERS, 0.5), length - 1.0
    paint(_OLIVE, np.maximum(np.abs(x) - 0.008, np.abs(y) - 0.4))
    for foot in (-0.34, -0.17, 0.0, 0.17, 0.34):
        along, beside = 0.7 * (np.abs(x) + y - foot) - 0.08, 0.7 * (np.abs(x) - y + foot)
        paint(_OLIVE, np.hypot(along, np.abs(beside) + 0.09) - 0.115)

    x = across(_FLOWERS)
    reach, turn = np.hypot(x, y), np.arctan2(x, y)
    paint(_COBALT, reach - 0.17 - 0.13 * np.abs(np.cos(4 * turn)))
    paint(_CREAM, np.maximum(np.abs(np.sin(4 * turn)) * reach / 4 - 0.005, reach - 0.25))
    paint(_CREAM, reach - 0.135)
    paint(_RUST, reach - 0.08 - 0.04 * np.abs(np.sin(4 * turn)))
    paint(_OCHRE, reach - 0.05)
    paint(_RUST, np.hypot(x, np.abs(y) - 0.42) - 0.035)
    return glaze * (1 + 0.015 * smooth_noise(space, 0.08, seed=2))[:, None]
