import numpy as np
import pytest
from shapes import TILT, in_cells, points_on, sheet, tilted_hemisphere, turned, waves

import chunkcpm as cpm


def oblique_stripes(points):
    x, _, z = turned(points, TILT.T).T
    return 0.5 + 0.4 * np.sin(12 * (x + z))


def stripes_on_a_sheet(points):
    x, y, _ = turned(points, TILT.T).T
    return 0.5 + 0.4 * np.sin(30 * (x + 0.6 * y) + 1)


@pytest.mark.parametrize(
    ("surface", "h", "picture"),
    [
        (tilted_hemisphere(), 0.025, oblique_stripes),
        (sheet(lambda x, y: x < 9, 200), 0.01, stripes_on_a_sheet),
    ],
    ids=["analytic", "mesh"],
)
def test_no_flux_keeps_the_mean_ten_times_better(surface, h, picture):
    band = cpm.Band.build(surface, h)
    u0 = band.sample(picture)
    leak, drift = (
        band.mean(cpm.diffuse(band, u0, in_cells("coherence", h), steps=52, boundary=boundary))
        - band.mean(u0)
        for boundary in ("neumann", "no-flux")
    )
    assert abs(drift) < abs(leak) / 10


def test_a_closed_surface_has_no_boundary():
    band = cpm.Band.build(cpm.Sphere(), 0.1)
    runs = (
        cpm.diffuse(band, band.sample(waves()), in_cells("edge", 0.1), steps=5, boundary=b)
        for b in ("neumann", "no-flux")
    )
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize(("scheme", "boundary"), [("auto", "no-flux"), ("paper", "neumann")])
def test_each_scheme_has_its_default(scheme, boundary):
    band = cpm.Band.build(cpm.Hemisphere(), 0.1)
    runs = (
        cpm.diffuse(band, band.sample(waves()), cpm.Gaussian(), steps=3, scheme=scheme, boundary=b)
        for b in (None, boundary)
    )
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize("surface", [cpm.Cylinder(0.5, 1.03), cpm.PlanePatch(1.03, 1.03)], ids=str)
def test_a_cosine_decays_exactly_between_two_rims(surface):
    axis, band = 2 if isinstance(surface, cpm.Cylinder) else 0, cpm.Band.build(surface, 0.04)

    def mode(points):
        return np.sin(np.pi / 1.03 * points[:, axis])

    u, points = cpm.diffuse(band, band.sample(mode), cpm.Gaussian(), time=0.02), points_on(surface)
    np.testing.assert_allclose(
        band.evaluate(u, points)[:, 0], np.exp(-0.02 * (np.pi / 1.03) ** 2) * mode(points), atol=2e-4
    )


@pytest.mark.parametrize(
    "surface", [cpm.MoebiusStrip(), cpm.SurfaceOfRevolution([[0.3, 0], [0.7, 1]])], ids=["Möbius", "vase"]
)
def test_heat_keeps_the_mean_on_other_open_surfaces(surface):
    band = cpm.Band.build(surface, 0.04)
    u0 = band.sample(lambda points: points[:, 2] ** 2)
    leak, drift = (
        band.mean(cpm.diffuse(band, u0, cpm.Gaussian(), time=0.02, boundary=boundary)) - band.mean(u0)
        for boundary in ("neumann", "no-flux")
    )
    assert abs(drift) < abs(leak) / 3
