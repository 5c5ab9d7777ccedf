import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr
from shapes import METHODS, dome, in_cells, waves
from stored_runs import assert_same_result, contents, run_job

import chunkcpm as cpm
from chunkcpm.runs import checkpoints


@pytest.mark.parametrize("consolidated", [True, False])
def test_plain_xarray_shows_the_finished_snapshots(panorama, tmp_path, consolidated):
    run = run_job(panorama, tmp_path / "run.zarr", stop_after=10)
    shutil.copytree(
        tmp_path / "run.zarr/u/c/2", tmp_path / "run.zarr/u/c/3", dirs_exist_ok=True
    )  # As if killed before the commit.
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path / "run.zarr", consolidated=consolidated).compute()
    assert plain.step.values.tolist() == [0, 5, 10]
    np.testing.assert_allclose(plain.time, 0.15 * 0.1**2 * plain.step)
    xr.testing.assert_equal(plain, run.dataset.compute())
    np.testing.assert_allclose(plain["mean"], plain.u.weighted(plain.weight).mean("node"), rtol=1e-5)
    np.testing.assert_array_equal(plain.maximum, plain.u.max("node"))
    assert "step 10 of 30" in repr(run)


@pytest.mark.parametrize("name", METHODS)
def test_checkpoints_and_resuming_change_nothing(tmp_path, name):
    band = cpm.Band.build(dome(8), 0.12, chunk_nodes=3000)
    u0, method = cpm.add_noise(band.sample(waves(2)), 0.1), in_cells(name, 0.2)
    options = {"steps": 20, "independent": name == "edge"}
    expected = cpm.diffuse(band, u0, method, **options).values
    np.testing.assert_array_equal(
        cpm.diffuse(band, u0, method, store=tmp_path, checkpoint_every=7, **options), expected
    )
    shutil.rmtree(tmp_path / "u/c/3")
    assert cpm.resume(tmp_path) == []
    np.testing.assert_array_equal(cpm.open_run(tmp_path).snapshot(20), expected)


def test_without_an_interval_checkpoints_follow_the_clock(panorama, tmp_path, monkeypatch):
    plain = run_job(panorama, tmp_path / "plain", checkpoint_every=None)
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    slow = run_job(panorama, tmp_path / "slow", checkpoint_every=None)
    assert plain.steps == (0, 30)
    assert slow.steps == (0, 12, 20, 28, 30)  # Where spans and strides end, so none is a side branch.
    assert_same_result(slow, plain)


def test_export_writes_any_snapshot(panorama, tmp_path):
    run_job(panorama, tmp_path / "long")
    run_job(panorama, tmp_path / "short", "short.png", steps=10)
    cpm.export(tmp_path / "long", tmp_path / "exported.png", step=10)
    assert (tmp_path / "exported.png").read_bytes() == (tmp_path / "short.png").read_bytes()
    with pytest.raises(cpm.InputError, match="choose one of 0, 5, 10"):
        cpm.export(tmp_path / "long", tmp_path / "exported.png", step=7)


def test_a_moved_or_changed_input_is_noticed(panorama, tmp_path):
    run_job(panorama, tmp_path / "run", stop_after=5)
    moved = panorama.rename(tmp_path / "moved.png")
    with pytest.raises(cpm.InputError, match="--input"):
        cpm.resume(tmp_path / "run")
    assert cpm.resume(tmp_path / "run", input=moved) == [tmp_path / "out.png"]
    with pytest.raises(cpm.InputError, match="not what the run began with"):
        cpm.export(tmp_path / "run", tmp_path / "again.png", input=tmp_path / "out.png")


def test_a_band_serves_another_run(panorama, tmp_path):
    first, stages = run_job(panorama, tmp_path / "first"), set()
    options = {"surface": "sphere", "steps": 30, "progress": lambda stage, share: stages.add(stage)}
    cpm.filter_file(
        panorama, tmp_path / "b.png", band=tmp_path / "first", store=tmp_path / "second", **options
    )
    assert "Finding the band" not in stages
    assert_same_result(cpm.open_run(tmp_path / "second"), first)
    with pytest.raises(cpm.StoreError, match=r"has h = 0\.1"):
        cpm.filter_file(panorama, tmp_path / "b.png", band=tmp_path / "first", h=0.2, **options)


@pytest.mark.parametrize(
    "changes", [{"steps": 31}, {"method": "coherence"}, {"rho": 0.5}, {"h": 0.2}, {"noise": 0.1}]
)
def test_other_parameters_are_refused(panorama, tmp_path, changes):
    run_job(panorama, tmp_path / "run", stop_after=0)
    before = contents(tmp_path)
    with pytest.raises(cpm.StoreError, match="holds another run"):
        run_job(panorama, tmp_path / "run", **changes)
    assert contents(tmp_path) == before


def test_another_picture_or_band_is_refused(tmp_path):
    band = cpm.Band.build(cpm.Sphere(), 0.2)
    u0 = band.sample(waves())
    first = cpm.diffuse(band, u0, cpm.Gaussian(), steps=2, store=tmp_path).values
    before = contents(tmp_path)
    with pytest.raises(cpm.StoreError, match="another picture"):
        cpm.diffuse(band, u0 + 1, cpm.Gaussian(), steps=2, store=tmp_path)
    other = cpm.Band.build(cpm.Sphere(1.01), 0.2)
    with pytest.raises(cpm.StoreError, match="another band"):
        cpm.diffuse(other, other.sample(waves()), cpm.Gaussian(), steps=2, store=tmp_path)
    assert contents(tmp_path) == before
    rechunked = cpm.Band.build(cpm.Sphere(), 0.2, chunk_nodes=999)
    np.testing.assert_array_equal(cpm.diffuse(rechunked, u0, cpm.Gaussian(), steps=2, store=tmp_path), first)


@pytest.mark.parametrize("kind", ["folder", "zarr", "file"])
def test_what_is_no_store_of_ours_is_left_alone(panorama, tmp_path, kind):
    store = tmp_path / "run"
    if kind == "zarr":
        xr.Dataset({"u": ("x", [1.0])}).to_zarr(store, consolidated=False)
    else:
        notes = store / "thesis.txt" if kind == "folder" else store
        notes.parent.mkdir(exist_ok=True)
        notes.write_text("Chapter 1")
    before = contents(tmp_path)
    for attempt in (lambda: run_job(panorama, store), lambda: cpm.resume(store), lambda: cpm.open_run(store)):
        with pytest.raises(cpm.StoreError, match=r"not a chunkcpm store|Not a directory"):
            attempt()
    assert contents(tmp_path) == before


def test_scratch_is_removed(panorama, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    monkeypatch.setattr("chunkcpm.runtime.context.Context.fits_in_memory", lambda *_: False)
    cpm.filter_file(panorama, tmp_path / "out.png", surface="sphere", steps=2)
    run_job(panorama, tmp_path / "run", checkpoint_every=None)
    assert not list((tmp_path / "scratch").iterdir())
    assert [path.name for path in contents(tmp_path / "run/chunkcpm-work")] == ["zarr.json"]


def test_another_volume_is_another_run_and_a_moved_project_resumes(tmp_path):
    project = tmp_path / "project"
    for name, value in (("t0", 1), ("t1", 2)):
        zarr.create_array(project / f"{name}.zarr", data=np.full((8, 8, 8), value, np.float32))
    (project / "sheet.obj").write_text("v 2 2 3\nv 5 2 3\nv 2 5 3\nf 1 2 3\n")
    options = {"axes": "zyx", "steps": 1, "store": tmp_path / "run"}
    cpm.filter_file(project / "sheet.obj", tmp_path / "a.npy", data=project / "t0.zarr", **options)
    with pytest.raises(cpm.StoreError, match="holds another run"):
        cpm.filter_file(project / "sheet.obj", tmp_path / "b.npy", data=project / "t1.zarr", **options)
    moved = project.rename(tmp_path / "moved")
    cpm.resume(tmp_path / "run", input=moved / "sheet.obj", output=tmp_path / "c.npy")
    np.testing.assert_allclose(np.load(tmp_path / "c.npy"), 1, atol=1e-6)
