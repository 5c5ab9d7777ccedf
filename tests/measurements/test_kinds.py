"""Each kind of value and of layout, from the command line to its right result."""

import meshio
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import trimesh
import xarray as xr
import zarr
from globes import cubed_sphere, rigid_wind

import chunkcpm as cpm

BALL = trimesh.creation.icosphere(3)
X, Y, Z = BALL.vertices.T
GAUSSIAN = "--method gaussian --fwhm 0.3"
KEPT = np.exp(-2 * cpm.time_from_fwhm(0.3))
"""Of a harmonic of the first degree."""


@pytest.fixture(autouse=True)
def ball(in_a_folder):
    BALL.export("ball.ply")


@pytest.mark.parametrize("command", [f"filter {GAUSSIAN}", "filter --steps 5", "denoise --noise-level 3"])
def test_a_polar_angle_is_unchanged_away_from_its_poles(run, command):
    np.save("in.npy", angles := np.degrees(np.arctan2(Y, X)))
    run(f"{command} ball.ply out.npy --data in.npy --period 360")
    assert np.abs((np.load("out.npy") - angles + 180) % 360 - 180)[np.abs(Z) < 0.8].max() < 3


def test_wind_keeps_its_speed_over_the_pole(run):
    rigid_wind().to_netcdf("in.nc")
    run("filter in.nc out.nc --property u --property v --method gaussian --fwhm 0.2")
    pole = xr.load_dataset("out.nc").sel(lat=[-88.5, 88.5])
    np.testing.assert_allclose(np.hypot(pole.u, pole.v), 20, rtol=0.01)


@pytest.mark.parametrize("name", ["parcels.npy", "parcels.mgh"])
def test_labels_get_a_warning(run, name):
    np.save("parcels.npy", parcels := np.array([1, 17, 35], "i4")[np.abs(BALL.vertices).argmax(axis=1)])
    nib.save(nib.MGHImage(parcels.reshape(-1, 1, 1), np.eye(4)), "parcels.mgh")
    assert "map of labels" in run(f"filter ball.ply out/{name} --data {name} {GAUSSIAN}")


def test_the_advice_for_a_medial_wall_keeps_the_cortex_whole(run):
    np.save("in.npy", thickness := np.where(X > 0.8, 0, 2.5))
    assert "--nodata 0" in run(f"filter ball.ply out.npy --data in.npy {GAUSSIAN}")
    assert "warning" not in run(f"filter ball.ply out.npy --data in.npy {GAUSSIAN} --nodata 0")
    np.testing.assert_array_equal(np.load("out.npy"), thickness)


@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_sorted_table_is_smoothed_by_its_vertex_column(run, is_indexed):
    table = pd.DataFrame({"vertex": np.arange(len(Z)), "value": Z}).sort_values("value")
    (table[["value"]] if is_indexed else table).to_csv("in.csv", index=is_indexed)
    run(f"filter ball.ply out.csv --data in.csv {GAUSSIAN}")
    np.testing.assert_allclose(pd.read_csv("out.csv").value, KEPT * table.value, atol=2e-3)


def test_values_per_face_come_back_per_face(run):
    heights = BALL.triangles_center[:, 2]
    noisy = heights + 0.2 * np.random.default_rng(0).normal(size=len(heights))
    meshio.Mesh(BALL.vertices, [("triangle", BALL.faces)], cell_data={"voltage": [noisy]}).write("in.vtk")
    np.save("in.npy", noisy)
    run("filter in.vtk out.vtk --property voltage")
    run("filter ball.ply out.npy --data in.npy")
    for result in (meshio.read("out.vtk").cell_data["voltage"][0], np.load("out.npy")):
        assert np.std(result - heights) < 0.1


def test_a_cubed_spheres_counters_are_not_degrees(run):
    (cube := cubed_sphere()).to_netcdf("in.nc")
    run("filter in.nc out.nc --property T --method gaussian --fwhm 0.2")
    expected = 250 + np.exp(-12 * cpm.time_from_fwhm(0.2)) * (cube["T"] - 250)
    np.testing.assert_allclose(xr.load_dataset("out.nc")["T"], expected, atol=0.5)


def test_the_note_on_axes_leads_to_a_mesh_in_zyx(run):
    (ball := BALL.copy().apply_scale(4).apply_translation([6, 8, 10])).export("embryo.ply")
    group = zarr.open_group("embryo.ome.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=np.indices((16, 16, 16), "f4")[0])
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    said = run(command := "filter embryo.ply out.npy --data embryo.ome.zarr --steps 0")
    assert "taken as zyx" in said and "--axes xyz" in said
    run(f"{command} --axes xyz")
    np.testing.assert_allclose(np.load("out.npy"), ball.vertices[:, 0], atol=1e-4)
