"""Stores of released formats. Never write them again: add another beside them."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
import xarray as xr
from PIL import Image

import chunkcpm as cpm
from chunkcpm.band.build import Blueprint
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.store import Store
from testbeds.servers import environment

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


@pytest.mark.parametrize("version", [1, 2])
def test_an_upgrade_that_is_cut_short_loses_nothing(tmp_path, monkeypatch, version):
    shutil.unpack_archive(DATA / f"store-v{version}-textured.zip", tmp_path)
    folder = Folder.at(tmp_path / "cut.zarr")
    before = Store.open(folder)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError), Store.writing(folder) as store:
        patch.setattr(LocalFolder, "create", lambda *_, **__: 1 / 0)
        store.commit()
    for _ in range(2):
        with Store.writing(folder) as store:
            assert (store.record("run"), store.arrays()) == (before.record("run"), before.arrays())
            store.commit()


OPEN_AND_WRITE = """
import sys
from chunkcpm.errors import StoreError
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store

for path in sys.argv[1:]:
    for use in (Store.open, lambda folder: Store.writing(folder).__enter__()):
        try:
            use(Folder.at(path))
        except StoreError as error:
            print(error)
"""


@pytest.mark.parametrize(("commit", "refusal"), [("2718c78", "not a chunkcpm store"), ("e3a2c3e", "upgrade")])
def test_a_released_version_refuses_a_store_of_version_3(tmp_path, commit, refusal):
    export = f"git archive {commit} chunkcpm | tar -x -C '{tmp_path}'"
    if subprocess.run(export, shell=True, cwd=DATA.parents[1], capture_output=True).returncode:
        pytest.skip("needs the project's git history")
    stores = [tmp_path / "new.zarr"]
    for version in (1, 2):
        shutil.unpack_archive(DATA / f"store-v{version}-textured.zip", tmp_path / str(version))
        stores.append(tmp_path / str(version) / "cut.zarr")
    for path in stores:
        with Store.writing(Folder.at(path)) as store:
            store.commit()
    command, variables = (
        [sys.executable, "-c", OPEN_AND_WRITE, *stores],
        environment(PYTHONPATH=str(tmp_path)),
    )
    answers = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)
    assert answers.count(refusal) == 2 * len(stores)


@pytest.mark.parametrize("is_needle", [False, True])
def test_a_band_whose_walks_had_no_limit_serves_only_if_its_nodes_are_the_same(
    tmp_path, monkeypatch, is_needle
):
    shape = trimesh.creation.cylinder(0.002 if is_needle else 0.3, 0.6, sections=6)
    mesh, store = cpm.Mesh(shape.vertices, shape.faces), tmp_path / "run.zarr"
    with monkeypatch.context() as patch:
        draw = Blueprint.draw
        patch.setattr(Blueprint, "draw", lambda *a, **k: replace(draw(*a, **k), most_laps=0))
        earlier = cpm.Band.build(mesh, 0.1, store=store)

    def smoothed(band, **options):
        return cpm.diffuse(band, band.sample(lambda p: p[:, 2]), cpm.Gaussian(), steps=2, **options).values

    expected, today = smoothed(earlier), cpm.Band.build(mesh, 0.1)
    if is_needle:
        with pytest.raises(cpm.StoreError, match="another band"):
            smoothed(today, store=store)
    reopened = cpm.Band.build(mesh, 0.1, store=store)
    np.testing.assert_array_equal(smoothed(reopened if is_needle else today, store=store), expected)


def test_a_new_process_knows_a_denoised_store(tmp_path):
    shutil.unpack_archive(DATA / "store-v2-denoised.zip", tmp_path)
    cpm.export(tmp_path / "finished.zarr", tmp_path / "here" / "fold.obj", input=tmp_path / "fold.obj")
    for arguments in ("export finished.zarr there/fold.obj", "resume finished.zarr --output again/fold.obj"):
        command = [sys.executable, "-m", "chunkcpm", *arguments.split(), "--input", "fold.obj"]
        subprocess.run(command, cwd=tmp_path, env=environment(), check=True, capture_output=True)
    for folder in ("there", "again"):
        np.testing.assert_array_equal(texels(tmp_path / folder), texels(tmp_path / "here"))
