"""Stylising flowers on a vase, which is an open surface."""

import math
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from chunkcpm.diffusion import CoherenceEnhancing
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.flowers import sunflowers
from chunkcpm.experiments.procedural import Array
from chunkcpm.experiments.texture import Painting, textured, there_and_back
from chunkcpm.runs.run import open_run
from chunkcpm.surfaces import Points
from chunkcpm.surfaces.revolution import SurfaceOfRevolution

H = 0.0125
_TOP = 1.3
_RADII = (0.45, 0.72, 0.88, 0.86, 0.62, 0.42, 0.58)
"""At equal steps from the foot to the mouth."""


def run(demo: Demo) -> None:
    surface = vase()
    painting: Painting = partial(sunflowers, surface)
    if demo.pixels is not None:
        painting = textured(demo.pixels, _chart, (np.pi * max(_RADII), 2 * _TOP), demo.h)
    band = demo.band(surface)
    method = CoherenceEnhancing(sigma=demo.time(1e-4), rho=demo.time(5e-4), alpha=1e-3, b_rel=1e-3)
    stride = math.ceil(10 * max(H / demo.h, 1) ** 2)
    demo.diffuse(
        band, band.sample(painting), method, steps=3 * stride, checkpoint_every=stride, boundary="neumann"
    )
    stored = open_run(demo.store())
    demo.show(
        band, {f"Step {step}" if step else "Original": stored.snapshot(step) for step in stored.steps}, 0, 15
    )
    demo.save_figure(columns=2)


def vase() -> SurfaceOfRevolution:
    z = np.linspace(-_TOP, _TOP, 2000)
    radius = CubicSpline(np.linspace(-_TOP, _TOP, len(_RADII)), _RADII, bc_type="natural")(z)
    return SurfaceOfRevolution(np.column_stack([radius, z]))


def _chart(points: Points) -> tuple[Array, Array]:
    x, y, z = points.T
    return there_and_back(np.arctan2(x, -y)), z / _TOP
