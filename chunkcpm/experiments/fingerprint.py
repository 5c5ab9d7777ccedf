"""Closing the broken ridges of a fingerprint, in the plane and on a sphere."""

from chunkcpm.diffusion import CoherenceEnhancing, from_pixels
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.procedural import Array
from chunkcpm.experiments.ridges import badly_inked, flawless_print
from chunkcpm.experiments.texture import on_both_hemispheres, textured
from chunkcpm.surfaces import PlanePatch, Sphere

H = 0.0125
_PIXELS = 256
_SIDE = 2.5
"""Of the square that has about the area of a hemisphere."""


def run(demo: Demo) -> None:
    pixels, flawless = demo.pixels, None
    if pixels is None:
        flawless = flawless_print(max(round(_PIXELS / demo.coarseness), 16))
        pixels = badly_inked(flawless)
    _in_the_plane(demo, pixels)
    _on_the_sphere(demo, pixels, flawless)
    demo.save_figure(columns=2)


def _in_the_plane(demo: Demo, pixels: Array) -> None:
    """Weickert's own experiment, with his parameters in pixels."""
    band = demo.band(PlanePatch(_SIDE, _SIDE))
    u0 = band.sample(textured(pixels, lambda at: tuple(at.T[:2] * 2 / _SIDE), (_SIDE, _SIDE), demo.h))
    times = from_pixels(pixel_size=demo.coarseness * _SIDE / (_PIXELS - 1), sigma=0.5, rho=4, time=20)
    method = CoherenceEnhancing(sigma=times["sigma"], rho=times["rho"], alpha=1e-3, b_rel=1e-3)
    u = demo.diffuse(band, u0, method, "flat", time=times["time"])
    demo.show(band, {"Fingerprint": u0, "In the plane, with Weickert's parameters": u}, 0, 90)


def _on_the_sphere(demo: Demo, pixels: Array, flawless: Array | None) -> None:
    band = demo.band(Sphere(1.0))
    u0 = band.sample(on_both_hemispheres(pixels, demo.h))
    method = CoherenceEnhancing(sigma=demo.time(1e-4), rho=demo.time(4e-4), alpha=1e-3, b_rel=1e-3)
    panels = {
        "On the sphere": u0,
        "Coherence-enhancing": demo.diffuse(band, u0, method, time=demo.time(1.2e-3)),
    }
    if flawless is not None:
        clean = band.sample(on_both_hemispheres(flawless, demo.h))
        panels = {demo.rated(title, band, u, clean): u for title, u in panels.items()}
    demo.show(band, panels, 0, 70)
