"""The width that a smoothing really has, read from how much it shrinks a spherical harmonic."""

import math

import numpy as np
import trimesh
from scipy.special import lpmv
from shapes import sphere_points

import chunkcpm as cpm


def degree_for(fwhm):
    """The degree of a harmonic that loses about a third at this width, in radians."""
    return max(round(math.sqrt(0.4 / cpm.time_from_fwhm(fwhm))), 1)


def harmonic(points, degree):
    """One whose waves run in both directions, over most of the sphere."""
    x, y, z = np.moveaxis(points / np.linalg.norm(points, axis=-1, keepdims=True), -1, 0)
    values = lpmv(degree // 2, degree, z) * np.cos(degree // 2 * np.arctan2(y, x))
    return (values / np.abs(values).max()).astype("f4")


def width_achieved(before, after, degree, areas=1.0):
    """The FWHM, in radians, of the Gaussian that shrinks this harmonic as much."""
    kept = np.sum(areas * before * after, dtype=float) / np.sum(areas * before * before, dtype=float)
    return math.sqrt(-math.log(kept) / degree / (degree + 1) / cpm.time_from_fwhm(1.0))


def jittered_ball(count, seed=0):
    """A unit sphere of irregular triangles."""
    points = sphere_points(count) + np.random.default_rng(seed).uniform(-1.2, 1.2, (count, 3)) / np.sqrt(
        count
    )
    return trimesh.convex.convex_hull(points / np.linalg.norm(points, axis=1, keepdims=True))


def uneven_ball(subdivisions=5):
    """A unit sphere whose edges are ten times as long at the south pole as at the north pole."""
    ball = trimesh.creation.icosphere(subdivisions)
    x, y, z = ball.vertices.T
    ball.vertices = np.c_[2 * 10**0.5 * x, 2 * 10**0.5 * y, 9 + 11 * z] / (11 + 9 * z)[:, None]
    return ball
