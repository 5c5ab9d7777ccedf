"""What users do to a store with xarray and zarr, in each version of the format."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stored_runs import assert_same_result, contents, run_job

import chunkcpm as cpm
from chunkcpm.storage.folder import LocalFolder

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")

ADDITIONS = {
    "alone": lambda found, added: added.drop_vars(added.coords),
    "with coordinates": lambda found, added: added,
    "with everything": lambda found, added: found.assign(added),
}


def add_variables(store, how="alone", **options):
    found = xr.open_zarr(store).compute()
    added = xr.Dataset(
        {"twice": 2 * found.u[0, :, 0].drop_vars(["time", "step"]), "top": found.u.max("node")}
    )
    ADDITIONS[how](found, added).assign_attrs(note="mine").to_zarr(store, mode="a", **options)
    return added


def assert_survived(store, added):
    for consolidated in (True, False):
        found = xr.open_zarr(store, consolidated=consolidated)
        assert found.note == "mine"
        np.testing.assert_array_equal(found.u, cpm.open_run(store).dataset.u)
        np.testing.assert_array_equal(found.twice, added.twice)
        np.testing.assert_array_equal(found.top[: len(added.top)], added.top)
        assert found.top[len(added.top) :].isnull().all()
        assert "twice" not in found.coords


@pytest.fixture
def version_1(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / "store-v1.zip", tmp_path)
    return tmp_path / "run.zarr"


@pytest.mark.parametrize(("how", "consolidated"), [*((how, True) for how in ADDITIONS), ("alone", False)])
def test_a_run_goes_on_beside_added_variables(panorama, tmp_path, cli, whole, how, consolidated):
    store = tmp_path / "run"
    run_job(panorama, store, stop_after=20)
    added = add_variables(store, how, consolidated=consolidated)
    assert cpm.open_run(store).steps[-1] == 20
    cpm.export(store, tmp_path / "early.png", step=10)
    assert cli("info", store, "--check")[0] == 0
    cpm.resume(store)
    assert_same_result(cpm.open_run(store), whole)
    assert_survived(store, added)


def test_values_that_cannot_follow_time_get_their_own_dimension(panorama, tmp_path):
    store = tmp_path / "run"
    run_job(panorama, store, stop_after=10)
    xr.Dataset({"count": ("time", [1, 2, 3]), "share": ("time", [0.1, 0.2, 0.3])}).to_zarr(store, mode="a")
    (store / "u/c/2/0/0").unlink()
    cpm.resume(store)
    found = xr.open_zarr(store)
    assert found["count"].values.tolist() == [1, 2, 3]
    assert found["share"].values.tolist() == [0.1, 0.2, 0.3]
    assert found["share"].dims == found["count"].dims == ("time_3",)


def test_a_run_does_not_overwrite_a_variable_of_a_bands_store(tmp_path):
    band = cpm.Band.build(cpm.Sphere(), 0.25, store=tmp_path)
    xr.Dataset({"u": ("node", np.arange(band.nodes))}).to_zarr(tmp_path, mode="a")
    with pytest.raises(cpm.StoreError, match='variable "u"'):
        cpm.diffuse(band, np.ones(band.nodes), cpm.Gaussian(), steps=1, store=tmp_path)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path).u, range(band.nodes))


def test_a_store_goes_to_netcdf(panorama, tmp_path):
    run = run_job(panorama, tmp_path / "run", stop_after=5)
    xr.open_zarr(tmp_path / "run").to_netcdf(tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as written:
        np.testing.assert_array_equal(written.u, run.dataset.u)


def test_zarrs_documents_catch_up_with_the_last_commit(panorama, tmp_path):
    store = tmp_path / "run"
    run_job(panorama, store, stop_after=25)
    behind = {path: path.read_bytes() for path in (store / "zarr.json", store / "u/zarr.json")}
    cpm.resume(store)
    for path, content in behind.items():
        path.write_bytes(content)
    cpm.resume(store)
    for consolidated in (True, False):
        assert xr.open_zarr(store, consolidated=consolidated).u.step[-1] == 30


@pytest.mark.parametrize("fault", ["newer", "damaged", "missing", "of an unknown version"])
def test_a_record_that_cannot_be_used_is_refused(panorama, tmp_path, fault):
    run_job(panorama, tmp_path / "run", stop_after=0)
    file = tmp_path / "run/chunkcpm-record/zarr.json"
    newer = json.loads(file.read_text()) | {"attributes": {"record": '{"format_version": 4}'}}
    records = sorted(file.parent.glob("0*.json"))
    if fault == "missing":
        for record in records:
            record.unlink()
    elif fault == "damaged":
        records[-1].write_text("{")
    else:
        file.write_text(json.dumps(newer) if fault == "newer" else "{")
    before, cure = contents(tmp_path), "upgrade chunkcpm" if fault == "newer" else "restore"
    with pytest.raises(cpm.StoreError, match=cure):
        run_job(panorama, tmp_path / "run")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("how", "consolidated"), [("alone", True), ("with everything", False)])
def test_version_1_survives_added_variables(version_1, tmp_path, how, consolidated):
    if how == "alone":  # This erases the record, of which opening leaves a spare.
        cpm.open_run(version_1)
    added = add_variables(version_1, how, consolidated=consolidated)
    assert cpm.open_run(version_1).steps == (0, 3)
    cpm.resume(version_1, input=tmp_path / "in.ply", output=tmp_path / "out.ply")
    run, expected = cpm.open_run(version_1), np.load(tmp_path / "expected.npz")
    np.testing.assert_allclose(
        run.band.evaluate(run.snapshot(9), expected["points"]), expected["step_9"], atol=1e-5
    )
    assert_survived(version_1, added)
    # Release 0.1 looks for its record there, and refuses a store without one.
    assert not isinstance(xr.open_zarr(version_1).attrs["chunkcpm"], dict)


def test_version_1_says_so_if_its_record_was_erased_unseen(version_1):
    add_variables(version_1)
    with pytest.raises(cpm.StoreError, match=r"lost its record.*xarray\.open_zarr"):
        cpm.open_run(version_1)


def test_version_1_exports_when_it_is_read_only(version_1, tmp_path, monkeypatch):
    def write_elsewhere(folder, *arguments, write=LocalFolder._write):
        if Path(folder.location).is_relative_to(version_1):
            raise PermissionError("read-only")
        write(folder, *arguments)

    monkeypatch.setattr(LocalFolder, "_write", write_elsewhere)
    before = contents(version_1)
    assert cpm.export(version_1, tmp_path / "out.ply", input=tmp_path / "in.ply") == [tmp_path / "out.ply"]
    assert contents(version_1) == before
