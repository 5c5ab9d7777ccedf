"""The paper's scheme against values computed in float64 with sparse matrices, and against exact solutions."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from shapes import METHODS, TILT, in_cells, points_on, psnr, tilted_hemisphere, waves

import chunkcpm as cpm

CASES = {"torus": (cpm.Torus(), 1), "sphere": (cpm.Sphere(), 3), "hemisphere": (cpm.Hemisphere(), 3)}


@cache
def sampled(name):
    surface, channels = CASES[name]
    band = cpm.Band.build(surface, 0.05, chunk_nodes=5000)
    return band, band.sample(waves(channels))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("surface", CASES)
def test_reference_values(surface, method):
    reference = np.load(Path(__file__).parents[1] / "data" / "paper_scheme.npz")
    band, u0 = sampled(surface)
    u = cpm.diffuse(band, u0, in_cells(method, 0.05), time=0.006, scheme="paper")
    values = band.evaluate(u, reference[f"{surface}_points"])
    np.testing.assert_allclose(values, reference[f"{surface}_{method}"], rtol=0, atol=2e-5)


@pytest.mark.parametrize(
    ("surface", "axis", "options", "order", "cap"),
    [
        (cpm.Sphere(), (0, 0, 1), {"scheme": "paper"}, 2, 1.3e-5),
        (cpm.Sphere(), (0, 0, 1), {}, 2, 1.3e-5),
        (cpm.Hemisphere(), (0, 0, 1), {}, 2, 1.3e-5),
        (tilted_hemisphere(), TILT[:, 2], {}, 2, 2.5e-5),
        (cpm.Hemisphere(), (0, 0, 1), {"boundary": "neumann"}, 1, 4e-3),
    ],
    ids=["sphere-paper", "sphere-auto", "no-flux", "no-flux-tilted", "neumann"],
)
def test_heat_converges(surface, axis, options, order, cap):
    def harmonic(points):
        return (3 * (points * axis).sum(axis=1) ** 2 - 1) / 2

    spacings, errors, points = (0.1, 0.05, 0.025), [], points_on(surface)
    for h in spacings:
        band = cpm.Band.build(surface, h)
        u = cpm.diffuse(band, band.sample(harmonic), cpm.Gaussian(), time=0.01, **options)
        errors.append(np.abs(band.evaluate(u, points)[:, 0] - np.exp(-0.06) * harmonic(points)).max())
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] == pytest.approx(order, abs=0.4)
    assert errors[-1] < cap


@pytest.mark.parametrize(
    ("name", "least"), [("gaussian", 100), ("perona_malik", 70), ("edge", 55), ("coherence", 45)]
)
def test_classic_follows_the_paper_on_a_smooth_surface(name, least):
    band, clean = sampled("torus")
    u0, points = cpm.add_noise(clean, 0.2), points_on(band.surface)
    runs = (
        cpm.diffuse(band, u0, in_cells(name, 0.05), steps=30, scheme=scheme)
        for scheme in ("classic", "paper")
    )
    assert psnr(*(band.evaluate(u, points) for u in runs)) > least
