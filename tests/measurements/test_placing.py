"""Values stay with their own place, time and partner, and what cannot be kept is said."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import trimesh
import xarray as xr
from globes import on_grid, rigid_wind

import chunkcpm as cpm

BALL = trimesh.creation.icosphere(3)
SHUFFLED = np.random.default_rng(0).permutation(len(BALL.vertices))


def smoothed(field):
    return cpm.filter_latlon(field, "gaussian", fwhm="12deg")


def two_frames():
    """A model's nest, whose positions are given again for each time."""
    rows, columns = np.indices((2, 12, 12))[1:]
    dims, values = ("Time", "y", "x"), np.array([0.0, 10.0])[:, None, None] + 0 * rows
    positions = {"XLAT": (dims, 3.0 * rows + 0.1 * columns), "XLONG": (dims, 3.0 * columns + 0.1 * rows)}
    return xr.DataArray(values, positions, dims)


def test_a_missing_position_does_not_mix_the_frames():
    field = two_frames()
    field.XLAT[:, 0, 0] = field.XLONG[:, 0, 0] = -999
    np.testing.assert_allclose(smoothed(field), field, atol=1e-4)


def test_a_grid_that_moves_is_refused():
    field = two_frames()
    field.XLAT[1] += 1
    with pytest.raises(cpm.InputError, match="moves along Time"):
        smoothed(field)


def test_readings_at_one_place_are_averaged():
    field = two_frames().stack(reading=("Time", "y", "x"), create_index=False)
    np.testing.assert_allclose(smoothed(field), 5, atol=1e-4)


@pytest.mark.parametrize("lone_row", [None, 1.5])
def test_dropped_rows_are_holes(lone_row):
    field = on_grid(lambda lat, lon: 1.0 * (lat > 0.1)).where(
        lambda own: (abs(own.lat) > 15) | (own.lat == lone_row)
    )
    np.testing.assert_allclose(smoothed(field.dropna("lat")), field.dropna("lat"), atol=1e-4)


def test_a_wind_without_its_partner_takes_no_other():
    wind = rigid_wind(6.0)
    result = smoothed(
        xr.Dataset({"uas": wind.u.copy(data=0 * wind.u.values), "u850": wind.u, "v850": wind.v})
    )
    np.testing.assert_array_equal(result.v850, smoothed(wind).v)


@pytest.mark.parametrize("is_packed", [False, True])
def test_marks_that_the_netcdf_library_passes_over(run, is_packed):
    field = on_grid(lambda lat, lon: np.where(lat > 0.5, -99.9, 15.0), 6.0)
    packing = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": 32767} if is_packed else {"_FillValue": None}
    field.to_netcdf("in.nc", encoding={"t": packing})
    if not is_packed:
        with netCDF4.Dataset("in.nc", "r+") as file:
            file["t"].setncattr("missing_value", np.float64(-99.9))
    run("filter in.nc out.nc --method gaussian --fwhm 20deg" + " --nodata=-999" * is_packed)
    np.testing.assert_allclose(xr.load_dataset("out.nc").t.values[field > 0], 15, atol=1e-3)


def test_values_beyond_their_valid_range_are_named(caplog):
    smoothed(on_grid(lambda lat, lon: 10 * lat, 6.0, valid_range=[-20.0, 20.0]))
    assert "valid range" not in caplog.text
    smoothed(on_grid(lambda lat, lon: 10 * lat, 6.0, valid_range=[-2.0, 40.0]))
    assert "valid range" in caplog.text


def test_rounding_that_spoils_a_result_is_named(run, caplog):
    rng = np.random.default_rng(0)
    BALL.export("ball.ply")
    np.save("heights.npy", np.rint(1000 * BALL.vertices[:, 0]).astype(int))
    np.save("counts.npy", rng.integers(2, size=len(BALL.vertices)))
    cpm.filter_file("ball.ply", "out.npy", "gaussian", fwhm=0.5, data="heights.npy")
    assert "whole numbers, and rounding" not in caplog.text
    cpm.filter_file("ball.ply", "out.npy", "gaussian", fwhm=0.5, data="counts.npy")
    on_grid(lambda lat, lon: rng.integers(2, size=lat.shape), 6.0).astype("i4").to_netcdf("in.nc")
    cpm.filter_file("in.nc", "out.nc", "gaussian", fwhm="20deg")
    assert caplog.text.count("whole numbers, and rounding") == 2


def test_an_offset_beyond_single_precision_is_named(caplog):
    cpm.filter_values(BALL, 6_371_000 + 5 * BALL.vertices[:, 0], "gaussian", fwhm=0.5)
    assert "subtract that offset" in caplog.text


def test_masked_marks_do_not_choose_the_turn_of_angles(caplog):
    x = BALL.vertices[:, 0]
    angles = np.where(x < 0.8, 20 * x % 360, -999)
    result = cpm.filter_values(BALL, angles, "gaussian", fwhm=0.3, period=360, mask=x < 0.8)
    assert result[x < 0.8].min() >= 0 and "-999" not in caplog.text


@pytest.mark.parametrize("names", [["x", "y", "z"], ["Points:0", "Points:1", "Points:2"], ["Node Label"]])
def test_shuffled_rows_are_put_in_order(run, names):
    BALL.export("ball.ply")
    places = BALL.vertices[SHUFFLED].T.round(4) if len(names) == 3 else [SHUFFLED + 1]
    values = BALL.vertices[SHUFFLED, 2]
    pd.DataFrame(dict(zip(names, places, strict=True)) | {"t": values}).to_csv("in.csv", index=False)
    run("filter ball.ply out.csv --data in.csv --method gaussian --fwhm 0.2")
    np.testing.assert_allclose(pd.read_csv("out.csv").t, values, atol=0.02)


def test_rows_in_order_stay_so_in_a_turned_frame_and_beside_labels(run):
    BALL.export("ball.ply")
    x, y, z = BALL.vertices.T
    pd.DataFrame({"x": -x, "y": -y, "z": z, "vertex_label": 1 * (z > 0), "t": x}).to_csv(
        "in.csv", index=False
    )
    run("filter ball.ply out.csv --data in.csv --method gaussian --fwhm 0.2")
    np.testing.assert_allclose(pd.read_csv("out.csv").t, x, atol=0.02)


@pytest.mark.parametrize("grid", ["", "--h 0.1"])
def test_values_on_faces_cross_vertices_that_are_stored_twice(run, grid):
    soup = trimesh.Trimesh(
        BALL.triangles.reshape(-1, 3), np.arange(BALL.faces.size).reshape(-1, 3), process=False
    )
    np.save("in.npy", values := 20 + np.random.default_rng(0).normal(size=len(BALL.faces)))
    for name, mesh in (("soup", soup), ("whole", BALL)):
        mesh.export(f"{name}.ply")
        run(f"filter {name}.ply {name}.npy --data in.npy --method gaussian --fwhm 0.5 {grid}")
    np.testing.assert_allclose(np.load("soup.npy"), np.load("whole.npy"), atol=0.02)
    assert np.load("soup.npy").mean() == pytest.approx(values.mean(), abs=0.01)


def test_nodata_that_is_a_real_value_spares_the_packed_one(run):
    field = on_grid(lambda lat, lon: np.where(lat > 1, 0, 50 + 10 * (np.cos(8 * lon) > 0)), 6.0)
    field.to_netcdf(
        "in.nc", encoding={"t": {"dtype": "i2", "scale_factor": 0.5, "add_offset": 50, "_FillValue": 999}}
    )
    run("filter in.nc out.nc --method gaussian --fwhm 30deg --nodata 0")
    assert xr.load_dataset("out.nc").t.values[field == 50].min() > 50


def test_a_numbering_that_repeats_a_node_is_refused(cli):
    BALL.export("ball.ply")
    pd.DataFrame({"node": np.r_[SHUFFLED[1:], SHUFFLED[1]], "t": 0.5}).to_csv("in.csv", index=False)
    status, _, errors = cli("filter", "ball.ply", "out.csv", "--data=in.csv")
    assert status == 1 and 'repeats or lacks a number in column "node"' in errors
