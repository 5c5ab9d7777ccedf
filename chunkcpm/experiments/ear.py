"""Brush strokes from noise: an Impressionist painting on a triangle mesh."""

import numpy as np

from chunkcpm.band import replace_nodes
from chunkcpm.diffusion import CoherenceEnhancing
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.ear_shape import ANTIHELIX, CONCHA, HELIX, LOBE, LOWER_CRUS, ear_mesh
from chunkcpm.experiments.procedural import Array, blend, distance_to_curve, ramp, smooth_noise
from chunkcpm.experiments.texture import Painting, textured
from chunkcpm.surfaces import Mesh, Points

__all__ = ["DARK_BLUES", "H", "ear_mesh", "rough_painting", "run"]

H = 0.008
DARK_BLUES = (
    (0.04, 0.06, 0.2),
    (0.07, 0.13, 0.38),
    (0.1, 0.2, 0.55),
    (0.14, 0.28, 0.66),
    (0.1, 0.22, 0.36),
    (0.35, 0.55, 0.82),
)
_SKY, _PALE, _YELLOW, _ORANGE = (0.3, 0.48, 0.8), (0.85, 0.95, 0.95), (1.0, 0.9, 0.2), (1.0, 0.65, 0.1)


def run(demo: Demo) -> None:
    mesh, painting = _painted_mesh(demo)
    band = demo.band(mesh, basis="dcp")
    # Grey is spread over red, green and blue, to take the blues.
    painted = band.sample(lambda points: painting(points) * np.ones(3))
    perturbed = replace_nodes(painted, 0.67, DARK_BLUES)
    method = CoherenceEnhancing(sigma=demo.time(1e-4), rho=demo.time(5e-4), alpha=1e-3, b_rel=1e-6)
    u = demo.diffuse(band, perturbed, method, steps=10)
    title = "Roughly painted" if painting is rough_painting else "Original"
    demo.show(band, {title: painted, "67% of nodes replaced": perturbed, "Step 10": u}, 10, 5)
    demo.save_figure(columns=3)


def rough_painting(points: Points) -> Array:
    """A few unsteady strokes along the ear's folds, and two stars, in the colours of a starry night."""
    plan = points[:, :2] + 0.012 * np.column_stack([smooth_noise(points, 0.06, seed) for seed in (0, 1)])
    colours = np.tile(_SKY, (len(points), 1))
    for curve, width, colour in (
        (HELIX, 0.055, _YELLOW),
        (ANTIHELIX, 0.05, _PALE),
        (LOWER_CRUS, 0.035, _PALE),
    ):
        distance, _ = distance_to_curve(plan, curve, width + 0.005)
        colours = blend(colours, colour, ramp(distance, width + 0.005, width))
    for centre in (CONCHA, LOBE):
        distance = np.hypot(*(plan - centre).T)
        for radius, colour in ((0.18, _PALE), (0.14, _SKY), (0.11, _YELLOW), (0.05, _ORANGE)):
            colours = blend(colours, colour, ramp(distance, radius + 0.005, radius))
    return colours


def _painted_mesh(demo: Demo) -> tuple[Mesh, Painting]:
    """The user's image comes first, then the colours of the user's mesh, then the built-in strokes."""
    painting: Painting = rough_painting
    if demo.scan is None:
        mesh = ear_mesh(max(round(400_000 / demo.coarseness**2), 2000))
    else:
        mesh, painting = demo.scan.mesh, demo.scan.painting or painting
    if demo.pixels is not None:
        right, up = mesh.bounds[1, :2].clip(min=demo.h)
        painting = textured(
            demo.pixels, lambda at: (at[:, 0] / right, at[:, 1] / up), (2 * right, 2 * up), demo.h
        )
    return mesh, painting
