"""NetCDF fields with a position for each point, and vectors."""

import numpy as np
import pytest
import xarray as xr
from globes import cubed_sphere, directions, rigid_wind, spiral
from scipy.spatial.transform import Rotation

from chunkcpm.io.sphere.triangulation import triangulate
from chunkcpm.surfaces import Mesh, Sphere

from .samples import inverting, load, painting, said

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def angles(points):
    return np.degrees(np.arcsin(points[..., 2])), np.degrees(np.arctan2(points[..., 1], points[..., 0]))


def curvilinear():
    points = (
        directions(np.arange(-20, 21, 2)[:, None], np.arange(0, 41, 2)) @ Rotation.random(rng=0).as_matrix()
    )
    lat, lon = (np.stack([each] * 2) for each in angles(points))
    dims = ("Time", "y", "x")  # WRF repeats its positions for each time.
    return xr.Dataset({"T": (dims, 0 * lat)}, {"XLAT": (dims, lat), "XLONG": (dims, lon)}), points, 0.478


def unstructured():
    points = spiral(900)
    lat, lon = map(np.radians, angles(points))
    coordinates = {"clat": ("cell", lat, {"units": "radian"}), "clon": ("cell", lon, {"units": "radian"})}
    return xr.Dataset({"T": (("time", "cell"), np.zeros((2, 900)))}, coordinates), points, 4 * np.pi


def cube():
    data = cubed_sphere()
    return data, directions(data.lats.values, data.lons.values), 4 * np.pi


@pytest.mark.parametrize("make", [cube, curvilinear, unstructured])
def test_points_with_positions_of_their_own_are_triangulated(make):
    data, points, area = make()
    data.to_netcdf("in.nc")
    document = load("in.nc")
    assert document.surface.area == pytest.approx(area, rel=0.01)
    heights = painting(lambda sites: sites[:, [2] * len(document.channels)])
    result = xr.load_dataset(document.write("out.nc", heights)[0])["T"]
    np.testing.assert_allclose(result, np.broadcast_to(points[..., 2], result.shape), atol=1e-6)


def test_a_regular_grid_with_positions_for_each_point_is_still_a_grid():
    lat, lon = np.meshgrid(np.arange(-85, 90, 10), np.arange(0, 360, 10), indexing="ij")
    dims = ("j", "i")
    xr.Dataset({"T": (dims, 0.1 * lat)}, {"a": (dims, lat, NORTH), "b": (dims, lon, EAST)}).to_netcdf("in.nc")
    assert load("in.nc").surface == Sphere()


def test_triangles_span_no_continent_but_cover_the_poles():
    points = spiral(4000)
    is_sea = (np.abs(points[:, 0]) > 0.1) & (points[:, 2] < 0.7)
    faces = triangulate(sea := points[is_sea])
    assert (np.ptp(np.sign(sea[faces, 0]), axis=1) == 0).all()
    assert Mesh(sea, faces).area == pytest.approx(4 * np.pi * is_sea.mean(), rel=0.08)
    rings = directions(np.arange(-88.0, 90, 4)[:, None], np.arange(0, 360, 4)).reshape(-1, 3)
    assert not Mesh(rings, triangulate(rings)).is_open


def test_wind_is_a_vector_in_space_and_only_the_chosen_part_is_written():
    wind = rigid_wind()
    wind.to_netcdf("in.nc")
    document = load("in.nc")
    points = document.positions(document.rows_of_sites)
    np.testing.assert_allclose(document.values, np.cross([-20, 0, 0], points), atol=1e-4)
    document = load("in.nc", properties=("v",))
    result = xr.load_dataset(document.write("out.nc", painting(lambda p: np.cross([-10, 0, 0], p)))[0])
    xr.testing.assert_allclose(result, wind.assign(v=wind.v / 2), atol=1e-4)


def test_half_a_vector_and_a_direction_get_warnings():
    wind = rigid_wind()
    wind[["u"]].to_netcdf("in.nc")
    assert said(load("in.nc"), "one part of a vector")
    wind.u.assign_attrs(standard_name="wind_from_direction").to_netcdf("in.nc")
    assert said(load("in.nc"), "--period 360")
    assert not load("in.nc", period=360).warnings


def test_winds_at_two_heights_pair_by_their_names():
    wind = rigid_wind()
    named = {
        f"{part}{height}": (height * wind[part]).assign_attrs(
            standard_name="unknown", long_name=f"{height} metre {part.upper()} wind component"
        )
        for part, height in (("u", 10), ("v", 100), ("u", 100), ("v", 10))
    }
    xr.Dataset(named).to_netcdf("in.nc")
    document = load("in.nc", properties=("u100",))
    assert said(document, "u100 and v100")
    assert document.write("out.nc", inverting(document))
