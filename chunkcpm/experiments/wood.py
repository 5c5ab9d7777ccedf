"""Denoising wood grain on a sphere."""

import numpy as np

from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.denoising import compare_filters
from chunkcpm.experiments.procedural import Array, blend, ramp, smooth_noise
from chunkcpm.experiments.texture import on_both_hemispheres
from chunkcpm.surfaces import Points, Sphere

H = 0.0125
_TIME = 25 * 0.15 * H**2
_RING_WIDTH = 0.085


def run(demo: Demo) -> None:
    def built_in(points: Points) -> Array:
        return grain(points / demo.coarseness)

    painting = built_in if demo.pixels is None else on_both_hemispheres(demo.pixels, demo.h)
    compare_filters(demo, Sphere(1.0), painting, deviation=0.1, time=_TIME, elevation=70)


def grain(points: Points) -> Array:
    """The colours inside a trunk that grows along y, a little askew."""
    x, y, z = points.T
    from_pith = np.hypot(x + 0.25 * y - 0.15, z + 0.2 * y + 0.6)
    from_pith += 0.035 * smooth_noise(points, (0.25, 0.6, 0.25), 0) + 0.005 * smooth_noise(points, 0.06, 1)
    years = from_pith / _RING_WIDTH + 0.3 * smooth_noise(from_pith[:, None], 0.12, 2)
    # Each year's wood darkens slowly, and ends abruptly.
    late_wood = ramp(years % 1, 0.25, 0.8) * ramp(years % 1, 1.0, 0.88)
    fibres = smooth_noise(points, (0.02, 0.3, 0.02), 3)
    return blend((0.88, 0.68, 0.42), (0.42, 0.22, 0.09), (0.1 + 0.8 * late_wood + 0.07 * fibres).clip(0, 1))
