"""A Gaussian has the width that was asked for, and stays within its input's range."""

import numpy as np
import pytest
import trimesh
import xarray as xr
from finite_elements import finite_element_heat, relative_error, smoothed_on_finer_mesh
from globes import directions, on_grid
from widths import degree_for, harmonic, jittered_ball, uneven_ball, width_achieved

import chunkcpm as cpm

BALL = trimesh.creation.icosphere(4)
EDGE = BALL.edges_unique_length.mean()
NOISE = np.random.default_rng(0).normal(size=len(BALL.vertices))


@pytest.mark.parametrize("edges", [1, 2, 3, 8])
@pytest.mark.parametrize("ball", [BALL, jittered_ball(2500)], ids=["regular", "irregular"])
def test_the_width_at_vertices(ball, edges):
    fwhm = edges * ball.edges_unique_length.mean()
    before = harmonic(ball.vertices, degree := min(degree_for(fwhm), 10))
    after = cpm.filter_values(ball, before, "gaussian", fwhm=fwhm)
    assert width_achieved(before, after, degree) == pytest.approx(fwhm, rel=0.05)


@pytest.mark.parametrize("edges", [2, 4])
def test_the_width_on_a_grid_that_the_user_chose(edges):
    before = harmonic(BALL.vertices, degree := min(degree_for(edges * EDGE), 10))
    after = cpm.filter_values(BALL, before, "gaussian", fwhm=edges * EDGE, h=0.7 * EDGE)
    assert width_achieved(before, after, degree) == pytest.approx(edges * EDGE, rel=0.05)


@pytest.mark.parametrize("edges", [1, 3])
def test_the_width_of_colours(edges):
    ball = trimesh.creation.icosphere(3)
    fwhm = edges * ball.edges_unique_length.mean()
    before = np.rint(128 + 127 * harmonic(ball.vertices, 8)[:, None] * np.ones(3)).astype("u1")
    after = cpm.filter_values(ball, before, "gaussian", fwhm=fwhm)
    assert width_achieved(before - 128.0, after - 128.0, 8) == pytest.approx(fwhm, rel=0.05)


@pytest.mark.parametrize("edges", [1, 4])
def test_the_width_on_faces(run, edges):
    ball = trimesh.creation.icosphere(3)
    ball.export("ball.ply")
    np.save("in.npy", before := harmonic(ball.triangles_center, 5))
    fwhm = edges * ball.edges_unique_length.mean()
    run(f"filter ball.ply out.npy --data in.npy --method gaussian --fwhm {fwhm}")
    assert width_achieved(before, np.load("out.npy"), 5) == pytest.approx(fwhm, rel=0.05)


@pytest.mark.parametrize(("fwhm", "degrees"), [("5deg", 5), ("1112km", 10), (np.radians(30), 30)])
def test_the_width_on_a_globe_in_each_unit(fwhm, degrees):
    field = on_grid(lambda lat, lon: harmonic(directions(np.degrees(lat), np.degrees(lon)), 6), 5.0)
    after, areas = cpm.filter_latlon(field, "gaussian", fwhm=fwhm), np.cos(np.radians(field.lat.values))
    achieved = width_achieved(field.values, after.values, 6, areas[:, None])
    assert np.degrees(achieved) == pytest.approx(degrees, rel=0.05)


@pytest.mark.parametrize("method", ["gaussian", "edge"])
@pytest.mark.parametrize("store", [None, "run.zarr"])
def test_no_steps_return_the_input(method, store):
    np.testing.assert_allclose(cpm.filter_values(BALL, NOISE, method, steps=0, store=store), NOISE, atol=1e-6)


def test_a_store_changes_nothing_and_exports_the_same(run):
    BALL.export("ball.ply")
    np.save("in.npy", NOISE)
    command = f"--data in.npy --method gaussian --fwhm {2 * EDGE}"
    run(f"filter ball.ply plain.npy {command}")
    run(f"filter ball.ply stored.npy {command} --store run.zarr")
    run("export run.zarr exported.npy")
    for name in ("stored.npy", "exported.npy"):
        np.testing.assert_allclose(np.load(name), np.load("plain.npy"), atol=1e-5)


def test_the_fine_part_of_an_uneven_mesh():
    ball = uneven_ball()
    noise, is_fine = np.random.default_rng(0).normal(size=len(ball.vertices)), ball.vertices[:, 2] > 0.95
    expected = finite_element_heat(ball.vertices, ball.faces, noise, cpm.time_from_fwhm(0.05))
    after = cpm.filter_values(ball, noise, "gaussian", fwhm=0.05)
    assert relative_error(after[is_fine], expected[is_fine]) < 0.15


def test_raw_noise_on_a_cortex(cortex):
    noise = np.random.default_rng(0).normal(size=len(cortex.vertices))
    after = cpm.filter_values(cortex, noise, "gaussian", fwhm=6)
    assert relative_error(after, smoothed_on_finer_mesh(cortex, noise, 6)) < 0.15


def test_rain_stays_within_its_range_and_keeps_its_total():
    rain = on_grid(lambda lat, lon: 50 * (np.random.default_rng(0).random(lat.shape) < 0.01))
    after, areas = cpm.filter_latlon(rain, "gaussian", fwhm=0.08), np.cos(np.radians(rain.lat))
    assert 0 <= after.min() < after.max() <= 50
    assert float((after * areas).sum()) == pytest.approx(float((rain * areas).sum()), rel=0.03)
    ball = jittered_ball(2500)
    after = cpm.filter_values(ball, 50.0 * (NOISE[:2500] > 2), "gaussian", fwhm=1.5 * EDGE)
    assert 0 <= after.min() < after.max() <= 50


def test_a_bare_width_on_a_globe_is_explained_and_a_huge_one_doubted(run):
    on_grid(lambda lat, lon: 280 + 20 * np.sin(lat), 10.0).to_netcdf("in.nc")
    said = run("filter in.nc out.nc --method gaussian --fwhm 0.2 --dry-run")
    assert "11.46°" in said and "1,274 km" in said and "warning" not in said
    assert "write 5deg or 5km" in run("filter in.nc out.nc --method gaussian --fwhm 5 --dry-run")
    assert "write 500deg or 500km" in run("filter in.nc out.nc --method gaussian --fwhm 500")
    np.testing.assert_allclose(xr.load_dataarray("out.nc"), 280, atol=0.1)


def test_a_width_below_the_cells_is_told(run):
    on_grid(lambda lat, lon: np.sin(lat), 10.0).to_netcdf("in.nc")
    assert "The width is about" in run("filter in.nc out.nc --method gaussian --fwhm 2deg --dry-run")


def test_a_unit_needs_a_globe():
    with pytest.raises(cpm.InputError, match="give a bare number"):
        cpm.filter_values(BALL, NOISE, "gaussian", fwhm="5km")


def convolved(points, areas, values, fwhm, at):
    kernel = np.exp(-4 * np.log(2) * ((points[at, None] - points) ** 2).sum(axis=2) / fwhm**2) * areas
    return kernel @ values / kernel.sum(axis=1)


@pytest.mark.parametrize("fwhm, grid, bound", [(0.06, "", 0.05), (0.2, "", 0.02), (0.2, "--h 0.03", 0.2)])
def test_noise_on_the_small_faces_of_an_uneven_mesh(run, fwhm, grid, bound):
    x, y, z = BALL.vertices.T
    down, around = 2 * np.arctan(0.2 * np.tan(np.arccos(z.clip(-1, 1)) / 2)), np.arctan2(y, x)
    ball = trimesh.Trimesh(directions(90 - np.degrees(down), np.degrees(around)), BALL.faces, process=False)
    ball.export("ball.ply")
    np.save("in.npy", noise := np.random.default_rng(0).normal(size=len(ball.faces)))
    run(f"filter ball.ply out.npy --data in.npy --method gaussian --fwhm {fwhm} {grid}")
    fine = np.flatnonzero(ball.triangles_center[:, 2] > 0.98)[::5]
    expected = convolved(ball.triangles_center, ball.area_faces, noise, fwhm, fine)
    assert (np.load("out.npy")[fine] - expected).std() < bound * expected.std()


@pytest.mark.parametrize("degrees", [10, 30])
def test_each_cell_of_a_globe_counts_alike_on_a_coarse_grid(degrees):
    blank, rng = on_grid(lambda lat, lon: 0 * lat, 1.0), np.random.default_rng(0)
    rain = xr.concat([blank] * 12, "station")
    rain.values[np.arange(12), rng.integers(5, 175, 12), np.r_[0, 359, rng.integers(0, 360, 10)]] = 1
    result = cpm.filter_latlon(rain, "gaussian", fwhm=f"{degrees}deg")
    before, after = ((each * np.cos(np.radians(each.lat))).sum(["lat", "lon"]) for each in (rain, result))
    np.testing.assert_allclose(after, before, rtol=0.06)
