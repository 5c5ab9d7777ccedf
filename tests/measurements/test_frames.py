"""Many frames, levels with holes of their own, both hemispheres, and lazy fields."""

import re

import dask
import nibabel as nib
import numpy as np
import pytest
import trimesh
import xarray as xr
from globes import on_grid, rigid_wind

import chunkcpm as cpm

BALL = trimesh.creation.icosphere(2)
FRAMES = np.random.default_rng(0).normal(size=(len(BALL.vertices), 70)).astype("f4")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("gaussian", {"fwhm": 0.6}),
        ("gaussian", {"fwhm": 0.8, "h": 0.25}),
        ("edge", {"steps": 3, "independent": True}),
    ],
    ids=["vertices", "band", "edge"],
)
def test_a_frame_among_many_is_filtered_as_it_is_alone(method, options):
    frames = FRAMES[:, : 70 if method == "gaussian" else 32].copy()
    frames[BALL.vertices[:, 2] > 0.7, 5] = np.nan
    together = cpm.filter_values(BALL, frames, method, **options)
    for frame in (0, 5, -1):
        alone = cpm.filter_values(BALL, frames[:, frame], method, **options)
        np.testing.assert_allclose(together[:, frame], alone, atol=1e-5)
    assert np.std(together[:, -1] - frames[:, -1]) > 0.05


@pytest.mark.parametrize("verb", ["filter", "denoise"])
def test_the_planned_memory_does_not_grow_with_the_frames(run, verb):
    ball = trimesh.creation.icosphere(3)
    ball.export("ball.ply")
    plans = []
    for count in (60, 600):
        np.save("in.npy", np.random.default_rng(0).standard_normal((len(ball.vertices), count), "f4"))
        said = run(f"{verb} ball.ply out.npy --data in.npy --memory 2GiB --dry-run")
        plans.append(float(re.search(r"memory +up to ([\d.]+) MiB", said)[1]))
    assert plans[1] < 1.05 * plans[0]


@pytest.mark.parametrize("name", ["bold.nii", "bold.nii.gz"])
def test_a_series_of_volumes_is_smoothed_at_the_vertices(run, name):
    (ball := trimesh.creation.icosphere(3, 8.0).apply_translation([9, 9, 8])).export("ball.ply")
    gains = np.arange(1, 81, dtype="f4")
    series = (np.indices((19, 19, 17), "f4")[2, ..., None] - 8) * gains
    nib.save(nib.Nifti1Image(series, np.eye(4)), name)
    said = run(f"filter ball.ply out.npy --data {name} --method gaussian --fwhm 4")
    assert "80 frames are sampled at the vertices" in said
    expected = np.exp(-2 * cpm.time_from_fwhm(4 / 8)) * (ball.vertices[:, 2:] - 8)
    np.testing.assert_allclose(np.load("out.npy") / gains, expected * np.ones(80), atol=0.02)


def test_each_levels_land_keeps_its_own_oceans_apart(run):
    salinity = np.where(np.arange(50) < 25, 30, 40).astype("f4") * np.ones((5, 16, 1), "f4")
    for level, width in enumerate((0, 1, 2, 3, 5)):
        salinity[level, :, 25 : 25 + width] = np.nan
    places = {"lat": np.arange(-15.0, 16, 2), "lon": np.arange(1.0, 100, 2)}
    xr.Dataset({"s": (("depth", "lat", "lon"), salinity)}, places).to_netcdf("in.nc")
    assert "warning" not in run("filter in.nc out.nc --method gaussian --fwhm 0.3")
    result = xr.load_dataarray("out.nc").values
    np.testing.assert_allclose(result[1:], salinity[1:], atol=1e-3)
    np.testing.assert_allclose(result[0, :, 24:26].mean(axis=1), 35, atol=0.1)


def test_both_hemispheres_go_in_one_command(run):
    for side in "LR":  # They lie in one place, as registration spheres do.
        BALL.export(f"{side}.sphere.ply")
    axis, is_cortex = nib.cifti2.BrainModelAxis, BALL.vertices[:, 0] < 0.8
    places = axis.from_mask(is_cortex, "CortexLeft") + axis.from_mask(is_cortex, "CortexRight")
    sides = FRAMES[:, :3], 10 + FRAMES[:, 3:6]
    series = np.vstack([side[is_cortex] for side in sides]).T
    nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 1, 3), places)).to_filename("in.dtseries.nii")
    run(
        "filter L.sphere.ply out.dtseries.nii --data in.dtseries.nii --other-hemisphere R.sphere.ply "
        "--method gaussian --fwhm 0.6"
    )
    expected = [cpm.filter_values(BALL, side, "gaussian", fwhm=0.6, mask=is_cortex) for side in sides]
    result = nib.load("out.dtseries.nii").get_fdata().T
    np.testing.assert_allclose(result, np.vstack([side[is_cortex] for side in expected]), atol=1e-3)


def test_a_dask_array_stays_lazy_and_gives_the_same():
    field = on_grid(lambda lat, lon: np.sin(3 * lon) * np.cos(lat) ** 3, 10.0)
    series = (field * xr.DataArray(np.arange(1, 34, dtype="f4"), dims="time")).where(field.lat < 60)

    def refuse(*arguments, **options):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        lazy = cpm.filter_latlon(series.chunk(time=7, lon=10), "gaussian", fwhm="30deg")
    assert lazy.chunks
    eager = cpm.filter_latlon(series, "gaussian", fwhm="30deg")
    xr.testing.assert_allclose(lazy.compute(), eager, atol=1e-4)


@pytest.mark.parametrize("chunks", [None, {}], ids=["eager", "lazy"])
def test_a_dataset_has_its_fields_filtered_and_the_rest_kept(chunks):
    data = rigid_wind(10.0).assign(t=on_grid(lambda lat, lon: np.sin(lat), 10.0), year=2000)
    result = cpm.filter_latlon(data if chunks is None else data.chunk(chunks), "gaussian", fwhm=0.5).compute()
    kept = np.exp(-2 * cpm.time_from_fwhm(0.5))  # Each is of the first degree.
    np.testing.assert_allclose(result.t, kept * data.t, atol=0.01)
    np.testing.assert_allclose(result[["u", "v"]].to_array(), kept * data[["u", "v"]].to_array(), atol=0.2)
    assert (result.year, result.u.attrs) == (2000, data.u.attrs)
