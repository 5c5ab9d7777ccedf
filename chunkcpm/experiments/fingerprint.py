"""Closing the broken ridges of a fingerprint, in the plane and on a sphere."""

import xarray as xr

from chunkcpm.band import Band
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
    demo.save_figure(columns=3)


def _in_the_plane(demo: Demo, pixels: Array) -> None:
    """Weickert's own experiment, with his parameters in pixels."""
    band = demo.band(PlanePatch(_SIDE, _SIDE))
    u0 = band.sample(textured(pixels, lambda at: tuple(at.T[:2] * 2 / _SIDE), (_SIDE, _SIDE), demo.h))
    times = from_pixels(pixel_size=demo.coarseness * _SIDE / (_PIXELS - 1), sigma=0.5, rho=4, time=20)
    method = CoherenceEnhancing(sigma=times["sigma"], rho=times["rho"], alpha=1e-3, b_rel=1e-3)
    demo.show(
        band, {"In the plane": u0} | _both_schemes(demo, band, u0, method, "flat", times["time"]), 0, 90
    )


def _on_the_sphere(demo: Demo, pixels: Array, flawless: Array | None) -> None:
    band = demo.band(Sphere(1.0))
    u0 = band.sample(on_both_hemispheres(pixels, demo.h))
    method = CoherenceEnhancing(sigma=demo.time(1e-4), rho=demo.time(4e-4), alpha=1e-3, b_rel=1e-3)
    panels = {"On the sphere": u0} | _both_schemes(demo, band, u0, method, "", demo.time(1.2e-3))
    if flawless is not None:
        clean = band.sample(on_both_hemispheres(flawless, demo.h))
        panels = {demo.rated(title, band, u, clean): u for title, u in panels.items()}
    demo.show(band, panels, 0, 70)


def _both_schemes(
    demo: Demo, band: Band, u0: xr.DataArray, method: CoherenceEnhancing, label: str, time: float
) -> dict[str, xr.DataArray]:
    of_paper, place = "-".join(filter(None, [label, "paper"])), label and f", {label}"
    return {
        f"The paper's scheme{place}": demo.diffuse(band, u0, method, of_paper, time=time, scheme="paper"),
        f"Coherence-enhancing{place}": demo.diffuse(band, u0, method, label, time=time),
    }
