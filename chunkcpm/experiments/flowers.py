"""Sunflowers and their leaves, painted around a surface of revolution."""

import numpy as np

from chunkcpm.experiments.procedural import Array, blend, ramp, smooth_noise
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.base import dot, lengths, unit

_FLOWERS, _LEAVES, _PETALS = 24, 70, 13


def sunflowers(vase: Surface, points: Points) -> Array:
    colours = blend((0.2, 0.42, 0.72), (0.62, 0.8, 0.9), ramp(smooth_noise(points, 0.07, 0), -2.5, 2.5))
    rng = np.random.default_rng(0)
    for count, paint, sizes in ((_LEAVES, _leaf, (0.18, 0.3)), (_FLOWERS, _flower, (0.27, 0.37))):
        for centre, normal in zip(*_places(vase, count), strict=True):
            size, turn = rng.uniform(*sizes), rng.uniform(0, 2 * np.pi)
            near = lengths(points - centre) < 1.1 * size
            offsets = (points[near] - centre) / size
            sideways = unit(np.cross(normal[None], (0, 0, 1)))
            place = dot(offsets, sideways) + 1j * dot(offsets, np.cross(normal, sideways))
            place = lengths(offsets) * np.exp(1j * (np.angle(place) + turn))
            colours[near] = paint(colours[near], place, smooth_noise(points[near], 0.016, 1))
    grain = 1 + 0.1 * smooth_noise(points, 0.013, 2)
    return (colours * grain[:, None]).clip(0, 1)


def _places(vase: Surface, count: int) -> tuple[Points, Points]:
    """Points and normals along a spiral with the golden angle, which spreads them evenly."""
    (_, _, bottom), (radius, _, top) = vase.bounds
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count) + count
    height = bottom + (top - bottom) * np.linspace(0.06, 0.95, count) ** 1.2
    around = np.column_stack([0.7 * radius * np.cos(angle), 0.7 * radius * np.sin(angle), height])
    centres, normals = vase.project(around)
    assert normals is not None
    return centres, normals


def _leaf(under: Array, place: np.ndarray, speckle: Array) -> Array:
    """`place` is a complex number, of size 1 at the leaf's tip."""
    along, across = place.real, np.abs(place.imag)
    green = blend(
        (0.06, 0.26, 0.1), (0.3, 0.55, 0.18), ramp(np.sin(17 * (along - across)) + 0.7 * speckle, -2, 2)
    )
    green = blend(green, (0.6, 0.72, 0.3), ramp(across, 0.06, 0.02))
    return blend(under, green, ramp(across - 0.45 * (1 - along**2), 0.02, -0.02))


def _flower(under: Array, place: np.ndarray, speckle: Array) -> Array:
    radius, angle = np.abs(place), np.angle(place)
    for shift, length, tip in ((np.pi / 2, 1.05, (0.95, 0.62, 0.05)), (0, 0.95, (1.0, 0.86, 0.15))):
        off_middle = np.abs(np.sin(_PETALS * (angle + 0.06 * np.sin(3 * angle + 4 * radius)) / 2 + shift))
        petal = blend((0.75, 0.36, 0.03), tip, ramp(radius - 0.3 * off_middle**3 + 0.04 * speckle, 0.1, 0.65))
        under = blend(under, petal, ramp(radius / length + 0.45 * off_middle**1.5, 1.02, 0.96))
    seeds = blend((0.14, 0.07, 0.03), (0.55, 0.33, 0.08), ramp(speckle - np.cos(22 * radius), -1.5, 2.5))
    return blend(under, seeds, ramp(radius + 0.015 * speckle, 0.41, 0.36))
