"""Denoising stripes on a torus."""

from functools import partial

import numpy as np

from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.denoising import compare_filters
from chunkcpm.experiments.procedural import Array
from chunkcpm.experiments.texture import Painting, textured, there_and_back
from chunkcpm.surfaces import Points, Torus

H = 0.0125
_MAJOR, _MINOR = 1.0, 0.4
_STRIPES = 12


def run(demo: Demo) -> None:
    painting: Painting = partial(stripes, count=max(round(_STRIPES / demo.coarseness), 1))
    if demo.pixels is not None:
        painting = textured(demo.pixels, _chart, (np.pi * _MAJOR, np.pi * _MINOR), demo.h)
    compare_filters(demo, Torus(_MAJOR, _MINOR), painting, deviation=0.2, time=1.2e-3, elevation=50)


def stripes(points: Points, count: int = _STRIPES) -> Array:
    """So many light stripes of 0.8 on a ground of 0.2, wound about a torus of major radius 1."""
    about_axis, about_tube = _angles(points)
    return np.where(np.sin(count * about_axis + (count // 4) * about_tube) > 0, 0.8, 0.2)


def _angles(points: Points) -> tuple[Array, Array]:
    x, y, z = points.T
    return np.arctan2(x, -y), np.arctan2(z, np.hypot(x, y) - _MAJOR)


def _chart(points: Points) -> tuple[Array, Array]:
    about_axis, about_tube = _angles(points)
    return there_and_back(about_axis), there_and_back(about_tube - np.pi / 4)
