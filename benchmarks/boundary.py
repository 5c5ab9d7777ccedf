"""Measure the conditions at a rim, for docs/figures.md: convergence, and the drift of the mean."""

import sys

import numpy as np
from shapes import TILT, box, cone, disc, dome, in_cells, points_on, sheet, tilted_hemisphere, turned, waves

import chunkcpm as cpm

BOUNDARIES = ("neumann", "no-flux")
UPRIGHT = np.eye(3)


def convergence() -> None:
    for name, surface, frame in (
        ("upright", cpm.Hemisphere(), UPRIGHT),
        ("tilted", tilted_hemisphere(), TILT),
    ):

        def harmonic(points: np.ndarray, frame: np.ndarray = frame) -> np.ndarray:
            return (3 * turned(points, frame.T)[:, 2:] ** 2 - 1) / 2

        points = points_on(surface, 4000)
        for h in (0.1, 0.05, 0.025):
            band = cpm.Band.build(surface, h)
            runs = (
                cpm.diffuse(band, band.sample(harmonic), cpm.Gaussian(), time=0.01, boundary=b)
                for b in BOUNDARIES
            )
            errors = (np.abs(band.evaluate(u, points) - np.exp(-0.06) * harmonic(points)).max() for u in runs)
            print(f"{name} hemisphere, h = {h}:", *(f"{error:.1e}" for error in errors))


def drift() -> None:
    """Stripes about 30 cells apart, in six seeded directions and phases, all at 45° to the axis."""
    h, rng = 0.0125, np.random.default_rng(0)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 6))
    slopes = 12 * np.stack([np.cos(angles), np.sin(angles), np.ones(6)])
    for name, surface, frame in (
        ("hemisphere", cpm.Hemisphere(), UPRIGHT),
        ("tilted hemisphere", tilted_hemisphere(), TILT),
        ("bent disc, 79,000 triangles", disc(), TILT),
        ("the same as a mask, in steps of 0.4 cells", sheet(lambda x, y: np.hypot(x, y) < 0.48, 200), TILT),
        ("bent square, 80,000 triangles", sheet(lambda x, y: x < 1, 200), TILT),
        ("tilted hemisphere, 320,000 triangles", dome(200), TILT),
        ("tilted hemisphere, 18,000 triangles", dome(48), TILT),
    ):
        band = cpm.Band.build(surface, h)
        u0 = band.sample(
            lambda points, frame=frame: 0.5 + 0.4 * np.sin(turned(points, frame.T) @ slopes + phases)
        )
        runs = (
            cpm.diffuse(band, u0, in_cells("coherence", h), steps=104, boundary=b, independent=True)
            for b in BOUNDARIES
        )
        leak, kept = (np.sqrt(np.mean((band.mean(u) - band.mean(u0)) ** 2)) for u in runs)
        print(f"{name}: neumann {leak:.1e}, no-flux {kept:.1e}, {leak / kept:.0f} times less", flush=True)


def creases() -> None:
    h = 0.025
    for name, surface in (("box", box(1, 0.8, 0.6)), ("cone", cone())):
        for sheets, scheme in ((True, "auto"), (False, "classic")):
            band = cpm.Band.build(surface, h, sheets=sheets)
            u0 = band.sample(lambda points: waves(6)(2 * points))
            u = cpm.diffuse(band, u0, in_cells("coherence", h), steps=104, scheme=scheme, independent=True)
            print(
                f"{name}, {scheme}: {np.sqrt(np.mean((band.mean(u) - band.mean(u0)) ** 2)):.1e}", flush=True
            )


if __name__ == "__main__":
    for section in (convergence, drift, creases):
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section()
