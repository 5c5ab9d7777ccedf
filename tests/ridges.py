"""Ridges a few cells apart, and what coherence-enhancing diffusion keeps of them. Lengths are in cells."""

from functools import cache

import numpy as np
from shapes import TILT, in_cells, points_on, psnr, sphere_points, turned

import chunkcpm as cpm

RADIUS, SIDE = 28, 56
GROUNDS = {"sphere": None, "tilted plane": TILT, "level plane": np.eye(3)}


@cache
def _ground(name):
    """The band, and points away from any rim."""
    if name == "sphere":
        return cpm.Band.build(cpm.Sphere(RADIUS), 1.0), RADIUS * sphere_points(20_000)
    square = (np.indices((2, 2, 1)).reshape(3, -1).T - [0.5, 0.5, 0]) * SIDE
    plane = cpm.Mesh(turned(square, GROUNDS[name]), [[0, 1, 3], [0, 3, 2]])
    inner = np.random.default_rng(0).uniform(-0.2, 0.2, (8000, 3)) * [SIDE, SIDE, 0]
    return cpm.Band.build(plane, 1.0), turned(inner, GROUNDS[name])


def _ridges(name, period, degrees):
    axis = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])
    axis = (TILT if name == "sphere" else GROUNDS[name]) @ axis

    def picture(points):
        along = (points * axis).sum(axis=1)
        along = RADIUS * np.arcsin((along / RADIUS).clip(-1, 1)) if name == "sphere" else along
        return 0.5 + 0.4 * np.sin(2 * np.pi * along / period + 0.3)

    band, points = _ground(name)
    return band, picture, points[np.abs(points @ axis) < 0.8 * RADIUS]


def contrast_kept(name, period, degrees, scheme="auto"):
    band, picture, points = _ridges(name, period, degrees)
    u = cpm.diffuse(band, band.sample(picture), in_cells("coherence", 1.0), time=20, scheme=scheme)
    return float(np.polyfit(picture(points), band.evaluate(u, points)[:, 0], 1)[0])


def denoised_ridges(name, scheme):
    band, picture, points = _ridges(name, 6, 30)
    noisy = cpm.add_noise(band.sample(picture), 0.2)
    u = cpm.diffuse(band, noisy, in_cells("coherence", 1.0), time=20, scheme=scheme)
    return psnr(band.evaluate(u, points)[:, 0], picture(points))


@cache
def _smooth_run(name, h, scheme, radius):
    """The filter is the default one for h = 0.05."""

    def picture(points):
        x, y, z = points.T
        return 0.5 + 0.3 * np.sin(9 * x + 5 * y + 2 * np.sin(4 * z)) + 0.05 * np.sin(7 * z - 4 * y)

    band = cpm.Band.build(cpm.Sphere(radius), h)
    u = cpm.diffuse(band, band.sample(picture), in_cells(name, 0.05), time=7.7 * 0.05**2, scheme=scheme)
    return band.evaluate(u, points_on(band.surface, 5000))


def distance_from_a_finer_run(name, h, scheme, reference, radius=0.5):
    """The root mean square, from the scheme `reference` at h = 0.0125."""
    difference = _smooth_run(name, h, scheme, radius) - _smooth_run(name, 0.0125, reference, radius)
    return float(np.sqrt(np.mean(difference**2)))
