"""Stores of released formats. Never write them again: add another beside them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import chunkcpm as cpm

DATA = Path(__file__).parents[1] / "data"


def test_a_store_of_version_1_opens_and_resumes(tmp_path):
    shutil.unpack_archive(DATA / "store-v1.zip", tmp_path)
    run, expected = cpm.open_run(tmp_path / "run.zarr"), np.load(tmp_path / "expected.npz")
    assert run.steps == (0, 3)
    assert run.method == cpm.EdgeEnhancing(0.1, 0.2, 0.04)
    assert len(run.band.surface.faces) == 2
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "run.zarr").u, run.dataset.u)
    np.testing.assert_allclose(
        run.band.evaluate(run.snapshot(), expected["points"]), expected["step_3"], atol=1e-6
    )
    cpm.resume(tmp_path / "run.zarr", input=tmp_path / "in.ply", output=tmp_path / "out.ply")
    run = cpm.open_run(tmp_path / "run.zarr")
    np.testing.assert_allclose(
        run.band.evaluate(run.snapshot(9), expected["points"]), expected["step_9"], atol=1e-5
    )
    assert (tmp_path / "out.ply").exists()


def texels(folder):
    (file,) = folder.glob("*.png")
    return np.asarray(Image.open(file), int)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("store", ["finished.zarr", "cut.zarr"])
def test_a_file_job_on_a_folded_mesh_exports_and_resumes(tmp_path, version, store):
    shutil.unpack_archive(DATA / f"store-v{version}-textured.zip", tmp_path)
    store, input = tmp_path / store, tmp_path / "fold.obj"
    run, expected = cpm.open_run(store), texels(tmp_path / "expected")
    assert run.is_finished == (store.name == "finished.zarr")
    assert run.band.dataset.sheet.values.any() == (version > 1)
    cpm.export(store, tmp_path / "so far" / "fold.obj", input=input)
    assert (np.abs(texels(tmp_path / "so far") - expected).max() <= 1) == run.is_finished
    cpm.resume(store, input=input, output=tmp_path / "out" / "fold.obj")
    assert np.abs(texels(tmp_path / "out") - expected).max() <= 1
    assert cpm.open_run(store).steps == (0, 7, 14, 21)
